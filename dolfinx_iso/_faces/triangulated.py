"""A closed surface of flat triangles, which the cut follows exactly."""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from ..shapes._triangles import NEAR, Triangles
from .face import AHEAD, BEHIND, CROSSED, SNAP, Face, InCells, enclosing_balls

# Relative to the coordinates. A layer between the roundoff and about this is too thin to find its
# material, yet too thick to be ignored. CAD programs leave such noise on coordinates that are 0.
_NOISE = 4e-12
# A periodic cell in an STL file ends on its walls only to single precision.
_SINGLE = 4 * np.finfo(np.float32).eps.item()


class TriangulatedFace(Face):
    """A whole shell, with the signed distance as its function. Construction is collective.

    Triangles that lie almost on a plane of the background are put exactly there.
    """

    def __init__(self, shell: Triangles, background: Background | None) -> None:
        self._background = background
        self.shell = _aligned(shell, background) if background else shell

    def are_flat(self, members: NDArray) -> bool:
        return True

    def sides_of_balls(self, members: NDArray, centres: NDArray, radii: NDArray) -> NDArray:
        windings = self.shell.windings(centres.T, radii)
        return np.where(windings == NEAR, CROSSED, np.where(windings != 0, BEHIND, AHEAD))

    def in_cells(self, members: NDArray, cells: NDArray) -> InCells:
        assert self._background
        centres, radii = enclosing_balls(*self._background.boxes.take(cells, axis=2))
        sides = self.sides_of_balls(members, centres, radii + 4 * SNAP * self._background.reach)
        never = np.zeros(len(cells), dtype=bool)
        return InCells(sides, np.full((len(cells), len(centres) + 1), np.nan), never, never, never)

    def values(self, members: NDArray, cells: NDArray, x: NDArray) -> NDArray[np.float64]:
        return self.shell.distances(x.reshape(len(x), -1).T).reshape(x.shape[1:])


def _aligned(shell: Triangles, background: Background) -> Triangles:
    corners, comm, reach = shell.corners, background.comm, background.reach
    for axis, own in enumerate(background.axes):
        corners = _snapped(corners, axis, np.unique(own), _NOISE * reach, comm)
    for axis in np.flatnonzero(background.periods).tolist():
        walls = background.lower[axis] + np.array([0, background.periods[axis]])
        corners = _snapped(corners, axis, walls, _SINGLE * reach, comm)
    return shell if corners is shell.corners else shell.nudged(corners)


def _snapped(
    corners: NDArray, axis: int, planes: NDArray, tolerance: float, comm: MPI.Comm
) -> NDArray:
    """`corners`, moved along `axis` onto any rank's `planes` that a triangle almost lies on."""
    x = corners[:, :, axis]
    steps = np.abs(x[:, 1:] - x[:, :1]).T
    levels = np.unique(x[np.maximum.reduce(list(steps)) <= 2 * tolerance])
    nearest = np.append(planes, np.inf)[np.searchsorted(planes, levels - tolerance)]
    comm.Allreduce(MPI.IN_PLACE, nearest, op=MPI.MIN)
    targets = np.unique(nearest[(nearest <= levels + tolerance) & (nearest != levels)])
    if not len(targets):
        return corners
    targets = np.append(targets, np.inf)[np.searchsorted(targets, x - tolerance)]
    result = corners.copy()
    result[:, :, axis] = np.where(targets <= x + tolerance, targets, x)
    return result
