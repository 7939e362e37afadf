"""Pieces that are close but do not touch."""

import warnings

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from elements import FAMILIES, element
from helpers import COMM, ball, box, norm, random_function, solve, unresolved, unstructured
from scipy import ndimage
from ufl import conj, div, dot, grad, inner

import dolfinx_iso as iso

DIMS = pytest.mark.parametrize("dim", [2, 3])


def plates(n, dim, seed, cells_apart=1.8):
    """Two bodies on either side of a tilted gap, and the signed distance from its middle."""
    normal = np.random.default_rng(seed).normal(size=3) * (np.arange(3) < dim)
    normal /= np.linalg.norm(normal)

    def across(x):
        return sum(float(normal[i]) * x[i] for i in range(dim)) - 0.013

    return (lambda x: cells_apart / n - np.abs(across(x))), across


def heat_one_side(omega, family, across, kind="patch"):
    """The size of the solution on the side without a source, over that on the other."""
    V = fem.functionspace(omega.mesh, element(family, omega.mesh.topology.dim))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    heated = ufl.conditional(across(ufl.SpatialCoordinate(omega.mesh)) > 0, 1.0, 0.0)
    F = (inner(grad(u), grad(v)) + inner(u - heated * random_function(V), v)) * omega.dx
    F += inner(ufl.jump(u), ufl.jump(v)) * omega.dS + iso.ghost_penalty(u, v, omega, kind)
    uh = solve(F)
    return norm((1 - heated) * uh, omega.dx) / norm(heated * uh, omega.dx)


@pytest.mark.parametrize(
    ("dim", "family"), [(2, f) for f in FAMILIES] + [(3, f) for f in ("P3", "DG", "N1curl")]
)
def test_nothing_leaks_across_a_gap(dim, family):
    n = 8 if dim == 2 else 4
    for seed in range(3):
        phi, across = plates(n, dim, seed)
        with unresolved():
            omega = iso.LevelSetGeometry(box(n, dim), phi, 2).inside
        assert omega.num_components == 2
        assert heat_one_side(omega, family, across) < 1e-14


@DIMS
@pytest.mark.parametrize("kind", ["patch", "derivative"])
def test_extended_pieces_stay_apart_and_each_is_continued(dim, kind):
    n = 12 if dim == 2 else 6
    for seed, cells_apart in enumerate([1.8, 3.0, 4.5]):
        phi, across = plates(n, dim, seed, cells_apart)
        background = unstructured(n, dim) if seed else box(n, dim)
        with unresolved():
            narrow = iso.LevelSetGeometry(background, phi, 1).inside
        with pytest.warns(iso.UnresolvedGeometryWarning, match=r"strips .* meet, as at \("):
            omega = narrow.extended(6 / n)
        assert omega.num_components == 2
        assert iso.integrate(1 * ufl.dx(domain=omega.mesh)) == pytest.approx(2**dim)
        assert heat_one_side(omega, "P3" if dim == 2 else "vector", across, kind) < 1e-14
        # Each side's linear function fills its half of the gap.
        exact = (1 + omega.component) * (2 + ufl.SpatialCoordinate(omega.mesh)[0])
        uh = iso.solve_poisson(omega, 0, exact, stabilization=kind)
        assert norm(uh - exact, ufl.dx(domain=omega.mesh)) < 1e-8


def test_strips_that_do_not_reach_the_other_piece_do_not_warn():
    omega = iso.LevelSetGeometry(box(16), lambda x: 0.3 - np.abs(x[0]), 1).inside.extended(0.1)
    assert omega.num_components == 2


@DIMS
def test_two_close_bodies_move_together_and_keep_their_values(dim):
    n = 24 if dim == 2 else 12
    background, width, uh = box(n, dim), 2 / n, None
    for step in range(5):
        centre = 0.011 + 0.25 * width * step
        with unresolved():
            omega = iso.LevelSetGeometry(
                background, lambda x, c=centre: 1.6 * width - np.abs(x[0] - c + 0.1 * x[1]), 1
            ).inside.extended(0.25 * width)
        V = fem.functionspace(omega.mesh, ("P", 1))
        uh = iso.transfer(uh, V) if uh else iso.solve_poisson(omega, 0, omega.component)
        assert norm(uh - omega.component, omega.dx) < 1e-10


@pytest.mark.parametrize(("dim", "extension"), [(2, 0), (2, 0.1), (3, 0)])
def test_the_sides_of_a_slot_move_apart(dim, extension):
    """A pressure in a slot half a cell wide opens it as in one that a finer mesh resolves."""

    def opening(n, dim, extension):
        def phi(x):
            return np.minimum(0.025 - np.abs(x[0]), x[1] + 0.475)

        layers = (1,) * (dim - 2)
        create = mesh.create_rectangle if dim == 2 else mesh.create_box
        background = create(COMM, [(-1, -1, 0)[:dim], (1, 1, 2 / n)[:dim]], (n, n, *layers))
        with unresolved():
            omega = iso.LevelSetGeometry(background, phi, 1).inside.extended(extension)
        assert omega.num_components == 1
        V = fem.functionspace(omega.mesh, ("P", 2, (dim,)))
        u, v, n = ufl.TrialFunction(V), ufl.TestFunction(V), omega.normal
        F = (2 * inner(ufl.sym(grad(u)), grad(v)) + div(u) * conj(div(v)) + inner(u, v)) * omega.dx
        uh = solve(F + iso.ghost_penalty(u, v, omega) + inner(n, v) * omega.dGamma)
        return iso.integrate(-dot(uh, n) * omega.dGamma) / iso.integrate(1 * omega.dGamma)

    assert opening(20, dim, extension) == pytest.approx(opening(100, 2, 0), rel=0.1)


