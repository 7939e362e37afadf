import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from helpers import COMM, ball, box, random_function

import dolfinx_iso as iso
from dolfinx_iso import shapes


@pytest.mark.parametrize("dim", [2, 3])
def test_a_linear_function_on_a_ball(dim):
    omega = iso.LevelSetGeometry(box(10, dim), ball(0.6), 3).inside
    direction = np.array([2, -1, 2][:dim]) / np.linalg.norm([2, -1, 2][:dim])
    height = ufl.dot(ufl.SpatialCoordinate(omega.mesh), ufl.as_vector(direction))
    for measure in omega.dx, omega.dGamma:
        found = iso.extrema(height, measure)
        assert (found.min, found.max) == pytest.approx((-0.6, 0.6), abs=1e-4)
        assert found.argmax == pytest.approx(0.6 * direction, abs=5e-3)
        assert found.argmin == pytest.approx(-0.6 * direction, abs=5e-3)


@pytest.mark.parametrize(("dim", "seed"), [(2, 0), (2, 1), (3, 2), (3, 3)])
def test_a_peak_between_the_nodes(dim, seed):
    rng = np.random.default_rng(seed)
    omega = iso.LevelSetGeometry(box(5, dim), shapes.box([-0.7] * dim, [0.7] * dim), 1).inside
    peak, turn = rng.uniform(-0.69, 0.69, dim), np.eye(dim) + rng.uniform(-0.4, 0.4, (dim, dim))
    offset = ufl.as_matrix(turn.tolist()) * (
        ufl.SpatialCoordinate(omega.mesh) - ufl.as_vector(peak)
    )
    found = iso.extrema(1 - ufl.dot(offset, offset), omega.dx)
    assert found.max == pytest.approx(1, abs=1e-7)
    assert found.argmax == pytest.approx(peak, abs=1e-3)
    assert np.abs(found.argmin) == pytest.approx(0.7)


def test_only_the_set_of_the_measure_counts():
    part = shapes.box((-2, -0.5), (0.7, 0.5)) - shapes.ball((0, 0), 0.3, name="bore")
    background = box(16)
    omega = iso.LevelSetGeometry(background, part, 3).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    left = mesh.locate_entities(background, 2, lambda x: x[0] < -0.49)
    tags = mesh.meshtags(background, 2, left, 1)
    points = omega.dPoint([(0.5, 0.1), (-0.9, 0), (0.4, 0)])
    for measure, expected in [
        (omega.dx, (-1, 0.7)),
        (omega.dGamma("bore"), (-0.3, 0.3)),
        (omega.ds, (-1, -1)),
        (omega.ds + omega.dGamma("bore"), (-1, 0.3)),
        (omega.dx(1, subdomain_data=tags), (-1, -0.5)),
        (points, (-0.9, 0.5)),
    ]:
        assert iso.extrema(x[0], measure)[:2] == pytest.approx(expected, abs=1e-4)
    assert iso.extrema(ufl.dot(x, x), omega.dx).min == pytest.approx(0.09, abs=1e-4)
    assert iso.extrema(omega.normal[0], omega.dGamma("bore")).argmax[0] == pytest.approx(-0.3, 1e-3)


@pytest.mark.parametrize("dim", [2, 3])
def test_no_point_of_a_rough_field_lies_beyond_its_extremes(dim):
    omega = iso.LevelSetGeometry(box(5, dim), shapes.box([-0.7] * dim, [0.5] * dim), 1).inside
    u = ufl.real(random_function(fem.functionspace(omega.mesh, ("P", 3))))
    found = iso.extrema(u, omega.dx)
    values = iso.evaluate(u, np.random.default_rng(0).uniform(-0.7, 0.5, (20_000, dim)))
    assert found.min <= values.min() and values.max() <= found.max
    assert iso.evaluate(u, [found.argmin, found.argmax]) == pytest.approx(found[:2])


def test_the_true_faces_of_a_step_part_count():
    step_parts = pytest.importorskip("step_parts")
    rod = step_parts.step_rod()
    omega = iso.LevelSetGeometry(iso.create_background(COMM, rod, 0.3), rod, 3).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    for measure in omega.dx, omega.dGamma:
        found = iso.extrema(0.8 * x[0] + 0.6 * x[1] + x[2], measure)
        assert found[:2] == pytest.approx((-1.1, 1.1), abs=1e-5)


def test_bad_input():
    background = box(6)
    omega = iso.LevelSetGeometry(background, ball(0.6), 1).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    for field, measure, kind, words in [
        (x, omega.dx, ValueError, "needs a scalar"),
        (1j * x[0], omega.dx, ValueError, "imaginary"),
        (ufl.sqrt(x[0]), omega.dx, ValueError, "NaN at"),
        (x[0], omega.ds, ValueError, "empty"),
        (x[0], ufl.dx(omega.mesh), TypeError, "by a measure"),
    ]:
        with pytest.raises(kind, match=words):
            iso.extrema(field, measure)
