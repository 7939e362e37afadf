"""Numbers on the voxels of an image, and the loops of voxels.h. Nothing here communicates."""

from functools import cache

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._native.routines import Routines


@cache
def _library() -> Routines:
    names = ("diffuse", "sweep", "envelope", "evaluate", "confine")
    return Routines(MPI.COMM_SELF, ("shapes/_images/voxels.h",), names, {})


class Grid:
    """Single-precision values on voxels, which are also the coefficients of a cubic B-spline.

    It has three axes. Points are (n, 3) arrays of fractional indices.
    """

    def __init__(self, sizes: tuple[int, ...], value: float) -> None:
        self.values = np.full(sizes, value, dtype=np.float32)
        self.flat = self.values.reshape(-1)

    def diffuse(self, rate: float, passes: int = 1, mirror: bool = False) -> None:
        """Add `rate` times each axis's second differences. Without `mirror`, end values stay."""
        for axis in range(3):
            self._on_lines("diffuse", axis, rate, passes, mirror)

    def sweep(self, axis: int, spacing: float) -> None:
        """Carry the known distances along an axis to all voxels, and square them."""
        self._on_lines("sweep", axis, spacing)

    def envelope(self, axis: int, spacing: float) -> None:
        """Extend squared distances over one more axis, by the lower envelope of parabolas."""
        self._on_lines("envelope", axis, spacing)

    def repeat_within(self, axis: int, margin: int) -> None:
        """Make the values in a margin at both ends of an axis repeat those between."""
        lines = np.moveaxis(self.values, axis, 0)
        if len(lines) > 1:
            ends = np.r_[:margin, len(lines) - margin : len(lines)]
            lines[ends] = lines[(ends - margin) % (len(lines) - 2 * margin) + margin]

    def at(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        """The spline's values at some points. Beyond the outer voxels it goes on linearly."""
        values = np.empty(len(points))
        self._call("evaluate", len(points), points, values)
        return values

    def confine(self, points: NDArray[np.float64], bounds: NDArray[np.float64]) -> None:
        """Move the spline towards (n, 2) lower and upper bounds at some points."""
        self._call("confine", len(points), points, bounds)

    def _on_lines(self, name: str, axis: int, *options: float) -> None:
        if self.values.shape[axis] > 1:
            self._call(name, 0, np.int64(axis), np.array(options, dtype=np.float64))

    def _call(self, name: str, count: int, *arrays: ArrayLike) -> None:
        sizes = np.array(self.values.shape, dtype=np.int64)
        _library().call(name, count, [self.values, sizes, *map(np.asarray, arrays)], [])


def centres(voxels: NDArray, sizes: tuple[int, ...]) -> NDArray[np.float64]:
    """(n, 3) the centres of voxels as fractional indices, from their flat indices."""
    return np.stack(np.unravel_index(voxels, sizes), axis=1, dtype=np.float64)


def neighbours(voxels: NDArray, sizes: tuple[int, ...]) -> NDArray[np.intp]:
    """(3, 2, n) each voxel's two neighbours along each axis, or itself at the image's edge."""
    strides = sizes[1] * sizes[2], sizes[2], 1
    axes = zip(np.unravel_index(voxels, sizes), sizes, strides, strict=True)
    return np.array(
        [(voxels - stride * (i > 0), voxels + stride * (i < size - 1)) for i, size, stride in axes]
    )
