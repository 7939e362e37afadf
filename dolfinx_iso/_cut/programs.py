"""What is left of a shape's program in each of many boxes or cells."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import NONE, expand_ranges
from .._native.routines import Routines
from ..shapes._program import Op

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

    def materials(self, void: int) -> NDArray[np.int32]:
        """Of simplified programs; NONE where a face is left."""
        result = np.where(self.sizes == 0, void, NONE).astype(np.int32)
        rows = np.flatnonzero(self.sizes == 2)
        first = self.starts[rows]
        certain = self.tokens[first, OP] == Op.ALWAYS
        result[rows[certain]] = self.tokens[first[certain] + 1, ARGUMENT]
        return result
