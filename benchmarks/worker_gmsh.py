"""Solves the block on a curved mesh by Gmsh, with stock DOLFINx. Started by `baselines.py`."""

from mpi4py import MPI

import basix.ufl
import gmsh
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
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

HXT = 10
# dolfinx_iso compiles for the processor at hand, so these kernels get that too.
JIT = {"cffi_extra_compile_args": ["-O3", "-march=native"]}


def create_mesh(h: float, k: int) -> mesh.Mesh:
    """Mesh the block with curved tetrahedra of size `h` and degree `k`."""
    gmsh.clear()
    occ, bores = gmsh.model.occ, []
    for point, axis, radius in BORES:
        start, end = np.array(bore_ends(point, axis))
        bores.append((3, occ.addCylinder(*start, *(end - start), radius)))
    occ.cut([(3, occ.addBox(0, 0, 0, *BLOCK))], bores)
    occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", h)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(k)

    # DOLFINx's own reader stops at degree 3, so match the nodes by their reference coordinates.
    kind = gmsh.model.mesh.getElementType("tetrahedron", k)
    element = basix.ufl.element(
        "Lagrange", "tetrahedron", k, basix.LagrangeVariant.equispaced, shape=(3,)
    )
    theirs = gmsh.model.mesh.getElementProperties(kind)[4].reshape(-1, 3)
    order = np.linalg.norm(element.basix_element.points[:, None] - theirs, axis=2).argmin(axis=1)
    tags, x, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    index = np.empty(int(tags.max()) + 1, dtype=np.int64)
    index[tags] = np.arange(len(tags))
    cells = index[gmsh.model.mesh.getElementsByType(kind)[1]].reshape(-1, len(order))[:, order]
    return mesh.create_mesh(MPI.COMM_WORLD, cells, ufl.Mesh(element), x.reshape(-1, 3))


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
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.Algorithm3D", HXT)
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)  # else h is a tenth of the size at most
    refine(solve)
