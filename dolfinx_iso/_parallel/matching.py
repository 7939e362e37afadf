"""Finds what belongs together, within a rank and across ranks: equal keys, connected nodes."""

from collections.abc import Callable
from copy import copy
from math import prod

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from .exchange import Route, global_count, offset


class RowGroups:
    """Groups the equal rows of a non-negative integer array, in lexicographic order.

    Attributes:
        order: The indices that sort the rows.
        starts: Where each group starts in that order.
        first: One row index for each group.
        group: The group of each row.
    """

    def __init__(self, keys: NDArray) -> None:
        bases = [int(column.max(initial=0)) + 1 for column in keys.T]
        if prod(bases) < 2**63:
            packed = keys[:, 0].astype(np.int64)
            for base, column in zip(bases[1:], keys.T[1:], strict=True):
                packed = packed * base + column
            self.order = np.argsort(packed)
            rows = packed[self.order]
            differs = rows[1:] != rows[:-1]
        else:
            self.order = np.lexsort(keys.T[::-1])
            differs = np.diff(keys[self.order], axis=0).any(axis=1)
        changes = np.ones(len(keys), dtype=bool)
        changes[1:] = differs
        self.starts = np.flatnonzero(changes)
        self.first = self.order[self.starts]
        self.group = np.empty(len(keys), dtype=np.intp)
        self.group[self.order] = np.cumsum(changes) - 1

    def reduce(self, operation: np.ufunc, values: NDArray) -> NDArray:
        """Reduce the rows of `values` within each group, to one row for each group."""
        if operation is np.add and values.ndim == 2 and values.size > 10_000:  # much faster
            rows = np.append(self.starts, [len(self.order)])
            ones = np.ones(len(values), dtype=values.dtype)
            members = sparse.csr_array((ones, self.order, rows), (len(self.starts), len(values)))
            return members @ values
        return operation.reduceat(values.take(self.order, axis=0), self.starts, axis=0)

    def partners(self) -> NDArray[np.intp]:
        """For each row the other one of its group, or -1. Groups have two rows at most."""
        pairs = self.starts[np.diff(self.starts, append=len(self.order)) == 2]
        a, b = self.order[pairs], self.order[pairs + 1]
        result = np.full(len(self.order), -1)
        result[a], result[b] = b, a
        return result


