"""Closes cracks and T-junctions."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..._base.arrays import expand_ranges
from .soup import SurfaceError, lengths, place, rounding, size
from .topology import begins, components, distinct_rows, edge_ends, edge_keys, odd, side_keys

# Shares of the widest gap. The first that closes the surface is taken, which spares small features.
_SHARES = (1e-6, 1e-3, 1e-2, 1e-1, 1.0)
_NEIGHBOURS = 8


def default_gap(vertices: NDArray) -> float:
    """The default widest gap to close: 1e-5 of the surface's size, more far from the origin."""
    # Files keep about six digits of the size, or seven of the position.
    extent = size(vertices)
    return max(1e-5 * extent, min(1e-6 * np.abs(vertices).max(), 1e-3 * extent))


def mended(
    vertices: NDArray, facets: NDArray, open_edges: NDArray, movable: NDArray, gap: float
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Triangles with gaps up to this width closed, and which of the old ones each is from.

    Only the movable vertices are welded, and only open edges are split.
    """
    ends, uses = edge_ends(open_edges), np.bincount(facets.ravel(), minlength=len(vertices))
    is_3d = facets.shape[1] == 3
    attempts = []
    for share in _SHARES:
        width = max(share * gap, 2 * rounding(vertices))
        target = _nearby_welded(vertices, movable, uses, width)
        start, end = target[ends].T
        left = odd(edge_keys(start, end)[(start != end) | (not is_3d)])
        attempts.append((width, target, left))
        if not len(left):
            break
    if not len(left) or not is_3d:
        return target[facets], np.arange(len(facets))

    for width, target, left in attempts:  # noqa: B007
        keys, chain = _chains(vertices, left, width)
        if not len(odd(edge_keys(chain[:-1], chain[1:])[keys[:-1] == keys[1:]])):
            break
    return _split(target[facets], keys, chain)


def _nearby_welded(vertices: NDArray, movable: NDArray, uses: NDArray, width: float) -> NDArray:
    """The vertex that each vertex is welded to: the most used of those close together."""
    points = vertices[movable] - vertices[movable[0]]
    # One point for each cell of a grid, so that none has many neighbours.
    first, cell = distinct_rows(np.floor(points * (4 / width)))
    pairs = KDTree(points[first], balanced_tree=False).query_pairs(width, output_type="ndarray")
    clump = components(len(first), *pairs.T)[cell]
    order = np.lexsort((-uses[movable], clump))
    chosen = movable[order[begins(clump[order])]][clump]
    # A long row of close vertices is a finely meshed rim, and must not shrink to a point.
    is_near = lengths(vertices[chosen] - vertices[movable]) <= 3 * width
    target = np.arange(len(vertices))
    target[movable[is_near]] = chosen[is_near]
    return target


def _chains(vertices: NDArray, edges: NDArray, width: float) -> tuple[NDArray, NDArray]:
    """The vertices that lie along each edge from end to end, as (edge keys, vertices)."""
    ends = edge_ends(edges)
    movable = np.unique(ends)
    tree = KDTree(vertices[movable], balanced_tree=False)
    start, along = vertices[ends[:, 0]], vertices[ends[:, 1]] - vertices[ends[:, 0]]
    length = lengths(along)

    def shares(edge: NDArray, vertex: NDArray) -> NDArray:
        offsets = vertices[vertex] - start[edge]
        return np.einsum("ij,ij->i", offsets, along[edge]) / length[edge] ** 2

    # Halve each edge until the ball around a part holds few vertices.
    found, edge = [], np.arange(len(edges))
    middle, half = np.full(len(edges), 0.5), 0.5
    while len(edge):
        distance, near = tree.query(start[edge] + middle[:, None] * along[edge], _NEIGHBOURS)
        is_within = distance <= (half * length[edge] + width)[:, None]
        on, vertex = edge[np.nonzero(is_within)[0]], movable[near[is_within]]
        share = shares(on, vertex)
        is_hit = lengths(vertices[vertex] - start[on] - share[:, None] * along[on]) <= width
        is_hit &= (share > 0) & (share < 1) & (vertex[:, None] != ends[on]).all(axis=1)
        found.append(on[is_hit] * len(vertices) + vertex[is_hit])
        is_full = is_within[:, -1] & (half * length[edge] > width)
        half /= 2
        edge, middle = np.repeat(edge[is_full], 2), (middle[is_full, None] + (-half, half)).ravel()

    edge, vertex = np.divmod(np.unique(np.concatenate(found)), len(vertices))
    share = np.r_[shares(edge, vertex), np.tile([0, 1], len(edges))]
    keys = np.r_[edges[edge], np.repeat(edges, 2)]
    order = np.lexsort((share, keys))
    return keys[order], np.r_[vertex, ends.ravel()][order]


def _split(facets: NDArray, keys: NDArray, chain: NDArray) -> tuple[NDArray, NDArray]:
    """Split triangles at the vertices that `_chains` found on their sides; also give old rows."""
    edges, first, counts = np.unique(keys, return_index=True, return_counts=True)
    edges, first, counts = edges[counts > 2], first[counts > 2], counts[counts > 2]
    origins = np.arange(len(facets))
    for _ in range(3):
        sides = side_keys(facets)
        is_long = np.isin(sides, edges)
        is_hit = is_long.any(axis=1)
        rows = np.flatnonzero(is_hit)
        side = np.where(is_long[rows], sides[rows], -1).argmax(axis=1)
        edge = np.searchsorted(edges, sides[rows, side])
        owner, at = expand_ranges(first[edge], counts[edge] - 1)
        rows, side = rows[owner], side[owner]
        fans = np.stack([chain[at], chain[at + 1], facets[rows, (side + 2) % 3]], axis=1)
        falls = facets[rows, side] > facets[rows, (side + 1) % 3]
        fans[falls] = fans[falls, ::-1]
        facets, origins = np.r_[facets[~is_hit], fans], np.r_[origins[~is_hit], origins[rows]]
    return facets, origins


def opening_error(vertices: NDArray, facets: NDArray, gap: float) -> SurfaceError:
    """The error that says where a surface is open."""
    edges, counts = np.unique(side_keys(facets), return_counts=True)
    ends, is_3d = edge_ends(edges[counts == 1]), facets.shape[1] == 3
    if not len(ends):
        index = np.argmax(counts % 2)
        where = place(vertices[edge_ends(edges[[index]])[0]].mean(axis=0))
        return SurfaceError(
            f"The surface is not closed: {counts[index]} {'triangles' if is_3d else 'segments'} "
            f"meet at {where}. Remove the inner wall there, or give each body a wall of its own."
        )
    remedy = (
        f"Close it, or raise the tolerance: gaps up to {gap:.3g} wide were closed. For flat open "
        "ends, as of a vessel, give cap=True."
    )
    if not is_3d:
        places = ", ".join(map(place, vertices[ends[:4, 0]])) + (", …" if len(ends) > 4 else "")
        return SurfaceError(f"The curve is open: it has loose ends at {places}. {remedy}")
    hole = np.unique(components(len(vertices), *ends.T)[ends[:, 0]], return_inverse=True)[1]
    rims = np.bincount(hole, lengths(vertices[ends[:, 0]] - vertices[ends[:, 1]]))
    lines = []
    for index in np.argsort(-rims, kind="stable")[:4]:
        rim = vertices[ends[hole == index]]
        lines.append(
            f"  {len(rim):,} edge(s) through {place(rim[0, 0])}, within the box from "
            f"{place(rim.min(axis=(0, 1)))} to {place(rim.max(axis=(0, 1)))}\n"
        )
    return SurfaceError(
        f"The surface is open in {len(rims):,} place(s), so it has no inside. The longest rims:\n"
        f"{''.join(lines)}{remedy}"
    )
