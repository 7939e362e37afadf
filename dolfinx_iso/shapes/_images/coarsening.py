"""Leaves fewer triangles where a net is smooth, as the cut's time and memory go with them."""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from ..._native.routines import Routines

# How far an edge may be from the smooth surface, in voxels, and a triangle's normal from its.
_SAG, _ANGLE = 0.125, np.radians(30)
# The longest edge that each pass collapses. The short ones go first, which keeps triangles round.
_LENGTHS = 0.45 * 2 ** (np.arange(9) / 2)


def coarsened(
    points: NDArray[np.float64], triangles: NDArray[np.int32], is_locked: NDArray[np.bool_]
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The (n, 3, 3) corners of the triangles that are left, and a mask of those.

    The triangles of each interface must be oriented alike. Both arrays are changed.
    """
    library = Routines(MPI.COMM_SELF, ("shapes/_images/coarsen.c",), ("coarsen",), {})
    limits = np.array([_SAG, np.cos(_ANGLE), len(_LENGTHS)])
    arrays = points, triangles, np.array([len(triangles)]), is_locked, limits, _LENGTHS
    library.call("coarsen", len(points), arrays, [np.uint8])
    is_left = triangles[:, 0] >= 0
    return points[triangles[is_left]], is_left
