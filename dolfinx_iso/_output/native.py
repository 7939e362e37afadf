"""Loads the C routines from the folder c, and wraps those of searches.c."""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._native.routines import Routines
from .lagrange import Lagrange

_HEADERS = "points soups stitching polygons triangulation element bending nodes surfaces cones"
_SOURCES = (
    *(f"_output/c/{name}.h" for name in _HEADERS.split()),
    *(f"_output/c/{name}.c" for name in ("merge", "groups", "searches")),
)
_NAMES = ("merge_pieces", "find_feet", "number_points", "find_unfolded")
_FOOT = np.dtype([("triangle", np.int64), ("x", float, 3)])


def routines(comm: MPI.Comm) -> Routines:
    """The compiled routines of the output. Collective."""
    return Routines(comm, _SOURCES, _NAMES, {})


def find_feet(
    comm: MPI.Comm, x: NDArray, groups: NDArray, ranges: NDArray[np.int32], corners: NDArray
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The nearest simplex to each point among those of its group, and the foot on it. Collective.

    Args:
        comm: The ranks that search together.
        x: (n, d) the points. It is fastest if those of a group are consecutive.
        groups: (n,) the group of each.
        ranges: (groups, 2) the first simplex of each group and their number, which is not zero.
        corners: (simplices, d, d) segments or triangles.
    """
    dim = x.shape[1]
    triangles = corners
    if dim == 2:  # each segment is the base of an upright triangle
        triangles = in_3d(corners[:, [0, 1, 1]])
        triangles[:, 2, 2] = np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1)
    arrays = in_3d(x), groups.astype(np.int64), ranges, triangles
    (feet,) = routines(comm).call("find_feet", len(x), arrays, [_FOOT])
    return feet["triangle"], feet["x"][:, :dim]


def number_points(comm: MPI.Comm, x: NDArray) -> NDArray[np.int32]:
    """A number for each of (n, d) points, which is the same for those that coincide. Collective."""
    roundoff = np.array(1e-11 * np.abs(x).max(initial=1e-100))
    return routines(comm).call("number_points", len(x), [in_3d(x), roundoff], [np.int32])[0]


def find_unfolded(
    comm: MPI.Comm, element: Lagrange, x: NDArray, connectivity: NDArray
) -> NDArray[np.bool_]:
    """Which of some Lagrange tetrahedra are nowhere inverted. Collective."""
    derivatives, weights = element.jacobian_rule()
    sizes = np.array([len(element.nodes), len(weights)], dtype=np.int64)
    arrays = x, connectivity.astype(np.int64), sizes, derivatives, weights
    return routines(comm).call("find_unfolded", len(connectivity), arrays, [np.bool_])[0]


def in_3d(x: NDArray) -> NDArray[np.float64]:
    """(..., d) points with zeros for the coordinates that they lack."""
    return x if x.shape[-1] == 3 else np.concatenate([x, np.zeros((*x.shape[:-1], 1))], axis=-1)
