"""Solves the block on a curved mesh by Gmsh, with stock DOLFINx. Started by `baselines.py`."""

from mpi4py import MPI

import gmsh
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from gmsh_meshes import JIT, meshed_model, start_gmsh
from parts import (
    BLOCK,
    BORES,
    EIGENVALUE,
    SLOPE,
    TOLERANCE,
    Stopwatch,
    block_distance,
    bore_ends,
    refine,
    solution,
)
from petsc4py import PETSc
from ufl import grad, inner


def create_mesh(h: float, k: int) -> mesh.Mesh:
    """Mesh the block with curved tetrahedra of size `h` and degree `k`."""
    gmsh.clear()
    occ, bores = gmsh.model.occ, []
    for point, axis, radius in BORES:
        start, end = np.array(bore_ends(point, axis))
        bores.append((3, occ.addCylinder(*start, *(end - start), radius)))
    occ.cut([(3, occ.addBox(0, 0, 0, *BLOCK))], bores)
    occ.synchronize()
    return meshed_model(h, k)[0]


def solve(job: dict, h: float) -> dict:
    """Solve at mesh size `h`, and return the stages' times, the unknowns and the error."""
    k, watch = job["degree"], Stopwatch()
    block = create_mesh(h, k)
    watch.mark("geometry")

    V = fem.functionspace(block, ("Lagrange", k))
    u, v, uh = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
    exact, u_D = solution(ufl, ufl.SpatialCoordinate(block)), fem.Function(V)
    block.topology.create_connectivity(2, 3)
    facets = mesh.exterior_facet_indices(block.topology)
    u_D.interpolate(
        lambda x: solution(np, x) * (1 + SLOPE * block_distance(np, x, np.maximum)),
        mesh.compute_incident_entities(block.topology, facets, 2, 3),
    )
    bcs = [fem.dirichletbc(u_D, fem.locate_dofs_topological(V, 2, facets))]
    # 2k − 2 keeps the order on curved cells, and is far cheaper than UFL's estimate.
    a = fem.form(inner(grad(u), grad(v)) * ufl.dx(degree=2 * k - 2), jit_options=JIT)
    L = fem.form(EIGENVALUE * exact * v * ufl.dx(degree=2 * k), jit_options=JIT)
    A, b = petsc.assemble_matrix(a, bcs), petsc.assemble_vector(L)
    A.assemble()
    petsc.apply_lifting(b, [a], [bcs])
    petsc.set_bc(b, bcs)
    watch.mark("assembly")

    ksp = PETSc.KSP().create(MPI.COMM_WORLD)
    ksp.setOperators(A)
    ksp.setType("cg")
    ksp.getPC().setType("icc")
    ksp.setTolerances(rtol=TOLERANCE)
    ksp.solve(b, uh.x.petsc_vec)
    watch.mark("solve")

    for item in (ksp, A, b):
        item.destroy()
    error, norm = (
        fem.assemble_scalar(fem.form(inner(grad(w), grad(w)) * ufl.dx(degree=2 * k + 2)))
        for w in (uh - exact, exact)
    )
    return watch.result() | {"unknowns": uh.x.array.size, "error": (error / norm) ** 0.5}


if __name__ == "__main__":
    start_gmsh()
    refine(solve)
