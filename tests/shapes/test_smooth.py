"""Surfaces that are curved between their sharp edges, against the solids that they came from."""

import numpy as np
import pytest
import ufl
from faceted import arc, ball, extruded, revolved, ring, rod, rounded_rectangle, shaft
from helpers import COMM, long, norm
from numpy import pi
from surfaces import TURN, binary_stl, cube, globe, obj, quartered

import dolfinx_iso as iso
from dolfinx_iso import shapes
from dolfinx_iso._base.cells import lattice
from dolfinx_iso._base.patches import patch_basis
from dolfinx_iso.shapes import polyhedron, read_surface


def solid(corners, smooth=True, **options):
    rows = np.arange(corners[..., 0].size).reshape(corners.shape[:2])
    return polyhedron(corners.reshape(-1, corners.shape[2]), rows, smooth=smooth, **options)


def polygon(points, **options):
    return solid(np.stack([points, np.roll(points, -1, axis=0)], axis=1), **options)


def exported(corners):
    """Turned, and in single precision."""
    return (corners @ TURN.T).astype(np.float32).astype(float)


def shell_of(shape):
    node = shape._node
    while node.operands:
        node = node.operands[0]
    return node.data


def points_on(shape):
    """Points and unit normals within all triangles, bent if they are curved."""
    shell, basis = shell_of(shape), patch_basis(2, 5)
    nodes = basis.nodes @ shell.corners
    if shell.is_curved:
        nodes += shell.shifts(basis, np.arange(len(nodes)))
    points = (lattice(2, 3) + 0.3) / 3.9
    tangents = [basis.monomials(points, axis) @ basis.to_monomials @ nodes for axis in (0, 1)]
    normals = np.cross(*tangents).reshape(-1, 3)
    x = (basis.values(points) @ nodes).reshape(-1, 3)
    return x, normals / np.linalg.norm(normals, axis=1)[:, None]


def from_line(points, line):
    """The distances of points in a plane from a closed line, and its normals there."""
    start = np.asarray(line, dtype=float)
    spans = np.roll(start, -1, axis=0) - start
    offsets = points[:, None] - start
    shares = (np.vecdot(offsets, spans) / np.vecdot(spans, spans)).clip(0, 1)
    distances = np.linalg.norm(offsets - shares[..., None] * spans, axis=2)
    normals = spans[:, ::-1] * (1, -1) / np.linalg.norm(spans, axis=1)[:, None]
    return distances.min(axis=1), normals[distances.argmin(axis=1)]


def errors_of_revolution(shape, profile):
    """The largest errors in the position and the normal of an `exported` solid."""
    x, normals = (a[::7] @ TURN for a in points_on(shape))
    r = np.hypot(x[:, 0], x[:, 1])
    distances, true = from_line(np.column_stack([r, x[:, 2]]), profile)
    true = np.column_stack([true[:, :1] * x[:, :2] / r[:, None], true[:, 1]])
    return distances.max(), np.linalg.norm(normals - true, axis=1).max()


def inside(shape, h, degree):
    return iso.LevelSetGeometry(iso.create_background(COMM, shape, h), shape, degree).inside


def sizes(omega):
    return iso.integrate(1 * omega.dx), iso.integrate(1 * omega.dGamma)


# Profiles (r, z), with n facets to a right angle.
PROFILES = {
    "rod": lambda n: [(0, 0), (1, 0), (1, 4), (0, 4)],
    "ball": lambda n: arc((0, 0), 1, -90, 90, 2 * n),
    "ring": lambda n: arc((1, 0), 0.4, 0, 360, 4 * n)[:-1],
    "fillet": lambda n: [
        (0, 0),
        (3, 0),
        (3, 6),
        *arc((2.4, 6.4), 0.4, 270, 180, n),
        (2, 9),
        (0, 9),
    ],
    "countersink": lambda n: [(0.5, 0), (2, 0), (2, 1), (1, 1), (0.5, 0.5)],
    "chamfer of 18°": lambda n: [(0, 0), (1, 0), (1, 4), (0.9, 4.3), (0, 4.3)],
    "taper": lambda n: [(0, 0), (1, 0), (1, 2), (0.7, 4), (0.7, 6), (0, 6)],
    "capsule": lambda n: [*arc((0, 0), 1, -90, 0, n), *arc((0, 0.3), 1, 0, 90, n)],
}


@pytest.mark.parametrize("name", PROFILES)
def test_solids_of_revolution_from_facets_of_15_degrees(name):
    corners, profile = exported(revolved(PROFILES[name](6), 24)), PROFILES[name](500)
    distance, normal = errors_of_revolution(solid(corners), profile)
    assert distance < 2e-4 and normal < 5e-3
    distance, normal = errors_of_revolution(solid(corners, smooth=False), profile)
    assert distance > 5e-3 and normal > 0.08


