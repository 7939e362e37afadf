"""Rounding errors that would add up over the equal cells of a regular mesh."""

import inspect
from math import fsum

import numpy as np
import pytest
import rounding
import ufl
from dolfinx import fem, mesh
from helpers import COMM, EPSILON, assemble, assert_close, ball, box, maximum
from ufl import conj, grad, inner

import dolfinx_iso as iso


def uncut(dim, k):
    omega = iso.LevelSetGeometry(box(3, dim, -0.7, 1.1), lambda x: x[0] - 5, 1).inside
    V = fem.functionspace(omega.mesh, ("P", k))
    return omega, ufl.TrialFunction(V), ufl.TestFunction(V)


@pytest.mark.parametrize(("dim", "k"), [(2, 1), (2, 2), (2, 4), (3, 1), (3, 3)])
def test_the_rows_of_a_stiffness_matrix_sum_to_zero(dim, k):
    omega, u, v = uncut(dim, k)
    matrix = assemble(iso.form(inner(grad(u), grad(v)) * omega.dx))
    assert not any(fsum(row) for row in matrix.real)
    assert_close(matrix, assemble(fem.form(inner(grad(u), grad(v)) * ufl.dx)), 1e-13)


def test_a_tiny_reaction_term_is_not_taken_for_rounding():
    omega, u, v = uncut(2, 2)
    matrix = assemble(iso.form((inner(grad(u), grad(v)) + 1e-11 * u * conj(v)) * omega.dx))
    assert fsum(matrix.real.ravel()) / 1e-11 == pytest.approx(1.8**2, rel=0.1)


@pytest.mark.parametrize("high", [1.0, 1.1, 1.125])
def test_the_error_of_a_constant_grows_like_a_random_sum(high):
    """That is like 1/h, where errors of one sign would give 1/h²."""
    n, k = 64, 4
    omega = iso.LevelSetGeometry(box(n, 2, -1, high), ball(0.8), k).inside
    error = iso.integrate((iso.solve_poisson(omega, 0, 1) - 1) * omega.dx)
    assert abs(error) < 3 * EPSILON * n * k


@pytest.mark.parametrize("create", [mesh.create_rectangle, mesh.create_box])
def test_shuffling_a_mesh_changes_only_the_rounding(create):
    dim = 2 if create is mesh.create_rectangle else 3
    create = inspect.unwrap(create)  # `make test-rounding` has replaced it
    arguments = COMM, [(-1,) * dim, (1.1,) * dim], (11,) * dim
    meshes = create(*arguments), rounding.shuffling(create, 5)(*arguments)
    volumes = [iso.integrate(1 * iso.LevelSetGeometry(m, ball(0.6), 2).inside.dx) for m in meshes]
    assert volumes[0] == pytest.approx(volumes[1], rel=1e-12)
    x, y = (np.unique(np.concatenate(COMM.allgather(m.geometry.x[:, 0]))) for m in meshes)
    assert 0 < maximum(np.abs(x - y)) < 8 * EPSILON


@pytest.mark.parametrize("batch", [(), (3,)])
@pytest.mark.parametrize("right_side", [None, (12,), (12, 5)])
def test_reversing_an_elimination_changes_only_the_rounding(batch, right_side):
    rng = np.random.default_rng(0)
    matrix = rng.random((*batch, 12, 12)) + 6 * np.eye(12)
    arguments = [matrix, rng.random(right_side)] if right_side else [matrix]
    function = np.linalg.solve if right_side else np.linalg.inv
    function = inspect.unwrap(function)  # `make test-rounding` has replaced it
    usual, reverse = function(*arguments), rounding.reversing(function)(*arguments)
    assert reverse.shape == usual.shape
    assert reverse.flags.c_contiguous
    assert 0 < np.abs(reverse - usual).max() < 20 * EPSILON
