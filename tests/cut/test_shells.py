"""Surfaces of triangles are cut exactly."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import COMM, assemble, assert_close, box, long, unstructured
from scipy.spatial import ConvexHull
from solids import block, measures, patch_error, turned
from ufl import conj

import dolfinx_iso as iso
from dolfinx_iso._quadrature import compression
from dolfinx_iso.shapes import ball
from dolfinx_iso.shapes._shape import from_triangles
from dolfinx_iso.shapes._triangles import Triangles

DIMS = pytest.mark.parametrize("dim", [2, 3])


def hull_corners(points):
    hull = ConvexHull(points)
    corners = points[hull.simplices]
    frames = np.concatenate([hull.equations[:, None, :-1], np.diff(corners, axis=1)], axis=1)
    return np.where(np.linalg.det(frames)[:, None, None] > 0, corners, corners[:, ::-1])


def exact(corners):
    """Volume and area."""
    dim, edges = corners.shape[1], np.diff(corners, axis=1)
    areas = np.linalg.norm(
        edges[:, 0] if dim == 2 else np.cross(*edges.transpose(1, 0, 2)) / 2, axis=1
    )
    return [np.linalg.det(corners).sum() / (2 if dim == 2 else 6), areas.sum()]


def shell(*bodies, name=None):
    """Bodies in one surface. Its faces are named by the axis that they look along."""
    corners = np.concatenate(bodies)
    edges = np.diff(corners, axis=1)
    normals = (
        edges[:, 0, ::-1] * [1, -1]
        if corners.shape[1] == 2
        else np.cross(*edges.transpose(1, 0, 2))
    )
    axes = np.abs(normals).argmax(axis=1)
    faces = 2 * axes + (normals[np.arange(len(axes)), axes] > 0)
    return from_triangles(Triangles(corners, faces, ("x-", "x+", "y-", "y+", "z-", "z+")), name)


def brick(dim, x0, y0, x1, y1, splits=0):
    """Of height 1 in 3D. Splitting makes coplanar triangles, some of them needles."""
    corners = hull_corners(
        np.where(
            np.indices((2,) * dim).reshape(dim, -1).T, (x1, y1, 0.5)[:dim], (x0, y0, -0.5)[:dim]
        )
    )
    rng = np.random.default_rng(splits)
    for _ in range(splits):
        weights = rng.dirichlet([0.5] * dim, len(corners)) + 1e-5
        inner = np.einsum("nc,nca->na", weights / weights.sum(axis=1, keepdims=True), corners)
        corners = np.concatenate(
            [np.where(np.arange(dim)[:, None] == c, inner[:, None], corners) for c in range(dim)]
        )
    return corners


def blob(dim, count, seed):
    """A star-shaped body with a rough surface."""
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(count, dim))
    corners = hull_corners(points / np.linalg.norm(points, axis=1, keepdims=True))
    return corners * (0.6 + 0.2 * np.sin(corners @ rng.normal(0, 4, dim)))[..., None]


def whole(omega):
    return [iso.integrate(1 * omega.dx), iso.integrate(1 * omega.dGamma)]


@DIMS
@pytest.mark.parametrize("seed", [0, *long(1, 2, 3, 4, 5)])
def test_rough_bodies_on_any_mesh(dim, seed):
    for count, background in [
        (30, unstructured(7, dim, seed)),
        (1500, box(3, dim)),
        (200, box(1, dim)),
    ]:
        corners = blob(dim, count, seed)
        geometry = iso.LevelSetGeometry(background, shell(corners), 2)
        assert whole(geometry.inside) == pytest.approx(exact(corners), rel=1e-12)
        assert iso.integrate(1 * geometry.inside.dx + 1 * geometry.outside.dx) == pytest.approx(
            2**dim, rel=1e-12
        )
        assert (geometry.inside.num_components, geometry.outside.num_components) == (1, 1)
        assert patch_error(geometry.inside, 2) < 1e-9


@DIMS
@pytest.mark.parametrize("seed", [0, 1, *long(2, 3, 4, 5)])
def test_flat_faces_with_noise_near_the_planes_of_the_mesh(dim, seed):
    """From a few units in the last place up to single precision's."""
    for noise in [0, 1e-16, 1e-15, 1e-14, 1e-13, 1e-12, 1e-10, 1e-7]:
        corners = brick(dim, -0.5, -0.5, 0.5, 0.5, splits=2)
        corners = corners + noise * np.sin(
            corners @ np.random.default_rng(seed).normal(0, 50, (dim, dim))
        )
        geometry = iso.LevelSetGeometry(box(4, dim), turned(shell(corners), dim, seed % 2), 1)
        assert whole(geometry.inside) == pytest.approx(exact(corners), rel=1e-10), noise
        assert measures(geometry.inside, ["x-", "y+"])[1:] == pytest.approx(
            [1, 1], rel=1e-10 + 100 * noise
        ), noise
        assert (geometry.inside.num_components, geometry.outside.num_components) == (1, 1), noise