@pytest.mark.parametrize("height", [0.2, 2])
def test_the_tip_of_a_cone_stays_pointed(height):
    profile = [(0, 0), (1, 0), (0, height)]
    corners = exported(revolved(profile, 24))
    flat, smooth = (errors_of_revolution(solid(corners, s), profile)[0] for s in (False, True))
    assert smooth < flat / 10


def test_uneven_facets():
    angles = (np.arange(30) + np.random.default_rng(0).uniform(-0.4, 0.4, 30)) * 2 * pi / 30
    assert errors_of_revolution(solid(exported(rod(angles))), PROFILES["rod"](1))[0] < 1e-5
    x = points_on(solid(globe(1000)[1]))[0]
    assert np.abs(np.linalg.norm(x, axis=1) - 1).max() < 1e-5


def test_a_free_form_converges_faster_than_its_facets():
    def error(sides, smooth):
        corners = ring(sides)
        x = y = points_on(solid(corners + 0.1 * np.sin(2 * corners[..., [1, 2, 0]]), smooth))[0]
        for _ in range(10):
            y = x - 0.1 * np.sin(2 * y[:, [1, 2, 0]])
        return np.abs(np.hypot(np.hypot(y[:, 0], y[:, 1]) - 3, y[:, 2]) - 1).mean()

    coarse, fine = error(30, True), error(60, True)
    assert coarse < error(30, False) / 4 and fine < coarse / 6


@pytest.mark.parametrize("radius", [0.003, 0.3, 3])
def test_planes_stay_flat_where_fillets_join_them(radius):
    """The fillets' facets are needles, or as wide as the planes."""
    x = points_on(solid(exported(extruded(rounded_rectangle(radius), 5))))[0] @ TURN
    distances = np.linalg.norm(np.maximum(np.abs(x[:, :2]) - (1, 0.5), 0), axis=1) - radius
    assert np.minimum(np.abs(distances), np.abs(np.abs(x[:, 2] - 2.5) - 2.5)).max() < 5e-6


SHALLOW = {
    "roof": [(-4, -2), (4, -2), (4, 0), (0, 0.7), (-4, 0)],
    "chamfer": [(-4, -3), (3, -3), (3, -2.1), (0.5, -0.18), (0, 0), (-4, 0)],
    "ramp": [(0, -2), (3, -2), (3, 0.35), (2, 0.35), (1, 0), (0, 0)],
    "octagon": arc((0, 0), 1, 0, 360, 8)[:-1],
}


@pytest.mark.parametrize("name", SHALLOW)
def test_kinks_between_planes_stay(name):
    corners = exported(extruded(SHALLOW[name], 3))
    for flat in (corners, quartered(corners)):
        shell, same = shell_of(solid(flat)), shell_of(solid(flat, smooth=False))
        assert not shell.is_curved and np.array_equal(shell.corners, same.corners)
    assert not shell_of(polygon(np.array(SHALLOW[name]))).is_curved


def test_the_angle_decides_what_is_sharp():
    assert not shell_of(solid(rod(24), angle=0.2)).is_curved
    assert not shell_of(solid(ball(24), angle=0)).is_curved
    octagon = solid(rod(8), angle=0.9)
    assert errors_of_revolution(solid(exported(rod(8)), angle=0.9), PROFILES["rod"](1))[0] < 1e-4
    assert len(octagon.faces) == 3
    for corners in (cube(), globe(4)[1], globe(12)[1]):
        assert np.linalg.norm(points_on(solid(corners, angle=pi))[0], axis=1).max() < 2


def test_a_shaft_from_a_file(tmp_path):
    (path := tmp_path / "shaft.stl").write_bytes(binary_stl(shaft()))
    shape = read_surface(path, smooth=True)
    assert shape.faces == read_surface(path).faces
    # By Pappus's rules, with the fillet as a square less a quarter of a disc.
    volume = pi * 30 * (15**2 + 10**2) + 2 * pi * (4 * 11 - pi * (12 - 8 / (3 * pi)))
    area = pi * (2 * 15**2 - 12**2 + 10**2 + 30 * 30 + 20 * 28) + 2 * pi**2 * (12 - 4 / pi)
    assert sizes(inside(shape, 8, 3)) == pytest.approx((volume, area), rel=2e-6)
    assert len(set(COMM.allgather(shell_of(shape).tessellation.carriers.numbers.tobytes()))) == 1


