"""Puts the faces of a shell that are almost on the mesh's planes exactly there."""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._background.periodic import PeriodicBackground
from ..shapes._triangles import Triangles

# Relative to the coordinates. Between rounding and about this, a layer is too thin for its material
# to be told, yet too thick to be ignored. CAD programs leave such noise on coordinates that are 0.
_NOISE = 4e-12
# A periodic cell in an STL file ends on its walls only to single precision.
_SINGLE = 4 * np.finfo(np.float32).eps.item()


def aligned(shell: Triangles, background: Background) -> Triangles:
    """The shell, with such coordinates replaced by those of the background's. Collective."""
    corners = shell.corners
    for axis, own in enumerate(background.axes):
        corners = _snapped(
            corners, axis, np.unique(own), _NOISE * background.reach, background.comm
        )
        if isinstance(background, PeriodicBackground) and background.periods[axis]:
            walls = background.lower[axis] + np.array([0, background.periods[axis]])
            corners = _snapped(corners, axis, walls, _SINGLE * background.reach, background.comm)
    return shell if corners is shell.corners else Triangles(corners, shell.faces, shell.names)


def _snapped(
    corners: NDArray, axis: int, planes: NDArray, tolerance: float, comm: MPI.Comm
) -> NDArray:
    """The corners, moved onto those of all ranks' sorted planes that a triangle almost lies on."""
    x = corners[:, :, axis]
    steps = np.abs(x[:, 1:] - x[:, :1]).T
    levels = np.unique(x[np.maximum.reduce(list(steps)) <= 2 * tolerance])
    nearest = np.append(planes, np.inf)[np.searchsorted(planes, levels - tolerance)]
    comm.Allreduce(MPI.IN_PLACE, nearest, op=MPI.MIN)
    targets = np.unique(nearest[(nearest <= levels + tolerance) & (nearest != levels)])
    if not len(targets):
        return corners
    targets, result = (
        np.append(targets, np.inf)[np.searchsorted(targets, x - tolerance)],
        corners.copy(),
    )
    result[:, :, axis] = np.where(targets <= x + tolerance, targets, x)
    return result