@pytest.mark.parametrize("seeds", [range(12), *long(range(12, 200))], ids=str)
def test_a_cube_whose_corners_are_off_the_mesh_by_single_precision(seeds):
    background, cube = box(8, 3), brick(3, -0.5, -0.5, 0.5, 0.5)
    vertices, numbers = np.unique(cube.reshape(-1, 3), axis=0, return_inverse=True)
    for seed in seeds:
        errors = np.random.default_rng(seed).choice([0, 0, -1, 1, 2], vertices.shape) * 2.0**-24
        corners = (vertices + errors)[numbers].reshape(cube.shape)
        omega = iso.LevelSetGeometry(background, shell(corners), 1).inside
        volume, area = exact(corners)
        assert whole(omega)[0] == pytest.approx(volume, rel=1e-12), seed
        # A strip as wide as these errors may lie within rounding of a facet.
        areas = whole(omega)[1], measures(omega, [omega.faces])[1]
        assert areas == pytest.approx([area, area], abs=2.0**-24), seed
        assert omega.num_components == 1 and (seed % 4 or patch_error(omega, 2) < 1e-8), seed


@DIMS
@pytest.mark.parametrize("seed", range(2))
def test_bodies_that_touch_overlap_or_nearly_do(dim, seed):
    left = brick(dim, -0.5, -0.5, 0, 0.5)
    cavity = brick(dim, -0.4, -0.4, -0.1, 0.4)[:, ::-1] * (1, 1, 0.5)[:dim]
    for bodies, volume, top, count in [
        ([left, brick(dim, 0, -0.5, 0.5, 0.5, 1)], 1, 1, 1),
        ([left, brick(dim, -0.2, -0.5, 0.5, 0.5, 1)], 1, 1, 1),
        ([left, left], 0.5, 0.5, 1),
        ([left, brick(dim, 1e-6, -0.5, 0.5, 0.5)], 1 - 1e-6, 1 - 1e-6, 2),
        ([brick(dim, -0.5, -0.5, 0, 0), brick(dim, 0, 0, 0.5, 0.5)], 0.5, 1, 2),
        ([left, brick(dim, 0, 0.1, 0.5, 0.101)], 0.5005, 1, 1),
        ([left, cavity], 0.5 - 0.24 / (dim - 1), 0.5 + 0.3 / (dim - 1), 1),
    ]:
        omega = iso.LevelSetGeometry(box(4, dim), turned(shell(*bodies), dim, seed), 2).inside
        assert measures(omega, ["y+"]) == pytest.approx([volume, top], rel=1e-11)
        flux = ufl.dot(ufl.SpatialCoordinate(omega.mesh), omega.normal) * omega.dGamma
        assert iso.integrate(flux) == pytest.approx(dim * volume, rel=1e-11)
        assert omega.num_components == count and patch_error(omega, 2) < 1e-8