def test_named_groups_keep_their_names_and_make_no_edges(tmp_path):
    corners = ball(24)
    rows, is_upper = np.arange(3 * len(corners)).reshape(-1, 3), corners[..., 2].mean(axis=1) > 0.5
    text = obj(corners.reshape(-1, 3), []) + "g cap\n" + obj([], rows[is_upper])
    (path := tmp_path / "ball.obj").write_text(text + "g rest\n" + obj([], rows[~is_upper]))
    shape = read_surface(path, smooth=True).scaled(2).rotated(0.4, (1, 2, 3))
    omega = inside(shape, 0.9, 3)
    assert shape.faces == ("cap", "rest")
    assert iso.integrate(1 * omega.dGamma("cap")) == pytest.approx(4 * pi, rel=1e-5)
    assert norm(omega.normal - ufl.SpatialCoordinate(omega.mesh) / 2, omega.dGamma) < 1e-3


def test_degree_1_cuts_by_the_triangles_of_the_file():
    area = 24 * np.sin(2 * pi / 48)
    assert sizes(inside(solid(rod(48)), 0.7, 1))[0] == pytest.approx(4 * area, rel=1e-12)


@pytest.mark.parametrize(("low", "high"), [(0, 1), (-3, 2), (0.3, 0.6)])
def test_no_crack_opens_between_bodies_that_touch(low, high):
    tube = revolved([(1, 0), (2, 0), (2, 1), (1, 1)], 24)
    pin = revolved([(0, low), (1, low), (1, high), (0, high)], 24) * (1, -1, 1)
    omega = inside(solid(np.vstack([tube, pin])), 0.7, 2)
    assert omega.num_components == 1
    # Only the outside of the tube becomes round.
    volume = 4 * pi + 12 * np.sin(pi / 12) * (high - low - 1)
    assert sizes(omega)[0] == pytest.approx(volume, rel=1e-5)


def test_the_volume_of_bodies_that_overlap():
    omega = inside(solid(np.vstack([ball(), ball() + np.array([0.6, 0, 0.8])])), 0.5, 3)
    assert sizes(omega)[0] == pytest.approx(9 * pi / 4, rel=1e-4)


DISC = arc((0, 0), 1, 0, 360, 24)[:-1]
LENS = 2 * pi / 3 - 3**0.5 / 2, 4 * pi / 3
PLANAR = {
    "disc": (lambda: polygon(DISC).scaled(2).rotated(0.3).translated((1, 2)), 4 * pi, 4 * pi),
    "rounded": (lambda: polygon(rounded_rectangle()), 3.8 + 0.09 * pi, 6 + 0.6 * pi),
    "half disc": (lambda: polygon(arc((0, 0), 1, 0, 180, 9)), pi / 2, pi + 2),
    "hole": (lambda: shapes.box((-2, -2), (2, 2)) - polygon(DISC), 16 - pi, 16 + 2 * pi),
    "two polygons": (lambda: polygon(DISC) & polygon(DISC).translated((1, 0)), *LENS),
    "with a primitive": (lambda: polygon(DISC) & shapes.ball((1, 0), 1), *LENS),
}


@pytest.mark.parametrize("name", PLANAR)
def test_polygons_become_arcs(name):
    make, *exact = PLANAR[name]
    assert sizes(inside(make(), 0.17, 3)) == pytest.approx(exact, rel=2e-6)


def test_a_polygon_follows_local_refinement():
    shape = polygon(DISC)
    background = iso.create_background(COMM, shape, 0.4)
    background = iso.refine_near_boundary(background, shapes.ball((1, 0), 0.1), 4)
    omega = iso.LevelSetGeometry(background, shape, 2).inside
    assert sizes(omega) == pytest.approx((pi, 2 * pi), rel=1e-5)


@pytest.mark.parametrize("degree", [2, *long(3)])
def test_poisson_on_a_smooth_polygon_is_as_accurate_as_on_the_disc(degree):
    """The boundary values are right on the circle only."""

    def error(shape):
        omega = inside(shape, 0.07, degree)
        x = ufl.SpatialCoordinate(omega.mesh)
        exact = ufl.cos(pi / 2 * ufl.dot(x, x))
        found = iso.solve_poisson(omega, -ufl.div(ufl.grad(exact)), 0.0, degree=degree)
        return norm(ufl.grad(found - exact), omega.dx)

    assert error(polygon(DISC)) < 1.5 * error(shapes.ball((0, 0), 1))


def test_smooth_is_true_or_false():
    with pytest.raises(TypeError, match="True or False"):
        solid(cube(), smooth=30)
