"""What the cut and the deformation may ask of a face, whatever it came from."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# The sides of a face that a set reaches, as bits.
BEHIND, AHEAD, CROSSED = 1, 2, 3
# Relative to the coordinates: a vertex this close to a face lies on it.
SNAP = 32 * np.finfo(np.float64).eps
_STEP = 1e-5  # the step of the finite differences for a gradient, in cell sizes


class InCells(NamedTuple):
    """For n pairs of a face and a cell: the face's values there, and whether it cuts the cell."""

    sides: NDArray[np.int8]  # which sides of the face the cell reaches
    values: NDArray[
        np.float64
    ]  # (n, d + 1) its linear interpolant at the vertices; NaN for a shell
    filled: NDArray[np.bool_]  # whether the cell is behind the face, where all values vanish
    missed: NDArray[np.bool_]  # whether the face passes between the vertices
    coarse: NDArray[np.bool_]  # whether the cell is too large for the face's radius


class Face:
    """The zero set of a function that is negative behind it and positive ahead of it.

    One object may hold `count` faces of a kind, so that thousands are evaluated at once. Each
    method therefore answers n queries, and `members` says which of those faces each query is
    about. The methods that take `cells` are collective. The defaults assume nothing of the face.
    """

    count = 1
    extent = 0.0  # the largest length in its description, which sets the size of rounding errors

    def are_flat(self, members: NDArray) -> NDArray[np.bool_] | bool:
        """Which of the faces are known to consist of planes, so that the cut is exact."""
        return False

    def sides_of_balls(self, members: NDArray, centres: NDArray, radii: NDArray) -> NDArray | int:
        """The sides that each ball may reach, as the bits BEHIND and AHEAD. Centres are (d, n)."""
        return CROSSED

    def near_tips(self, members: NDArray, centres: NDArray, radii: NDArray) -> NDArray | bool:
        """Which balls, with (n, 3) centres, contain a point with no gradient, as a cone's tip."""
        return False

    def in_cells(self, members: NDArray, cells: NDArray) -> InCells:
        """How each of the faces lies in its background cell."""
        raise NotImplementedError

    def values(self, members: NDArray, cells: NDArray, x: NDArray) -> NDArray[np.float64]:
        """(n, m) values of the faces' functions at (d, n, m) points, in or near the cells."""
        raise NotImplementedError

    def gradients(self, members: NDArray, cells: NDArray, x: NDArray, sizes: NDArray) -> NDArray:
        """(d, n, m) gradients at (d, n, m) points, in cells of these (n,) sizes."""
        step = _STEP * sizes[:, None]
        shifted = [self.values(members, cells, x + step * e[:, None, None]) for e in np.eye(len(x))]
        return (shifted - self.values(members, cells, x)) / step

    def project(self, members: NDArray, cells: NDArray, x: NDArray, sizes: NDArray) -> NDArray:
        """(d, n, m) points moved onto the faces by Newton's method, by less than a cell's size."""
        for _ in range(2):
            slopes = self.gradients(members, cells, x, sizes)
            with np.errstate(all="ignore"):
                shift = slopes * (self.values(members, cells, x) / (slopes**2).sum(axis=0))
            x = x - np.where(np.abs(shift) < sizes[:, None], shift, 0)
        return x


def sides_of_vertices(values: NDArray[np.float64]) -> NDArray[np.int8]:
    """BEHIND for each negative value, AHEAD for each positive one, and 0 for zero."""
    return (values < 0) * np.int8(BEHIND) | (values > 0) * np.int8(AHEAD)


def enclosing_balls(low: NDArray, high: NDArray) -> tuple[NDArray, NDArray]:
    """The (d, n) centres and (n,) radii of the balls around boxes with these (d, n) corners."""
    return (low + high) / 2, np.sqrt(((high - low) ** 2).sum(axis=0)) / 2