@DIMS
def test_the_outside_and_the_surface_are_kept_apart_too(dim):
    n = 8 if dim == 2 else 4
    phi, across = plates(n, dim, 5)
    with unresolved():
        geometry = iso.LevelSetGeometry(box(n, dim), lambda x: -phi(x), 1)
    sides = geometry.inside, geometry.outside, geometry.surface
    assert [omega.num_components for omega in sides] == [1, 2, 2]
    for omega in sides[1:]:
        # A cut cell can lie on both sides of the gap's middle, but its piece of Γ_h cannot.
        side = ufl.sign(across(ufl.SpatialCoordinate(omega.mesh)))
        assert norm(abs(side * (2 * omega.component - 1)) - 1, omega.dGamma) == 0
        mean = iso.integrate(side * (2 * omega.component - 1) * omega.dGamma)
        assert abs(mean) == pytest.approx(iso.integrate(1 * omega.dGamma))
    assert heat_one_side(geometry.outside, "DG", across) < 1e-14


@DIMS
@pytest.mark.parametrize("seed", range(4))
def test_random_pores_have_the_components_of_their_vertices(dim, seed):
    """The interpolant is negative along just those edges that have two negative ends."""
    n = 14 if dim == 2 else 6
    values = np.random.default_rng(seed).normal(0.3 * dim - 0.4, 1, (n + 1,) * dim)
    edges = np.zeros((3,) * dim, dtype=bool)  # of DOLFINx's box meshes
    edges[(slice(1, None),) * dim] = edges[(slice(None, 2),) * dim] = True
    background = box(n, dim, 0.0, float(n))
    phi = fem.Function(fem.functionspace(background, ("P", 1)))
    phi.interpolate(lambda x: values[tuple(np.rint(x[:dim]).astype(int))])
    geometry = iso.LevelSetGeometry(background, phi, 1)
    for omega, own in ((geometry.inside, values < 0), (geometry.outside, values > 0)):
        labels, count = ndimage.label(own, edges)
        assert omega.num_components == count
        found = iso.evaluate(omega.component, np.argwhere(own) * (1 - 1e-9) + 1e-9)
        assert len(set(zip(found, labels[own], strict=True))) == len(set(found)) == count
        # A continuous space holds a constant of its own on each piece.
        w = fem.Function(fem.functionspace(omega.mesh, ("P", 2)))
        w.interpolate(omega.component)
        assert norm(w - omega.component, ufl.dx(domain=omega.mesh)) < 1e-12 * count
        assert iso.integrate(ufl.jump(omega.component) ** 2 * omega.dGhost) == 0


@DIMS
def test_components_are_numbered_by_position_on_any_partition(dim):
    centres = [(-0.6, 0.5, 0), (-0.3, -0.6, 0), (0.55, 0.2, 0)]

    def phi(x):
        return np.min([ball(0.35, centre)(x) for centre in centres], axis=0)

    background = box(12, dim)
    for partition in (background, iso.partition_by_level_set(background, phi)):
        with unresolved():
            omega = iso.LevelSetGeometry(partition, phi, 1).inside
            domains = omega, omega.extended(0.3)
        for domain in domains:
            assert domain.num_components == 3
            assert iso.evaluate(domain.component, centres).tolist() == [0, 1, 2]


def test_an_empty_domain_has_no_component():
    geometry = iso.LevelSetGeometry(box(3), lambda x: 1 + 0 * x[0], 1)
    assert (geometry.inside.num_components, geometry.outside.num_components) == (0, 1)


@DIMS
@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.parametrize(("sign", "message"), [(1, "gap or hole"), (-1, "wall or body")])
def test_the_warning_locates_what_passes_between_the_vertices(dim, k, sign, message):
    background = box(8, dim)
    for width, middle, tilt in [(0.05, 0.36, 0), (1e-3, 0.26, 0), (0.02, 0.1, 0.3), (1e-4, 0, 0.7)]:

        def phi(x, width=width, middle=middle, tilt=tilt):
            return sign * (width - abs(x[0] - middle - tilt * (x[1] + 0.03)))

        for level_set in (phi, phi(ufl.SpatialCoordinate(background))):
            with pytest.warns(iso.UnresolvedGeometryWarning, match=message) as caught:
                assert iso.LevelSetGeometry(background, level_set, k).summary().missed_cells
            place = str(caught[0].message).split(message)[1].split("at (")[1].split(")")[0]
            assert abs(phi([float(c) for c in place.split(",")])) < 0.3


@DIMS
def test_smooth_holes_are_not_taken_for_gaps(dim):
    background = box(12, dim)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for centre in np.random.default_rng(0).uniform(-0.2, 0.2, (20, 3)) * (np.arange(3) < dim):
            assert not iso.LevelSetGeometry(background, ball(0.4, centre), 1).summary().missed_cells
