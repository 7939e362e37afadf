"""What is left of a shape's program in each of many boxes or cells."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import NONE, expand_ranges
from .._native.routines import Routines
from ..shapes._program import Op

OP, ARGUMENT, NAME_ID, ROW = range(4)


class Programs(NamedTuple):
    """n programs in one array, one after the other. A token is one step of a program."""

    sizes: NDArray[np.int64]  # (n,) the number of tokens in each program
    tokens: NDArray[np.int32]  # (m, 4) as in `Program`; the column ROW indexes the caller's data

    @classmethod
    def copies(cls, tokens: NDArray[np.int32], count: int) -> "Programs":
        """`count` copies of one program."""
        return cls(np.full(count, len(tokens), dtype=np.int64), np.tile(tokens, (count, 1)))

    @property
    def starts(self) -> NDArray[np.int64]:
        """(n + 1,) the first token of each program, and the end of the last program."""
        return np.concatenate([[0], np.cumsum(self.sizes)])

    def take(self, rows: NDArray) -> "Programs":
        """The programs with these indices, which may repeat."""
        places = expand_ranges(self.starts[rows], self.sizes[rows])[1]
        return Programs(self.sizes[rows], self.tokens.take(places, axis=0))

    def faces(self) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.int32]]:
        """For each token that is a face: its row in `tokens`, its program, and the face."""
        ops = self.tokens[:, OP]
        places = np.flatnonzero((ops == Op.FACE) | (ops == Op.OPPOSITE) | (ops == Op.SHELL))
        owners = np.repeat(np.arange(len(self.sizes)), self.sizes)
        return places, owners[places], self.tokens[places, ARGUMENT]

    def simplified(self, library: Routines, places: NDArray, sides: NDArray) -> "Programs":
        """Shorten the programs, given where their cells lie relative to the faces. Collective.

        `places` are the rows of the face tokens, and `sides` has BEHIND, AHEAD or CROSSED for each.
        In the result, the column ROW is an index into `places`.
        """
        all_sides, tokens = np.zeros(len(self.tokens), dtype=np.int8), self.tokens.copy()
        all_sides[places], tokens[places, ROW] = sides, np.arange(len(places))
        count, arrays = len(self.sizes), (self.starts, tokens, all_sides)
        sizes, rest = library.call("simplify_programs", count, arrays, (np.int64, np.int32))
        return Programs(sizes, rest.reshape(-1, 4))

    def materials(self, void: int) -> NDArray[np.int32]:
        """(n,) the material that each simplified program yields; NONE where a face is left."""
        result = np.where(self.sizes == 0, void, NONE).astype(np.int32)
        rows = np.flatnonzero(self.sizes == 2)
        first = self.starts[rows]
        certain = self.tokens[first, OP] == Op.ALWAYS
        result[rows[certain]] = self.tokens[first[certain] + 1, ARGUMENT]
        return result
