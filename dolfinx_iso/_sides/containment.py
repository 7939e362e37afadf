"""How far points lie outside the domain's part of a cell."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import NONE, equal_rows
from .._base.cells import barycentric
from .._base.matrices import inverse
from .._bending.bends import Bends
from .._cut.volumes import Trees
from .._parallel import least_per_row
from .selection import Selection

_PAIRS_AT_ONCE = 500_000


def are_surely_inside(selection: Selection, cells: NDArray, points: NDArray) -> NDArray[np.bool_]:
    """Which (n, d) reference points within n owned cells are in the side, as is quickly seen.

    That is all of them in whole cells, and in those that a surface of triangles has cut.
    """
    result, parts = selection.untrimmed[cells], selection.cut.parts
    if not isinstance(parts.volumes, Trees):
        return result
    rows, owners = selection.parts
    numbers, owners = parts.first[rows][parts.count[rows] > 0], owners[parts.count[rows] > 0]
    some_part, owner = (
        np.full(len(selection.parents), NONE),
        np.full(len(parts.volumes.roots), NONE),
    )
    some_part[owners], owner[numbers] = numbers, owners
    rows = np.flatnonzero(some_part[cells] != NONE)
    found = parts.volumes.part_at(some_part[cells[rows]], barycentric(points[rows]))
    result[rows] |= owner[found] == cells[rows]
    return result


def distances_outside(selection: Selection, cells: NDArray, points: NDArray) -> NDArray[np.float64]:
    """How far (n, d) reference points in n owned cells are from the side, on the reference cell.

    A point beyond its cell is first moved onto it.
    """
    points = np.maximum(barycentric(points), 0)
    points = points[:, 1:] / points.sum(axis=1, keepdims=True)
    result = np.where(are_surely_inside(selection, cells, points), 0, np.inf)
    rows = np.flatnonzero(result)
    for asking, _, distances in _to_subfacets(selection, cells[rows], points[rows]):
        np.minimum.at(result, rows[asking], distances)
    if isinstance(selection.cut.parts.volumes, Trees):
        return result

    parts, owners = selection.parts
    asking, places = equal_rows(owners, cells[rows])
    pieces = selection.cut.parts.pieces(parts[places])
    asking, corners = rows[asking[pieces.parent]], pieces.vertices[:, :, 1:]
    with np.errstate(all="ignore"):  # a sliver has a subfacet close by
        gradients = inverse(corners[:, 1:] - corners[:, :1])
        local = barycentric(np.einsum("na,naj->nj", points[asking] - corners[:, 0], gradients))
        result[asking[local.min(axis=1) > -1e-9]] = 0
    return result


def unbent(selection: Selection, bends: Bends, cells: NDArray, points: NDArray) -> NDArray:
    """(n, d) reference points in n owned cells, less the shift of the nearest boundary there.

    They are then as far from the flat boundary as they were from the bent one.
    """
    result = points.copy()
    for asking, places, distances in _to_subfacets(selection, cells, points):
        rows, nearest, _ = least_per_row(asking, distances)
        result[rows] -= bends.moved(selection.boundary.rows[places[nearest]], points[rows])[0]
        result[rows] += points[rows]
    return result


def _to_subfacets(
    selection: Selection, cells: NDArray, points: NDArray
) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.float64]]]:
    """In batches, the pairs of a point and a subfacet of its cell, and their distances."""
    boundary = selection.boundary
    counts = np.bincount(boundary.cells, minlength=len(selection.parents))[cells]
    ends = np.flatnonzero(np.diff(np.cumsum(counts) // _PAIRS_AT_ONCE)) + 1
    for rows in np.split(np.arange(len(cells)), ends):
        asking, places = equal_rows(boundary.cells, cells[rows])
        corners = boundary.take(places).pieces.vertices[..., 1:] - points[rows[asking], None]
        yield rows[asking], places, _distances_from_origin(corners)


def _distances_from_origin(corners: NDArray) -> NDArray[np.float64]:
    """The distance from the origin to each segment (2D) or triangle (3D) of (n, d, d) corners."""
    found = []
    with np.errstate(all="ignore"):
        for a, b in combinations(corners.transpose(1, 0, 2), 2):
            shares = np.nan_to_num(np.vecdot(a, a - b) / np.vecdot(a - b, a - b))
            found.append(np.linalg.norm(a + np.clip(shares, 0, 1)[:, None] * (b - a), axis=1))
        if corners.shape[1] == 3:
            normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
            turns = np.vecdot(np.cross(corners, np.roll(corners, -1, axis=1)), normals[:, None])
            heights = np.abs(np.vecdot(corners[:, 0], normals)) / np.linalg.norm(normals, axis=1)
            found.append(np.where((turns > 0).all(axis=1), heights, np.inf))
    return np.min(found, axis=0)
