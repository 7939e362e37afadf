"""Divides polygons into triangles."""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from ..._native.routines import Routines
from .._repair.soup import check_count

MAX_CORNERS = 20_000


def check_polygons(sizes: NDArray) -> None:
    """Raise if polygons with these numbers of corners are too many, or one is too large."""
    check_count(int(np.maximum(sizes - 2, 0).sum()))
    check_count(int(sizes.max(initial=0)), "corners in one polygon", MAX_CORNERS)


def unrolled(corners: NDArray, sizes: NDArray) -> NDArray[np.int64]:
    """(n, 3) the triangles of some strips, all oriented like the first of their strip.

    Args:
        corners: Vertices, list after list. Within a list, -1 begins another strip.
        sizes: How long each list is.
    """
    corners = np.r_[-1, np.insert(corners, np.cumsum(sizes), -1)]
    places, is_vertex = np.arange(len(corners)), corners >= 0
    first = np.flatnonzero(is_vertex[:-2] & is_vertex[1:-1] & is_vertex[2:])
    check_count(len(first))
    is_turned = (places - np.maximum.accumulate(places * ~is_vertex))[first] % 2 == 0
    return corners[np.stack([first + is_turned, first + ~is_turned, first + 2], axis=1)]


def triangulated(vertices: NDArray, corners: NDArray, sizes: NDArray) -> tuple[NDArray, NDArray]:
    """(n, 3) triangles, and the polygon of each.

    Args:
        vertices: (m, 3) coordinates.
        corners: Rows of `vertices`, polygon after polygon.
        sizes: How many corners each polygon has.
    """
    polygon = np.repeat(np.arange(len(sizes)), np.maximum(sizes - 2, 0))
    if (sizes == 3).all():
        return corners.reshape(-1, 3), polygon
    library = Routines(MPI.COMM_SELF, ("shapes/_formats/polygons.h",), ("clip_ears",), {})
    arrays = vertices, corners.astype(np.int64), sizes.astype(np.int64)
    return library.call("clip_ears", len(sizes), arrays, [np.int64])[0].reshape(-1, 3), polygon
