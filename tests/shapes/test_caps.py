"""Flat open ends are closed by faces of their own."""

import numpy as np
import pytest
from helpers import COMM

import dolfinx_iso as iso
from dolfinx_iso.shapes import polyhedron

SIDES = 12
AREA = SIDES / 2 * np.sin(2 * np.pi / SIDES)


def tube(radii, first=0, slant=0.0):
    """Along x from 0 to 4, with its far end cut at a slant."""
    angles, i = np.arange(SIDES) * 2 * np.pi / SIDES, np.arange(SIDES)
    y, z = radii * np.cos(angles), radii * np.sin(angles)
    vertices = np.concatenate([np.c_[0 * y, y, z], np.c_[4 + slant * y, y, z]])
    j = (i + 1) % SIDES
    return vertices, first + np.concatenate(
        [np.c_[i, j, j + SIDES], np.c_[i, j + SIDES, i + SIDES]]
    )


def measures(shape):
    omega = iso.LevelSetGeometry(iso.create_background(COMM, shape, 0.9), shape, 2).inside
    return [iso.integrate(1 * m) for m in (omega.dx, omega.dGamma("cap1"), omega.dGamma("cap2"))]


def test_a_vessel_gets_two_caps_in_the_order_of_x():
    with pytest.raises(ValueError, match="cap=True"):
        polyhedron(*tube(1))
    vessel = polyhedron(*tube(1, slant=0.75), cap=True)
    assert measures(vessel) == pytest.approx([4 * AREA, AREA, 1.25 * AREA])
    assert measures(polyhedron(*tube(1), cap=True, smooth=True, angle=0.7)) == pytest.approx(
        [4 * np.pi, np.pi, np.pi], 1e-3
    )


def test_a_rim_that_is_not_convex():
    star = polyhedron(*tube(np.tile([1, 0.4], SIDES // 2)), cap=True)
    assert measures(star) == pytest.approx(0.4 * AREA * np.array([4, 1, 1]))


def test_the_ends_of_a_pipe_are_rings():
    (outer, facets), (inner, more) = tube(1), tube(0.5, 2 * SIDES)
    pipe = polyhedron(np.r_[outer, inner], np.r_[facets, more[:, ::-1]], cap=True)
    assert measures(pipe) == pytest.approx(0.75 * AREA * np.array([4, 1, 1]))


def test_a_channel_in_2d():
    channel = polyhedron([(0, 0), (4, 0), (0, 1), (4, 2)], [(0, 1), (2, 3)], cap=True)
    assert measures(channel) == pytest.approx([6, 1, 2])


def test_a_ragged_end_is_refused():
    vertices, facets = tube(1)
    vertices[::2, 0] += 0.3
    with pytest.raises(ValueError, match="not flat"):
        polyhedron(vertices, facets, cap=True)
