"""Gives a smoothed distance back the thin features and sharp bends that its image has."""

import numpy as np
from numpy.typing import NDArray

from .crossings import LevelCrossings
from .grid import Grid, centres, neighbours

_ROUNDS, _SWEEPS = 3, 6
# In voxels: how far the surface may pass on the wrong side of a voxel's centre, and how deep
# within a thin feature its voxels stay.
_SLACK, _CORE = 0.2, 0.25
# Smoothing has flattened the distance across thin features, so small values are far from zero.
_FLATTENED = 0.2


def restore_detail(
    distance: Grid, crossings: list[LevelCrossings], inside: NDArray[np.bool_], spacing: NDArray
) -> None:
    """Correct `distance` in place, so that its zero set passes each crossing within its error.

    The voxels of a thin body or gap are also kept some way inside it, so that it does not vanish.
    """
    sizes = inside.shape
    thin_ends = [
        [_are_thin(distance, inside, chunk.voxels + end) for end in (0, chunk.stride)]
        for chunk in crossings
    ]
    for _ in range(_ROUNDS):
        demands = []
        for chunk, thin in zip(crossings, thin_ends, strict=True):
            # The steps of the coarsest axis leave some uncertainty along the others too.
            h, shares = np.sqrt(spacing[chunk.axis] * spacing.max()), chunk.shares
            reach = h * chunk.errors * np.where(thin[0] | thin[1], _FLATTENED, 1)
            demands.append(_unmet(distance, chunk.points(sizes, shares), -reach, reach))
            signs = np.where(inside.ravel()[chunk.voxels], -1, 1)
            for end, sign, share in ((0, signs, shares), (1, -signs, 1 - shares)):
                depth = np.where(thin[end], np.minimum(_CORE, share / 2), -_SLACK * h)
                voxels = chunk.voxels + end * chunk.stride
                rows = np.flatnonzero(thin[end] | (sign * distance.flat[voxels] < 0))
                depth, sign, points = depth[rows], sign[rows], centres(voxels[rows], sizes)
                limits = np.where(sign > 0, depth, -np.inf), np.where(sign > 0, np.inf, -depth)
                demands.append(_unmet(distance, points, *limits))
        for points, bounds in demands * _SWEEPS:
            distance.confine(points, bounds)


def _unmet(
    distance: Grid, points: NDArray, lower: NDArray, upper: NDArray
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The points at which the distance is out of bounds or close to them, and those bounds."""
    values = distance.at(points)
    rows = np.flatnonzero((values < lower + 0.05) | (values > upper - 0.05))
    return points[rows], np.stack([lower[rows], upper[rows]], axis=1, dtype=np.float64)


def _are_thin(distance: Grid, inside: NDArray[np.bool_], voxels: NDArray) -> NDArray[np.bool_]:
    """Which voxels belong to a thin body or gap, and do not just lie on a thick one."""
    others, is_inside = neighbours(voxels, inside.shape), inside.ravel()[voxels]
    alike = inside.ravel()[others] == is_inside
    depths = np.where(is_inside, np.float32(-1), np.float32(1)) * distance.flat[others] * alike
    return (depths.max(axis=(0, 1)) < _CORE) | (alike[:, 0] == alike[:, 1]).all(axis=0)
