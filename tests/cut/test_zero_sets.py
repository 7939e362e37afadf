"""Level sets that vanish on whole facets: seams, corners and walls."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from helpers import COMM, assemble, box, gathered, norm, unresolved
from scipy import ndimage
from ufl import conj

import dolfinx_iso as iso

DIMS = pytest.mark.parametrize("dim", [2, 3])


def blocks(corners):
    """The union of boxes, as the minimum of their level sets."""

    def phi(x):
        return np.min(
            [
                np.max([np.maximum(a - c, c - b) for a, b, c in zip(*pair, x, strict=False)], 0)
                for pair in corners
            ],
            axis=0,
        )

    return phi


def assert_solves_quadratics(omega):
    x = ufl.SpatialCoordinate(omega.mesh)
    u = x[0] ** 2 + x[0] * x[1] + 1
    assert norm(iso.solve_poisson(omega, -2, u, degree=2) - u, omega.dx) < 1e-9 * norm(u, omega.dx)


@DIMS
@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_tee_of_two_blocks_has_no_boundary_between_them(dim, k, sign):
    bar, stem = ((-1, 0.5, -0.5), (1, 1, 0.5)), ((-0.5, -1, -0.5), (0.5, 0.5, 0.5))
    phi = blocks([(low[:dim], high[:dim]) for low, high in (bar, stem)])
    with unresolved():
        geometry = iso.LevelSetGeometry(box(12, dim, -1.5, 1.5), lambda x: sign * phi(x), k)
    tee = geometry.inside if sign > 0 else geometry.outside
    assert iso.integrate(1 * tee.dx) == pytest.approx(2.5, rel=1e-13)
    for omega in (geometry.inside, geometry.outside, geometry.surface):
        assert iso.integrate(1 * omega.dGamma) == pytest.approx(8 + 5 * (dim - 2), rel=1e-13)
        assert omega.num_components == 1
    assert_solves_quadratics(tee)


@DIMS
@pytest.mark.parametrize("seed", range(4))
def test_random_voxels_have_their_volume_boundary_and_components(dim, seed):
    n = 7 if dim == 2 else 4
    solid = np.random.default_rng(seed).random((n,) * dim) < 0.45
    phi = blocks([(index, index + 1) for index in np.argwhere(solid)])
    options = {"diagonal": list(mesh.DiagonalType)[seed]} if dim == 2 else {}
    with unresolved():
        geometry = iso.LevelSetGeometry(box(n * (1 + seed % 2), dim, 0, n, **options), phi, 1)
    inside, outside = geometry.inside, geometry.outside
    between = sum(np.diff(solid, axis=axis).sum() for axis in range(dim))
    at_walls = sum(solid.take([0, -1], axis).sum() for axis in range(dim))
    found = [iso.integrate(1 * m) for o in (inside, outside) for m in (o.dx, o.dGamma, o.ds)]
    expected = [solid.sum(), between + at_walls, 0]
    expected += [(~solid).sum(), between, 2 * dim * n ** (dim - 1) - at_walls]
    assert found == pytest.approx(expected, abs=1e-11)
    # Voxels that touch in a corner or an edge alone are apart.
    assert inside.num_components == ndimage.label(solid)[1]
    assert outside.num_components == ndimage.label(~solid)[1]
    for omega in (inside, outside):
        flux = ufl.dot(ufl.SpatialCoordinate(omega.mesh), omega.normal)
        assert iso.integrate(flux * (omega.dGamma + omega.ds)) == pytest.approx(
            dim * iso.integrate(1 * omega.dx)
        )
        assert_solves_quadratics(omega)


@DIMS
def test_a_seam_is_an_interior_facet(dim):
    background = box(4, dim)
    for sign, side in ((-1, "inside"), (1, "outside")):
        geometry = iso.LevelSetGeometry(background, lambda x, s=sign: s * np.abs(x[0]), 2)
        omega = getattr(geometry, side)
        assert geometry.summary().cut_cells == 0 and omega.num_components == 1
        assert iso.integrate(1 * omega.dS) == pytest.approx(
            iso.integrate(1 * ufl.dS(domain=background))
        )


@DIMS
@pytest.mark.parametrize("extension", [0, 0.3])
def test_a_tag_means_its_wall_also_where_the_level_set_vanishes(dim, extension):
    background = box(8 if dim == 2 else 4, dim, 0.0)
    wall = mesh.locate_entities_boundary(background, dim - 1, lambda x: np.isclose(x[0], 0))
    tags = mesh.meshtags(background, dim - 1, wall, 1)
    geometry = iso.LevelSetGeometry(background, lambda x: np.maximum(-x[0], x[1] - 0.5), 1)
    for side in (geometry.inside, geometry.outside):
        omega = side.extended(extension)
        ds = omega.ds(subdomain_data=tags)
        assert iso.integrate(1 * ds(1)) == pytest.approx(0.5)
        assert iso.integrate(omega.normal[0] * ds(1)) == pytest.approx(-0.5)
        assert iso.integrate(1 * ds + 1 * omega.dGamma) == pytest.approx(dim + 1)


@DIMS
def test_a_cell_couples_with_each_of_the_pieces_around_it(dim):
    """On a chessboard, some cells have two pieces of the other side as neighbours."""
    n = 6 if dim == 2 else 5
    solid = np.pad(np.indices((n - 2,) * dim).sum(axis=0) % 2 == 0, 1)
    phi = blocks([(index, index + 1) for index in np.argwhere(solid)])
    options = {"diagonal": mesh.DiagonalType.left_right} if dim == 2 else {}
    background = box(n, dim, 0, n, **options)
    with unresolved():
        geometry = iso.LevelSetGeometry(background, phi, 1)
    inside, outside = geometry.inside, geometry.outside
    assert outside._active.has_copies
    weights, centres = np.zeros(solid.shape), np.moveaxis(np.indices(solid.shape), 0, -1) + 0.45
    for omega, own in ((inside, solid), (outside, ~solid)):
        weights[own] = 1 + iso.evaluate(omega.component, centres[own])
    expected = sum(
        (weights * np.roll(weights, 1, axis))[solid != np.roll(solid, 1, axis)].sum()
        for axis in range(dim)
    )
    a, b = 1 + inside.component, 1 + outside.component
    for omega in (inside, outside):
        assert iso.integrate(a * b * omega.dGamma) == pytest.approx(expected)
        values = iso.vtk_mesh(omega.dGamma, a * b)[-1]
        assert COMM.allreduce(values.sum()) == pytest.approx(expected * dim * (dim - 1))

    # In a matrix, beside an integral that FFCx compiles.
    u = ufl.TrialFunction(fem.functionspace(outside.mesh, ("P", 2)))
    v = ufl.TestFunction(fem.functionspace(inside.mesh, ("P", 1)))
    matrix = assemble(iso.form(u * conj(v) * inside.dGamma))
    left, right = (
        gathered(iso.interpolate(w, f.ufl_function_space()).x) for w, f in ((a, v), (b, u))
    )
    assert left @ matrix @ right == pytest.approx(expected)
    whole = a("+") * conj(v("-")) * ufl.dS(domain=inside.mesh)
    vector = assemble(iso.form(b * conj(v) * outside.dGamma + whole))
    assert left @ (vector - assemble(fem.form(whole))) == pytest.approx(expected)
    q = ufl.TestFunction(fem.functionspace(background, ("P", 1)))
    vector = assemble(
        iso.form(a * b * conj(q) * outside.dGamma + conj(q) * ufl.dx(domain=background))
    )
    assert vector.sum() == pytest.approx(expected + n**dim)
