"""Solids that touch or overlap in one file: their union, and each as a material."""

import re
import warnings

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from cad_solids import as_splines, block, compound, cone, globe, less, rod, turned, write_step
from helpers import long
from numpy import pi
from step_text import component, cube, part, step_file

import dolfinx_iso as iso
from dolfinx_iso._geometry import diagnostics
from dolfinx_iso.shapes import read_solids, read_surface
from dolfinx_iso.shapes._curved import untangling
from dolfinx_iso.shapes._formats import step_fusion

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def geometry_of(shape, h, degree=3):
    return iso.LevelSetGeometry(iso.create_background(MPI.COMM_WORLD, shape, h), shape, degree)


def size(measure):
    return iso.integrate(1 * measure)


def plate():
    return less(block((-10, -10, 0), (10, 10, 6)), rod(5, 6))


def pin(radius=5):
    return turned(rod(radius, 10), 0.4)


# The solids; the volume and the area of their union; and the area of the first one's contact.
PINNED = 2400 + 100 * pi, 1280 + 40 * pi, 60 * pi
CONTACTS = {
    "pin": (lambda: (pin(), plate()), *PINNED),
    "splines": (lambda: (as_splines(pin()), as_splines(plate())), *PINNED),
    "blocks": (lambda: (block((2, 2, 4), (8, 7, 9)), block((0, 0, 0), (16, 9, 4))), 726, 598, 30),
    "ball in a socket": (
        lambda: (turned(globe(4), 1, (1, 1, 0)), less(block((-6, -6, -6), (6, 6, 0)), globe(4))),
        *(864 + 128 * pi / 3, 576 + 16 * pi, 32 * pi),
    ),
    "inclusion": (
        lambda: (turned(globe(3), 1, (1, 1, 0)), less(block((-5, -5, -5), (5, 5, 5)), globe(3))),
        *(1000, 600, 36 * pi),
    ),
    "taper": (
        lambda: (turned(cone(3, 6, 4), 2), less(rod(8, 4), cone(3, 6, 4))),
        *(256 * pi, 192 * pi, 45 * pi),
    ),
    "overlap": (lambda: (pin(6), plate()), 2400 + 144 * pi, 1280 + 48 * pi, 72 * pi),
    "twice": (lambda: (pin(), rod(5, 10)), 250 * pi, 150 * pi, None),
    "line": (
        lambda: (rod(3, 8, (-4, 0, 3), (1, 0, 0)), block((-6, -5, -3), (6, 5, 0))),
        *(360 + 72 * pi, 372 + 66 * pi, None),
    ),
    "point": (
        lambda: (
            turned(globe(3, (0, 0, 3)), 1, (1, 2, 0), (0, 0, 3)),
            block((-6, -5, -3), (6, 5, 0)),
        ),
        *(360 + 36 * pi, 372 + 36 * pi, None),
    ),
    "edge": (lambda: (block((0, 0, 0), (6, 6, 6)), block((6, 6, 2), (9, 9, 9))), 279, 318, None),
}


@pytest.fixture
def write(shared_path):
    def written(content):
        path = shared_path / "assembly.step"
        MPI.COMM_WORLD.barrier()
        if MPI.COMM_WORLD.rank == 0:
            path.write_text(content) if isinstance(content, str) else write_step(path, content)
        MPI.COMM_WORLD.barrier()
        return path

    return written


QUICK = ["splines", "blocks", "line"]


@pytest.mark.parametrize("case", [*QUICK, *long(*(case for case in CONTACTS if case not in QUICK))])
def test_the_union_has_no_wall_and_materials_a_whole_interface(write, case):
    solids, volume, area, contact = CONTACTS[case]
    path = write(turned(compound(*solids()), 0.5, (1, 2, 3)))
    whole = read_surface(path)
    omega = geometry_of(whole, 4).inside
    assert (size(omega.dx), size(omega.dGamma)) == pytest.approx((volume, area), rel=2e-6)
    if contact:
        materials = read_solids(path)
        geometry = iso.LevelSetGeometry(
            iso.create_background(MPI.COMM_WORLD, whole, 4), materials, 3
        )
        assert size(geometry["solid1"].dGamma("solid2")) == pytest.approx(contact, rel=2e-6)
        assert size(geometry.inside.dGamma) == pytest.approx(area, rel=2e-6)
        assert omega.num_components == 1


def test_faces_keep_their_names_and_solids_are_whole(write):
    path = write(compound(pin(6), plate()))
    whole, (first, second) = read_surface(path), read_solids(path).values()
    assert whole.faces == (*first.faces, *second.faces) == tuple(f"face{n}" for n in range(1, 11))
    omega = geometry_of(whole, 4).inside
    assert size(omega.dGamma("face1")) == pytest.approx(48 * pi, rel=1e-6)
    assert "face10" not in omega.faces
    assert size(geometry_of(second, 4).inside.dx) == pytest.approx(2400 - 150 * pi, rel=1e-6)
    assert (second.face_at((4, 0, 3)), whole.face_at((5.5, 0, 8))) == ("face10", "face1")
    assert whole.face_at((5, 0, 2.5)) == "face3"


