"""How far points lie outside the domain's part of a cell."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from .._active.mesh import ActiveMesh
from .._base.matrices import inverse
from .._quadrature.pieces import expand_ranges
from .._quadrature.rules import barycentric


def distances_outside(active: ActiveMesh, cells: NDArray, points: NDArray) -> NDArray[np.float64]:
    """Of (n, d + 1) barycentric points from the domain in n owned cells, on the reference cell.

    A point beyond its cell is first moved onto it.
    """
    selection, division = active.selection, active.geometry.division
    points = np.maximum(points, 0)
    points = points[:, 1:] / points.sum(axis=1, keepdims=True)
    result = np.where(selection.covered[cells] | active.side.is_surface, 0, np.inf)
    rows = np.flatnonzero(result)

    def members(owners: NDArray) -> tuple[NDArray, NDArray]:
        first, end = (np.searchsorted(owners, cells[rows], side) for side in ("left", "right"))
        asking, places = expand_ranges(first, end - first)
        return rows[asking], places

    asking, places = members(selection.subfacet_cells)
    corners = division.subfacets.corners[selection.subfacets[places], :, 1:] - points[asking, None]
    np.minimum.at(result, asking, _distances_from_origin(corners))

    parts, owners = selection.parts
    asking, places = members(owners)
    pieces = division.parts.pieces(parts[places])
    asking, corners = asking[pieces.parent], pieces.vertices[:, :, 1:]
    with np.errstate(all="ignore"):  # a sliver has a subfacet close by
        gradients = inverse(corners[:, 1:] - corners[:, :1])
        local = barycentric(np.einsum("na,naj->nj", points[asking] - corners[:, 0], gradients))
        result[asking[local.min(axis=1) > -1e-9]] = 0
    return result


def _distances_from_origin(corners: NDArray) -> NDArray[np.float64]:
    """Of segments in 2D or triangles in 3D, with (n, d, d) corners."""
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