@DIMS
@pytest.mark.parametrize("seed", range(2))
def test_with_other_shapes_marks_and_materials(dim, seed):
    def cut(shape):
        shapes = (
            {n: turned(s, dim, seed) for n, s in shape.items()}
            if isinstance(shape, dict)
            else turned(shape, dim, seed)
        )
        return iso.LevelSetGeometry(box(4, dim), shapes, 1)

    a = shell(brick(dim, -0.5, -0.5, 0.2, 0.5, 1), name="a")
    for b in (
        shell(brick(dim, -0.1, 0.1, 0.5, 0.5), name="b"),
        block(dim, (-0.1, 0.1, -0.5), (0.5, 0.5, 0.5), name="b"),
    ):
        found = measures(cut(a | b).inside, ["a.y+", "b.y+", ("a.y+", "b.y+"), "a.x+"])
        assert found == pytest.approx([0.82, 0.7, 0.6, 1, 0.6])
        assert measures(cut(a - b).inside, ["a.y+", "b.x-", "b.y-"]) == pytest.approx(
            [0.58, 0.4, 0.4, 0.3]
        )
        assert measures(cut(a.marked("m", b)).inside, ["m"])[1] == pytest.approx(
            0.7 + 0.24 * (dim - 2)
        )
        assert measures(cut({"one": a, "two": b})["two"], ["one", "b.y+"]) == pytest.approx(
            [0.12, 0.4, 0.3]
        )
    located = a.marked("m", lambda x: np.isclose(x[1], 0.5) & (x[0] < -0.13))
    assert measures(cut(located).inside, ["m"])[1] == pytest.approx(0.37, rel=1e-5)


@DIMS
def test_a_curved_hole_in_a_shell_keeps_its_order(dim):
    shape = shell(brick(dim, -0.6, -0.6, 0.6, 0.1, 1)) - ball(
        (0.02, 0.1, 0)[:dim], 0.35, name="dent"
    )
    omega = iso.LevelSetGeometry(iso.create_background(COMM, shape, h=0.08), shape, 3).inside
    dent, opening = (np.pi * 0.35, 0.7) if dim == 2 else (2 * np.pi * 0.35**2, np.pi * 0.35**2)
    assert measures(omega, ["dent", "y+"]) == pytest.approx(
        [0.84 - dent * 0.35 / dim, dent, 1.2 - opening], rel=1e-4
    )


@DIMS
def test_faces_on_the_walls(dim):
    omega = iso.LevelSetGeometry(
        box(3, dim, -0.5, 0.5), shell(brick(dim, -0.5, -0.5, 0.1, 2, 1)), 1
    ).inside
    assert measures(omega, ["x-", "x+", "y-"]) == pytest.approx([0.6, 1, 1, 0.6])
    assert iso.integrate(1 * omega.ds) == pytest.approx(0.6)


@DIMS
def test_compressed_rules_have_few_points_and_the_same_integrals(dim, monkeypatch):
    def mass_matrix():
        omega = iso.LevelSetGeometry(box(2, dim), shell(blob(dim, 1500, 0)), 1).inside
        V = fem.functionspace(omega.mesh, ("P", 2))
        matrix = assemble(iso.form(ufl.TrialFunction(V) * conj(ufl.TestFunction(V)) * omega.dx))
        return matrix, omega._domain.regions._made[compression.compressed, 4, "default"]

    found, points = mass_matrix()
    assert COMM.allreduce(len(points.entities)) >= 4 * (dim - 1)
    assert (points.ranges[:, 1] <= {2: 15, 3: 35}[dim]).all() and (points.measures > 0).all()
    monkeypatch.setattr(compression, "_POINTS_PER_POLYNOMIAL", 10**9)
    expected, points = mass_matrix()
    assert not len(points.entities)
    assert_close(found, expected)


