"""Solves a problem of `real_parts.py` on one mesh by Gmsh, with stock DOLFINx and SLEPc."""

import json
import sys
import time

from mpi4py import MPI

import basix
import gmsh
import numpy as np
import ufl
from cases import peak_memory
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from gmsh_meshes import JIT, meshed_model, start_gmsh
from petsc4py import PETSc
from real_parts import DENSITY, POISSON, YOUNG
from slepc4py import SLEPc
from ufl import grad, inner

MU = YOUNG / 2 / (1 + POISSON)
LAMBDA = 2 * MU * POISSON / (1 - 2 * POISSON)


def stress(u: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    """Hooke's law."""
    return 2 * MU * ufl.sym(grad(u)) + LAMBDA * ufl.div(u) * ufl.Identity(3)


def face_at(point: list[float]) -> int:
    """The tag of the model's face that is nearest to a point."""
    occ = gmsh.model.occ
    tag, faces = occ.addPoint(*point), [face for _, face in occ.getEntities(2)]
    nearest = min(faces, key=lambda face: occ.getDistance(0, tag, 2, face)[0])
    occ.remove([(0, tag)])
    return nearest


def read(path: str) -> None:
    """Make a STEP file Gmsh's model, in millimetres."""
    gmsh.clear()
    solids = gmsh.model.occ.importShapes(path)
    if len(solids) > 1:  # or they would not be connected
        gmsh.model.occ.fragment(solids, [])
    gmsh.model.occ.synchronize()


def facets_of(part: mesh.Mesh, index: np.ndarray, face: int) -> np.ndarray:
    """The facets whose nodes all lie on a face."""
    part.topology.create_connectivity(2, 3)
    facets = mesh.exterior_facet_indices(part.topology)
    nodes = part.geometry.input_global_indices[mesh.entities_to_geometry(part, 2, facets)]
    own = index[gmsh.model.mesh.getNodes(2, face, True, False)[0]]
    return facets[np.isin(nodes, own).all(axis=1)]


def use_solver(ksp: PETSc.KSP, V: fem.FunctionSpace, name: str) -> None:
    """Choose MUMPS's Cholesky with nested dissection, or CG with multigrid."""
    options = PETSc.Options(ksp.getOptionsPrefix())
    if name == "Cholesky":
        options["ksp_type"], options["pc_type"] = "preonly", "cholesky"
        options["pc_factor_mat_solver_type"] = "mumps"
        options["mat_mumps_icntl_7"], options["mat_mumps_cntl_1"] = 5, 0.0
        ksp.setFromOptions()
        return
    ksp.setType("cg")
    ksp.getPC().setType("gamg")
    ksp.getPC().setCoordinates(V.tabulate_dof_coordinates())
    ksp.setTolerances(rtol=1e-6, max_it=500)
    ksp.setErrorIfNotConverged(True)


def peak_stress(uh: fem.Function, facets: np.ndarray) -> float:
    """The largest von Mises stress at the nodes of some facets, averaged over their cells."""
    V = uh.function_space
    cells = mesh.compute_incident_entities(V.mesh.topology, facets, 2, 3)
    at_nodes = fem.Expression(stress(uh), V.element.interpolation_points).eval(V.mesh, cells)
    nodes, sums = V.dofmap.list[cells], np.zeros((len(uh.x.array) // 3, 3, 3))
    np.add.at(sums, nodes, at_nodes)
    own = fem.locate_dofs_topological(V, 2, facets)
    means = sums[own] / np.bincount(nodes.ravel())[own, None, None]
    deviators = means - np.trace(means, axis1=1, axis2=2)[:, None, None] * np.eye(3) / 3
    return float(np.sqrt(1.5 * (deviators**2).sum(axis=(1, 2)).max()))


def static(job: dict, V: fem.FunctionSpace, A_of: fem.Form, facets: dict) -> dict[str, float]:
    """The compliance, and the peak stress if a face is watched."""
    part, v, uh, k = V.mesh, ufl.TestFunction(V), fem.Function(V), job["degree"]
    bcs = [fem.dirichletbc(np.zeros(3), fem.locate_dofs_topological(V, 2, facets["fix"]), V)]
    tags = mesh.meshtags(part, 2, facets["load"], np.ones(len(facets["load"]), dtype=np.int32))
    ds = ufl.Measure("ds", part, subdomain_data=tags, subdomain_id=1)(degree=2 * k)
    area = fem.assemble_scalar(fem.form(1 * ds))
    traction = fem.Constant(part, np.array(job["force"]) / area)
    A, b = (
        petsc.assemble_matrix(A_of, bcs),
        petsc.assemble_vector(fem.form(inner(traction, v) * ds)),
    )
    A.assemble()
    petsc.set_bc(b, bcs)
    ksp = PETSc.KSP().create(MPI.COMM_WORLD)
    ksp.setOptionsPrefix("static_")
    ksp.setOperators(A)
    use_solver(ksp, V, job["solver"])
    ksp.solve(b, uh.x.petsc_vec)
    found = {"compliance": b.dot(uh.x.petsc_vec)}
    return found | ({"peak_stress": peak_stress(uh, facets["watch"])} if "watch" in facets else {})


def vibration(job: dict, V: fem.FunctionSpace, A_of: fem.Form, size: float) -> dict[str, float]:
    """The first frequency of the free part, after its six rigid motions."""
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    mass = fem.form(DENSITY * inner(u, v) * ufl.dx(degree=2 * job["degree"]), jit_options=JIT)
    A, M = petsc.assemble_matrix(A_of), petsc.assemble_matrix(mass)
    A.assemble()
    M.assemble()
    eps = SLEPc.EPS().create(MPI.COMM_WORLD)
    eps.setOptionsPrefix("modes_")
    eps.setOperators(A, M)
    eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    eps.getST().setType("sinvert")
    eps.setTarget(-1e-3 * YOUNG / DENSITY / size**2)
    eps.setDimensions(1)
    eps.setTolerances(1e-4)
    x = V.tabulate_dof_coordinates()
    motions = [m for axis in np.eye(3) for m in (0 * x + axis, np.cross(axis, x - x.mean(axis=0)))]
    eps.setDeflationSpace([PETSc.Vec().createWithArray(m.ravel(), bsize=3) for m in motions])
    use_solver(eps.getST().getKSP(), V, job["solver"])
    eps.solve()
    return {"frequency": eps.getEigenvalue(0).real ** 0.5 / 2 / np.pi}


def own_job() -> dict:
    """A job for any part: its largest face is clamped, and the farthest of the next five loaded."""
    faces = sorted(gmsh.model.getEntities(2), key=lambda face: -gmsh.model.occ.getMass(*face))[:6]
    gmsh.model.mesh.generate(2)
    points = []
    for _, tag in faces:  # the centre of a face's largest triangle is well within it
        x = gmsh.model.mesh.getNodesByElementType(2, tag, False)[1].reshape(-1, 3, 3)
        areas = np.linalg.norm(np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0]), axis=1)
        points.append(gmsh.model.getClosestPoint(2, tag, x[areas.argmax()].mean(axis=0))[0])
    farthest = max(points, key=lambda point: np.linalg.norm(point - points[0]))
    return {"points": {"fix": points[0].tolist(), "load": farthest.tolist()}, "force": [1000] * 3}


def solve(job: dict, faces: dict[str, int]) -> dict[str, float]:
    """The figures, the unknowns, and the CPU time from reading the file."""
    start, k = time.process_time(), job["degree"]
    read(job["file"])
    size = float(np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0).max())
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", job["per_circle"])
    part, index = meshed_model(size / job["across"], k)
    element = basix.ufl.element("P", "tetrahedron", k, basix.LagrangeVariant.gll_warped, shape=(3,))
    V = fem.functionspace(part, element)
    energy = inner(stress(ufl.TrialFunction(V)), grad(ufl.TestFunction(V)))
    # 2k − 2 keeps the order on curved cells, and is far cheaper than UFL's estimate.
    a = fem.form(energy * ufl.dx(degree=2 * k - 2), jit_options=JIT)
    if job["problem"] == "modes":
        found = vibration(job, V, a, size)
    else:
        found = static(job, V, a, {role: facets_of(part, index, faces[role]) for role in faces})
    found |= {"seconds": time.process_time() - start, "memory": peak_memory()}
    return found | {"unknowns": 3 * V.dofmap.index_map.size_global}


if __name__ == "__main__":
    start_gmsh()
    job = json.loads(sys.argv[1])
    read(job["file"])
    if "problem" in job:
        faces = {role: face_at(point) for role, point in job["points"].items()}
        solve(job | {"per_circle": 3, "across": 3, "solver": "Cholesky"}, faces)
        print(json.dumps(solve(job, faces)))
    else:
        print(json.dumps(own_job()))
