"""Removes vertices and triangles that are there too often."""

import numpy as np
from numpy.typing import NDArray

from .topology import Sides, begins, components, distinct_rows, run_positions, signs

_MIXER = np.uint64(0x9E3779B97F4A7C15)


def welded(vertices: NDArray, facets: NDArray) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Merge equal vertices: the distinct ones in use, sorted, and the triangles on them."""
    used = np.flatnonzero(np.bincount(facets.ravel(), minlength=len(vertices)))
    points = vertices.take(used, axis=0) + 0.0  # -0.0 has other bits
    # Sorting by a hash removes most copies, several times faster than sorting rows does.
    hashes = np.zeros(len(points), dtype=np.uint64)
    for bits in points.view(np.uint64).T:
        hashes = (hashes ^ bits ^ bits >> np.uint64(32)) * _MIXER
        hashes ^= hashes >> np.uint64(29)
    order = np.argsort(hashes)
    points = points.take(order, axis=0)
    is_first = begins(points)
    points = points[is_first]
    first, inverse = distinct_rows(points)
    numbers = np.empty(len(vertices), dtype=np.int64)
    numbers[used[order]] = inverse[np.cumsum(is_first) - 1]
    return points[first], numbers[facets]


def thinned(facets: NDArray, groups: NDArray) -> tuple[NDArray, NDArray, NDArray[np.int8]]:
    """Keep each triangle once, or as often as there are bodies that share it.

    Returns:
        The triangles, sorted and with sorted corners; their groups; and how each was given:
        1 oriented like its sorted corners, -1 against them, 0 both ways.
    """
    dim = facets.shape[1]
    swaps = sum(facets[:, i] > facets[:, j] for j in range(dim) for i in range(j))
    votes, facets = signs(np.asarray(swaps) % 2 == 0), np.sort(facets, axis=1)
    order = np.lexsort((votes, groups, facets[:, -1], facets[:, 0] << 32 | facets[:, 1]))
    facets, groups, votes = facets.take(order, axis=0), groups[order], votes[order]
    is_first = begins(facets)
    if is_first.all():
        return facets, groups, votes
    which = np.cumsum(is_first) - 1
    needed = _copies_needed(facets[is_first], np.bincount(which))[which]
    votes = np.where(needed == 1, np.sign(np.bincount(which, votes))[which], votes)
    kept = run_positions(is_first) < needed
    return facets[kept], groups[kept], votes[kept].astype(np.int8)


def _copies_needed(facets: NDArray, copies: NDArray) -> NDArray[np.int64]:
    """How many of its copies each distinct triangle keeps."""
    # An inner wall is repeated as a whole, and ends at edges where more sheets meet.
    sides = Sides(facets)
    sheet = components(len(facets), sides.facet[sides.pairs], sides.facet[sides.pairs + 1])
    least = np.full(sheet.max() + 1, copies.max())
    np.minimum.at(least, sheet, copies)

    # A sheet that is closed by itself is a body, and needs no copy.
    rim = np.flatnonzero(sides.valence != 2)
    rows = np.stack([sides.key[rim], sheet[sides.facet[rim]]], axis=1)
    first, inverse = distinct_rows(rows)
    keys, sheets = rows[first[np.bincount(inverse) % 2 == 1]].T
    meets = np.flatnonzero(keys[1:] == keys[:-1])
    linked = components(len(least), sheets[meets], sheets[meets + 1])
    common = np.zeros(linked.max() + 1, dtype=np.int64)
    np.gcd.at(common, linked, least)
    needed = least // common[linked]

    # Where those copies leave the surface open, they were accidents.
    edge = np.cumsum(begins(keys)) - 1
    is_open = np.bincount(edge, needed[sheets])[edge] % 2 == 1
    needed[np.isin(linked, linked[sheets[is_open]])] = 1
    return needed[sheet]
