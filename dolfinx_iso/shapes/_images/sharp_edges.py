"""For edges one voxel wide, compares an image's values with those that a distance predicts."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import NDArray

from .crossings import LevelCrossings
from .grid import Grid, centres, neighbours

_RAMP_WIDTHS = np.array([0.75, 1, 1.25, 1.5, 2, 3])
_SAMPLES = 10_000
_BETTER = 0.8  # a ramp has parameters to fit, so it must do clearly better


class SharpEdges:
    """The voxels on both sides of the crossings, and a model of their values.

    A value says how full its voxel is, as in a scan or a mask, unless the values clearly follow a
    ramp in the distance alone, as in a drawing. Then `ramp` has its coefficients, and else is None.
    The two models differ by a curvature term.
    """

    def __init__(
        self,
        distance: Grid,
        crossings: list[LevelCrossings],
        values: NDArray,
        threshold: float,
        contrast: float,
        spacing: NDArray,
    ) -> None:
        self._distance, self._values = distance, values
        self._threshold, self._contrast = threshold, contrast
        self._voxel_size = spacing[np.array(values.shape) > 1].mean()
        beside = np.zeros(values.size, dtype=bool)
        for chunk in crossings:
            beside[chunk.voxels] = beside[chunk.voxels + chunk.stride] = True
        voxels = np.flatnonzero(beside)
        self._chunks = [(own, self._widths(own)) for own in np.array_split(voxels, len(crossings))]
        self.ramp = None if values.dtype == bool else self._fit_ramp(voxels)

    def misfits(self) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
        """Yield voxels, weights, and how much fuller they are than predicted, as a length."""
        for voxels, widths in self._chunks:
            heights, given = self._sample(voxels)
            if self.ramp is None:
                found = _fractions(heights, widths) - 0.5
            else:
                found = self._ramps(heights) @ self.ramp
            # These voxels make a layer twice as thick as their largest width.
            yield voxels, np.ones(1), 2 * widths.max(axis=0).clip(0.5) * (given - found)

    def _fit_ramp(self, voxels: NDArray) -> NDArray[np.float64] | None:
        voxels = voxels[:: len(voxels) // _SAMPLES + 1]
        heights, given = self._sample(voxels)
        ramps, fractions = self._ramps(heights), _fractions(heights, self._widths(voxels)) - 0.5
        ramp = np.linalg.lstsq(ramps, given, rcond=1e-3)[0]
        errors = [np.linalg.norm(given - found) for found in (ramps @ ramp, fractions)]
        return ramp if errors[0] < _BETTER * errors[1] else None

    def _ramps(self, heights: NDArray) -> NDArray[np.float64]:
        return np.clip(-heights[:, None] / (self._voxel_size * _RAMP_WIDTHS), -0.5, 0.5)

    def _sample(self, voxels: NDArray) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The distance at some voxels, and their values, from about −½ to ½."""
        sizes = self._values.shape
        given = self._values[np.unravel_index(voxels, sizes)].astype(np.float64) - self._threshold
        return self._distance.at(centres(voxels, sizes)), given / self._contrast

    def _widths(self, voxels: NDArray) -> NDArray:
        """(3, n) how much the distance changes across some voxels, along each axis."""
        around = self._distance.flat[neighbours(voxels, self._values.shape)]
        return np.abs(around[:, 1] - around[:, 0]) / 2


def _fractions(heights: NDArray[np.float64], widths: NDArray) -> NDArray[np.float64]:
    """The share of each voxel in which a linear function is negative.

    The function is `heights` at the centres, and changes by (3, n) `widths` across the voxels.
    """
    widths = widths.astype(np.float64).clip(0.01)
    depths, volumes = widths.sum(axis=0) / 2 - np.abs(heights), np.zeros(len(heights))
    for corner in product((0, 1), repeat=3):
        if sum(corner) < 3:  # the plane is nearer than the centre
            beyond = np.maximum(depths - np.array(corner) @ widths, 0)
            volumes += (-1) ** sum(corner) * beyond * beyond * beyond
    smaller = volumes / (6 * widths.prod(axis=0))
    return np.where(heights > 0, smaller, 1 - smaller)
