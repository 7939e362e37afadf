"""Sparse exchanges between ranks."""

from mpi4py import MPI

import numpy as np
from dolfinx import common, la
from numpy.typing import NDArray

_CHUNK = 2048
_TYPES = np.typecodes["All"]


def offset(comm: MPI.Intracomm, count: int) -> int:
    """The sum of the counts of the ranks before this one. Collective."""
    return comm.scan(count) - count


def global_count(comm: MPI.Comm, mask: NDArray) -> int:
    """The number of true entries in the masks of all ranks. Collective."""
    return comm.allreduce(int(np.count_nonzero(mask)))


def _in_common_type(comm: MPI.Comm, values: NDArray) -> NDArray:
    """`values` cast to one dtype on all ranks, as `bincount` gives empty input another one."""
    if comm.size == 1:
        return values
    # MPI moves bytes, so the types must agree. Ranks without data have no say.
    present = np.array([bool(values.size) << _TYPES.index(values.dtype.char)])
    comm.Allreduce(MPI.IN_PLACE, present, op=MPI.BOR)
    types = [name for i, name in enumerate(_TYPES) if present[0] >> i & 1]
    return values.astype(np.result_type(*types), copy=False) if types else values


def with_ghosts(index_map: common.IndexMap, values: NDArray) -> NDArray:
    """The owned rows of `values`, followed by the owners' rows for the ghosts. Collective."""
    if index_map.comm.size == 1:
        return values
    values = _in_common_type(index_map.comm, values)
    vector = la.vector(index_map, 1, dtype=values.dtype)
    vector.array[: index_map.size_local] = values[: index_map.size_local]
    vector.scatter_forward()
    return vector.array.copy()


def sum_over_ranks(index_map: common.IndexMap, values: NDArray, block: int = 1) -> NDArray:
    """The sum over the ranks of the real or complex values at each local index. Collective."""
    dtype = np.complex128 if np.iscomplexobj(values) else np.float64
    if index_map.comm.size == 1:
        return np.asarray(values, dtype=dtype)
    vector = la.vector(index_map, block, dtype=dtype)
    vector.array[:] = values
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
    return vector.array.copy()


def marked_on_any_rank(
    index_map: common.IndexMap, indices: NDArray, block: int = 1
) -> NDArray[np.bool_]:
    """A mask of the owned and ghost indices that any rank lists. Collective."""
    marked = np.zeros((index_map.size_local + index_map.num_ghosts) * block, dtype=bool)
    marked[indices] = True
    return marked if index_map.comm.size == 1 else sum_over_ranks(index_map, marked, block) > 0


def shared_indices(index_map: common.IndexMap) -> NDArray[np.bool_]:
    """A mask of the owned and ghost indices that other ranks have too. Collective."""
    return sum_over_ranks(index_map, np.ones(index_map.size_local + index_map.num_ghosts)) > 1


def global_indices(index_map: common.IndexMap) -> NDArray[np.int64]:
    """The global number of each owned or ghost index."""
    return np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])


def mean_over_ranks(index_map: common.IndexMap, sums: NDArray) -> NDArray[np.float64]:
    """(n, w) weighted means over all ranks, at the n local indices of `index_map`. Collective.

    A row of `sums` has w weighted sums, then the sum of the weights. Without weights the mean is 0.
    """
    sums = sum_over_ranks(index_map, sums.ravel(), sums.shape[1]).reshape(sums.shape)
    return sums[:, :-1] / np.where(sums[:, -1:] > 0, sums[:, -1:], 1)


class Route:
    """Sends row i of an array to rank `destinations[i]`, and carries replies back. Collective."""

    def __init__(self, comm: MPI.Comm, destinations: NDArray) -> None:
        self._comm = comm
        self._order = np.argsort(destinations, kind="stable")
        self._sent = np.bincount(destinations, minlength=comm.size)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)
        # For each row that arrives here, the rank that sent it.
        self.sources = np.repeat(np.arange(comm.size, dtype=np.int32), self._received)

    def send(self, rows: NDArray) -> NDArray:
        """Send the rows, and return those that arrive on this rank, ordered by their source."""
        return self._exchange(rows[self._order], self._sent, self._received)

    def reply(self, rows: NDArray) -> NDArray:
        """Send back a row for each that arrived. The result has the order of `destinations`."""
        answers = self._exchange(rows, self._received, self._sent)
        result = np.empty_like(answers)
        result[self._order] = answers
        return result

    def _exchange(self, rows: NDArray, sent: NDArray, received: NDArray) -> NDArray:
        rows = _in_common_type(self._comm, rows)
        width = int(np.prod(rows.shape[1:]))
        result = np.empty((received.sum(), *rows.shape[1:]), dtype=rows.dtype)
        self._comm.Alltoallv([np.ascontiguousarray(rows), sent * width], [result, received * width])
        return result


def route_to_boxes(
    comm: MPI.Comm, points: NDArray, own: NDArray, padding: float
) -> tuple[NDArray[np.intp], Route]:
    """Address each point to every rank whose padded box around its `own` points contains it.

    Returns:
        The rows of `points` to send, with repeats, and their route.
    """
    box = own.min(axis=0, initial=np.inf) - padding, own.max(axis=0, initial=-np.inf) + padding
    rows = [
        np.flatnonzero(((points >= low) & (points <= high)).all(axis=1))
        for low, high in comm.allgather(box)
    ]
    return np.concatenate(rows), Route(comm, np.repeat(np.arange(comm.size), list(map(len, rows))))


def chunks(count: int, comm: MPI.Comm = MPI.COMM_SELF) -> list[slice]:
    """Slices of `count` rows, each small enough for the cache. All ranks get equally many."""
    most = comm.allreduce(count, op=MPI.MAX)
    return [slice(start, start + _CHUNK) for start in range(0, max(most, 1), _CHUNK)]
