"""Derivatives by the level set, against closed forms and finite differences."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import (
    IS_COMPLEX,
    assemble,
    assert_same,
    box,
    gathered,
    level_set_function,
    long,
    order,
    solve,
    unstructured,
)
from ufl import conj, derivative, dot, grad, inner

import dolfinx_iso as iso
from dolfinx_iso import shapes


def oval(x):
    return (x[0] - 0.03) ** 2 + 1.5 * (x[1] + 0.02) ** 2 + 1.2 * x[2] ** 2 - 0.45


def across_walls(x):
    return x[1] - 0.3 * np.sin(1.5 * x[0] + 0.2) - 0.4 * x[0] + 0.2 * x[2] - 0.043


def change(x):
    return 1 + 0.5 * np.sin(2 * x[0] + x[1]) + 0.3 * x[2]


def differences(value, phi, dphi, step=1e-3):
    """Of `value(phi)`, centred."""
    moved, found = phi.copy(), []
    for sign in (1, -1):
        moved.x.array[:] = phi.x.array + sign * step * dphi.x.array
        found.append(value(moved))
    return (found[0] - found[1]) / (2 * step)


def weight(omega):
    x = ufl.SpatialCoordinate(omega.mesh)
    return 2 + ufl.sin(x[0] + 0.3) * ufl.cos(2 * x[1])


FUNCTIONALS = {
    "volume": lambda o, phi: weight(o) * o.dx,
    "area": lambda o, phi: 1 * o.dGamma,
    "boundary": lambda o, phi: weight(o) * o.dGamma,
    "normal": lambda o, phi: weight(o) * (1 + o.normal[0] + o.normal[1] ** 2) * o.dGamma,
    "with phi": lambda o, phi: (1 + phi) ** 2 * o.dx + dot(grad(phi), o.normal) * o.dGamma,
    "walls": lambda o, phi: weight(o) * (1 * o.normal[0] + 2) * o.ds + 1 * o.dx,
}
DOMAINS = {
    "oval": (oval, lambda phi: phi, "inside"),
    "hole": (oval, lambda phi: phi, "outside"),
    "expression": (oval, lambda phi: ufl.sin(phi) + 0.05, "inside"),
    "across walls": (across_walls, lambda phi: phi, "inside"),
    "cut by a ball": (oval, lambda phi: iso.Shape(phi) - fixed(phi), "inside"),
    "joined to a ball": (oval, lambda phi: iso.Shape(phi) | fixed(phi), "inside"),
    "cut from a ball": (oval, lambda phi: fixed(phi) - iso.Shape(phi), "inside"),
}


def fixed(phi):
    return shapes.ball((0.52, 0.31, 0.1)[: phi.function_space.mesh.topology.dim], 0.43, name="pad")


def mismatch(background, k, domain, functional):
    """Relative to the larger of the derivative and the functional."""
    values, shape, side = DOMAINS[domain]
    phi, dphi = level_set_function(background, k, values), level_set_function(background, k, change)

    def J(phi):
        return functional(getattr(iso.LevelSetGeometry(background, shape(phi), k), side), phi)

    expected = differences(lambda phi: iso.integrate(J(phi)), phi, dphi)
    found = iso.integrate(derivative(J(phi), phi, dphi))
    return abs(found - expected) / max(abs(expected), abs(iso.integrate(J(phi))))


@pytest.mark.serial
@pytest.mark.parametrize("domain", DOMAINS)
def test_it_agrees_with_finite_differences(domain):
    background = box(32)
    for name, functional in FUNCTIONALS.items():
        assert mismatch(background, 2, domain, functional) < 1e-3, name


@pytest.mark.parametrize("domain", ["across walls", *long("oval", "cut by a ball")])
def test_it_agrees_in_3d(domain):
    background = box(8 if domain == "across walls" else 20, 3)
    for name in ("volume", "normal", "walls"):
        assert mismatch(background, 2, domain, FUNCTIONALS[name]) < 2e-3, name


@pytest.mark.parametrize("k", [1, 2, 3])
def test_it_converges_to_the_closed_forms_of_a_disc(k):
    """With φ = r² − 0.4 and δφ = 1 + x², Γ moves at −δφ/2r."""
    sizes, errors, r = (12, 24, 48), [], 0.4**0.5
    for n in sizes:
        background = unstructured(n)
        phi = level_set_function(background, max(k, 2), lambda x: x[0] ** 2 + x[1] ** 2 - r**2)
        dphi = level_set_function(background, 2, lambda x: 1 + x[0] ** 2)
        omega = iso.LevelSetGeometry(background, phi, k).inside
        x, area = ufl.SpatialCoordinate(omega.mesh), -np.pi * (1 + r**2 / 2)
        exact = [(1 * omega.dx, area), (1 * omega.dGamma, area / r)]
        exact += [(dot(x, omega.normal) * omega.dGamma, 2 * area)]
        errors.append(sum(abs(iso.integrate(derivative(J, phi, dphi)) - v) for J, v in exact))
    assert order(sizes, errors) > k - 0.2


def test_one_assembly_gives_the_gradient():
    background = box(12)
    phi, dphi = (
        level_set_function(background, 2, across_walls),
        level_set_function(background, 2, change),
    )
    omega = iso.LevelSetGeometry(background, phi, 2).inside
    J = sum(FUNCTIONALS[name](omega, phi) for name in ("with phi", "normal", "walls"))
    rate = iso.integrate(derivative(J, phi, dphi))
    explicit = derivative(J, phi, conj(ufl.TestFunction(phi.function_space)))
    for gradient in [explicit] if IS_COMPLEX else [explicit, derivative(J, phi)]:
        assert assemble(iso.form(gradient)) @ gathered(dphi.x) == pytest.approx(rate, rel=1e-11)
        assert iso.integrate(ufl.action(gradient, dphi)) == pytest.approx(rate, rel=1e-11)
    assert iso.integrate(-2 * derivative(J, phi, dphi)) == pytest.approx(-2 * rate, rel=1e-11)


def test_a_residual_gives_a_vector_and_a_matrix():
    background = box(12)
    phi, dphi = level_set_function(background, 2, oval), level_set_function(background, 2, change)
    omega = iso.LevelSetGeometry(background, phi, 2).inside
    V = fem.functionspace(omega.mesh, ("P", 2))
    u, p = iso.interpolate(weight(omega), V), iso.interpolate(weight(omega) ** 2, V)

    def F(v):
        stiffness = inner(grad(u), grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega)
        return stiffness + iso.nitsche(u, v, omega, 1.0)

    v, rate = ufl.TestFunction(V), iso.integrate(derivative(F(p), phi, dphi))
    vector = assemble(iso.form(derivative(F(v), phi, dphi)))
    matrix = assemble(iso.form(derivative(F(v), phi)))
    assert gathered(p.x) @ vector == pytest.approx(rate, rel=1e-10)
    assert gathered(p.x) @ matrix @ gathered(dphi.x) == pytest.approx(rate, rel=1e-10)


@pytest.mark.parametrize("domain", ["oval", "cut by a ball", "across walls"])
def test_an_adjoint_gives_the_gradient_under_a_pde(domain):
    values, shape, _ = DOMAINS[domain]
    background = box(32)
    phi, dphi = level_set_function(background, 2, values), level_set_function(background, 2, change)

    def state(phi):
        omega = iso.LevelSetGeometry(background, shape(phi), 2).inside
        V = fem.functionspace(omega.mesh, ("P", 2))
        v, x = ufl.TestFunction(V), ufl.SpatialCoordinate(omega.mesh)

        def residual(u):
            F = (inner(grad(u), grad(v)) - weight(omega) * conj(v)) * omega.dx
            measure = omega.dGamma("pad") if domain == "cut by a ball" else omega.dGamma
            F += iso.nitsche(u, v, omega, 0.3 * x[0], measure=measure)
            return F + iso.ghost_penalty(u, v, omega)

        u = solve(residual(ufl.TrialFunction(V)))
        return u, residual(u), (u - x[1]) ** 2 * omega.dx + 0.1 * u**2 * omega.dGamma

    u, F, J = state(phi)
    p = solve(ufl.adjoint(derivative(F, u)) + derivative(J, u, conj(F.arguments()[0])))
    expected = differences(lambda phi: iso.integrate(state(phi)[2]), phi, dphi)
    found = iso.integrate(derivative(J + ufl.action(F, p), phi, dphi))
    assert found == pytest.approx(expected, rel=1e-3)
    found = iso.integrate(derivative(J, phi, dphi) + ufl.action(derivative(F, phi, dphi), p))
    assert found == pytest.approx(expected, rel=1e-3)


def test_named_faces_materials_surfaces_and_facets():
    background = box(32)
    phi, dphi = level_set_function(background, 2, oval), level_set_function(background, 2, change)

    def functionals(phi):
        cut = iso.LevelSetGeometry(background, iso.Shape(phi, name="free") - fixed(phi), 2).inside
        two = iso.LevelSetGeometry(background, {"a": fixed(phi), "b": phi}, 2)
        line = iso.LevelSetGeometry(background, phi + ufl.SpatialCoordinate(background)[0], 2)
        return [
            weight(cut) * cut.dGamma("pad"),
            weight(cut) * cut.dGamma("free"),
            weight(two["b"]) * two["b"].dx + 1 * two["a"].dx,
            weight(two["a"]) * two["a"].dGamma("b"),
            weight(line.surface) * line.surface.dGamma,
        ]

    expected = differences(lambda p: np.array([*map(iso.integrate, functionals(p))]), phi, dphi)
    found = [iso.integrate(derivative(J, phi, dphi)) for J in functionals(phi)]
    assert found == pytest.approx(expected, rel=2e-3)


def test_a_level_set_on_mesh_planes():
    """Below y = 0, with δφ = 1 + y + x², Γ moves down at 1 + x²."""
    background = box(8)
    phi = level_set_function(background, 2, lambda x: x[1])
    dphi = level_set_function(background, 2, lambda x: 1 + x[1] + x[0] ** 2)
    omega = iso.LevelSetGeometry(background, phi, 2).inside
    y = ufl.SpatialCoordinate(omega.mesh)[1]
    for J, rate in [(1 * omega.dx, -8 / 3), ((3 + y) * omega.dGamma, -8 / 3), (1 * omega.ds, -4)]:
        assert iso.integrate(derivative(J, phi, dphi)) == pytest.approx(rate, rel=1e-11)


def test_what_does_not_move_gains_nothing():
    phi = level_set_function(box(8), 2, oval)
    space = phi.function_space
    omega = iso.LevelSetGeometry(space.mesh, phi, 2).inside
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    # Equations for the level set itself, and a geometry from a copy.
    for dx in (ufl.dx(space.mesh), omega.dGamma):
        assert_same(iso.form(derivative(phi * conj(v) * dx, phi)), iso.form(u * conj(v) * dx))
    dx = iso.LevelSetGeometry(space.mesh, phi.copy(), 2).inside.dx
    assert_same(iso.form(derivative(phi * dx, phi, conj(v))), iso.form(conj(v) * dx))
    w = iso.interpolate(weight(omega), fem.functionspace(omega.mesh, ("P", 2)))
    for kind in ("patch", "derivative"):
        penalty = derivative(iso.ghost_penalty(w, w, omega, kind), phi, conj(v))
        assert not assemble(iso.form(penalty)).any()


def test_what_cannot_be_differentiated_raises():
    background = box(12)
    phi, dphi = level_set_function(background, 2, oval), level_set_function(background, 2, change)
    omega = iso.LevelSetGeometry(background, phi, 2).inside
    x, w = ufl.SpatialCoordinate(omega.mesh), weight(omega)
    half = iso.Shape(phi).marked("right", lambda x: x[0] > 0.1)
    half = iso.LevelSetGeometry(background, half, 2).inside
    for J, cause in [
        (lambda: omega.volume_fraction * omega.dx, "volume_fraction"),
        (lambda: ufl.div(omega.normal) * omega.dGamma, "derivative of the normal"),
        (lambda: omega.normal[0] * omega.dx, "off the boundary"),
        (lambda: 1 * half.dGamma("right"), "all of the moving face"),
        (lambda: derivative(w * omega.dx, phi, dphi), "cannot be combined"),
        (lambda: derivative(w * omega.dx, x, x), "cannot be combined"),
    ]:
        with pytest.raises(NotImplementedError, match=cause):
            iso.integrate(derivative(J(), phi, dphi))