@pytest.mark.long
@pytest.mark.parametrize("gap", [2e-6, 1e-4, -1e-4])
def test_a_hairline_gap_is_closed(write, gap):
    """The common face may lie anywhere in the gap, which leaves the areas open by about as much."""
    path = write(turned(compound(pin(5 - gap), plate()), 0.5, (1, 2, 3)))
    background = iso.create_background(MPI.COMM_WORLD, read_surface(path), 4)
    geometry = iso.LevelSetGeometry(background, read_solids(path), 3)
    found = size(geometry.inside.dGamma), size(geometry["solid1"].dGamma("solid2"))
    assert found == pytest.approx(PINNED[1:], rel=2 * abs(gap))


def test_a_narrow_gap_gets_a_warning_and_a_clearance_stays(write):
    with pytest.warns(UserWarning, match="face to face at .*, 0.0012 apart"):
        read_surface(write(compound(pin(5 - 1.2e-3), plate())))
    assert read_surface(write(compound(pin(4.99), plate()))).face_at((4.999, 0, 3)) == "face10"


def pieces_and_contact(path, h=5, degree=2):
    geometry = geometry_of(read_solids(path), h, degree)
    first = geometry["solid1"]
    contact = size(first.dGamma("solid2")) if "solid2" in first.faces else 0
    return geometry.inside.num_components, contact


def socket():
    return less(block((-8, -8, -8), (8, 8, 0)), globe(6))


def ball(radius, centre=(0, 0, 0)):
    return turned(globe(radius, centre), 0.8, (1, 2, 3), centre)


@pytest.mark.parametrize("depth", [2.5e-4, 5e-4, *long(*np.geomspace(1e-4, 0.05, 19))])
def test_a_press_fit_has_its_whole_contact(write, depth):
    """The common face may lie anywhere in a shallow overlap."""
    found = pieces_and_contact(write(compound(pin(5 + depth), plate())))
    assert found == pytest.approx((1, 12 * pi * (5 + depth)), rel=depth if depth < 4e-4 else 5e-6)


@pytest.mark.parametrize("depth", [5e-4, *long(1e-3, 2e-3, 0.01)])
def test_a_ball_that_is_pressed_into_its_socket(write, depth):
    found = pieces_and_contact(write(compound(ball(6 + depth), socket())))
    assert found == pytest.approx((1, 2 * pi * (6 + depth) ** 2), rel=min(depth, 1e-3))


@pytest.mark.parametrize("gap", [4e-4, *long(*np.geomspace(5e-4, 0.05, 9))])
def test_a_running_fit_has_no_contact(write, gap):
    warnings.filterwarnings("ignore", "Two solids lie face to face .* apart")
    assert pieces_and_contact(write(compound(pin(5 - gap), plate()))) == (2, 0)


@pytest.mark.parametrize(
    ("radius", "angle", "degree"),
    [(4.98, 1, 2), (4.5, 0, 2), *long((4.98, 0, 1), (4.9, 1, 3), (4.995, pi / 2, 2), (3, 2, 1))],
)
def test_a_pin_that_rests_in_a_wider_bore_stays_apart(write, radius, angle, degree):
    resting = turned(rod(radius, 10, (5 - radius, 0, -2)), angle)
    assert pieces_and_contact(write(compound(resting, plate())), 5, degree) == (2, 0)


@pytest.mark.parametrize(("gap", "degree"), [(0.5, 2), *long((0.02, 2), (0.02, 3))])
def test_a_ball_that_rests_in_a_wider_socket_stays_apart(write, gap, degree):
    way = np.array([1, 0.3, -1])
    resting = ball(6 - gap, gap * way / np.linalg.norm(way))
    assert pieces_and_contact(write(compound(resting, socket())), 4, degree) == (2, 0)


@pytest.mark.parametrize("tilt", [0.2, *long(0.04, 0.1)])
def test_faces_that_meet_in_a_knife_edge_keep_their_area(write, tilt):
    """Both faces may get the very same triangles there."""
    path = write(less(rod(5, 6, (0, 0, -3)), turned(rod(5, 16, (0, 0, -8)), tilt, (1, 0, 0))))
    omega = geometry_of(read_surface(path), 4, 2).inside
    turns = np.linspace(0, 2 * pi, 100_000, endpoint=False)
    # The pin takes the rod's side between the two planes z = slope y in which they cross.
    y, slopes = 5 * np.abs(np.sin(turns)), (np.tan(tilt / 2), 1 / np.tan(tilt / 2))
    side = 10 * pi * np.mean(6 - np.minimum(y * slopes[0], 3) - np.minimum(y * slopes[1], 3))
    x, n = ufl.SpatialCoordinate(omega.mesh), omega.normal
    is_side = ufl.conditional(x[0] * n[0] + x[1] * n[1] > 4, 1, 0)
    assert iso.integrate(is_side * omega.dGamma) == pytest.approx(side, rel=5e-5)


