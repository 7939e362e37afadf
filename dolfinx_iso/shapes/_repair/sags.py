"""Estimates how far flat triangles are from the smooth surface that they stand for."""

import numpy as np
from numpy.typing import NDArray

from .duplicates import welded
from .soup import edge_lengths, lengths, normals
from .topology import Sides

# A greater angle between the normals of two facets is an edge. Circles have twelve sides or more.
_SMOOTH = np.radians(31)


def estimated_sags(corners: NDArray) -> NDArray[np.float64]:
    """(n,) the sag of each triangle of a closed surface, from the normals of its neighbours.

    A chord that is a long, and turns by θ to the next one, is a θ / 8 from their circle.
    """
    count, dim = corners.shape[:2]
    facets = welded(corners.reshape(-1, dim), np.arange(count * dim).reshape(-1, dim))[1]
    return _sags(corners, facets)[0]


def nearby_sags(corners: NDArray, facets: NDArray, noise: float) -> NDArray[np.float64]:
    """(n,) the largest sag around each triangle, whose vertices are `facets`; 0 below `noise`."""
    sags, neighbours = _sags(corners, facets)
    sags *= sags > noise
    # A sliver hides the sag of itself and of its neighbours.
    for _ in range(2):
        np.maximum.at(sags, neighbours.ravel(), sags[neighbours[::-1].ravel()])
    return sags


def _sags(corners: NDArray, facets: NDArray) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """(n,) the sags, and (2, m) the triangles at each smooth edge."""
    (count, dim), sides = facets.shape, Sides(facets)
    both = np.stack([sides.pairs, sides.pairs + 1])
    facet, normal = sides.facet[both], normals(corners)
    area = lengths(normal)
    normal /= np.where(area > 0, area, 1)[:, None]
    angle = lengths(normal[facet[0]] - normal[facet[1]])
    widths = area[facet]
    if dim == 3:
        widths /= np.maximum(edge_lengths(corners)[facet, sides.corner[both]], 1e-300)
    # A flat face is wider than the facets of its fillet, and has no sag of that size.
    sags = np.where(angle <= _SMOOTH, angle * widths.min(axis=0) / 8, 0)
    sags = np.bincount(facet.ravel(), np.tile(sags, 2), count) / (2 if dim == 2 else 1)
    return sags, facet[:, angle <= _SMOOTH]
