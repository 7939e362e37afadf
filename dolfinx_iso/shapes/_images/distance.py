"""A smooth signed distance from the surface at which an image crosses a threshold.

Grey values make a poor level set: they are steep at the surface and flat beside it. So this takes
the exact distance from the crossings, smooths it, and moves it back: first in the local mean, which
keeps the volume, and then wherever the image has more detail than is left.

Lengths are in the unit of `spacing`, and all arrays have three axes.
"""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from .crossings import LevelCrossings, find_crossings
from .detail import restore_detail
from .grid import Grid
from .sharp_edges import SharpEdges

# Passes of the filter (1, 2, 1) / 4, each with a variance of half a voxel squared.
_GREY_PASSES, _BINARY_PASSES = 4, 10
_REFITS = 3
# In voxels: what smoothing takes off a staircase is less than this, in the root mean square.
_ROUGH = 0.12
# The mean jump at the crossings, over the contrast, is about 0.65 for the sharpest edges.
_SHARP = 0.52

# Yields voxels, their weights, and by how much the distance is too large there.
type _Misfits = Callable[[], Iterable[tuple[NDArray, NDArray, NDArray]]]


def smooth_distance(
    inside: NDArray[np.bool_], grey: NDArray | None, threshold: float, spacing: NDArray
) -> Grid:
    """The signed distance from an image's boundary, as a smooth spline on its voxels.

    It is negative where the mask `inside` (in C order) is true. `grey` is None for a binary image.
    """
    crossings, jump = find_crossings(inside, grey, threshold)
    if not crossings:
        return Grid((1, 1, 1), -float(spacing @ inside.shape))
    distance = _distance(crossings, inside.shape, spacing)
    np.negative(distance.values, out=distance.values, where=inside)
    passes = _BINARY_PASSES if grey is None else _GREY_PASSES
    _smooth(distance, crossings, passes, _ROUGH * spacing.max())
    _subtract_means(distance, _misfits_at(distance, crossings), passes)
    values, level = (inside, 0.5) if grey is None else (grey, threshold)
    low, high = float(values.min()), float(values.max())
    is_midway = abs(level - (low + high) / 2) < 0.05 * (high - low)
    if grey is None or (is_midway and jump > _SHARP * (high - low)):
        # Sharp edges cannot be interpolated without a bias, but the sum of their voxels has none.
        edges = SharpEdges(distance, crossings, values, level, high - low, spacing)
        _subtract_means(distance, edges.misfits, passes)
        if edges.ramp is None:
            distance.diffuse(-1 / 24)  # planes in voxels overrate a convex body by curvature / 24
    restore_detail(distance, crossings, inside, spacing)
    return distance


def _distance(crossings: list[LevelCrossings], sizes: tuple[int, ...], spacing: NDArray) -> Grid:
    """The distance from each voxel's centre to the nearest crossing, found axis by axis."""

    def squares(axis: int, *others: int) -> Grid:
        grid = Grid(sizes, np.inf)
        for chunk in (chunk for chunk in crossings if chunk.axis == axis):
            for end, shares in ((0, chunk.shares), (chunk.stride, 1 - chunk.shares)):
                voxels = chunk.voxels + end
                grid.flat[voxels] = np.minimum(grid.flat[voxels], spacing[axis] * shares)
        grid.sweep(axis, spacing[axis])
        for other in others:
            grid.envelope(other, spacing[other])
        return grid

    nearest = squares(1, 2)
    np.minimum(nearest.values, squares(2, 1).values, out=nearest.values)
    nearest.envelope(0, spacing[0])
    np.minimum(nearest.values, squares(0, 1, 2).values, out=nearest.values)
    np.sqrt(nearest.values, out=nearest.values)
    return nearest


def _smooth(distance: Grid, crossings: list[LevelCrossings], passes: int, rough: float) -> None:
    """Smooth the distance: much where that just removes the voxels' steps, elsewhere little."""
    sizes = distance.values.shape
    distance.diffuse(0.25)
    detail, work = Grid(sizes, 0), Grid(sizes, 0)
    detail.values[:] = distance.values
    for _ in range(2):  # the second time gives curved surfaces back what they have shrunk
        work.values[:] = detail.values
        work.diffuse(0.25, passes)
        detail.values -= work.values
    work.values[:], density = 0, Grid(sizes, 1e-3)
    for voxels, weights, values in _misfits_at(detail, crossings)():
        work.flat[voxels] += weights * values**2
        density.flat[voxels] += weights
    for grid in (work, density):
        grid.diffuse(0.25, passes, mirror=True)
    # The share of the detail that is removed: all below `rough`, and none above twice that.
    share = np.divide(work.values, density.values, out=work.values)
    share *= np.float32(-1 / (3 * rough**2))
    share += 4 / 3
    np.clip(share, 0, 1, out=share)
    work.diffuse(0.25)
    distance.values -= np.multiply(share, detail.values, out=share)


def _misfits_at(distance: Grid, crossings: list[LevelCrossings]) -> _Misfits:
    """The misfits of a distance: its values at the crossings, where it should be zero."""

    def misfits() -> Iterable[tuple[NDArray, NDArray, NDArray]]:
        for chunk in crossings:
            values = distance.at(chunk.points(distance.values.shape, chunk.shares))
            yield chunk.voxels, 1 - chunk.shares, values
            yield chunk.voxels + chunk.stride, chunk.shares, values

    return misfits


def _subtract_means(distance: Grid, misfits: _Misfits, passes: int) -> None:
    """A few times, move the surface by the local mean of its misfits."""
    # The floor lets the correction fade away from the surface.
    density, total = (Grid(distance.values.shape, floor) for floor in (1e-3, 0))
    for refit in range(_REFITS):
        total.values[:] = 0
        for voxels, weights, values in misfits():
            total.flat[voxels] += weights * values
            if refit == 0:
                density.flat[voxels] += weights
        for grid in (total, density) if refit == 0 else (total,):
            grid.diffuse(0.25, passes, mirror=True)
        distance.values -= np.divide(total.values, density.values, out=total.values)
