"""Two ways to keep the simplices that fill the parts of cells."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import NONE, Frozen, expand_ranges
from .._quadrature.pieces import Pieces
from .native import piece_row, routines


@dataclass(frozen=True, eq=False)
class Stored(Frozen):
    """All simplices, in a table."""

    simplices: NDArray  # rows of barycentric `corners`, and the `measure` on the reference cell

    def pieces(self, first: NDArray, count: NDArray) -> Pieces:
        """The simplices in some ranges of rows. Those of range i have the parent i."""
        parents, rows = expand_ranges(first, count)
        return Pieces(parents, self.simplices["corners"][rows], self.simplices["measure"][rows])


@dataclass(frozen=True, eq=False)
class Trees(Frozen):
    """The BSP of each cell, from which simplices are made when they are asked for. See trees.h."""

    roots: NDArray[np.int32]  # for each part, as the cut first numbered them
    nodes: NDArray
    planes: NDArray

    def pieces(self, parts: NDArray, count: NDArray) -> Pieces:
        """The simplices of some parts, given their counts. Those of part i have the parent i."""
        dim, filled = self.planes["values"].shape[1] - 1, np.flatnonzero(count)
        parts, first, repeats = np.unique(parts[filled], return_index=True, return_inverse=True)
        total = np.array([count[filled[first]].sum()], dtype=np.int64)
        arrays = parts.astype(np.int32), self.roots[parts], self.nodes, self.planes, total
        sizes, simplices = routines(MPI.COMM_SELF, dim).call(
            "triangulate_parts", len(parts), arrays, (np.int32, piece_row(dim))
        )
        if (np.diff(repeats) == 1).all():
            return Pieces(np.repeat(filled, sizes), simplices["corners"], simplices["measure"])
        pieces = Stored(simplices).pieces((np.cumsum(sizes) - sizes)[repeats], sizes[repeats])
        return pieces._replace(parent=filled[pieces.parent])

    def part_at(self, parts: NDArray, points: NDArray) -> NDArray[np.int32]:
        """The part that has each of (n, d + 1) barycentric points, given any part of its cell."""
        nodes, rows = self.roots[parts], np.arange(len(parts))
        while len(rows := rows[self.nodes["plane"][nodes[rows]] != NONE]):
            own = self.nodes[nodes[rows]]
            heights = np.vecdot(self.planes["values"][own["plane"]], points[rows])
            nodes[rows] += np.where(heights < 0, 1, own["ahead"])
        return self.nodes["ahead"][nodes]
