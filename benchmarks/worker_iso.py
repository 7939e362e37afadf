"""Runs one case with dolfinx_iso, and prints the results as JSON. Started by `compare.py`.

The forms are those that a user would write, on the general path: `iso.form` and the stock
assemblers. The solver is the one that `solve_poisson` would choose.
"""

import json

from mpi4py import MPI

import numpy as np
import ufl
from cases import (
    DIFFUSIVITY,
    LAME_LAMBDA,
    LAME_MU,
    SPEED,
    STEPS,
    STRIP,
    TIME_STEP,
    Case,
    Clock,
    disc,
    disc_data,
    elasticity_data,
    level_set,
    peak_memory,
    poisson_data,
    read_job,
)
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc
from ufl import div, grad, inner

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD


def create_background(shape: str, n: int) -> mesh.Mesh:
    """A mesh of (−1, 1)^d: n² squares of four triangles, or n³ cubes of six tetrahedra."""
    if shape == "sphere":
        return mesh.create_box(COMM, [(-1, -1, -1), (1, 1, 1)], (n, n, n))
    return mesh.create_rectangle(
        COMM, [(-1, -1), (1, 1)], (n, n), diagonal=mesh.DiagonalType.crossed
    )


def choose_solver(ksp: PETSc.KSP, V: fem.FunctionSpace, solver: str, wide: bool | None) -> None:
    """Set `ksp` to Cholesky for a small problem, and else to preconditioned CG."""
    dim, unknowns = V.mesh.topology.dim, V.dofmap.index_map.size_global * V.dofmap.index_map_bs
    if solver == "iterative" or (solver == "auto" and unknowns > {2: 150_000, 3: 10_000}[dim]):
        iso.set_preconditioner(ksp, V, wide_band=wide)
        return
    ksp.setOptionsPrefix("direct_")
    options = PETSc.Options("direct_")
    options["ksp_type"], options["pc_type"] = "preonly", "cholesky"
    options["pc_factor_mat_solver_type"] = "mumps"
    options["mat_mumps_icntl_7"] = 5 if dim == 3 else 2  # nested dissection, or minimum fill
    options["mat_mumps_cntl_1"] = 0.0  # no pivoting
    ksp.setFromOptions()


def stationary(background: mesh.Mesh, case: Case, job: dict) -> dict:
    """Solve Poisson's equation or elasticity, and return the times, memory and error."""
    k, dim, elastic = case.degree, background.topology.dim, case.problem == "elasticity"

    def flux(w: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        if not elastic:
            return grad(w)
        return 2 * LAME_MU * ufl.sym(grad(w)) + LAME_LAMBDA * div(w) * ufl.Identity(dim)

    clock = Clock(COMM.Barrier)
    omega = iso.LevelSetGeometry(background, lambda x: level_set(case.shape, np, x[:dim]), k).inside
    clock.mark("geometry")
    x = ufl.SpatialCoordinate(omega.mesh)
    if elastic:
        exact, f = map(ufl.as_vector, elasticity_data(ufl, x))
        u_D, weight = exact, 2 * LAME_MU + LAME_LAMBDA
    else:
        (exact, f, u_D), weight = poisson_data(case.shape, ufl, x), 1
    V = fem.functionspace(omega.mesh, ("Lagrange", k, (dim,) if elastic else None))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    # Data is integrated to degree 2k, as ngsxfem does by default.
    F = inner(flux(u), grad(v)) * omega.dx - inner(f, v) * omega.dx(degree=2 * k)
    F += iso.nitsche(
        u, v, omega, u_D, flux=flux, weight=weight, measure=omega.dGamma(degree=2 * k + 1)
    )
    F += iso.ghost_penalty(u, v, omega, case.penalty, weight=weight)
    a, L = iso.form(ufl.system(F))
    clock.mark("forms")
    A = petsc.assemble_matrix(a)
    A.assemble()
    clock.mark("matrix")
    b = petsc.assemble_vector(L)
    b.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    clock.mark("assembled")

    result = {"unknowns": A.getSize()[0]}
    uh, ksp = fem.Function(V), PETSc.KSP().create(COMM)
    ksp.setOperators(A)
    choose_solver(ksp, V, job.get("solver", "auto"), None if case.penalty == "patch" else True)
    ksp.solve(b, uh.x.petsc_vec)
    uh.x.scatter_forward()
    clock.mark("solved")
    result |= {"memory": COMM.allreduce(peak_memory()), "iterations": ksp.getIterationNumber()}
    result["error"] = (
        iso.integrate(inner(uh - exact, uh - exact) * omega.dx(degree=2 * k + 3)) ** 0.5
    )
    ksp.destroy()
    A.destroy()
    b.destroy()
    return result | clock.times


def moving(background: mesh.Mesh, case: Case, job: dict) -> dict:
    """Time steps on the moving disc, each with a geometry, a space and forms of its own."""
    k, t = case.degree, fem.Constant(background, 0.0)
    exact, f = disc_data(ufl, ufl.SpatialCoordinate(background), t)
    options = {
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_7": 2,
    }

    def domain() -> iso.Domain:
        return iso.LevelSetGeometry(background, lambda x: disc(np, x, float(t)), k).inside.extended(
            STRIP
        )

    uh = fem.Function(fem.functionspace(domain().mesh, ("Lagrange", k)))
    uh.interpolate(lambda x: disc_data(np, x, 0.0)[0])
    clock = Clock(COMM.Barrier)
    for step in range(1, STEPS + 1):
        t.value = step * TIME_STEP
        omega = domain()
        V = fem.functionspace(omega.mesh, ("Lagrange", k))
        u, v, old = ufl.TrialFunction(V), ufl.TestFunction(V), iso.transfer(uh, V)
        a = (
            u * v / TIME_STEP + DIFFUSIVITY * inner(grad(u), grad(v)) + SPEED * u.dx(0) * v
        ) * omega.dx
        a, L = iso.form([a + iso.ghost_penalty(u, v, omega), (old / TIME_STEP + f) * v * omega.dx])
        uh = petsc.LinearProblem(
            a, L, petsc_options_prefix="moving_", petsc_options=options
        ).solve()
    clock.mark("solved")
    error = iso.integrate((uh - exact) ** 2 * omega.dx(degree=2 * k + 3)) ** 0.5
    return {
        "unknowns": V.dofmap.index_map.size_global,
        "solved": clock.times["solved"] / STEPS,
        "error": error,
    }


def main() -> None:
    """Run the job after a warm-up on a small mesh, and if asked, leave both meshes for ngsxfem."""
    case, job = read_job()
    run = moving if case.problem == "moving" else stationary
    small = 4 if case.shape == "sphere" else 8
    results = []
    for name, n in [("warm_up", small)] + [("mesh", case.n)] * job["repeats"]:
        background = create_background(case.shape, n)
        if job.get("share_mesh"):
            np.savez(job[name], x=background.geometry.x, cells=background.geometry.dofmaps[0])
        results.append(run(background, case, job))
        del background
    if COMM.rank == 0:
        print(json.dumps(results[1:]))


if __name__ == "__main__":
    main()