def least_per_row(rows: NDArray, misfit: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Among the entries with the same value in `rows`, find the one with the least `misfit`.

    Returns the distinct values of `rows`, the index of the best entry for each, and its misfit.
    """
    order = np.lexsort((misfit, rows))
    distinct, first = np.unique(rows[order], return_index=True)
    return distinct, order[first], misfit[order[first]]


class SharedEntities:
    """Reduces values over all occurrences of a mesh entity, on all ranks. Collective.

    Args:
        comm: The communicator.
        keys: (n, m) sorted global vertex numbers of each occurrence.
        shared: (n,) whether the entity may occur on another rank too.
    """

    def __init__(self, comm: MPI.Comm, keys: NDArray, shared: NDArray[np.bool_]) -> None:
        self.groups = RowGroups(keys)  # this rank's occurrences, with a group for each entity
        self._route = None
        if comm.size > 1:
            self._shared = np.flatnonzero(shared[self.groups.first])
            shared_keys = keys[self.groups.first[self._shared]]
            self._route = Route(comm, shared_keys[:, 0] % comm.size)
            self._remote = RowGroups(self._route.send(shared_keys))

    def reduce(self, operation: np.ufunc, values: NDArray) -> NDArray:
        """Reduce the rows of `values` that belong to one entity. Each of them gets the result."""
        reduced = self.combine(operation, self.groups.reduce(operation, values))
        return reduced.take(self.groups.group, axis=0)

    def combine(self, operation: np.ufunc, reduced: NDArray) -> NDArray:
        """Reduce each entity's value with those that other ranks have for it, in place.

        `reduced` has one row for each distinct entity of this rank, in the order of their keys.
        """
        if self._route:
            remote = self._remote.reduce(operation, self._route.send(reduced[self._shared]))
            reduced[self._shared] = self._route.reply(remote[self._remote.group])
        return reduced


class Pairing:
    """Pairs the rows that have equal keys, such as the two sides of a facet. Collective.

    Args:
        comm: The communicator.
        keys: (n, m) global numbers. Each key occurs twice at most.
        shared: (n,) whether the partner may be on another rank.

    Attributes:
        partners: (n,) the partner's row, or -1 if it is not on this rank.
        remote: The rows whose partner is on another rank.
        paired: (n,) whether there is a partner.
    """

    def __init__(self, comm: MPI.Comm, keys: NDArray, shared: NDArray[np.bool_]) -> None:
        self.comm, self.partners = comm, RowGroups(keys).partners()
        self.paired = self.partners >= 0
        self.remote, self._route = np.empty(0, dtype=np.intp), None
        if comm.size > 1:
            asking = np.flatnonzero(shared & ~self.paired)
            route = Route(comm, keys[asking, 0] % comm.size)
            ranks = np.append(route.sources, [-1])[RowGroups(route.send(keys[asking])).partners()]
            ranks = route.reply(ranks)
            # Two ranks list their common rows in the same order, so each gets back its own order.
            asking, ranks = asking[ranks >= 0], ranks[ranks >= 0]
            order = np.lexsort((*keys[asking].T, ranks))
            self.remote, self._route = asking[order], Route(comm, ranks[order])
            self.paired[self.remote] = True
        self._ranks = ranks[order] if comm.size > 1 else self.remote

    def swap(self, values: NDArray) -> NDArray:
        """The partner's row of `values` for each row; its own if it has none. Collective."""
        result = values[np.where(self.partners >= 0, self.partners, np.arange(len(values)))]
        result[self.remote] = self.swap_remote(values[self.remote])
        return result

    def swap_remote(self, values: NDArray) -> NDArray:
        """The partners' values, given one row of `values` for each `remote` row. Collective."""
        return self._route.send(values) if self._route else values

    def swap_lists(self, counts: NDArray, values: NDArray) -> NDArray:
        """Swap lists with the partners: `remote` row i has `counts[i]` `values`. Collective."""
        if not self._route:
            return values
        return Route(self.comm, np.repeat(self._ranks, counts)).send(values)

    def refined(self, partners: NDArray[np.intp], counts: NDArray) -> "Pairing":
        """The pairing after each row is split into new rows, as a facet into mortars. Collective.

        The new rows that come from the `remote` ones must be first, and in the same order.

        Args:
            partners: The partner of each new row, or -1 if it is not on this rank.
            counts: How many new rows each `remote` one has, on both of its ranks.
        """
        result = copy(self)
        result.partners, result.remote = partners, np.arange(counts.sum())
        result.paired, result._ranks = partners >= 0, np.repeat(self._ranks, counts)
        result.paired[result.remote] = True
        result._route = Route(self.comm, result._ranks) if self._route else None
        return result


def local_components(size: int, a: NDArray, b: NDArray) -> tuple[int, NDArray[np.int32]]:
    """The number of components of a graph with links (a, b), and the component of each node."""
    if not len(a):
        return size, np.arange(size, dtype=np.int32)
    graph = sparse.coo_array((np.ones(len(a)), (a, b)), shape=(size, size))
    return csgraph.connected_components(graph, directed=False)


def connected_labels(
    comm: MPI.Intracomm,
    size: int,
    links: tuple[NDArray, NDArray],
    ports: NDArray,
    exchange: Callable[[NDArray], NDArray],
) -> NDArray[np.int64]:
    """A label for each node of a distributed graph, equal just within a component. Collective.

    Args:
        comm: The communicator.
        size: The number of this rank's nodes.
        links: The two ends of the links between this rank's nodes.
        ports: The nodes that are linked to nodes of other ranks. A negative entry stands for none.
        exchange: Given the ports' labels, returns those at the other ends.
    """
    count, local = local_components(size, *links)
    if comm.size == 1:
        return local.astype(np.int64)
    nothing = np.iinfo(np.int64).max
    labels = np.append(offset(comm, count) + np.arange(count), [nothing])
    at_ports = np.append(local, [count])[np.maximum(ports, -1)]
    while True:
        seen = exchange(labels[at_ports])
        lower = (seen < labels[at_ports]) & (ports >= 0)
        if not global_count(comm, lower):
            return labels[local]
        np.minimum.at(labels, at_ports[lower], seen[lower])
