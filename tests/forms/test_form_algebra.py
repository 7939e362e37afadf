"""Arithmetic in kernels, restrictions, and forms that are scaled, ordinary or zero."""

import numpy as np
import pytest
import scipy.special
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from helpers import assemble, assert_same, ball, box, constant, norm, random_function
from ufl import conj, grad, inner

import dolfinx_iso as iso

DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


@pytest.fixture(scope="module")
def geometry():
    return iso.LevelSetGeometry(box(8), ball(0.7, (0.5, 0.05, 0)), 2)


def arguments(omega):
    V = fem.functionspace(omega.mesh, ("P", 1))
    return ufl.TrialFunction(V), ufl.TestFunction(V), random_function(V)


def solve(a, L, **options):
    options |= {"petsc_options_prefix": "algebra_", "petsc_options": DIRECT}
    return petsc.LinearProblem(a, L, **options).solve()


def test_arithmetic_is_that_of_python(geometry):
    omega = geometry.inside
    a, b, c = (constant(omega.mesh, value, np.float64) for value in (0.0, 0.0, np.zeros(6)))
    found = [a / b, a / a, a**-1, b**-3, b**5, a * b - a / 7]
    differs = sum(ufl.conditional(ufl.ne(f, c[i]), 1, 0) for i, f in enumerate(found))
    compiled = iso.form(differs * omega.dx, np.float64)
    for x, y in [(49.0, 49.0), *np.random.default_rng(0).uniform(0.1, 9, (30, 2)).tolist()]:
        a.value, b.value = x, y
        c.value = [x / y, 1, 1 / x, y**-3, y**5, x * y - x / 7]
        assert assemble(compiled)[0] == 0
    a.value = b.value = 1e-310  # whose reciprocal overflows
    assert iso.integrate(a / b * omega.dx) == pytest.approx(iso.integrate(1 * omega.dx))


@pytest.mark.parametrize("standard", ["c99", "c17"])
def test_bessel_functions_in_strict_c(geometry, standard):
    omega = geometry.inside
    c = constant(omega.mesh, 1.5)
    M = (ufl.bessel_J(1, c) + ufl.bessel_Y(0, c) + ufl.erf(c)) * omega.dx
    compiled = iso.form(M, jit_options={"cffi_extra_compile_args": [f"-std={standard}"]})
    value = scipy.special.j1(1.5) + scipy.special.y0(1.5) + scipy.special.erf(1.5)
    assert assemble(compiled)[0] == pytest.approx(value * iso.integrate(1 * omega.dx))


def test_functions_on_a_patch_need_a_side(geometry):
    omega = geometry.inside
    u, v, w = arguments(omega)
    on_background = fem.Function(fem.functionspace(geometry.background, ("P", 1)))
    for integrand in (w**2, w("+") * w, on_background, w.dx(0), omega.h, conj(v)):
        with pytest.raises(ValueError, match="must be restricted"):
            iso.form(integrand * omega.dPatch)
    x, c = ufl.SpatialCoordinate(omega.mesh), constant(omega.mesh, 2.0)
    assert_same(iso.form(c * x[0] * omega.dPatch), iso.form(2 * x[0]("-") * omega.dPatch))
    w.x.array[:] = 2
    assert_same(*(iso.form(iso.ghost_penalty(u, v, omega, weight=weight)) for weight in (w, 2.0)))


def test_nitsche_and_ghost_terms_take_a_varying_factor(geometry):
    omega = geometry.inside
    u, v, w = arguments(omega)
    x = ufl.SpatialCoordinate(omega.mesh)
    upper = ufl.conditional(x[1] > 0.1, 1, 0)
    dGamma = omega.dGamma(degree=4)
    terms = iso.nitsche(u, v, omega, x[0], measure=dGamma)
    test = conj(10 / omega.h * v - inner(grad(v), omega.normal))
    by_hand = upper * ((u - x[0]) * test - inner(grad(u), omega.normal) * conj(v)) * dGamma
    for part in (ufl.lhs, ufl.rhs):
        assert_same(iso.form(part(upper * -(-1 * terms))), iso.form(part(by_hand)))
    ordinary = iso.nitsche(u, v, omega, measure=ufl.ds(omega.mesh, degree=2) + dGamma)
    assert_same(iso.form(upper * ordinary + (1 - upper) * ordinary), iso.form(ordinary))
    penalty = iso.ghost_penalty(u, v, omega)
    assert_same(iso.form(w * penalty), iso.form(iso.ghost_penalty(u, v, omega, weight=w)))
    assert penalty == penalty and penalty in {penalty}
    for factor in (x, x[0] > 0, v):
        with pytest.raises(ValueError, match="scalar only"):
            factor * terms


def test_a_wrong_flux_is_named(geometry):
    omega = geometry.inside
    V = fem.functionspace(omega.mesh, ("P", 1))
    u, v = fem.Function(V), ufl.TestFunction(V)
    with pytest.raises(TypeError, match="pair"):
        iso.nitsche(u, v, omega, flux=ufl.grad(u))
    with pytest.raises(ValueError, match="nonlinear law"):
        iso.form(iso.nitsche(u, v, omega, flux=lambda w: w * ufl.grad(w)))


def test_ordinary_and_zero_forms_go_into_problems(geometry):
    omega = geometry.inside
    u, v, w = arguments(omega)
    dx = ufl.dx(omega.mesh)
    assert norm(solve(*iso.form([u * conj(v) * dx, w * conj(v) * dx])) - w, dx) < 1e-11
    for system in (ufl.system(u * conj(v) * dx), (u * conj(v) * dx, 0 * conj(v) * omega.dx)):
        assert norm(solve(*iso.form(system)), dx) == 0
    F = (w + w**3 - 2) * conj(v) * dx
    options = {"petsc_options_prefix": "newton_", "petsc_options": DIRECT | {"snes_rtol": 1e-12}}
    petsc.NonlinearProblem(iso.form(F), w, J=iso.form(ufl.derivative(F, w)), **options).solve()
    assert norm(w - 1, dx) < 1e-7
    with pytest.raises(ValueError, match="ZeroBaseForm"):
        iso.form(ufl.rhs(u * conj(v) * dx))


@pytest.mark.parametrize("kind", ["mpi", "nest"])
def test_zero_blocks_across_two_meshes(geometry, kind):
    (u, v, w), (p, q, _) = arguments(geometry.inside), arguments(geometry.outside)
    dx = ufl.dx(geometry.inside.mesh)
    a = [
        [u * conj(v) * dx, ufl.ZeroBaseForm((v, p))],
        [ufl.ZeroBaseForm((q, u)), p * conj(q) * ufl.dx(geometry.outside.mesh)],
    ]
    uh, ph = solve(iso.form(a), iso.form([w * conj(v) * dx, ufl.ZeroBaseForm((q,))]), kind=kind)
    assert norm(uh - w, dx) + norm(ph, geometry.outside.dx) < 1e-11
