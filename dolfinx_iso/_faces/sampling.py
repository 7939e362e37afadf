"""One way to sample a level set, whether it is a Python function or a UFL expression."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._parallel import collective_errors, with_ghosts

DISCONTINUOUS = (
    "The level set is discontinuous{}. Give a continuous function whose zero set is the boundary, "
    "such as a signed distance, or a Function in a Lagrange space."
)


class LevelSetSampler(Protocol):
    """Samples φ. All methods are collective; points are barycentric."""

    def at_vertices(self) -> NDArray[np.float64]:
        """The value at each vertex, equal on all ranks that have it."""

    def on_cells(self, cells: NDArray, points: NDArray) -> NDArray[np.float64]:
        """(n, m) values at the same m points in n cells."""

    def at_points(self, cells: NDArray, points: NDArray) -> NDArray[np.float64]:
        """(n,) values at n points, each with its own cell."""

    def on_edges(self, cells: NDArray, ends: NDArray, t: NDArray | float) -> NDArray[np.float64]:
        """(n,) values at the fraction t of the way between (n, 2) local vertices of n cells."""


class CallableSampler:
    """A `LevelSetSampler` from a function on (3, N) arrays."""

    def __init__(self, background: Background, function: Callable) -> None:
        self._background, self._function = background, function

    def at_vertices(self) -> NDArray[np.float64]:
        vertex_map = self._background.vertex_map
        values = self._call(self._background.x[: vertex_map.size_local].T.copy())
        return with_ghosts(vertex_map, values)

    def on_cells(self, cells: NDArray, points: NDArray) -> NDArray[np.float64]:
        x = np.zeros((3, len(cells), len(points)))
        for row, corners in zip(x, self._corners(cells), strict=False):
            row[:] = (corners - corners[:, :1]) @ points.T + corners[:, :1]
        return self._call(x.reshape(3, -1)).reshape(x.shape[1:])

    def at_points(self, cells: NDArray, points: NDArray) -> NDArray[np.float64]:
        x = np.zeros((3, len(cells)))
        x[: self._background.dim] = np.einsum("ani,ni->an", self._corners(cells), points)
        return self._call(x)

    def on_edges(self, cells: NDArray, ends: NDArray, t: NDArray | float) -> NDArray[np.float64]:
        places = cells * (self._background.dim + 1) + ends.T
        vertices = self._background.cells.ravel()[places].astype(np.intp)
        x = np.zeros((3, len(cells)))
        for row, axis in zip(x, self._background.axes, strict=False):
            start, end = axis[vertices[0]], axis[vertices[1]]
            row[:] = start + t * (end - start)
        return self._call(x)

    def _corners(self, cells: NDArray) -> NDArray[np.float64]:
        return self._background.axes.take(self._background.cells.take(cells, axis=0), axis=1)

    def _call(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        count = x.shape[1]
        # Non-finite values get a better report later, or do no harm.
        with collective_errors(self._background.comm), np.errstate(all="ignore"):
            values = np.asarray(self._function(x)) if count else np.empty(0)
            if values.shape not in ((count,), (1, count)):
                raise ValueError(
                    f"The level set returned shape {values.shape} for points of shape {x.shape}. "
                    f"It must return one value for each column, shape ({count},)."
                )
            if values.dtype.kind == "c" and not values.imag.any():  # as a complex Constant gives
                values = values.real
            if values.dtype.kind not in "fiu":
                raise TypeError(
                    f"The level set returned {values.dtype} values. It must return real numbers, "
                    "without an imaginary part, and negative inside the domain."
                )
        return values.astype(np.float64).ravel()
