"""Bodies in one surface join where curved walls fit, however each of them is faceted."""

import numpy as np
import pytest
from faceted import arc, revolved
from helpers import COMM, long
from numpy import pi
from scipy.spatial.transform import Rotation
from surfaces import binary_stl, flipped, obj
from test_contacts import figures, is_unchanged, loop, placed, solid

import dolfinx_iso as iso
from dolfinx_iso.shapes import read_solids, read_surface

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def lathed(profile, sides=24, turn=0.0):
    return revolved(profile, turn + 2 * pi * np.arange(sides) / sides)


def pin(low, high, radius=1):
    return [(0, low), (radius, low), (radius, high), (0, high)]


def single(corners):
    return corners.astype(np.float32).astype(float)


def measures(profile):
    """The volume and the area of a solid of revolution, by Pappus's rules."""
    (r, z), (s, w) = np.transpose(profile), np.roll(profile, -1, axis=0).T
    return pi / 3 * (w - z) @ (r * r + r * s + s * s), pi * (r + s) @ np.hypot(s - r, w - z)


TUBE, CUP = [(1, 0), (2, 0), (2, 1), (1, 1)], [(0, -1), (2, -1), (2, 1), (1, 1), (1, 0), (0, 0)]
RIM, BOWL = [(2, 0), (2, 1), (1, 1)], arc((0, 1), 1, 0, -90, 6).tolist()
# The profiles of the outer body, of the inner one, and of their union.
FITS = {
    "through": (TUBE, pin(-1, 2), [(0, -1), (1, -1), (1, 0), *RIM, (1, 2), (0, 2)]),
    "flush": (TUBE, pin(0, 1), pin(0, 1, 2)),
    "plug": (TUBE, pin(0.3, 0.6), [(0, 0.3), (1, 0.3), (1, 0), *RIM, (1, 0.6), (0, 0.6)]),
    "half way in": (TUBE, pin(0.5, 2), [(0, 0.5), (1, 0.5), (1, 0), *RIM, (1, 2), (0, 2)]),
    "blind": (CUP, pin(0, 2), [(0, -1), (2, -1), (2, 1), (1, 1), (1, 2), (0, 2)]),
    "head": (
        TUBE,
        [(0, 0), (1, 0), (1, 1), (1.5, 1), (1.5, 2), (0, 2)],
        [(0, 0), (2, 0), (2, 1), (1.5, 1), (1.5, 2), (0, 2)],
    ),
    "taper": (
        [(0.8, 0), *RIM],
        [(0, -1), (0.6, -1), (1.2, 2), (0, 2)],
        [(0, -1), (0.6, -1), (0.8, 0), *RIM, (1.2, 2), (0, 2)],
    ),
    "socket": (
        [(0, -1), (2, -1), (2, 1), *BOWL],
        arc((0, 1), 1, -90, 90, 15),
        [(0, -1), (2, -1), (2, 1), *arc((0, 1), 1, 0, 90, 50)],
    ),
}


def assert_joined(name, seed, smooth):
    outer, inner, union = FITS[name]
    rng = np.random.default_rng(seed)
    sides = (24, 24) if seed == 0 else rng.integers(16, 48, 2)
    bodies = [lathed(outer, sides[0]), lathed(inner, sides[1], 0.4 + seed)]
    shape = solid(single(placed(bodies, seed) if seed else np.vstack(bodies)), smooth=smooth)
    geometry = iso.LevelSetGeometry(iso.create_background(COMM, shape, 1.3), shape, 1 + smooth)
    omega = geometry.inside
    found = [iso.integrate(1 * measure) for measure in (omega.dx, omega.dGamma)]
    # A polygon of n sides lacks this share of its circle's area.
    assert found == pytest.approx(measures(union), rel=1.5 * (2 * pi / min(sides)) ** 2 / 6), seed
    assert (omega.num_components, geometry.outside.num_components) == (1, 1), seed


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("seeds", [range(2), *long(range(2, 20))], ids=str)
def test_walls_that_fit_are_joined(name, seeds):
    for seed in seeds:
        assert_joined(name, seed, smooth=False)


@pytest.mark.parametrize("name", ["through", *long(*list(FITS)[1:])])
@pytest.mark.parametrize("seeds", [range(1), *long(range(1, 6))], ids=str)
def test_smoothing_opens_no_fit(name, seeds):
    for seed in seeds:
        assert_joined(name, seed, smooth=True)