@DIMS
def test_boundary_terms_are_fitted_only_where_that_is_exact(dim, monkeypatch):
    def results():
        geometry = iso.LevelSetGeometry(unstructured(2, dim), shell(blob(dim, 1500, 1)), 1)
        omega, outside = geometry.inside, geometry.outside
        V = fem.functionspace(omega.mesh, ("P", 3))
        u, v, n = ufl.TrialFunction(V), ufl.TestFunction(V), omega.normal
        x = ufl.SpatialCoordinate(omega.mesh)
        exact = [
            *ufl.system(iso.nitsche(u, v, omega, x[0] ** 2)),
            outside.h * outside.normal[1] * x[0] ** 2 * omega.dGamma("y+"),
        ]
        others = [
            f * omega.dGamma
            for f in (n[0] ** 2, abs(n[0]), ufl.sqrt(1 + x[0]), 1 / (2 + x[0]), n[0] * n[1])
        ]
        found = [assemble(iso.form(form)) for form in exact + others]
        made = omega._domain.regions._made
        return found, [r for key, r in made.items() if key[0] is compression.fitted_boundary]

    found, fitted = results()
    assert len(fitted) == 3 and all(COMM.allreduce(len(points.entities)) for points in fitted)
    monkeypatch.setattr(compression, "_POINTS_PER_POLYNOMIAL", 10**9)
    for ours, expected in zip(found, results()[0], strict=True):
        assert_close(ours, expected)


@DIMS
def test_periodic_cells_of_surfaces(dim):
    background = box(4, dim, -0.5, 0.5)
    corners = blob(dim, 60, 0) / 2
    images = [shell(corners).translated(np.eye(dim)[0] * step) for step in (0.4, -0.6)]
    omega = iso.LevelSetGeometry(background, images[0] | images[1], 1, periodic=True).inside
    assert whole(omega) == pytest.approx(exact(corners), rel=1e-10)
    assert omega.num_components == 1 and iso.integrate(1 * omega.ds) == 0
    # Its ends on the walls are one, and so are no boundary.
    omega = iso.LevelSetGeometry(
        background, shell(brick(dim, -0.5, -0.1, 0.5, 0.2, 1)), 1, periodic=True
    ).inside
    assert whole(omega) == pytest.approx([0.3, 2], rel=1e-10) and omega.faces == ("y-", "y+")


def test_a_scan_is_repeated_with_steps_where_its_walls_differ():
    i, j = np.indices((40, 40))
    scan = iso.shapes.image(10 + 0.2 * (i - 19.5) - np.abs(j - 19.5), threshold=0, origin=0.5)
    omega = iso.LevelSetGeometry(box(13, 2, 0, 40), scan, 1, periodic=True).inside
    assert measures(omega, ["surface"]) == pytest.approx([800, 80 * 1.04**0.5 + 16], rel=0.03)
    assert omega.faces == ("surface",)
    with pytest.warns(match="the step belongs to the face 'surface'"):
        assert measures(omega, ["x+"])[1] == 0


def test_a_periodic_cell_in_single_precision_reaches_its_walls():
    rod = shell(brick(2, 0, 0.25, 0.7, 0.5).astype(np.float32).astype(float))
    omega = iso.LevelSetGeometry(box(4, 2, 0, 0.7), rod, 1, periodic=True).inside
    assert omega.faces == ("y-", "y+")
    with pytest.raises(ValueError, match="create_background reaches beyond"):
        iso.LevelSetGeometry(iso.create_background(COMM, rod, 0.1), rod, 1, periodic=True)


def test_a_polygon_that_crosses_itself_has_both_lobes():
    bow = iso.shapes.polyhedron([(0, 0), (3, 2), (3, 0), (0, 1)], [(0, 1), (1, 2), (2, 3), (3, 0)])
    omega = iso.LevelSetGeometry(iso.create_background(COMM, bow, 0.3), bow, 1).inside
    assert measures(omega, [omega.faces]) == pytest.approx([2.5, 3 + 13**0.5 + 10**0.5])
    assert omega.num_components == 2 and patch_error(omega, 2) < 1e-9
    assert np.isnan(iso.evaluate(omega.h, [3.03, 1], outside="nan"))
