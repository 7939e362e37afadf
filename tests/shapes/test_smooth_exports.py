"""Smooth surfaces from the long and uneven triangles that Open CASCADE exports."""

import numpy as np
import pytest
from cad_solids import facets, globe, rod, united
from test_smooth import inside, points_on, sizes, solid

# The start, the direction and the length of a pipe that meets one along the x axis.
BRANCHES = {
    "tee": ((0, 0, 0), (0, 1, 0), 15),
    "cross": ((0, -15, 0), (0, 1, 0), 30),
    "wye": ((0, 0, 0), (0.6, 0.8, 0), 15),
}


def pipes(name, angle, radius=5):
    start, axis, length = BRANCHES[name]
    return facets(
        united(rod(5, 30, (-15, 0, 0), (1, 0, 0)), rod(radius, length, start, axis)), angle
    )


def largest_error(shape, name, radius=5, stretch=1):
    """How far the surface is from the nearer cylinder, away from the flat ends."""
    x, axis = points_on(shape)[0] / (1, 1, stretch), BRANCHES[name][1]
    x = x[(np.abs(x[:, 0]) < 14.9) & (np.abs(x @ axis) < 14.9)]
    radii = np.linalg.norm([np.cross(x, (1, 0, 0)), np.cross(x, axis)], axis=2)
    return np.abs(radii.T - (5, radius)).min(axis=1).max()


@pytest.mark.serial
@pytest.mark.parametrize(
    ("name", "angle", "radius"),
    [("tee", 0.26, 5), ("cross", 0.15, 5), ("wye", 0.15, 5), ("tee", 0.26, 4.8)],
)
def test_pipes_that_meet_are_cylinders(name, angle, radius):
    """Those of one diameter are tangent at two points, so no sharp edge parts them."""
    corners = pipes(name, angle, radius)
    assert largest_error(solid(corners), name, radius) < 2e-5
    assert largest_error(solid(corners, smooth=False), name, radius) > 3e-3


@pytest.mark.serial
@pytest.mark.parametrize(("name", "angle"), [("tee", 0.26), ("cross", 0.26), ("cross", 0.15)])
def test_oval_pipes_are_not_much_worse_than_flat(name, angle):
    """No primitive fits these, and their normals are uncertain where they meet."""
    corners = pipes(name, angle) * (1, 1, 0.75)
    flat, smooth = (largest_error(solid(corners, s), name, stretch=0.75) for s in (False, True))
    assert smooth < 2 * flat


def test_a_coarse_ball_whose_slivers_have_sharp_edges():
    shape = solid(facets(globe(10), 0.45))
    assert sizes(inside(shape, 7, 3)) == pytest.approx((4000 * np.pi / 3, 400 * np.pi), rel=1e-5)
