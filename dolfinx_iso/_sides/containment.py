"""How far points lie outside the domain's part of a cell."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import equal_rows
from .._base.cells import barycentric
from .._base.matrices import inverse
from .._bending.bends import Bends
from .._parallel import least_per_row
from .selection import Selection


def distances_outside(selection: Selection, cells: NDArray, points: NDArray) -> NDArray[np.float64]:
    """How far (n, d) reference points in n owned cells are from the side, on the reference cell.

    A point beyond its cell is first moved onto it.
    """
    points = np.maximum(barycentric(points), 0)
    points = points[:, 1:] / points.sum(axis=1, keepdims=True)
    result = np.where(selection.untrimmed[cells], 0, np.inf)
    rows = np.flatnonzero(result)

    asking, places = equal_rows(selection.boundary.cells, cells[rows])
    corners = selection.boundary.take(places).pieces.vertices[..., 1:] - points[rows[asking], None]
    np.minimum.at(result, rows[asking], _distances_from_origin(corners))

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
    asking, places = equal_rows(selection.boundary.cells, cells)
    corners = selection.boundary.take(places).pieces.vertices[..., 1:] - points[asking, None]
    rows, nearest, _ = least_per_row(asking, _distances_from_origin(corners))
    result = points.copy()
    result[rows] -= bends.moved(selection.boundary.rows[places[nearest]], points[rows])[0]
    result[rows] += points[rows]
    return result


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
