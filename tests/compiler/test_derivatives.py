"""Derivatives by the coordinates, against identities, and by the level set."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import (
    assemble,
    assert_close,
    assert_same,
    ball,
    box,
    constant,
    gathered,
    random_function,
    real_petsc,
)
from ufl import conj, derivative, div, dot, grad, inner

import dolfinx_iso as iso


@pytest.fixture(scope="module")
def omega():
    return iso.LevelSetGeometry(box(8), ball(0.7, (0.5, 0.05, 0)), 2).inside


@pytest.fixture(scope="module")
def fields(omega):
    space = fem.functionspace(omega.mesh, ("P", 2, (2,)))
    return ufl.SpatialCoordinate(omega.mesh), random_function(space), random_function(space, 5)


def test_linear_combinations(omega, fields):
    x, V, _ = fields
    dJ, c = derivative(x[0] ** 2 * omega.dx, x, V), constant(omega.mesh, 3.0)
    expected = iso.integrate(div(x[0] ** 2 * V) * omega.dx)
    for form, factor in [(2 * dJ, 2), (-dJ, -1), (c * dJ - 0.5 * dJ, 2.5), (dJ + dJ - dJ, 1)]:
        assert iso.integrate(form) == pytest.approx(factor * expected, rel=1e-10)
    area = 1 * omega.dx
    assert iso.integrate(area - dJ) == pytest.approx(iso.integrate(area) - expected, rel=1e-10)


def test_a_varying_factor_stays_outside(omega, fields):
    x, V, _ = fields
    found = iso.integrate(x[1] * derivative(x[0], x, V) * omega.dx)
    assert found == pytest.approx(iso.integrate(x[1] * div(x[0] * V) * omega.dx), rel=1e-10)


def test_action_adjoint_replace_and_system(omega, fields):
    x, V, W = fields
    u, v = ufl.TrialFunction(V.function_space), ufl.TestFunction(V.function_space)
    dx = omega.dx(degree=6)
    dJ, expected = derivative(1 * dx, x, conj(v)), conj(div(v)) * dx
    assert_same(iso.form(ufl.action(dJ, V)), iso.form(div(V) * dx))
    assert_same(iso.form(ufl.replace(derivative(1 * dx, x, V), {V: W})), iso.form(div(W) * dx))
    a, L = iso.form(ufl.system(inner(u, v) * dx + dJ))
    assert_same(L, iso.form(-expected))
    assert_same(a, iso.form(inner(u, v) * dx))
    mixed = derivative(inner(W, v) * dx, x, u)
    assert_close(assemble(iso.form(ufl.adjoint(mixed))), assemble(iso.form(mixed)).T)


def test_any_direction_and_ordinary_measures(omega, fields):
    x, V, W = fields
    for dx in (omega.dx(degree=6), ufl.dx(omega.mesh, degree=6)):
        direction = 2 * V + x[0] * x
        found = iso.integrate(-derivative(1 * dx, x, direction))
        assert found == pytest.approx(iso.integrate(-div(direction) * dx), rel=1e-10)
    changing = derivative(W[0] * omega.dx, x, V, {W: V})
    assert iso.integrate(changing) == pytest.approx(
        iso.integrate((W[0] * div(V) + V[0]) * omega.dx)
    )


@real_petsc
def test_second_and_mixed_derivatives(omega, fields):
    x, V, W = fields
    dx = omega.dx(degree=6)
    second = derivative(derivative(1 * dx, x, V), x, W)
    assert_same(
        iso.form(2 * second), iso.form(2 * (div(V) * div(W) - ufl.tr(grad(V) * grad(W))) * dx)
    )

    v = ufl.TestFunction(V.function_space)
    J = inner(W, W) * dx + W[0] * dx
    expected = iso.form((2 * inner(W, v) + v[0]) * div(V) * dx)
    assert_same(iso.form(derivative(derivative(J, x, V), W, v)), expected)
    assert_same(iso.form(derivative(derivative(J, W, v), x, V)), expected)
    by_direction = derivative(derivative(J, x, V), V, v)
    assert_same(iso.form(by_direction), iso.form(derivative(J, x, v)))


@real_petsc
@pytest.mark.parametrize("dim", [2, 3])
def test_against_finite_differences_of_the_nodes(dim):
    omega = iso.LevelSetGeometry(box(6 - dim, dim), ball(1.1, (0.5, 0.05, 0)), 1).inside
    x, n = ufl.SpatialCoordinate(omega.mesh), omega.normal
    space = fem.functionspace(omega.mesh, ("P", 1, (dim,)))
    w, V = random_function(fem.functionspace(omega.mesh, ("P", 2))), fem.Function(space)

    def velocity(x):
        return np.sin(2 * x[:dim][::-1] + 0.3)

    V.interpolate(velocity)
    s = 0.3 * ufl.sin(x[0] + w)
    functions = [ufl.tan, ufl.cos, ufl.sinh, ufl.cosh, ufl.tanh, ufl.asin, ufl.atan, ufl.erf, abs]
    f = sum(g(s) for g in functions) + ufl.acos(s) ** x[1] + ufl.atan2(s, 2 + x[1]) / ufl.exp(s)
    f += ufl.max_value(s, x[1]) + 2 * ufl.min_value(s, x[1]) + ufl.bessel_Y(1, ufl.ln(4 + s))
    J = (f + div(grad(w)) ** 2 / 1e3) * omega.dx(degree=3)
    J += dot(grad(w), n) * x[1] * (omega.dGamma(degree=3) + omega.ds(degree=3))
    J += ufl.jump(grad(w), ufl.FacetNormal(omega.mesh)) * x[0] * omega.dS(degree=3)
    slope = gathered(V.x) @ assemble(iso.form(derivative(J, x, ufl.TestFunction(space))))

    nodes, values = omega.mesh.geometry.x, []
    shift = velocity(nodes.T).T
    for step in (1e-6, -2e-6):
        nodes[:, :dim] += step * shift
        values.append(iso.integrate(J))
    assert slope == pytest.approx((values[0] - values[1]) / 2e-6, rel=1e-6)


def test_curvature_under_dilation(omega, fields):
    """In 2D, the integral of the curvature does not change with the scale."""
    x = fields[0]
    for power in (0, 1, 2):
        J = div(omega.normal) ** power * omega.dGamma(degree=4)
        found = iso.integrate(derivative(J, x, x))
        assert found == pytest.approx((1 - power) * iso.integrate(J), abs=1e-10)


def test_what_cannot_move_is_refused(omega, fields):
    x, V, W = fields
    fixed = fem.Function(fem.functionspace(omega._active.background.mesh, ("P", 1)))
    for J in (
        fixed * omega.dx,
        iso.ghost_penalty(W, W, omega),
        iso.normal_derivative(W[0]) * omega.dGamma,
    ):
        with pytest.raises(NotImplementedError, match="shape derivative"):
            iso.form(-derivative(J, x, V))
    fixed.x.array[:] = 1
    beside = iso.integrate(fixed * omega.dx + derivative(1 * omega.dx, x, x))
    assert beside == pytest.approx(iso.integrate(3 * omega.dx))
