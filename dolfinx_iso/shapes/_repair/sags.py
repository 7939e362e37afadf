"""Estimates how far flat triangles are from the smooth surface that they stand for."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .duplicates import welded
from .soup import edge_lengths, lengths, normals
from .topology import Sides

# A greater angle between the normals of two facets is an edge. Circles have twelve sides or more.
_SMOOTH = np.radians(31)


class Curving(NamedTuple):
    """How the true surface bends around n triangles."""

    sags: NDArray[np.float64]  # (n,) the largest nearby; 0 on a plane
    curvatures: NDArray[np.float64]  # (n,) the sum of the principal ones; positive where convex
    unsigned: NDArray[np.float64]  # (n,) likewise, if each edge counts as convex


class _SmoothEdges(NamedTuple):
    """The m smooth edges of n triangles."""

    facets: NDArray[np.intp]  # (2, m)
    turns: NDArray[np.float64]  # (m,) the angle times the length; positive where convex
    areas: NDArray[np.float64]  # (n,) (d - 1)! times those of the triangles
    sags: NDArray[np.float64]  # (n,)


def estimated_sags(corners: NDArray) -> NDArray[np.float64]:
    """(n,) the sag of each triangle of a closed surface, from the normals of its neighbours.

    A chord that is a long, and turns by θ to the next one, is a θ / 8 from their circle.
    """
    count, dim = corners.shape[:2]
    facets = welded(corners.reshape(-1, dim), np.arange(count * dim).reshape(-1, dim))[1]
    return _smooth_edges(corners, facets).sags


def curving_of(corners: NDArray, facets: NDArray, noise: float) -> Curving:
    """That of triangles with these corners and vertices. A sag below `noise` counts as none."""
    edges, (count, dim) = _smooth_edges(corners, facets), facets.shape
    # A sliver hides the sag of itself and of its neighbours.
    sags = edges.sags * (edges.sags > noise)
    for _ in range(2):
        np.maximum.at(sags, edges.facets.ravel(), sags[edges.facets[::-1].ravel()])
    scale = (dim - 1) / 2 / np.maximum(edges.areas, 1e-300)
    curvatures, unsigned = (
        scale * np.bincount(edges.facets.ravel(), np.tile(turns, 2), count)
        for turns in (edges.turns, np.abs(edges.turns))
    )
    return Curving(sags, curvatures, unsigned)


def _smooth_edges(corners: NDArray, facets: NDArray) -> _SmoothEdges:
    (count, dim), sides = facets.shape, Sides(facets)
    both = np.stack([sides.pairs, sides.pairs + 1])
    facet, normal = sides.facet[both], normals(corners)
    area = lengths(normal)
    normal /= np.where(area > 0, area, 1)[:, None]
    change = normal[facet[0]] - normal[facet[1]]
    is_smooth = lengths(change) <= _SMOOTH
    facet, change, corner = facet[:, is_smooth], change[is_smooth], sides.corner[both[0, is_smooth]]
    angle, length = lengths(change), np.ones(len(change))
    if dim == 3:
        length = np.maximum(edge_lengths(corners)[facet[0], corner], 1e-300)
    # A flat face is wider than the facets of its fillet, and has no sag of that size.
    sags = angle * area[facet].min(axis=0) / length / 8
    sags = np.bincount(facet.ravel(), np.tile(sags, 2), count) / (2 if dim == 2 else 1)
    inward = corners[facet[0], corner - 1] - corners[facet[0], corner]
    return _SmoothEdges(facet, np.sign(np.vecdot(change, inward)) * angle * length, area, sags)
