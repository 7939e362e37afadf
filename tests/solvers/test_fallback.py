"""Thin walls at high degree, and the factorisation that follows a failed iteration."""

import pytest
import ufl
from common import DIRECT
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from helpers import COMM, long, norm
from petsc4py import PETSc
from problems import iterations, poisson
from ufl import conj, div, grad, inner

import dolfinx_iso as iso
from dolfinx_iso._solvers import direct as factorisation
from dolfinx_iso.shapes import box


def clamped(shape, h, k, lmbda=None):
    """Poisson's problem, or with λ elasticity, on a shape that is held at its face base.x-."""
    omega = iso.LevelSetGeometry(iso.create_background(COMM, shape, h), shape, 1).inside
    dim = omega.mesh.topology.dim
    V = fem.functionspace(omega.mesh, ("P", k, None if lmbda is None else (dim,)))
    u, v, weight = ufl.TrialFunction(V), ufl.TestFunction(V), 1 if lmbda is None else 2 + lmbda

    def flux(w):
        return (
            grad(w) if lmbda is None else 2 * ufl.sym(grad(w)) + lmbda * div(w) * ufl.Identity(dim)
        )

    a = inner(flux(u), grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega, weight=weight)
    a += iso.nitsche(u, v, omega, flux=flux, weight=weight, measure=omega.dGamma("base.x-"))
    L = conj(v if lmbda is None else v[dim - 1]) * omega.dx
    return LinearProblem(*iso.form([a, L]), petsc_options_prefix="thin_"), V, omega


def ribs(thickness):
    part = box((0, 0, 0), (1, 0.6, 0.2), name="base")
    for y in (0.05, 0.3, 0.5):
        part |= box((0, y, 0.1), (1, y + thickness, 0.7))
    return part


def error_of(problem, omega):
    direct = LinearProblem(problem.a, problem.L, petsc_options_prefix="lu_", petsc_options=DIRECT)
    expected = direct.solve()
    return norm(problem.u - expected, omega.dx) / norm(expected, omega.dx)


@pytest.mark.parametrize(("thickness", "h"), [(0.02, 0.34), *long((0.05, 0.25), (0.02, 0.3))])
def test_ribs_at_degree_4_need_no_direct_solver(thickness, h):
    problem, V, omega = clamped(ribs(thickness), h, 4)
    assert iterations(problem, V) <= 50
    assert error_of(problem, omega) < 1e-7


@pytest.mark.filterwarnings("ignore:The matrix is so nearly singular")
@pytest.mark.parametrize(("dim", "angle"), [(2, 0.3), (2, 0.8), *long((3, 0), (3, 0.3), (3, 0.7))])
def test_a_thin_plate_at_degree_4_bends_like_a_beam(dim, angle):
    """Without Poisson's effect, a cantilever sags by q L⁴ / 20 EI on average."""
    t, axis = 0.001, [(0, 1, 0)] * (dim - 2)
    plate = box((0,) * dim, (1, 0.4, t) if dim == 3 else (1, t), name="base").rotated(angle, *axis)
    problem, V, omega = clamped(plate, 0.34, 4, lmbda=0)
    iso.set_preconditioner(problem.solver, V)
    sag = iso.integrate(problem.solve()[dim - 1] * omega.dx) / iso.integrate(1 * omega.dx)
    assert problem.solver.getIterationNumber() <= 50
    assert sag == pytest.approx(ufl.cos(angle) ** 2 * t / (20 * 2 * t**3 / 12), rel=2e-3)


def rubber():
    return clamped(box((0, 0), (2, 1), name="base"), 0.1, 2, lmbda=1e5)


def test_a_slow_iteration_gives_way_to_a_factorisation_for_good():
    problem, V, omega = rubber()
    iso.set_preconditioner(problem.solver, V)
    steps = []
    problem.solver.setMonitor(lambda ksp, step, residual: steps.append(step))
    for most in (50, 10):
        steps.clear()
        problem.solve()
        assert max(steps) <= most and problem.solver.getIterationNumber() <= 10
        assert problem.solver.getConvergedReason() > 0 and error_of(problem, omega) < 1e-6
    assert problem.solver.getTolerances()[3] == 1000 and problem.solver.getErrorIfNotConverged()


def test_a_limit_of_the_users_or_a_lack_of_memory_rules_the_factorisation_out(monkeypatch):
    problem, V, _ = rubber()
    iso.set_preconditioner(problem.solver, V)
    problem.solver.setTolerances(max_it=60)
    with pytest.raises(PETSc.Error, match="not converged in 60 iterations"):
        problem.solve()
    monkeypatch.setattr(factorisation, "factor_bytes", lambda *_: 1e20)
    iso.set_preconditioner(problem.solver, V)
    problem.solver.setErrorIfNotConverged(False)
    problem.solve()
    assert problem.solver.getIterationNumber() > 60


def test_a_factorisation_does_not_hide_a_problem_without_a_solution():
    """Nothing resists a function of y alone, and such a motion is not rigid."""
    _, V = poisson(16, 2, 1, lambda x: abs(x[0]) + abs(x[1]) - 5)
    u, v, omega = ufl.TrialFunction(V), ufl.TestFunction(V), iso.Domain(V.mesh)
    L = ufl.SpatialCoordinate(V.mesh)[1] * conj(v) * omega.dx
    forms = iso.form([inner(u.dx(0), v.dx(0)) * omega.dx, L])
    problem = LinearProblem(*forms, petsc_options_prefix="loose_")
    iso.set_preconditioner(problem.solver, V)
    with pytest.raises(PETSc.Error, match="no part of a body is loose"):
        problem.solve()
