"""The default ghost penalty, on a tree of facets."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from helpers import assemble, assert_same, ball, box, long, norm, solve, unstructured
from scipy import linalg
from ufl import conj, grad, inner

import dolfinx_iso as iso
from dolfinx_iso import shapes

TREE = {"facets": "tree"}


def arguments(omega, element):
    V = fem.functionspace(omega.mesh, element)
    return ufl.TrialFunction(V), ufl.TestFunction(V)


def test_the_tree_in_closed_form():
    def length(overlap):
        omega = iso.LevelSetGeometry(box(4, low=0.0), lambda x: x[0] - 0.5 - overlap / 4, 1).inside
        return iso.integrate(1 * omega.dGhost(metadata=TREE))

    # Each cut square has a triangle with 2t − t² in the domain, and one with t².
    assert length(0.7) == 0
    # The emptier one leans on both of its neighbours, which are equally full.
    assert length(0.4) == pytest.approx(np.sqrt(2) + 0.75)
    assert length(0.1) == pytest.approx(np.sqrt(2) + 0.75 + 1)


def test_in_3d_it_has_a_third_of_the_facets():
    omega = iso.LevelSetGeometry(unstructured(10, 3), ball(0.7), 1).inside
    assert iso.integrate(1 * omega.dGhost(metadata=TREE)) < 0.36 * iso.integrate(1 * omega.dGhost)


def test_a_rib_without_a_filled_cell_keeps_all_facets():
    rib = shapes.box((-0.7, -0.005), (0.7, 0.005)).rotated(0.3)
    omega = iso.LevelSetGeometry(box(12), rib, 1).inside
    assert iso.integrate(1 * omega.dGhost(metadata=TREE)) == pytest.approx(
        iso.integrate(1 * omega.dGhost)
    )


def test_it_keeps_the_symmetries_of_a_mesh():
    omega = iso.LevelSetGeometry(box(12, diagonal=mesh.DiagonalType.crossed), ball(), 1).inside
    uh, x = iso.solve_poisson(omega, 1, 0), ufl.SpatialCoordinate(omega.mesh)
    for odd in (x[0], x[1], x[0] ** 2 - x[1] ** 2):
        assert abs(iso.integrate(uh * odd * omega.dGamma)) < 1e-13


def test_where_the_tree_is_not_enough_the_default_has_all_facets():
    geometry = iso.LevelSetGeometry(box(8), ball(), 2)
    inside, strip = geometry.inside, geometry.inside.extended(0.1)
    for omega, family, options in [
        (inside, "DG", {}),
        (inside, "P", {"gamma": 0.1}),
        (inside, "P", {"kind": "derivative"}),
        (strip, "P", {}),
        (geometry.surface, "P", {}),
    ]:
        u, v = arguments(omega, (family, 2))
        both = (iso.ghost_penalty(u, v, omega, facets=f, **options) for f in (None, "cut"))
        assert_same(*iso.form(list(both)))
    with pytest.raises(ValueError, match="facets='cut'"):
        iso.form(iso.ghost_penalty(*arguments(strip, ("P", 1)), strip, facets="tree"))


@pytest.mark.parametrize("k", [1, 2, 3])
def test_no_cut_makes_spurious_eigenvalues_or_a_tiny_time_step(k):
    highest = []
    for overlap in (1e-10, 1e-3, 0.2, 0.38, 0.6, 0.66, 0.9):
        width = 1.25 + overlap / 4
        omega = iso.LevelSetGeometry(box(8), lambda x, w=width: x[0] + 1 - w, k).inside
        u, v = arguments(omega, ("P", k))
        stiffness = inner(grad(u), grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega)
        mass = u * conj(v) * omega.dx + iso.ghost_penalty(u, v, omega, weight=omega.h**2)
        values = linalg.eigvalsh(*map(assemble, iso.form([stiffness, mass])))
        exact = np.sort([(i / width) ** 2 + (j / 2) ** 2 for i in range(3) for j in range(4)])
        assert values[1:5] == pytest.approx(np.pi**2 * exact[1:5], rel=0.1 / k**4)
        highest.append(values[-1])
    assert max(highest) < 8 * min(highest)


@pytest.mark.serial
@pytest.mark.parametrize("cornered", [False, True])
@pytest.mark.parametrize(
    ("dim", "k"), [(2, 1), (2, 3), (2, 4), (3, 2), *long((2, 2), (3, 1), (3, 3))]
)
def test_the_error_is_close_to_the_best_in_the_space(dim, k, cornered):
    shape = shapes.ball((0.013, 0.007, 0)[:dim], 0.7)
    if cornered:
        shape &= shapes.box((-0.55,) * dim, (0.45,) * dim).rotated(0.3)
    omega = iso.LevelSetGeometry(box(48 if dim == 2 else 10, dim), shape, k).inside
    (u, v), x = arguments(omega, ("P", k)), ufl.SpatialCoordinate(omega.mesh)
    exact, dx = ufl.sin(2 * x[0] + 0.3) * ufl.exp(x[dim - 1]), omega.dx(degree=2 * k + 2)
    projection = (inner(grad(u - exact), grad(v)) + (u - exact) * conj(v)) * dx
    best = solve(projection + iso.ghost_penalty(u, v, omega, gamma=1e-10))
    found = iso.solve_poisson(omega, 3 * exact, exact)
    assert 1 <= norm(grad(found - exact), dx) / norm(grad(best - exact), dx) < 1.15
