"""Where the values of an image cross a threshold, on the edges between its voxels' centres."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from .grid import centres

_CHUNK = 2**14
_REACH = 4  # voxels on either side of an edge, through which the values are interpolated
_NODES = np.arange(1 - _REACH, 1 + _REACH)
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
_ERROR, _STEP_ERROR = 0.1, 0.7  # in edges: on a smooth slope, and at a step


class LevelCrossings(NamedTuple):
    """A chunk of the points where an image crosses its threshold, on edges along one axis."""

    axis: int
    stride: int  # from a voxel to the next along that axis, in C order
    voxels: NDArray[np.intp]  # (n,) the flat index of each edge's first voxel
    shares: NDArray[np.float32]  # (n,) how far along its edge each crossing lies
    errors: NDArray[np.float32]  # (n,) by how much of the edge that may be wrong

    def points(self, sizes: tuple[int, ...], shares: NDArray | float) -> NDArray[np.float64]:
        """(n, 3) positions, in voxels, of the points at the fractions `shares` along the edges."""
        points = centres(self.voxels, sizes)
        points[:, self.axis] += shares
        return points


def find_crossings(
    inside: NDArray[np.bool_], grey: NDArray | None, threshold: float
) -> tuple[list[LevelCrossings], float]:
    """All crossings, in chunks that fit the cache, and the mean jump of the grey values at them.

    Without grey values the crossings lie midway, and the jump is 0.
    """
    found, jumps = [], 0.0
    for axis, size in enumerate(inside.shape):
        stride, changes = int(np.prod(inside.shape[axis + 1 :])), np.zeros_like(inside)
        lines = np.moveaxis(inside, axis, 0)
        np.not_equal(lines[:-1], lines[1:], out=np.moveaxis(changes, axis, 0)[:-1])
        edges = np.flatnonzero(changes)
        for start in range(0, len(edges), _CHUNK):
            voxels = edges[start : start + _CHUNK]
            shares, errors = (np.full(len(voxels), v, np.float32) for v in (0.5, _STEP_ERROR))
            if grey is not None:
                values = _along(grey, voxels, axis, size) - threshold
                shares, errors = _locate(values)
                jumps += np.abs(values[_REACH] - values[_REACH - 1]).sum()
            found.append(LevelCrossings(axis, stride, voxels, shares, errors))
    return found, jumps / max(sum(len(chunk.voxels) for chunk in found), 1)


def _along(grey: NDArray, voxels: NDArray, axis: int, size: int) -> NDArray[np.float64]:
    """(len(_NODES), n) grey values of the voxels before and after each of `voxels`, along an axis.

    Beyond the image, the values continue with their slopes mirrored.
    """
    indices = list(np.unravel_index(voxels, grey.shape))
    wanted = indices[axis] + _NODES[:, None]
    indices[axis] = within = np.clip(wanted, 0, size - 1)
    values = grey[tuple(indices)].astype(np.float64)
    nodes, rows = np.nonzero(wanted != within)
    mirrored = nodes + 2 * (within - wanted)[nodes, rows]
    values[nodes, rows] += values[nodes, rows] - values[mirrored, rows]
    return values


def _locate(values: NDArray[np.float64]) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Find the zero of the polynomial through each column of values, between its middle two.

    Returns its position and its possible error, both as fractions of the step between those two.
    """
    before, first, second, after = values[_REACH - 2 : _REACH + 2]
    coefficients = _TO_POWERS @ (values * np.sign(second - first))
    shares = np.full(len(first), 0.5)
    for halving in range(2, 16):
        shares -= np.sign(polyval(shares, coefficients, tensor=False)) / 2**halving
    # A step between two plateaus could be anywhere on its edge.
    beside, jump = np.abs(first - before) + np.abs(after - second), np.abs(second - first)
    errors = np.interp(beside / (beside + jump).clip(1e-300), (0.15, 0.3), (_STEP_ERROR, _ERROR))
    # Voxels that all equal the threshold are outside, with their whole width.
    level = ((first == 0) & (before >= 0)) | ((second == 0) & (after >= 0))
    shares[level], errors[level] = 0.5, _STEP_ERROR
    return shares.astype(np.float32), errors.astype(np.float32)
