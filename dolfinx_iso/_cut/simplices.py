"""Some cells of a background as loose simplices, which can be bisected without making a mesh."""

from functools import cache
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._parallel import Pairing

_KEY_MASK = 2**60 - 1  # so that the keys of a simplex's vertices add up without overflow
# Where an edge is split. Midpoints would land just where faces touch, for shapes of round sizes.
_SPLIT = 0.4871


class Simplices(NamedTuple):
    """n simplices within this rank's owned cells. Those of all ranks fit together, facet to facet.

    A vertex is known by a key that looks random, and that no partition changes. So the sum of some
    keys stands for an edge, a facet or a simplex, and new vertices need no exchange.
    """

    cells: NDArray[np.intp]  # (n,) the background cell
    keys: NDArray[np.int64]  # (n, d + 1) of the vertices
    x: NDArray[np.float64]  # (n, d + 1, d) their coordinates

    @classmethod
    def of(cls, background: Background, cells: NDArray[np.intp]) -> "Simplices":
        """Some whole cells."""
        vertices = background.cells.take(cells, axis=0)
        x = background.x.take(vertices, axis=0)[..., : background.dim]
        return cls(cells, _scrambled(background.input_indices.take(vertices)), x)

    def take(self, rows: NDArray) -> "Simplices":
        """The simplices in some rows, given as indices or as a mask."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Simplices(self.cells[rows], self.keys.take(rows, axis=0), self.x.take(rows, axis=0))

    def joined(self, *others: "Simplices") -> "Simplices":
        """These simplices, followed by the others."""
        return Simplices(*(np.concatenate(columns) for columns in zip(self, *others, strict=True)))

    @property
    def edges(self) -> tuple[NDArray[np.intp], ...]:
        """The first and the second local vertex of each edge."""
        return _pairs(self.keys.shape[1])

    @property
    def edge_keys(self) -> NDArray[np.int64]:
        """(n, edges) a number for each edge, which is the same in all simplices around it."""
        first, second = self.edges
        return self.keys[:, first] + self.keys[:, second]

    def facet_pairing(self, comm: MPI.Comm) -> Pairing:
        """Pair the n (d + 1) facets. Facet i of a simplex is opposite its vertex i. Collective."""
        keys = (self.keys.sum(axis=1, keepdims=True) - self.keys).reshape(-1, 1)
        return Pairing(comm, keys, np.ones(len(keys), dtype=bool))

    def bisected(self, comm: MPI.Comm, rows: NDArray) -> tuple["Simplices", NDArray[np.intp]]:
        """Split each edge of the simplices `rows`, in all simplices that have it. Collective.

        All take the edges in one order, longest first, so neighbours divide their facet alike.

        Returns:
            The new simplices, and for each the row that it came from.
        """
        chosen, (first, second) = self.take(rows), self.edges
        lengths = ((chosen.x[:, first] - chosen.x[:, second]) ** 2).sum(axis=2)
        own = _distinct(chosen.edge_keys.ravel(), lengths.ravel())
        split, lengths = _distinct(*map(np.concatenate, zip(*comm.allgather(own), strict=True)))
        turns = np.argsort(np.argsort(-lengths, kind="stable"))
        split, turns = np.append(split, [-1]), np.append(turns, [never := len(turns)])

        done, rest, parents = [], self, np.arange(len(self.cells))
        while True:
            keys = rest.edge_keys
            places = np.searchsorted(split[:-1], keys)
            due = np.where(split[places] == keys, turns[places], never)
            splits = due.min(axis=1) < never
            done.append((rest.take(~splits), parents[~splits]))
            if not splits.any():
                pieces, origins = zip(*done, strict=True)
                return pieces[0].joined(*pieces[1:]), np.concatenate(origins)
            edge = due[splits].argmin(axis=1)
            rest = rest.take(splits)._halves(first[edge], second[edge])
            parents = np.tile(parents[splits], 2)

    def _halves(self, first: NDArray, second: NDArray) -> "Simplices":
        rows, halves = np.arange(len(first)), self.joined(self)
        replaced = np.arange(2 * len(first)), np.concatenate([first, second])
        keys = _scrambled(self.keys[rows, first] + self.keys[rows, second])
        halves.keys[replaced] = np.tile(keys, 2)
        is_reversed = self.keys[rows, first] > self.keys[rows, second]
        start, end = self.x[rows, np.where(is_reversed, [second, first], [first, second])]
        halves.x[replaced] = np.tile(start + _SPLIT * (end - start), (2, 1))
        return halves


@cache
def _pairs(count: int) -> tuple[NDArray[np.intp], ...]:
    return np.triu_indices(count, 1)


def _scrambled(numbers: NDArray) -> NDArray[np.int64]:
    bits = numbers.astype(np.uint64) + np.uint64(1)
    for _ in range(3):
        bits *= np.uint64(0x9E3779B97F4A7C15)
        bits ^= bits >> np.uint64(31)
    return bits.view(np.int64) & _KEY_MASK


def _distinct(keys: NDArray, lengths: NDArray) -> tuple[NDArray, NDArray]:
    """Each key once, with its least length: periodic images of an edge may round differently."""
    order = np.lexsort((lengths, keys))
    distinct, first = np.unique(keys[order], return_index=True)
    return distinct, lengths[order[first]]
