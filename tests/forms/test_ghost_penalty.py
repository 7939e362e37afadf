from math import factorial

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
    gathered,
    norm,
    order,
    random_function,
    unresolved,
    unstructured,
)
from ufl import dot, grad, inner, jump

import dolfinx_iso as iso

KINDS = pytest.mark.parametrize("kind", ["patch", "derivative"])


def nested_gradients(u, n, count):
    for _ in range(count):
        u = grad(u)
    for _ in range(count):
        u = dot(u, n)
    return u


@pytest.mark.parametrize(
    ("dim", "family", "count"), [(2, "P", 1), (2, "P", 3), (3, "P", 2), (2, "RT", 2)]
)
def test_normal_derivatives_match_nested_gradients_on_curved_facets(dim, family, count):
    with unresolved():
        omega = iso.LevelSetGeometry(unstructured(5 if dim == 2 else 3, dim), ball(), 3).inside
    u = random_function(fem.functionspace(omega.mesh, (family, 3)))
    n = ufl.FacetNormal(omega.mesh)
    for side, measure, normal in (("-", omega.dGhost, n("+")), (None, omega.dGamma, omega.normal)):
        w = u(side) if side else u
        found, measure = iso.normal_derivative(w, count), measure(degree=4)
        assert norm(found - nested_gradients(w, normal, count), measure) < 1e-11 * norm(
            found, measure
        )


@pytest.mark.parametrize(("dim", "k"), [(2, 6), (3, 4)])
def test_normal_derivatives_of_all_orders_follow_the_chain_rule(dim, k):
    omega = iso.LevelSetGeometry(box(8, dim), ball(), k).inside
    linear = fem.Function(fem.functionspace(omega.mesh, ("P", k)))
    linear.interpolate(lambda x: x[0] + 2 * x[1])  # of full degree on the reference cell
    n = ufl.FacetNormal(omega.mesh)("+")
    slope, dS = n[0] + 2 * n[1], omega.dGhost(degree=4)
    for count in range(1, k + 1):
        found = iso.normal_derivative(ufl.exp(linear), count)("-")
        rounding = 1e-13 * 25**count  # each derivative magnifies it by about k / h
        assert norm(found - slope**count * ufl.exp(linear), dS) < rounding * norm(found, dS)


def test_the_derivative_penalty_is_the_papers():
    k = 3
    surface = iso.LevelSetGeometry(box(6), lambda x: x[0] + 0.3 * x[1] - 0.1, 1).surface
    V = fem.functionspace(surface.mesh, ("P", k))
    u, v, n = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.FacetNormal(surface.mesh)("+")
    h = (1 / 3) / np.sqrt(2)
    expected = 0
    for count in range(1, k + 1):
        du, dv = (nested_gradients(jump(w), n, count) for w in (u, v))
        expected += (
            0.2 * k / factorial(count - 1) ** 2 * h ** (2 * count - 1) * ufl.inner(du, dv) * ufl.dS
        )
    assert_same(iso.form(iso.ghost_penalty(u, v, surface, "derivative")), fem.form(expected))


def test_the_sets_of_facets_and_the_patches_in_closed_form():
    omega = iso.LevelSetGeometry(box(4, low=0.0), lambda x: x[0] - 0.6, 1).inside
    # The cut column has 3 horizontal and 4 diagonal facets, and 4 towards the inside. The cells
    # beside it share no facet with each other, so here F_h is no larger.
    for facets in ("cut", "band"):
        assert iso.integrate(
            1 * omega.dGhost(metadata={"facets": facets})(degree=1)
        ) == pytest.approx(1.75 + np.sqrt(2))
    assert iso.integrate(1 * omega.dPatch) == pytest.approx(11 / 16)

    kink = fem.Function(fem.functionspace(omega.mesh, ("P", 1)))
    kink.interpolate(lambda x: np.maximum(x[0] - 0.5, 0))
    assert iso.integrate(jump(kink) ** 2 * omega.dPatch) == pytest.approx(8 * 0.25**4 / 12)

    sphere = iso.LevelSetGeometry(box(8, 3), ball(), 1).inside
    assert iso.integrate(1 * sphere.dGhost(metadata={"facets": "band"})) > iso.integrate(
        1 * sphere.dGhost
    )


@KINDS
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("element", [("P", 3), ("DG", 2), ("P", 2, "vector"), ("BDM", 2)])
def test_penalties_are_symmetric_and_vanish_on_polynomials_alone(kind, dim, element):
    omega = iso.LevelSetGeometry(unstructured(3, dim), lambda x: x[0] + 0.4 * x[1] - 0.1, 2).inside
    V = fem.functionspace(omega.mesh, (*element[:2], (dim,) if element[2:] else None))
    w = fem.Function(V)
    w.interpolate(lambda x: (x[0] ** 2 - x[0] * x[1]) if not w.ufl_shape else x[:dim] ** 2 + x[1])
    rough = random_function(V)
    size = iso.integrate(iso.ghost_penalty(rough, rough, omega, kind))
    assert 0 <= iso.integrate(iso.ghost_penalty(w, w, omega, kind)) < 1e-22 * size
    matrix = assemble(
        iso.form(iso.ghost_penalty(ufl.TrialFunction(V), ufl.TestFunction(V), omega, kind))
    )
    assert_close(matrix.T, matrix, 1e-13)
    assert gathered(rough.x) @ matrix @ gathered(rough.x) == pytest.approx(size)


@KINDS
def test_penalties_are_consistent_on_curved_cells(kind):
    sizes, values = [12, 24, 48], []
    for n in sizes:
        omega = iso.LevelSetGeometry(box(n), ball(), 4).inside
        w = fem.Function(fem.functionspace(omega.mesh, ("P", 4)))
        w.interpolate(lambda x: np.sin(3 * x[0] + x[1]))
        values.append(iso.integrate(iso.ghost_penalty(w, w, omega, kind)) ** 0.5)
    assert order(sizes, values) > 4


@KINDS
def test_a_penalty_sees_jumps_of_a_discontinuous_function(kind):
    omega = iso.LevelSetGeometry(box(8), ball(), 1).inside
    w = random_function(fem.functionspace(omega.mesh, ("DG", 0)))
    assert iso.integrate(iso.ghost_penalty(w, w, omega, kind)) > 0.01 * iso.integrate(
        inner(w, w) * omega.dx
    )
