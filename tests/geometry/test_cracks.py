"""A film of void between a surface and another shape gets a warning, and nothing else does."""

import re
import warnings

import numpy as np
import pytest
from helpers import COMM, long
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

import dolfinx_iso as iso
from dolfinx_iso.shapes import ball, box, cylinder, polyhedron

H = 0.25


def hull(points, **options):
    return polyhedron(points, ConvexHull(points).simplices, **options)


def block(lower, upper):
    return hull(np.where(list(np.ndindex(*[2] * len(lower))), upper, lower).astype(float))


def rim(radius, sides, turn=0.0):
    angles = 2 * np.pi * np.arange(sides) / sides + turn
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def prism(radius, sides, height, turn=0.0, **options):
    points = [(*x, z) for x in rim(radius, sides, turn) for z in (-height, height)]
    return hull(np.array(points), **options)


def rod(radius, height=0.4):
    return cylinder((0, 0, -height), (0, 0, height), radius)


def plate(sides=24):
    return block((-0.8, -0.8, -0.3), (0.8, 0.8, 0.3)) - prism(0.5, sides, 1)


def floor():
    return block((-0.7, -0.7, -0.4), (0.7, 0.7, 0))


def foot(gap, kind=block, width=0.8):
    return kind((-0.3, -0.3, gap), (width - 0.3, width - 0.3, 0.5))


def lying(shape, height):
    return shape.rotated(np.pi / 2, axis=(1, 0, 0)).translated((0.03, 0, height))


def two_bodies(gap):
    corners = np.array(list(np.ndindex(2, 2, 2))) / 2
    facets = ConvexHull(corners).simplices
    return polyhedron(
        np.r_[corners, corners + np.array([0.5 + gap, 0, 0])], np.r_[facets, facets + 8]
    )


CRACKED = {
    "flat surfaces": lambda: floor() | foot(1e-7),
    "a surface and a box": lambda: floor() | foot(1e-3, box),
    "a small foot": lambda: floor() | foot(1e-6, width=0.06),
    "materials": lambda: {"floor": floor(), "foot": foot(1e-7)},
    "a turned pin": lambda: plate() | prism(0.5, 24, 0.4, turn=0.1),
    "coarse facets in fine ones": lambda: {"pin": prism(0.5, 12, 0.4), "plate": plate(50)},
    "a smooth pin": lambda: (
        (floor() - prism(0.5, 24, 1, smooth=True)) | prism(0.5, 30, 0.6, smooth=True)
    ),
    "a round pin": lambda: plate() | rod(0.5),
    "a round bore": lambda: (box((-1, -1, -0.3), (1, 1, 0.3)) - rod(0.5)) | prism(0.5, 16, 0.4),
    "2D, flat": lambda: block((0, 0), (2, 1)) | block((0.5, 1 + 1e-7), (1, 2)),
    "2D, a disc": lambda: (block((-1, -1), (1, 1)) - hull(rim(0.6, 30))) | ball((0, 0), 0.6),
}
SOUND = {
    "exact contact": lambda: floor() | foot(0),
    "exact contact with a box": lambda: {"floor": floor(), "foot": foot(0, box)},
    "equal facets": lambda: plate() | prism(0.5, 24, 0.4),
    "a slight overlap": lambda: floor() | foot(-1e-7),
    "flush sides": lambda: floor() | box((0, -0.7 + 1e-7, -0.2), (1, 0.7 + 1e-7, 1e-7)),
    "an oversized pin": lambda: plate() | rod(0.57),
    "an earlier material": lambda: {"pin": rod(0.5, 0.6), "plate": floor()},
    "a flat clearance": lambda: floor() | foot(0.015 * H),
    "a round clearance": lambda: plate() | rod(0.48),
    "a faceted clearance": lambda: plate() | prism(0.485, 20, 0.4),
    "a smooth clearance": lambda: plate() | prism(0.48, 30, 0.4, smooth=True),
    "a rod on a plane": lambda: floor() | lying(rod(0.5), 0.5),
    "a large ball on a plane": lambda: floor() | (ball((0, 0, 3), 3) & foot(-1, box)),
    "a ball just in a plane": lambda: floor() | ball((0.1, 0, 0.49), 0.5),
    "a prism on its edge": lambda: floor() | lying(prism(0.5, 48, 0.4), 0.5),
    "a thin prism on its edge": lambda: floor() | lying(prism(0.005, 48, 0.6), 0.005),
    "a wedge": lambda: floor() | foot(0).translated((0.3, 0, 0)).rotated(-0.03, axis=(0, 1, 0)),
    "a common edge": lambda: floor() | block((0.7, -0.7, 1e-7), (1, 0.7, 0.4)),
    "crossing": lambda: prism(0.5, 24, 0.7) | lying(rod(0.45, 0.8), 0),
    "a gap within one surface": lambda: two_bodies(1e-4) | ball((0.5, 0.2, 0.6), 0.3),
    "2D, a disc on a line": lambda: block((-1, -1), (1, 0)) | ball((0.1, 0.8), 0.8),
    "2D, a clearance": lambda: block((0, 0), (2, 1)) | block((0.5, 1.005), (1, 2)),
}


def turned(shapes, seed):
    """At a random angle, unless the seed is 0."""
    if isinstance(shapes, dict):
        return {name: turned(shape, seed) for name, shape in shapes.items()}
    axis = Rotation.random(rng=np.random.default_rng(seed)).as_rotvec()
    options = {"axis": axis} if shapes._dim == 3 else {}
    return shapes.rotated(np.linalg.norm(axis), **options) if seed else shapes


def cracks(shapes, degree=1):
    background = iso.create_background(COMM, shapes, H)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        iso.LevelSetGeometry(background, shapes, degree)
    return [str(w.message) for w in caught if "crack" in str(w.message)]


SEEDS = pytest.mark.parametrize("seeds", [[1], *long([0, *range(2, 8)])], ids=str)


@pytest.mark.parametrize("case", CRACKED)
@SEEDS
def test_a_crack_is_reported(case, seeds):
    for seed in seeds:
        assert len(cracks(turned(CRACKED[case](), seed))) == 1, seed


@pytest.mark.parametrize("case", SOUND)
@SEEDS
def test_what_is_no_crack_is_not_reported(case, seeds):
    for seed in seeds:
        assert not cracks(turned(SOUND[case](), seed)), seed


def test_the_warning_says_where_and_how_wide():
    (message,) = cracks(floor() | foot(2e-5), degree=2)
    assert len(set(COMM.allgather(message))) == 1
    found = re.search(
        r"at \((.*)\)\. It is up to about (\S+) wide, over an area of (\S+)\. ", message
    )
    x, y, z = map(float, found[1].split(","))
    assert min(x, y) >= -0.3 and max(x, y) <= 0.5 and abs(z) <= 2.1e-5
    assert [float(found[2]), float(found[3])] == pytest.approx([2e-5, 0.64], rel=0.1)


@pytest.mark.parametrize("pin", [rod, lambda radius: prism(radius, 16, 0.4)])
def test_an_overlap_by_the_reported_width_closes_the_crack(pin):
    (message,) = cracks(plate() | pin(0.5))
    shape = plate() | pin(0.5 + 1.2 * float(re.search(r"about (\S+) wide", message)[1]))
    assert not cracks(shape)
