"""What is left of a shape's program in each of many regions."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._native.routines import Routines
from .._quadrature.pieces import expand_ranges
from ..shapes._analytic import distances
from ..shapes._program import Op, Program
from ..shapes._triangles import NEAR
from .cut import NONE
from .native import AHEAD, BEHIND, CROSSED

OP, ARGUMENT, NAME_ID, ROW = range(4)


class Programs(NamedTuple):
    """One program after the other.

    Attributes:
        sizes: (n,) their numbers of tokens.
        tokens: (m, 4) as in `Program`. The last column is a row in the data of whoever asks.
    """

    sizes: NDArray[np.int64]
    tokens: NDArray[np.int32]

    @classmethod
    def copies(cls, tokens: NDArray[np.int32], count: int) -> "Programs":
        """The same one for all."""
        return cls(np.full(count, len(tokens), dtype=np.int64), np.tile(tokens, (count, 1)))

    @property
    def starts(self) -> NDArray[np.int64]:
        """(n + 1,) where each one starts, and where the last ends."""
        return np.concatenate([[0], np.cumsum(self.sizes)])

    def take(self, rows: NDArray) -> "Programs":
        """Some of them, which may repeat."""
        places = expand_ranges(self.starts[rows], self.sizes[rows])[1]
        return Programs(self.sizes[rows], self.tokens.take(places, axis=0))

    def faces(self) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.int32]]:
        """Of the tokens that are faces: their places, their programs, and the faces."""
        ops = self.tokens[:, OP]
        places = np.flatnonzero((ops == Op.FACE) | (ops == Op.OPPOSITE) | (ops == Op.SHELL))
        owners = np.repeat(np.arange(len(self.sizes)), self.sizes)
        return places, owners[places], self.tokens[places, ARGUMENT]

    def simplified(self, library: Routines, places: NDArray, sides: NDArray) -> "Programs":
        """Without the faces that have only one side. Rows then count `places`. Collective."""
        all_sides, tokens = np.zeros(len(self.tokens), dtype=np.int8), self.tokens.copy()
        all_sides[places], tokens[places, ROW] = sides, np.arange(len(places))
        arrays = self.starts, tokens, all_sides
        sizes, rest = library.call(
            "simplify_programs", len(self.sizes), arrays, (np.int64, np.int32)
        )
        return Programs(sizes, rest.reshape(-1, 4))

    def materials(self, nothing: int) -> NDArray[np.int32]:
        """Of simplified programs; NONE where a face is left."""
        result = np.where(self.sizes == 0, nothing, NONE).astype(np.int32)
        rows = np.flatnonzero(self.sizes == 2)
        first = self.starts[rows]
        certain = self.tokens[first, OP] == Op.ALWAYS
        result[rows[certain]] = self.tokens[first[certain] + 1, ARGUMENT]
        return result


def sides_of_balls(
    program: Program, faces: NDArray, centres: NDArray, radii: NDArray
) -> NDArray[np.int8]:
    """Which sides of n faces the balls around (d, n) centres may reach. Level sets reach both."""
    sides, rows = (
        np.full(len(faces), CROSSED, dtype=np.int8),
        np.flatnonzero(faces < len(program.surfaces)),
    )
    if len(rows):
        heights = distances(
            program.surfaces.T.take(faces[rows], axis=1), centres.take(rows, axis=1)
        )
        sides[rows] = np.where(
            heights < -radii[rows], BEHIND, np.where(heights > radii[rows], AHEAD, CROSSED)
        )
    for shell, rows in zip(
        program.shells, by_face(faces, program.first_shell, len(program.shells)), strict=True
    ):
        windings = shell.windings(centres.T[rows], radii[rows])
        sides[rows] = np.where(windings == NEAR, CROSSED, np.where(windings != 0, BEHIND, AHEAD))
    return sides


def by_face(faces: NDArray, first: int, count: int) -> list[NDArray[np.intp]]:
    """Where each of a range of faces occurs among some."""
    rows = np.flatnonzero((faces >= first) & (faces < first + count))
    rows = rows[np.argsort(faces[rows], kind="stable")]
    return np.split(rows, np.searchsorted(faces[rows], first + np.arange(1, count)))[:count]
