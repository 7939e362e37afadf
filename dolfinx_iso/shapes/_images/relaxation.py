"""Smooths the steps out of a net between labels, and keeps the local volume of each label."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._repair.soup import lengths
from .net import Net

_ROUNDS, _PASSES, _RATE = 10, 2, 0.7  # of smoothing
_SPREAD = 12  # passes that average the lost volume, so that giving it back brings no steps back
_LAST_REFITS = 5
_TURN = np.array([1, -1], dtype=np.int8)


def relaxed(net: Net) -> NDArray[np.float32]:
    """(m, d) the shifts of a net's vertices."""
    shifts = np.zeros(net.places.shape, dtype=np.float32)
    if not len(shifts):
        return shifts
    interfaces = _interfaces(net)
    (means, steps), (gather, scatter) = _neighbours(net, interfaces), _averaging(net, interfaces)
    for number in range(_ROUNDS + _LAST_REFITS):
        for _ in range(_PASSES * (number < _ROUNDS)):
            shifts = net.confined(shifts + _RATE * (means @ shifts + steps - shifts))
        swept, areas = _swept(net, shifts)
        for _ in range(_SPREAD):
            swept = scatter @ (gather @ swept)
        directions = areas / np.maximum(lengths(areas), 1e-3)[:, None]
        # Each vertex goes so far along the sum of its faces' wishes as suits them best.
        wishes = net.incidence.T @ (swept[:, None] * directions)
        along = np.einsum("nca,na->nc", wishes[net.faces], directions)
        squares = np.bincount(net.faces.ravel(), along.ravel() ** 2).astype(np.float32)
        reach = np.minimum(np.vecdot(wishes, wishes) / np.maximum(squares, 1e-30), 1)
        shifts = net.confined(shifts - reach[:, None] * wishes)
    return shifts


def _interfaces(net: Net) -> NDArray[np.int64]:
    """A number for each face, from the two labels that it lies between."""
    low, high = np.sort(net.sides, axis=1).T.astype(np.int64)
    return np.unique(low << 32 | high, return_inverse=True)[1]


def _neighbours(net: Net, interfaces: NDArray) -> tuple[sparse.csr_array, NDArray[np.float32]]:
    """The matrix that takes the mean of each vertex's neighbours, and the mean step to them.

    A vertex where three labels meet has only the neighbours along that line, and in 2D all.
    """
    size, width = len(net.places), net.faces.shape[1]
    following = np.roll(np.arange(width), -1)
    starts, ends = net.faces.ravel(), net.faces[:, following].ravel()
    steps = (net.offsets[:, following] - net.offsets).reshape(-1, net.dim)
    weights = np.ones((2, len(starts)), dtype=np.float32)
    if net.dim == 3 and interfaces.any():
        edges = np.where(steps.sum(axis=1) > 0, starts, ends) * 3 + np.abs(steps).argmax(axis=1)
        own, some = interfaces.repeat(width), np.zeros(3 * size, dtype=np.int64)
        some[edges] = own
        is_junction = (np.bincount(edges, own != some[edges], 3 * size) > 0)[edges]
        on_junction = np.zeros(size, dtype=bool)
        on_junction[starts[is_junction]] = on_junction[ends[is_junction]] = True
        weights[:] = is_junction | ~on_junction[[starts, ends]]
    rows, columns = np.append(starts, ends), np.append(ends, starts)
    weights = weights.ravel() / np.bincount(rows, weights.ravel()).astype(np.float32)[rows]
    ways = [np.bincount(rows, weights * np.append(step, -step)) for step in steps.T]
    means = sparse.csr_array((weights, (rows, columns)), shape=(size, size))
    return means, np.column_stack(ways).astype(np.float32)


def _averaging(net: Net, interfaces: NDArray) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Matrices that average values from the faces to their vertices and back, by interface.

    The values are signed by the faces' normals. Their sum on each interface is kept.
    """
    count, width = net.faces.shape
    slots = np.unique(interfaces[:, None] * len(net.places) + net.faces, return_inverse=True)[1]
    signs = np.where(net.sides[:, 0] < net.sides[:, 1], np.float32(1), np.float32(-1)).repeat(width)
    columns, starts = slots.ravel(), np.arange(count + 1) * width
    shares = signs / np.bincount(columns).astype(np.float32)[columns]
    gather = sparse.csr_array((shares, columns, starts)).T.tocsr()
    return gather, sparse.csr_array((signs / width, columns, starts))


def _swept(net: Net, shifts: NDArray) -> tuple[NDArray, NDArray]:
    """The volume that each face has swept along its normal, and its (n, d) area as a vector."""
    offsets, moves = net.offsets, shifts[net.faces]
    if net.dim == 2:
        before, change = ((x[:, 1] - x[:, 0])[:, ::-1] * _TURN for x in (offsets, moves))
        return np.vecdot(moves.mean(axis=1), before + change / 2), before + change
    (a, b), (u, v) = ((x[:, 2] - x[:, 0], x[:, 3] - x[:, 1]) for x in (offsets, moves))
    before, linear, square = (
        np.cross(a, b) // 2,
        (np.cross(a, v) + np.cross(u, b)) / 2,
        np.cross(u, v) / 2,
    )
    middle = (moves[:, 0] + moves[:, 1] + moves[:, 2] + moves[:, 3]) / 4
    return np.vecdot(middle, before + linear / 2 + square / 3), before + linear + square