def test_a_pin_through_a_plate_from_a_file(shared_path):
    path = shared_path / "pin.stl"
    if COMM.rank == 0:
        path.write_bytes(binary_stl(np.vstack([lathed(TUBE), lathed(pin(-1, 2), turn=0.4)])))
    COMM.barrier()
    base, rim = 12 * np.sin(pi / 12), 48 * np.sin(pi / 24)  # of the pin
    assert figures(read_surface(path)) == pytest.approx([6 * base, 8 * base + 4 * rim, 1, 1])
    solids = read_solids(path)
    background = iso.create_background(COMM, solids["solid1"] | solids["solid2"], 1.3)
    contact = iso.LevelSetGeometry(background, solids, 1)["solid1"].dGamma("solid2")
    assert iso.integrate(1 * contact) == pytest.approx(rim, rel=0.02)


@pytest.mark.parametrize("turn", [0, 0.4])
def test_smooth_solids_stay_in_contact(turn, shared_path):
    path = shared_path / "pin.obj"
    if COMM.rank == 0:
        pieces = lathed(pin(-1, 2), turn=turn), lathed(TUBE)
        rows = np.split(np.arange(3 * sum(map(len, pieces))).reshape(-1, 3), [len(pieces[0])])
        text = obj(np.vstack(pieces).reshape(-1, 3), [])
        path.write_text(text + "o pin\n" + obj([], rows[0]) + "o tube\n" + obj([], rows[1]))
    COMM.barrier()
    solids = read_solids(path, smooth=True)
    background = iso.create_background(COMM, solids["pin"] | solids["tube"], 1.3)
    geometry = iso.LevelSetGeometry(background, solids, 2)
    # Walls with the very same facets stay flat.
    base, rim = (pi, 2 * pi) if turn else (12 * np.sin(pi / 12), 48 * np.sin(pi / 24))
    measures = geometry["pin"].dx, geometry["tube"].dx, geometry["pin"].dGamma("tube")
    found = [iso.integrate(1 * measure) for measure in measures]
    assert found == pytest.approx([3 * base, 4 * pi - base, rim], rel=1e-4)


def test_the_plane_beside_a_shallow_seat_stays():
    seat = arc((0, 3.8), 3, -70, -90, 3)
    dish = lathed([(0, 0), (3, 0), (3, seat[0, 1]), *seat])
    ball = lathed(arc((0, 3.8), 3, -90, 90, 22), 30, 0.4)
    corners = single(placed([dish, ball], 1))
    shape, sunk = solid(corners), solid(np.vstack([lathed(pin(0, seat[0, 1], 3)), ball]))
    assert figures(shape, 3) == pytest.approx(figures(sunk, 3), rel=1e-3)


def test_a_disc_in_a_ring():
    outer, hole, disc = (
        loop(*arc((0, 0), r, start, start + turn, 24)[:-1])
        for r, start, turn in [(2, 0, 360), (1, 0, -360), (1, 5, 360)]
    )
    expected = [48 * np.sin(pi / 12), 96 * np.sin(pi / 24), 1, 1]
    assert figures(solid(np.vstack([outer, hole, disc]))) == pytest.approx(expected)


BALL = lathed(arc((0, 0), 1, -90, 90, 12))
APART = {
    "clearance": [lathed(TUBE), lathed(pin(-1, 2, 0.99), turn=0.4)],
    "narrow clearance between like facets": [lathed(TUBE), lathed(pin(-1, 2, 0.998))],
    "press fit": [lathed(TUBE), lathed(pin(-1, 2, 1.01), turn=0.4)],
    "rollers": [lathed(pin(0, 1)), lathed(pin(0, 1), 17, 0.1) + np.array([1.98, 0, 0])],
    "roller in a bore": [lathed(TUBE), lathed(pin(-1, 2, 0.6), 17) + np.array([0.4, 0, 0])],
    "balls": [BALL, BALL + np.array([1.2, 0, 1.56])],
    "foil": [BALL, flipped(0.995 * BALL @ Rotation.from_rotvec((1, 2, 3)).as_matrix())],
}


@pytest.mark.serial
@pytest.mark.parametrize("name", APART)
def test_other_curved_walls_stay(name):
    corners = single(placed(APART[name], 1))
    assert is_unchanged(solid(corners), corners)


def test_a_loose_pin_that_leans_on_its_bore_gets_a_warning():
    corners = np.vstack([lathed(TUBE), lathed(pin(-1, 2, 0.97), turn=0.4) + np.array([0.03, 0, 0])])
    with pytest.warns(UserWarning, match=r"crack of up to 0\.0\d+ .* near \(.*export"):
        assert is_unchanged(solid(corners), corners)
