"""Cells with many triangles keep little, and still give all that a cut has."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import COMM, box, unstructured
from scipy.spatial import ConvexHull

import dolfinx_iso as iso
from dolfinx_iso._regions import shell_rules
from dolfinx_iso.shapes import polyhedron

DIMS = pytest.mark.parametrize("dim", [2, 3])


def globe(dim, count=1500):
    points = np.random.default_rng(0).normal(size=(count, dim))
    hull = ConvexHull(0.8 * points / np.linalg.norm(points, axis=1, keepdims=True))
    return hull, polyhedron(hull.points, hull.simplices)


@DIMS
def test_the_simplices_of_any_parts_fill_them(dim):
    hull, shape = globe(dim)
    background = unstructured(3, dim)
    cut = iso.LevelSetGeometry(background, shape, 1)._geometry.cut
    parts = cut.parts
    rows = np.random.default_rng(0).permutation(np.tile(np.arange(len(parts.cell)), 2))
    pieces = parts.pieces(rows)
    x = pieces.vertices @ cut.background.x[cut.background.cells[parts.cell[rows[pieces.parent]]]]
    sizes = np.abs(np.linalg.det(np.diff(x[..., :dim], axis=1))) / (2 if dim == 2 else 6)
    is_inside = parts.material[rows[pieces.parent]] == 0
    whole = np.abs(
        np.linalg.det(cut.background.jacobians(cut.background.cells[cut.materials == 0]))
    )
    volume = sizes[is_inside].sum() / 2 + whole.sum() / (2 if dim == 2 else 6)
    assert COMM.allreduce(volume) == pytest.approx(hull.volume, rel=1e-12)
    assert np.array_equal(np.unique(pieces.parent), np.arange(len(rows)))
    assert not len(parts.pieces(rows[:0]).measure)


@DIMS
def test_only_the_cells_divide_a_triangle(dim):
    hull, shape = globe(dim)
    cut = iso.LevelSetGeometry(box(1, dim), shape, 1)._geometry.cut
    assert COMM.allreduce(len(cut.subfacets.measure)) < 1.5 * len(hull.simplices)


def test_crowded_facets_close_each_cell():
    """The divergence theorem, with another weight in each cell."""
    omega = iso.LevelSetGeometry(unstructured(3, 3), globe(3)[1], 1).inside
    weight = fem.Function(fem.functionspace(omega.mesh, ("DG", 0)))
    weight.interpolate(lambda x: 2 + np.sin(9 * x[0] + 5 * x[1] - 7 * x[2]))
    x, n = ufl.SpatialCoordinate(omega.mesh), ufl.FacetNormal(omega.mesh)
    flux = weight * x * (1 + x[0])
    outflow = ufl.dot(flux, omega.normal) * omega.dGamma + ufl.jump(flux, n) * omega.dS
    assert iso.integrate(outflow) == pytest.approx(iso.integrate(ufl.div(flux) * omega.dx), 1e-12)


@DIMS
def test_the_volume_may_be_compressed_in_batches(dim, monkeypatch):
    monkeypatch.setattr(shell_rules, "_PIECES_AT_ONCE", 500)
    hull, shape = globe(dim)
    omega = iso.LevelSetGeometry(box(4, dim), shape, 1).inside
    corners = hull.points[hull.simplices]
    cones = np.abs(np.linalg.det(corners)) / (2 if dim == 2 else 6)
    squares = (corners[..., 0] ** 2).sum(axis=1) + corners[..., 0].sum(axis=1) ** 2
    moment = cones @ squares / ((dim + 1) * (dim + 2))
    found = [iso.integrate(f * omega.dx) for f in (1, ufl.SpatialCoordinate(omega.mesh)[0] ** 2)]
    assert found == pytest.approx([hull.volume, moment], rel=1e-11)
