"""Finds the edges that are sides of regular polygons, into which exporters divide circles."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .._repair.soup import lengths
from .facets import Facets
from .vectors import unit, without

# In multiples of the noise: how much equal lengths may differ.
_EQUAL = 10


def circle_tangents(
    facets: Facets, rows: NDArray, angle: float
) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Those of the edges `rows` that are chords of circles, and (n, 2, 3) tangents at their ends.

    Three equal edges in a row that turn alike, by no more than `angle`, make a circle.
    """
    ends, tolerance = facets.ends[rows], _EQUAL * facets.noise
    spans = facets.vertices[ends[:, 1]] - facets.vertices[ends[:, 0]]
    sizes, chords = lengths(spans), unit(spans)
    away = (chords[:, None] * np.array([[1], [-1]])).reshape(-1, 3)
    keys = np.column_stack([10.0 * ends.ravel(), np.repeat(sizes / tolerance, 2)])
    # An edge that has no equal at a vertex need not be searched for.
    order = np.lexsort(keys.T[::-1])
    is_twin = np.abs(np.diff(keys[order], axis=0)).max(axis=1, initial=0) < 1
    some = np.union1d(order[:-1][is_twin], order[1:][is_twin])
    if not len(some):
        return rows[:0], np.empty((0, 2, 3))
    ways = away[some] / (1.05 * angle + 1e-3)
    gaps, found = KDTree(np.hstack([keys[some], ways])).query(
        np.hstack([keys[some], -ways]), distance_upper_bound=1
    )
    onward, is_known = np.arange(len(away)), np.zeros(len(away), dtype=bool)
    onward[some[gaps < 1]], is_known[some[gaps < 1]] = some[found[gaps < 1]], True

    tangents = unit(away - away[onward]).reshape(-1, 2, 3) * np.array([[1], [-1]])
    mirrored = -without(tangents, chords[:, None], 2)[:, ::-1]
    is_arc = lengths(tangents - mirrored)[:, 0] * sizes < tolerance
    is_arc &= is_known.reshape(-1, 2).all(axis=1)
    is_sure = (is_known & is_arc[onward // 2]).reshape(-1, 2) | is_arc[:, None]
    is_found = is_sure.any(axis=1)
    return rows[is_found], np.where(is_sure[..., None], tangents, mirrored)[is_found]
