"""Meshes that are made for a shape."""

from functools import reduce
from operator import and_, or_

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from helpers import COMM, box, norm
from solids import block, turned

import dolfinx_iso as iso
from dolfinx_iso.shapes import Shape, ball, cylinder, half_space, torus

DIMS = pytest.mark.parametrize("dim", [2, 3])


def count(domain):
    return domain.topology.index_map(domain.topology.dim)


@DIMS
def test_it_covers_the_shape_closely_and_is_balanced(dim):
    shape = turned(torus((5, 0, 0)[:dim], 1, 0.3), dim, 2)
    background = iso.create_background(COMM, shape, h=0.04 if dim == 2 else 0.1)
    geometry = iso.LevelSetGeometry(background, shape, 2)
    omega = geometry.inside
    assert iso.integrate(1 * omega.dx) == pytest.approx(
        2 * np.pi * (0.6 if dim == 2 else 0.09 * np.pi), rel=1e-4
    )
    assert iso.integrate(1 * omega.ds) == 0 and geometry.summary().low_order_cells == 0
    assert (
        count(omega.mesh).size_global > (0.8 if dim == 2 else 0.4) * count(background).size_global
    )
    work = COMM.allgather(
        count(omega.mesh).size_local + 19 * count(geometry.surface.mesh).size_local
    )
    assert max(work) < 1.05 * np.mean(work)


def test_bounds_come_from_half_spaces_materials_and_boxes_around_level_sets():
    triangle = reduce(
        and_, [half_space((0, 0), (-1, 0)), ~half_space((0, 0), (0, 1)), half_space((1, 0), (1, 1))]
    )
    disc = Shape(lambda x: np.hypot(x[0], x[1]) - 0.5) & block(2, (-1, -1), (1, 1))
    for shape, area in [
        (triangle.scaled(1e-6), 5e-13),
        (triangle | ball((30, 40), 0.5), 0.5 + np.pi / 4),
        ({"a": triangle, "b": disc.translated((-2, 0))}, 0.5 + np.pi / 4),
    ]:
        background = iso.create_background(COMM, shape, h=0.1 * area**0.5)
        assert iso.integrate(
            1 * iso.LevelSetGeometry(background, shape, 3).inside.dx
        ) == pytest.approx(area, rel=1e-4)
        assert count(background).size_global < 3000


@DIMS
def test_a_shape_within_one_cell(dim):
    shape = block(dim, (0, 0, 0), (1, 2, 1))
    omega = iso.LevelSetGeometry(iso.create_background(COMM, shape, h=10), shape, 1).inside
    assert iso.integrate(1 * omega.dx) == pytest.approx(2, rel=1e-12)


def test_a_shape_that_outgrows_its_background_is_reported():
    plate = block(2, (0, 0), (2, 1))
    part = plate - ball((1, 0.5), 0.4)
    background = iso.create_background(COMM, part, h=0.05)
    for changed in (iso.refine_near_boundary, iso.partition_by_level_set):
        with pytest.warns(iso.UnresolvedGeometryWarning, match="is clipped there"):
            iso.LevelSetGeometry(changed(background, part), plate - ball((1.2, 0.5), 0.4), 1)


def test_bad_input():
    disc, square = ball((0, 0), 1), block(2, (0, 0), (1, 1))
    for shape, h, message in [
        (half_space((0, 0), (1, 0)), 1, "unbounded"),
        (~disc, 1, "unbounded"),
        (lambda x: x[0] ** 2 + x[1] ** 2 - 1, 1, "Intersect it with a box"),
        (disc & ball((3, 0), 1), 0.1, "empty"),
        (disc - ball((0, 0), 2), 0.1, "empty"),
        (square - square, 0.1, "empty"),
        (disc, 0, "must be positive"),
        (disc, 1e-4, "limit is 50,000,000"),
        (ball((0, 0, 0), 1), 1e-4, "limit is 50,000,000"),
        (disc, 1e-9, "cells across"),
        (disc & ufl.SpatialCoordinate(box(2))[0], 0.1, "belongs to a mesh"),
    ]:
        with pytest.raises(ValueError, match=message):
            iso.create_background(COMM, shape, h=h)
    for shape, message in [
        (square - square, "shape is empty"),
        (ball((5, 5), 1), "shape is empty"),
        (ball((0, 0, 0), 1), "shape is 3D, but the background is 2D"),
        (Shape(ufl.SpatialCoordinate(box(2))[0]).scaled(2), "cannot be moved"),
    ]:
        with pytest.raises(ValueError, match=message):
            iso.LevelSetGeometry(box(4), shape, 1)


def test_a_thousand_holes():
    holes = [ball((i + 0.5, j + 0.5), 0.3, name=f"hole.{i}") for i in range(40) for j in range(25)]
    plate = block(2, (0, 0), (40, 25)) - reduce(or_, holes)
    omega = iso.LevelSetGeometry(iso.create_background(COMM, plate, h=0.2), plate, 3).inside
    assert iso.integrate(1 * omega.dx) == pytest.approx(1000 * (1 - 0.09 * np.pi), rel=1e-3)
    assert iso.integrate(1 * omega.dGamma("hole.17")) == pytest.approx(15 * np.pi, rel=2e-3)


def test_the_preconditioner_and_the_partition_take_a_part():
    part = block(3, (-0.9, -0.7, -0.3), (0.9, 0.7, 0.3)) - cylinder((0, 0, -1), (0, 0, 1), 0.35)
    omega = iso.LevelSetGeometry(iso.partition_by_level_set(box(12, 3), part), part, 2).inside
    V = fem.functionspace(omega.mesh, ("P", 2))
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(omega.mesh)
    F = ufl.inner(ufl.grad(u), ufl.grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega)
    F += iso.nitsche(u, v, omega, x[2], measure=omega.dGamma(("z-", "z+")))
    problem = LinearProblem(*iso.form(ufl.system(F)), petsc_options_prefix="part_")
    iso.set_preconditioner(problem.solver, V)
    problem.solver.setTolerances(max_it=999)  # rules out the direct solver
    assert (
        norm(problem.solve() - x[2], omega.dx) < 1e-4 and problem.solver.getIterationNumber() < 25
    )
