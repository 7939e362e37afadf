"""A sweep over all clusters that is as multiplicative on many ranks as on one."""

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from .._adapter.petsc import Rows, local_rows
from .._parallel import Route, global_count
from .clusters import Clusters
from .objects import Owner, index_set
from .sweep import Sweeper


class Smoother:
    """Solves on each cluster in turn: within each rank, then on their borders. Collective.

    Attributes:
        is_definite: Whether the matrix is positive definite on every cluster of every rank.
    """

    def __init__(self, matrix: PETSc.Mat, clusters: Clusters, own: Owner) -> None:
        comm, (first, end) = matrix.comm.tompi4py(), matrix.getOwnershipRange()
        rows, is_open = local_rows(matrix)
        self._border = None
        if comm.size > 1:
            local = np.where(
                (clusters.rows >= first) & (clusters.rows < end), clusters.rows - first, -1
            )
            on_border = clusters.reduce(np.logical_or, np.append(is_open, True)[local])
            self._border = _Border(matrix, clusters.take(np.flatnonzero(on_border)), own)
            clusters = Clusters(clusters.starts, local).take(np.flatnonzero(~on_border))
        self._inner = Sweeper(comm, rows, clusters)
        sweepers = [self._inner, *([self._border.sweeper] if self._border else [])]
        self.is_definite = not sum(global_count(comm, sweeper.failed) for sweeper in sweepers)

    def forward(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Improve x as a solution of A x = b, by one sweep."""
        self._sweep_inner(b, x, backwards=False)
        if self._border:
            self._border.sweep(b, x, backwards=False)

    def backward(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Sweep in the opposite order to `forward`, which makes the two together symmetric."""
        if self._border:
            self._border.sweep(b, x, backwards=True)
        self._sweep_inner(b, x, backwards=True)

    def _sweep_inner(self, b: PETSc.Vec, x: PETSc.Vec, backwards: bool) -> None:
        with x as values:
            self._inner.sweep(b.array_r, values, backwards)


class _Border:
    """Sweeps over the clusters that other ranks see too, in turns within which none interfere."""

    def __init__(self, matrix: PETSc.Mat, clusters: Clusters, own: Owner) -> None:
        self._comm = matrix.comm.tompi4py()
        seen, rows = _fetch_rows(matrix, np.unique(clusters.rows))
        clusters = Clusters(clusters.starts, np.searchsorted(seen, clusters.rows))
        self._b, self._x = (own(PETSc.Vec().createSeq(len(seen))) for _ in range(2))
        whole = own(matrix.createVecRight())
        self._scatter = own(PETSc.Scatter().create(whole, own(index_set(seen)), self._x, None))
        turns = self._take_turns(rows, clusters, _Claims(matrix, seen))
        ends = np.cumsum([len(turn) for turn in turns], dtype=int)
        self._turns = [range(end - len(turn), end) for turn, end in zip(turns, ends, strict=True)]
        order = np.concatenate([np.zeros(0, dtype=np.intp), *turns])
        self.sweeper = Sweeper(self._comm, rows, clusters.take(order))

    def sweep(self, b: PETSc.Vec, x: PETSc.Vec, backwards: bool) -> None:
        self._scatter.scatter(b, self._b)
        for turn in reversed(self._turns) if backwards else self._turns:
            self._scatter.scatter(x, self._x)
            with self._x as values, np.errstate(invalid="ignore"):  # PETSc reports a NaN
                before = values.copy()
                self.sweeper.sweep(self._b.array_r, values, backwards, turn)
                values -= before
            self._scatter.scatter(self._x, x, PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)

    def _take_turns(self, rows: Rows, clusters: Clusters, claims: "_Claims") -> list[NDArray]:
        """Sort the clusters into turns, within which the ranks can solve at the same time.

        A cluster waits while it reads an unknown that a higher rank has still to write.
        """
        turns, waiting = [], np.arange(len(clusters.starts) - 1)
        filled = np.flatnonzero(np.diff(rows.offsets))
        while self._comm.allreduce(len(waiting)):
            rest = clusters.take(waiting)
            mine = np.zeros(len(rows.offsets) - 1, dtype=np.int32)
            mine[rest.rows] = self._comm.rank
            taken = claims.highest(mine) > self._comm.rank
            taken[filled] |= np.logical_or.reduceat(taken[rows.columns], rows.offsets[filled])
            blocked = rest.reduce(np.logical_or, taken[rest.rows])
            turns.append(waiting[~blocked])
            waiting = waiting[blocked]
        return turns


class _Claims:
    """Finds the maximum over ranks of a number for each unknown, which complex PETSc cannot."""

    def __init__(self, matrix: PETSc.Mat, seen: NDArray) -> None:
        starts, comm = matrix.getOwnershipRanges(), matrix.comm.tompi4py()
        self._route = Route(comm, np.searchsorted(starts, seen, side="right") - 1)
        self._rows = self._route.send(seen) - starts[comm.rank]
        self._size = matrix.getLocalSize()[0]

    def highest(self, values: NDArray[np.int32]) -> NDArray[np.int32]:
        highest = np.zeros(self._size, dtype=np.int32)
        np.maximum.at(highest, self._rows, self._route.send(values))
        return self._route.reply(highest[self._rows])


def _fetch_rows(matrix: PETSc.Mat, numbers: NDArray) -> tuple[NDArray, Rows]:
    """Copy the rows of a matrix with these sorted global `numbers` to this rank.

    Returns the unknowns that they touch, and a square matrix on those whose other rows are empty.
    """
    with Owner() as own:
        everything = PETSc.IS().createStride(matrix.getSize()[1], 0, 1, comm=PETSc.COMM_SELF)
        (part,) = matrix.createSubMatrices(own(index_set(numbers)), own(everything))
        offsets, columns, values = local_rows(own(part))[0]
        seen, local = np.unique(np.concatenate([columns, numbers]), return_inverse=True)
        lengths = np.zeros(len(seen) + 1, dtype=PETSc.IntType)
        lengths[local[len(columns) :] + 1] = np.diff(offsets)
        columns = local[: len(columns)].astype(PETSc.IntType)
        return seen, Rows(np.cumsum(lengths, dtype=PETSc.IntType), columns, values.copy())
