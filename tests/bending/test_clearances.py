"""Walls, gaps and cuts between two shapes that are thinner than the sag of the usual triangles."""

import numpy as np
import pytest
import ufl
from helpers import COMM, long
from numpy import pi
from step_parts import step_ball, step_rod

import dolfinx_iso as iso
from dolfinx_iso.shapes import ball, box, cylinder, half_space, polyhedron

H, R = 0.3, 0.6
TURNS = pytest.mark.parametrize("turn", [0.7, *long(0, 2.1)])


def cut(shape, degree=2):
    return iso.LevelSetGeometry(iso.create_background(COMM, shape, H), shape, degree)


def size(measure):
    return iso.integrate(1 * measure)


def bore(radius, x=0.0):
    return cylinder((x, 0, -1), (x, 0, 1), radius)


def turned(shape, turn):
    return shape.rotated(turn, (1, 2, 3))


@TURNS
@pytest.mark.parametrize("thickness", [1e-3, *long(4e-3, 2e-4)])
@pytest.mark.parametrize("tool", [bore, *long(lambda r: step_rod(r, -1, 1).rotated(0.3))])
def test_a_thin_wall_is_whole(tool, thickness, turn):
    omega = cut(turned(step_rod() - tool(R - thickness), turn)).inside
    assert omega.num_components == 1
    assert size(omega.dx) == pytest.approx(pi * (R**2 - (R - thickness) ** 2), rel=5e-5)


@pytest.mark.parametrize("degree", long(1, 2))
def test_a_thin_shell_between_a_part_and_its_copy_is_whole(degree):
    omega = cut(step_ball() - turned(step_ball().scaled(0.997), 1), degree).inside
    assert omega.num_components == 1
    assert size(omega.dGamma) == pytest.approx(
        1.96 * pi * (1 + 0.997**2), rel=10.0 ** (-2 * degree)
    )


def test_a_coating_covers_its_core():
    geometry = cut({"core": step_rod(), "coat": cylinder((0, 0, -0.5), (0, 0, 0.5), R + 2e-3)})
    assert size(geometry["core"].dGamma("coat")) == pytest.approx(2 * pi * R, rel=1e-5)
    assert size(geometry["coat"].dx) == pytest.approx(pi * ((R + 2e-3) ** 2 - R**2), rel=1e-5)


def test_a_running_fit_stays_open():
    sleeve = box((-0.8, -0.8, -0.2), (0.8, 0.8, 0.2)) - bore(R + 4e-3)
    assert cut(sleeve | step_rod()).inside.num_components == 2


@TURNS
@pytest.mark.parametrize("depth", [5e-4, *long(1e-4, 3e-3, 0.01)])
def test_a_shallow_cut_has_its_area(depth, turn):
    for solid, radius, area in (
        (step_rod(), R, 2 * np.sqrt(depth * (2 * R - depth))),
        (step_ball(), 0.7, pi * depth * (1.4 - depth)),
    ):
        flat = half_space((0, radius - depth, 0), (0, 1, 0), name="flat")
        omega = cut(turned(solid & flat, turn)).inside
        assert size(omega.dGamma("flat")) == pytest.approx(area, rel=1e-3)
        x = ufl.SpatialCoordinate(omega.mesh)
        flux = iso.integrate(ufl.dot(x, omega.normal) * omega.dGamma)
        assert flux == pytest.approx(3 * size(omega.dx), rel=1e-6)


@pytest.mark.parametrize(("overlap", "pieces"), [(2e-4, 1), (-2e-4, 2)])
def test_crossed_rods_are_joined_only_if_they_overlap(overlap, pieces):
    other = step_rod().rotated(1.2, (1, 0, 0)).translated((2 * R - overlap, 0, 0.1))
    assert cut(turned(step_rod() | other, 0.4)).inside.num_components == pieces


def test_a_thin_ring_in_two_dimensions():
    angles = np.radians(np.arange(0, 360, 15))
    points, sides = np.c_[np.cos(angles), np.sin(angles)], [(i, (i + 1) % 24) for i in range(24)]
    omega = cut(polyhedron(points, sides, smooth=True) - ball((0, 0), 1 - 1e-4)).inside
    assert omega.num_components == 1
    assert size(omega.dx) == pytest.approx(pi * (1 - (1 - 1e-4) ** 2), rel=1e-5)


@pytest.mark.serial
def test_a_wall_too_thin_for_any_triangles_gets_a_warning():
    with pytest.warns(iso.UnresolvedGeometryWarning, match="only 1e-05 apart"):
        cut(step_ball() - ball((0, 0, 0), 0.7 - 1e-5))


def test_flakes_between_faces_that_coincide_get_a_warning():
    foot = box((-0.8, -0.8, -0.7), (0.8, 0.8, -0.4))
    with pytest.warns(iso.UnresolvedGeometryWarning, match="flakes"):
        cut((step_rod() | foot) - bore(R))


def test_faces_that_coincide_on_one_side_get_none():
    omega = cut(step_rod() | cylinder((0, 0, 0), (0, 0, 0.8), R)).inside
    assert size(omega.dx) == pytest.approx(1.3 * pi * R**2, rel=1e-5)
