"""Which triangles meet at which edges, and what hangs together."""

import numpy as np
from numpy.typing import NDArray

from ..._parallel import local_components

_SHIFT = 32


def edge_keys(start: NDArray, end: NDArray) -> NDArray[np.int64]:
    """One number for each pair of vertices, whichever way round."""
    return np.minimum(start, end).astype(np.int64) << _SHIFT | np.maximum(start, end)


def edge_ends(keys: NDArray) -> NDArray[np.int64]:
    """(n, 2) the two vertices of each edge key. In 2D both are the same."""
    return np.stack([keys >> _SHIFT, keys & (1 << _SHIFT) - 1], axis=1)


def side_keys(facets: NDArray) -> NDArray[np.int64]:
    """(n, d) the edge key of each side of some triangles. Side i begins at corner i."""
    return edge_keys(facets, facets if facets.shape[1] == 2 else np.roll(facets, -1, axis=1))


def odd(keys: NDArray) -> NDArray[np.int64]:
    """The keys that occur an odd number of times, sorted."""
    distinct, counts = np.unique(keys, return_counts=True)
    return distinct[counts % 2 == 1]


class Sides:
    """The sides (half-edges) of all triangles, sorted so that those on an edge are adjacent.

    Attributes:
        key: The key of each side's edge.
        facet: Its triangle.
        corner: Where in the triangle it begins.
        direction: 1 or -1. Neighbours that are oriented alike have opposite ones.
        valence: How many sides its edge has.
        pairs: The first side of each edge that has two.
    """

    def __init__(self, facets: NDArray) -> None:
        dim, keys = facets.shape[1], side_keys(facets).ravel()
        order = np.argsort(keys, kind="stable")
        self.key, self.facet, self.corner = keys[order], order // dim, (order % dim).astype(np.int8)
        rises = self.corner == 0 if dim == 2 else (facets < np.roll(facets, -1, 1)).ravel()[order]
        self.direction = signs(rises)
        starts = np.flatnonzero(begins(self.key))
        counts = np.diff(starts, append=len(keys))
        self.valence, self.pairs = np.repeat(counts.astype(np.int32), counts), starts[counts == 2]


def signs(is_positive: NDArray) -> NDArray[np.int8]:
    """1 for true, -1 for false."""
    return 2 * is_positive.astype(np.int8) - 1


def begins(rows: NDArray) -> NDArray[np.bool_]:
    """Whether each entry or row differs from the one before."""
    result = np.zeros(len(rows), dtype=bool)
    result[:1] = True
    for column in np.atleast_2d(rows.T):
        result[1:] |= column[1:] != column[:-1]
    return result


def run_positions(is_first: NDArray) -> NDArray[np.int64]:
    """How far each entry is from the start of its run."""
    index = np.arange(len(is_first))
    return index - np.maximum.accumulate(index * is_first)


def distinct_rows(rows: NDArray) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Where the distinct rows first occur, in their sorted order, and which of them each row is."""
    order = np.lexsort(rows.T[::-1])
    is_first = begins(rows[order])
    inverse = np.empty(len(rows), dtype=np.int64)
    inverse[order] = np.cumsum(is_first) - 1
    return order[is_first], inverse


def components(count: int, first: NDArray, second: NDArray) -> NDArray[np.int64]:
    """The component of each node of a graph with these links."""
    return local_components(count, first, second)[1].astype(np.int64)


def signed_components(
    count: int, first: NDArray, second: NDArray, differ: NDArray
) -> tuple[NDArray[np.int64], NDArray[np.int8]]:
    """The connected component of each node of a graph, and a sign ±1 for each node.

    Link i joins `first[i]` to `second[i]`, whose signs are opposite just if `differ[i]`. In a
    component where that is impossible, the signs are 0.
    """
    # Each node is there twice, once with either sign.
    second = second + count * differ
    both = np.r_[first, first + count], np.r_[second, (second + count) % (2 * count)]
    plus, minus = components(2 * count, *both).reshape(2, count)
    labels = np.unique(np.minimum(plus, minus), return_inverse=True)[1]
    return labels, np.sign(minus - plus).astype(np.int8)
