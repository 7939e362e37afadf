"""Cavities with Nédélec elements: every eigenvalue is there, in its place, and no other."""

import maxwell_cavity as demo
import numpy as np
import pytest
from helpers import COMM, box, long, order

import dolfinx_iso as iso
from dolfinx_iso import shapes

pytestmark = pytest.mark.complex


@pytest.mark.parametrize("k", [2, *long(1, 3)])
def test_the_disc_converges(k):
    sizes, exact = [16, 32], demo.exact_eigenvalues(2, 10)
    errors = [np.abs(demo.solve(2, n, k, 10).eigenvalues / exact - 1).max() for n in sizes]
    assert errors[0] < 0.5 / 8**k
    assert order(sizes, errors) > k + 0.7


@pytest.mark.serial
@pytest.mark.parametrize("k", [2, *long(1, 3)])
def test_no_cut_brings_a_spurious_mode(k):
    background, exact = box(16), demo.exact_eigenvalues(2, 10) * demo.RADIUS**2
    rng = np.random.default_rng(k)
    slivers = [((0, 0), 0.625 + overlap) for overlap in (0, 1e-11, 1e-4)]
    anywhere = [(rng.uniform(-0.1, 0.1, 2), rng.uniform(0.6, 0.7)) for _ in range(3)]
    for centre, radius in slivers + anywhere:
        omega = iso.LevelSetGeometry(background, shapes.ball(centre, radius), k).inside
        found = demo.resonances(omega, k, 10).eigenvalues
        assert found == pytest.approx(exact / radius**2, rel=0.7 / 8**k)


def l_shape(dim):
    shape = shapes.box((-1, -1, -0.5)[:dim], (1, 1, 0.5)[:dim])
    shape -= shapes.box((0, -2, -1)[:dim], (2, 0, 1)[:dim])
    return shape.rotated(0.3).translated((0.02, 0.01, 0.03)[:dim])


@pytest.mark.serial
@pytest.mark.parametrize(("dim", "h"), [(2, 0.08), *long((3, 0.22))])
def test_singular_modes_at_a_reentrant_edge(dim, h):
    """From the L-shape's Dirichlet and Neumann eigenvalues."""
    expected = [9.6397238, 15.1972519]
    if dim == 3:
        expected[1:1] = np.pi**2 + np.array([1.4756218, 3.5340314])
    omega = iso.LevelSetGeometry(
        iso.create_background(COMM, l_shape(dim), h), l_shape(dim), 1
    ).inside
    found = demo.resonances(omega, 2, len(expected)).eigenvalues
    assert found == pytest.approx(expected, rel=0.04 * h)


@pytest.mark.serial
@pytest.mark.parametrize(
    ("k", "cells", "count", "tolerance"), [(1, 8, 8, 0.1), *long((2, 10, 23, 6e-3))]
)
def test_the_ball(k, cells, count, tolerance):
    found = demo.solve(3, cells, k, count).eigenvalues
    assert found == pytest.approx(demo.exact_eigenvalues(3, count), rel=tolerance)


@pytest.mark.serial
def test_the_exact_values_of_the_ball():
    """The first zeros of jₘ and (x jₘ)', each 2m + 1 times."""
    zeros, copies = [2.744, 3.870, 4.493, 4.973, 5.763], [3, 5, 3, 7, 5]
    found = demo.RADIUS * np.sqrt(demo.exact_eigenvalues(3, 23))
    assert found == pytest.approx(np.repeat(zeros, copies), abs=1e-3)
