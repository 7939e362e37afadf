"""A problem for the preconditioner."""

import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from helpers import ball, box
from ufl import conj, grad, inner

import dolfinx_iso as iso


def poisson(n, dim, k, phi=None, kind="patch"):
    omega = iso.LevelSetGeometry(box(n, dim), phi or ball(0.7), k).inside
    V = fem.functionspace(omega.mesh, ("P", k))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = (
        inner(grad(u), grad(v)) * omega.dx
        + iso.nitsche(u, v, omega)
        + iso.ghost_penalty(u, v, omega, kind)
    )
    L = (1 + ufl.SpatialCoordinate(omega.mesh)[0]) * conj(v) * omega.dx
    return LinearProblem(*iso.form([a, L]), petsc_options_prefix="test_"), V


def iterations(problem, V, **options):
    iso.set_preconditioner(problem.solver, V, **options)
    problem.solver.setTolerances(max_it=999)  # rules out the direct solver
    problem.solve()
    return problem.solver.getIterationNumber()
