"""Closes the cracks between the merged triangles of a surface.

Two cells divide the line between them alike, unless one of them needs more corners to keep its
triangles accurate. These corners are then pinned in the other cell, whose triangles are divided
at them.
"""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .._active.mesh import ActiveMesh
from .._base.arrays import consecutive_ranges
from .._base.cells import barycentric, cell_corners
from .lagrange import Lagrange
from .merging import Merged, Pins, TriangleGroups, merge
from .native import number_points

_MOST_SAG = 0.1  # of an edge, relative to its length; polygons.h allows a little less


def merge_seamlessly(
    active: ActiveMesh, cells: NDArray, element: Lagrange, triangles: TriangleGroups
) -> Merged:
    """As `merge` for a surface, but with hardly a corner on another triangle's edge. Collective."""
    merged = merge(active, cells, element, triangles)
    vertices = cell_corners(active.mesh, cells)[merged.groups]
    x = np.einsum("pi,pia->pa", barycentric(merged.coordinates), vertices)
    starts, hanging = _hanging_corners(active.mesh.comm, x, merged.connectivity[:, :3])
    again, owners, counts = np.unique(
        merged.groups[starts], return_inverse=True, return_counts=True
    )
    pins = Pins(consecutive_ranges(counts), hanging[np.argsort(owners, kind="stable")])
    some = triangles._replace(ranges=triangles.ranges[again])
    fresh = merge(active, cells[again], element, some, pins=pins)
    return _replaced(merged, again, fresh._replace(groups=again[fresh.groups]))


def _hanging_corners(
    comm: MPI.Intracomm, x: NDArray, corners: NDArray
) -> tuple[NDArray, NDArray[np.float64]]:
    """The corners of all ranks that may lie within an edge of these triangles. Collective.

    Returns:
        For each such pair, the point at which the edge starts, and the position of the corner.
    """
    starts, ends = corners.ravel(), corners[:, [1, 2, 0]].ravel()
    places = number_points(comm, (x[starts] + x[ends]) / 2)
    single = np.bincount(places)[places] == 1
    starts, a, b = starts[single], x[starts[single]], x[ends[single]]
    loose = np.concatenate(comm.allgather(a))
    if not len(a):
        return starts, a
    middles, lengths = (a + b) / 2, np.linalg.norm(b - a, axis=1)
    near = KDTree(loose).query_ball_point(middles, lengths / 2 * (1 - 1e-6))
    edges = np.repeat(np.arange(len(a)), np.fromiter(map(len, near), int))
    found = loose[np.concatenate(near).astype(int)]
    aside = np.linalg.norm(np.cross(found - a[edges], (b - a)[edges]), axis=1)
    is_close = aside < _MOST_SAG * lengths[edges] ** 2
    return starts[edges[is_close]], found[is_close]


def _replaced(merged: Merged, stale: NDArray, fresh: Merged) -> Merged:
    """The cells of all groups but the stale ones, followed by the fresh cells."""
    stays = ~np.isin(merged.groups, stale)
    kept = (np.cumsum(stays) - 1)[merged.connectivity[stays[merged.connectivity[:, 0]]]]
    rest = Merged(merged.groups[stays], merged.coordinates[stays], merged.sources[stays], kept)
    return rest.joined(fresh)
