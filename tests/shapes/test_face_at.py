"""The face that is nearest to a point."""

import numpy as np
import pytest
from surfaces import cube

from dolfinx_iso.shapes import Shape, ball, box, cylinder, half_space, polyhedron, torus

pytestmark = [pytest.mark.serial, pytest.mark.filterwarnings("error")]


def from_corners(corners, **options):
    x = np.reshape(corners, (-1, 3))
    return polyhedron(x, np.arange(len(x)).reshape(-1, 3), **options)


@pytest.mark.parametrize(
    ("point", "name"),
    [
        ((1, 1, 5), "z+"),
        ((0.1, 1, 0.5), "x-"),
        ((4, 0.5, 0.5), "x+"),
        ((2, 1.5, 0.9), "bore.side"),
        ((2, 1.5, 3), "z+"),
        ((5, 3.2, 0.5), "x+"),
        ((4.2, 4, 0.5), "y+"),
        ((2, 1.5, 1e4), "z+"),
    ],
)
def test_a_bored_block_wherever_it_is_moved(point, name):
    part = box((0, 0, 0), (4, 3, 1)) - cylinder((2, 1.5, -1), (2, 1.5, 3), 0.5, name="bore")
    assert part.face_at(point) == name
    moved = Shape(part.rotated(np.pi / 2).scaled(1e-3).translated((7, 0, 0)), "a")
    assert (
        moved.face_at(1e-3 * np.array([-point[1], point[0], point[2]]) + (7, 0, 0)) == f"a.{name}"
    )


@pytest.mark.parametrize("angle", [0, 0.7])
def test_buried_and_coplanar_faces_do_not_win(angle):
    both = box((0, 0, 0), (1, 1, 1), name="a") | box((1, 0, 0), (3, 1, 1), name="b")
    cos, sin = np.cos(angle), np.sin(angle)
    for (x, y, z), name in [((0.95, 0.5, 0.7), "a.z+"), ((1.05, 0.2, 0.5), "b.y-")]:
        assert both.rotated(angle).face_at((cos * x - sin * y, sin * x + cos * y, z)) == name
    assert both.rotated(angle).face_at((cos - sin / 2, sin + cos / 2, 0.9)) in ("a.z+", "b.z+")


def test_against_dense_samples_of_the_boundary_in_2d():
    rng = np.random.default_rng(0)
    centres, radii = rng.random((6, 2)), rng.uniform(0.15, 0.35, 6)
    discs = [ball(c, r, name=str(i)) for i, (c, r) in enumerate(zip(centres, radii, strict=True))]
    shape = (discs[0] | discs[1] | discs[2] | discs[3]) - discs[4] - discs[5]
    t = np.linspace(0, 2 * np.pi, 20000)
    x = centres[:, None] + radii[:, None, None] * np.c_[np.cos(t), np.sin(t)]
    is_on = np.abs(shape.distance(x.reshape(-1, 2).T)).reshape(6, -1) < 1e-12
    for point in rng.uniform(-0.3, 1.3, (12, 2)):
        gaps = np.where(is_on, np.linalg.norm(x - point, axis=2), np.inf).min(axis=1)
        assert gaps[int(shape.face_at(point))] <= 1.002 * gaps.min() + 1e-4


def test_surfaces():
    assert from_corners(cube()).face_at((2, 1.5, 0.5)) == "face6"
    outline = polyhedron([(0, 0), (1, 0), (0, 1)], [(0, 1), (1, 2), (2, 0)], name="t")
    assert outline.translated((2, 0)).face_at((1.9, 0.5)) == "t.face1"
    overlapping = from_corners([cube(0, 2), cube((1, 0.5, 0.5), (4, 1.5, 1.5))])
    assert overlapping.face_at((1, 1, 1.2)) == overlapping.face_at((0.5, 1, 2))
    cut = from_corners(cube()) & half_space((0.5, 0, 0), (1, 0, 0), name="section")
    assert cut.face_at((1, 0.5, 0.5)) == "section"


def test_level_sets_centres_and_marks():
    wavy = Shape(lambda x: 50 * (x[1] - 0.8 - 0.1 * np.sin(6 * x[0])), name="top")
    part = box((0, 0), (2, 1)) & wavy
    assert [part.face_at(p) for p in [(0.8, 1), (0.8, 0.5), (0.8, 0.2)]] == ["top", "top", "y-"]
    assert Shape(lambda x: (x**2).sum(axis=0) - 1, "skin").face_at((0, 0, 0)) == "skin"
    assert torus((0, 0, 0), 2, 1, name="ring").face_at((0, 0, 0)) == "ring"
    marked = (
        ball((0, 0), 1).marked("cap", box((-1, 0.5), (1, 2))).marked("foot", lambda x: x[1] < 0)
    )
    assert [marked.translated((0, 5)).face_at(p) for p in [(0, 7), (0, 3)]] == ["cap", "foot"]


@pytest.mark.parametrize(
    ("shape", "point", "message"),
    [
        (ball((0, 0, 0), 1, name="a"), (1, 2), "dimensions are mixed"),
        (ball((0, 0), 1, name="a"), (1, 2, 3), "dimensions are mixed"),
        (ball((0, 0), 1, name="a"), (1, np.nan), "must be finite"),
        (ball((0, 0), 1, name="a"), "top", "2 or 3 real numbers"),
        (box((-2, -2), (2, 2)) - ball((0, 0), 1), (0, 0.9), r"at \(0, 1\), has no name"),
        (box((0, 0), (1, 1)) & box((2, 2), (3, 3)), (0, 0), "no boundary"),
    ],
    ids=range(6),
)
def test_errors(shape, point, message):
    with pytest.raises(ValueError, match=message):
        shape.face_at(point)
