"""Reinitialisation, against distances that are known in closed form."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import (
    ball,
    box,
    level_set_function,
    long,
    maximum,
    norm,
    order,
    random_function,
    unstructured,
)

import dolfinx_iso as iso
from dolfinx_iso import shapes

DISTANCE = ball(0.55, (0.03, -0.02, 0))


def distorted(x):
    return DISTANCE(x) * np.exp(x[0] + 0.5 * np.sin(2 * x[1]))


def error_within(phi, exact, width):
    values = exact(phi.function_space.tabulate_dof_coordinates().T)
    return maximum(np.abs(phi.x.array - values)[np.abs(values) < width])


@pytest.mark.parametrize(
    ("dim", "k"), [(2, 1), (2, 2), (2, 3), (2, 4), (3, 1), (3, 2), *long((3, 3))]
)
def test_the_distance_and_the_boundary_keep_full_order(dim, k):
    sizes, errors, shifts = (16, 32, 64) if dim == 2 else (10, 20), [], []
    for n in sizes:
        background = unstructured(n, dim)
        phi = iso.reinitialize(level_set_function(background, k, distorted))
        errors.append(error_within(phi, DISTANCE, 4 / n))
        omega = iso.LevelSetGeometry(background, phi, k).inside
        x = ufl.SpatialCoordinate(omega.mesh) - ufl.as_vector([0.03, -0.02, 0][:dim])
        shifts.append(norm(ufl.sqrt(ufl.dot(x, x)) - 0.55, omega.dGamma))
    assert order(sizes, errors) > k + 0.6 and order(sizes, shifts) > k + 0.8


def test_far_away_it_is_nearly_the_distance():
    phi = iso.reinitialize(level_set_function(box(48), 2, lambda x: np.tanh(20 * DISTANCE(x))))
    # The apex of the cone lies within a cell.
    assert error_within(phi, DISTANCE, 9) < 0.03 and error_within(phi, DISTANCE, 0.4) < 4e-3


@pytest.mark.parametrize("scale", [1e-250, 1e-9, 1e12, 1e250, -3])
def test_the_scale_does_not_matter(scale):
    phi = level_set_function(unstructured(12), 2, distorted)
    expected, before = np.sign(scale) * iso.reinitialize(phi).x.array, scale * phi.x.array
    phi.x.array[:] = before
    found = iso.reinitialize(phi)
    assert maximum(np.abs(found.x.array - expected)) < 1e-10
    assert found.name == "phi" and (phi.x.array == before).all()


@pytest.mark.parametrize(("dim", "k"), [(2, 1), (2, 3), (3, 2)])
@pytest.mark.parametrize("normal", [(1, 0, 0), (0.6, 0.8, 0), (0.5**0.5, -(0.5**0.5), 0)])
def test_planes_stay_also_on_facets_and_at_walls(dim, k, normal):
    n = 8
    for offset in (0, 0.13):

        def plane(x, offset=offset):
            return np.dot(normal, x) - offset

        phi = iso.reinitialize(level_set_function(box(n, dim), k, lambda x: 5 * plane(x)))
        assert error_within(phi, plane, 2 / n) < 1e-10


def test_a_boundary_that_meets_a_wall_keeps_its_order():
    sizes, errors, distance = (16, 32, 64), [], ball(0.8, (0.55, 0.13, 0))
    for n in sizes:
        phi = iso.reinitialize(level_set_function(box(n), 2, lambda x: distance(x) * (2 + x[1])))
        errors.append(error_within(phi, distance, 2 / n))
    assert order(sizes, errors) > 2.6


@pytest.mark.parametrize("gap", [-0.2, -0.01, 0, 0.01, 0.1])
def test_bodies_that_merge(gap):
    centre, radius = 0.4 + gap / 2, 0.4
    shape = shapes.ball((-centre, 0.01), radius) | shapes.ball((centre, 0.01), radius)
    height = np.sqrt(max(radius**2 - centre**2, 0))

    def exact(x):
        """Within the wedge between the centres, a corner is nearest."""
        across, up = np.abs(x[0]), np.abs(x[1] - 0.01)
        wedge = (gap < 0) & (up * centre < height * (centre - across))
        return np.where(wedge, -np.hypot(across, height - up), shape.distance(x))

    phi = iso.reinitialize(level_set_function(box(40), 2, lambda x: 7 * shape.distance(x)))
    assert error_within(phi, exact, 0.15) < (0.025 if gap > -0.1 else 0.015) * (1 + 2 * (gap <= 0))
    assert error_within(phi, lambda x: np.where(abs(x[0]) > 0.45, exact(x), 9), 0.1) < 1e-4


def test_a_surface_of_triangles_is_a_first_level_set():
    corners = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]) * 1.5 - 0.71
    shape = shapes.polyhedron(corners, [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]])
    first = iso.interpolate(shape, fem.functionspace(box(10, 3), ("P", 2)))
    assert error_within(first, shape.distance, 9) < 1e-12
    assert error_within(iso.reinitialize(first), shape.distance, 0.3) < 0.15  # its tips are blunted


def test_many_calls_hardly_move_the_boundary():
    background = box(32)
    phi = level_set_function(background, 2, distorted)
    for _ in range(20):
        phi = iso.reinitialize(phi)
    omega = iso.LevelSetGeometry(background, phi, 2).inside
    assert iso.integrate(1 * omega.dx) == pytest.approx(np.pi * 0.55**2, rel=1e-4)


@pytest.mark.parametrize(("dim", "k"), [(2, 1), (2, 2), (2, 4), (3, 2)])
def test_noise_keeps_its_signs_and_gets_short_distances(dim, k):
    phi = random_function(fem.functionspace(unstructured(6, dim), ("P", k)))
    phi.x.array[np.abs(phi.x.array) < 0.1] = 0
    found = iso.reinitialize(phi).x.array
    assert (np.sign(found) == np.sign(phi.x.array)).all() and maximum(np.abs(found)) < 0.8


def test_bad_input():
    background = box(4)
    with pytest.raises(ValueError, match="does not change sign"):
        iso.reinitialize(level_set_function(background, 2, lambda x: 2 + x[0]))
    with pytest.raises(ValueError, match="does not change sign"):
        iso.reinitialize(level_set_function(background, 2, lambda x: 0 * x[0]))
    with pytest.raises(ValueError, match="NaN or infinite at 9 nodes"):
        iso.reinitialize(
            level_set_function(background, 2, lambda x: np.where(x[0] > 0.9, np.nan, x[1]))
        )
