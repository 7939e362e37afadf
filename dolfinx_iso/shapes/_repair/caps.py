"""Closes the flat open ends of a surface, as those of a vessel."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order
from scipy.spatial import KDTree

from .._formats.polygons import check_polygons, triangulated
from .soup import SurfaceError, lengths, place, size
from .topology import components, edge_ends

# Of a rim's size: how far from one plane its vertices may be.
_FLAT = 0.02
_MOST_RIMS = 1000


class _Rim(NamedTuple):
    """A closed line of open edges."""

    rows: NDArray[np.int64]  # its vertices in order
    centre: NDArray[np.float64]
    axes: NDArray[np.float64]  # (3, 3) two directions in its plane, and the normal
    size: float

    def flat(self, x: NDArray) -> NDArray[np.complex128]:
        """(n, 3) points in the rim's plane."""
        return (x - self.centre) @ (self.axes[0] + 1j * self.axes[1])


def caps(vertices: NDArray, open_edges: NDArray) -> list[NDArray[np.int64]]:
    """The triangles of each cap, in the order of their centres' x, then y, then z."""
    ends = edge_ends(open_edges)
    found = _polygons(vertices, ends) if vertices.shape[1] == 3 else _chords(vertices, ends[:, 0])
    centres = np.array([vertices[np.unique(cap)].mean(axis=0) for cap in found])
    # On a grid, shifted off the round numbers, so that rounding does not change the order.
    cells = np.floor((centres - vertices.min(axis=0)) / size(vertices) * 9973 + 0.382)
    return [found[number] for number in np.lexsort(cells.T[::-1])]


def _chords(vertices: NDArray, loose: NDArray) -> list[NDArray[np.int64]]:
    """In 2D, a segment from each loose end to the nearest one."""
    nearest = KDTree(vertices[loose]).query(vertices[loose], 2)[1][:, 1]
    if (is_alone := nearest[nearest] != np.arange(len(loose))).any():
        raise SurfaceError(
            f"It cannot be capped: the loose end at {place(vertices[loose[is_alone][0]])} has no "
            "other that is nearest to it in turn. Close it with a segment."
        )
    pairs = np.column_stack([loose, loose[nearest]])
    return list(pairs[pairs[:, 0] < pairs[:, 1], None])


def _polygons(vertices: NDArray, ends: NDArray) -> list[NDArray[np.int64]]:
    """A polygon for each rim. One within another is a hole in that, as in the end of a pipe."""
    rims, found = sorted(_rims(vertices, ends), key=lambda rim: -rim.size), []
    while rims:
        outer, outline = rims[0], rims.pop(0).rows
        turn = _turn(outer, vertices[outline])
        for rim in list(rims):
            x = vertices[rim.rows]
            is_level = np.abs((x - outer.centre) @ outer.axes[2]).max() <= _FLAT * outer.size / 10
            if is_level and _winding(outer.flat(vertices[outline]) - outer.flat(x[:1])):
                hole = rim.rows[:: -int(turn * _turn(outer, x))]
                outline = _bridged(vertices, outline, hole)
                rims = [other for other in rims if other is not rim]
        check_polygons(sizes := np.array([len(outline)]))
        found.append(triangulated(vertices, outline, sizes)[0])
    return found


def _rims(vertices: NDArray, ends: NDArray) -> list[_Rim]:
    counts = np.bincount(ends.ravel())
    if (counts > 2).any():
        raise SurfaceError(
            f"It cannot be capped: two openings touch at {place(vertices[counts.argmax()])}."
        )
    rows, links = np.unique(ends, return_inverse=True)
    links, rims = links.reshape(-1, 2), []
    starts = np.unique(components(len(rows), *links.T), return_index=True)[1]
    if len(starts) > _MOST_RIMS:
        raise SurfaceError(f"It has {len(starts):,} openings, which are too many to be its ends.")
    graph = sparse.csr_array((np.ones(len(links)), tuple(links.T)), shape=(len(rows),) * 2)
    for start in starts:
        own = rows[depth_first_order(graph, start, directed=False, return_predecessors=False)]
        x = vertices[own]
        axes = np.linalg.eigh(np.cov(x.T))[1].T[::-1]
        rims.append(rim := _Rim(own, x.mean(axis=0), axes, size(x)))
        if (height := np.abs((x - rim.centre) @ axes[2]).max()) > _FLAT * rim.size:
            raise SurfaceError(
                f"It cannot be capped: the opening around {place(rim.centre)} is not flat, but "
                f"leaves its plane by {height:.3g}. Cut it off along a plane, or close it."
            )
    return rims


def _turn(rim: _Rim, x: NDArray) -> float:
    """1 or -1, by the sense in which a polygon runs in the plane of a rim."""
    z = rim.flat(x)
    return 1.0 if (z.conj() * np.roll(z, -1)).imag.sum() > 0 else -1.0


def _winding(z: NDArray[np.complex128]) -> int:
    """How often a polygon winds around zero."""
    return round(np.angle(np.roll(z, -1) * z.conj()).sum() / (2 * np.pi))


def _bridged(vertices: NDArray, outline: NDArray, hole: NDArray) -> NDArray[np.int64]:
    """One polygon, which goes to a hole by the shortest way, around it and back."""
    nearest = KDTree(vertices[outline]).query(vertices[hole])[1]
    start = int(lengths(vertices[outline[nearest]] - vertices[hole]).argmin())
    around = np.append(np.roll(hole, -start), hole[start])
    return np.concatenate([outline[: nearest[start] + 1], around, outline[nearest[start] :]])