@pytest.mark.long
def test_a_tilted_pin_keeps_its_volume(write):
    """Open CASCADE's first fuses overlook some of the curves in which the faces cross."""
    warnings.filterwarnings("ignore", "Curved faces of two solids|Two solids lie face to face")
    path = write(compound(turned(rod(5, 10, (0, 0, -2)), 0.01, (1, 0, 0), (0, 0, 3)), plate()))
    omega, void = geometry_of(read_surface(path), 4, 2).inside, 10 * 0.01 * 3**2
    assert omega.num_components == 1
    assert size(omega.dx) == pytest.approx(2400 + 100 * pi - void, abs=void / 20)


def test_a_line_of_contact_that_rounding_has_widened_gets_a_warning(write):
    resting = rod(4.9, 10, (0, 0.1 + 1e-5, -2))
    width = 2 * np.sqrt(2e-5 / (1 / 4.9 - 1 / 5))
    with pytest.warns(UserWarning, match=f"barely touch, .* an area of {6 * width:.2g}\\."):
        read_surface(write(compound(resting, plate())))


def test_solids_whose_triangles_stay_tangled_get_a_warning_with_the_place(write, monkeypatch):
    monkeypatch.setattr(untangling, "_UNSNAGGINGS", 0)
    monkeypatch.setattr(untangling, "_UNTANGLINGS", 0)
    monkeypatch.setattr(diagnostics, "_TANGLED", 1)
    shape = read_surface(write(compound(turned(rod(4.9, 10, (0.1, 0, -2)), 1), plate())))
    with pytest.warns(iso.UnresolvedGeometryWarning, match="two solids touch") as caught:
        geometry_of(shape, 5, 2)
    x, y, z = map(float, re.search(r"as at \((.*?)\)", str(caught[0].message))[1].split(","))
    assert np.hypot(x, y) == pytest.approx(5, abs=0.05) and 0 <= z <= 6
    assert np.arctan2(y, x) == pytest.approx(1, abs=1)


@pytest.mark.parametrize("length", [2000, *long(10)])
def test_a_clearance_stays_open_in_a_large_plate(write, length):
    large = less(block((-10, -10, 0), (1990, 10, 6)), rod(5, 6))
    path = write(compound(turned(rod(4.98, length), 0.4), large))
    with pytest.warns(UserWarning, match="0.02 apart, and are not joined"):
        assert pieces_and_contact(path, 100) == (2, 0)


def test_a_small_solid_does_not_keep_large_ones_apart(write):
    lower, upper = block((0, 0, 0), (2000, 900, 100)), block((0, 0, 100.005), (2000, 900, 200))
    path = write(compound(lower, upper, block((5, 5, 200), (9, 9, 204))))
    assert pieces_and_contact(path, 500) == pytest.approx((1, 1.8e6), rel=1e-6)


def test_the_names_of_solids(write):
    cubes = cube(100, 0, 1, "Body1"), cube(200, 3, 1, "Pad"), cube(300, 5, 1, "Pad.2")
    parts = part(10, "nut", 100), part(20, "frame", 200, 300), part(30, "whole", 45, 55, 65, 85)
    places = [component(n, 30, 10, x) for n, x in [(40, 0), (50, 1)]]
    more = cube(400, 8, 1), part(70, "outside", 400), component(80, 30, 70, 0)
    text = step_file(*cubes, *parts, *places, component(60, 30, 20, 0), *more)
    solids = read_solids(write(text), name="a")
    assert list(solids) == ["nut_1", "nut_2", "Pad", "Pad_2", "outside_"]
    assert solids["nut_2"].faces == tuple(f"a.face{n}" for n in range(7, 13))
    assert solids["nut_2"].distance([[1.5], [0.5], [0.5]]) == pytest.approx(-0.5)


@pytest.mark.parametrize(("name", "value"), [("_MOST_PAIRS", -1), ("volume_of", lambda *_: np.nan)])
def test_solids_that_are_not_fused_get_a_warning(write, monkeypatch, name, value):
    monkeypatch.setattr(step_fusion, name, value)
    with pytest.warns(UserWarning, match="cannot fuse the solid #.*wall"):
        whole = read_surface(
            write(compound(block((0, 0, 0), (4, 4, 4)), block((2, 2, 2), (6, 6, 6))))
        )
    assert size(geometry_of(whole, 4).inside.dx) == pytest.approx(120)


def test_a_gap_is_a_crack_only_between_solids_that_were_moved_apart(write):
    path = write(compound(block((0, 0, 0), (6, 6, 6)), block((6.005, 1, 1), (9, 5, 5))))
    first, second = read_solids(path).values()
    assert geometry_of(first | second, 2, 1).inside.num_components == 2
    with pytest.warns(iso.UnresolvedGeometryWarning, match="a crack is left"):
        geometry_of(first | second.translated((0.001, 0, 0)), 2, 1)
