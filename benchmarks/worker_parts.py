"""Solves the block, the ball or the gear with dolfinx_iso. Started by `baselines.py`."""

from mpi4py import MPI

import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from parts import (
    BLOCK,
    BORES,
    EIGENVALUE,
    RADIUS,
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

import dolfinx_iso as iso
from dolfinx_iso import shapes


def create_shape(job: dict) -> iso.Shape:
    """The block, the ball or the gear, as the job asks."""
    if job["part"] == "gear":
        return shapes.read_surface(job["file"])
    if job["part"] == "ball":
        return shapes.ball((0, 0, 0), RADIUS)
    shape = shapes.box((0, 0, 0), BLOCK)
    for point, axis, radius in BORES:
        shape -= shapes.cylinder(*bore_ends(point, axis), radius)
    return shape


def distance(part: str, x: ufl.SpatialCoordinate) -> ufl.core.expr.Expr | float:
    """The signed distance to the true boundary, or zero where there is no formula."""
    if part == "block":
        return block_distance(ufl, x, ufl.max_value)
    return ufl.sqrt(inner(x, x)) - RADIUS if part == "ball" else 0.0


def solve(job: dict, h: float) -> dict:
    """Solve at mesh size `h`, and return the stages' times, the unknowns and the error."""
    k, watch = job["degree"], Stopwatch()
    shape = create_shape(job)
    background = iso.create_background(MPI.COMM_WORLD, shape, h, **job.get("mesh", {}))
    omega = iso.LevelSetGeometry(background, shape, k).inside
    watch.mark("geometry")

    V = fem.functionspace(omega.mesh, ("Lagrange", k))
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(omega.mesh)
    exact = solution(ufl, x)
    u_D = exact * (1 + SLOPE * distance(job["part"], x))
    F = inner(grad(u), grad(v)) * omega.dx - EIGENVALUE * exact * v * omega.dx(degree=2 * k)
    F += iso.nitsche(u, v, omega, u_D, measure=omega.dGamma(degree=2 * k + 1))
    F += iso.ghost_penalty(u, v, omega)
    a, L = iso.form(ufl.system(F))
    A, b = petsc.assemble_matrix(a), petsc.assemble_vector(L)
    A.assemble()
    watch.mark("assembly")

    uh, ksp = fem.Function(V), PETSc.KSP().create(MPI.COMM_WORLD)
    ksp.setOperators(A)
    iso.set_preconditioner(ksp, V)
    ksp.setTolerances(rtol=TOLERANCE)
    ksp.solve(b, uh.x.petsc_vec)
    watch.mark("solve")

    for item in (ksp, A, b):
        item.destroy()
    error, norm = (
        iso.integrate(inner(grad(w), grad(w)) * omega.dx(degree=2 * k + 2))
        for w in (uh - exact, exact)
    )
    return watch.result() | {"unknowns": uh.x.array.size, "error": (error / norm) ** 0.5}


if __name__ == "__main__":
    refine(solve)
