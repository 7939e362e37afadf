"""Moves the vertices of a net onto the zero set of a smooth distance."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._repair.soup import lengths, normals
from .net import Net

type Distance = Callable[[NDArray], NDArray[np.float64]]  # of (n, d) fractional indices

_STEP = 1e-3  # of the finite differences, in voxels
# The square of a slope below which a step is shortened, as the distance is flat in thin features.
_FLAT = 0.05


def slopes_at(distance: Distance, x: NDArray, values: NDArray) -> NDArray[np.float64]:
    """(n, d) the derivatives by the indices at n points, where the distance has these values."""
    return np.column_stack([distance(x + _STEP * e) - values for e in np.eye(x.shape[1])]) / _STEP


def onto_zero_set(net: Net, distance: Distance) -> NDArray[np.float64]:
    """(m, d) shifts of a net's vertices, with which its flat faces keep the local volume."""
    steps, corners = np.eye(net.dim), net.places - 0.5
    if not len(corners):
        return np.zeros(corners.shape)
    behind, ahead = distance(net.voxels), distance(net.voxels + steps[net.axes])
    shares = np.divide(behind, behind - ahead, out=np.full(len(ahead), 0.5), where=behind != ahead)
    # Each vertex starts at the mean of the crossings around it.
    crossings = shares.clip(0, 1)[:, None, None] * steps[net.axes, None] + 0.5 - net.offsets
    vertices, counts = net.faces.ravel(), np.bincount(net.faces.ravel())
    sums = [np.bincount(vertices, column) for column in crossings.reshape(-1, net.dim).T]
    shifts = net.confined(np.column_stack(sums) / counts[:, None])

    values = distance(corners + shifts)
    slopes = slopes_at(distance, corners + shifts, values) * net.is_free
    ways = slopes / np.maximum(np.vecdot(slopes, slopes), _FLAT)[:, None]
    shifts = net.confined(shifts - values[:, None] * ways)
    for _ in range(2):
        values, simplices = distance(corners + shifts), net.simplices(shifts)
        middles = (simplices.mean(axis=2) + net.voxels[:, None]).reshape(-1, net.dim)
        areas = lengths(normals(simplices.reshape(-1, net.dim, net.dim))).reshape(
            len(simplices), -1
        )
        # A quadratic's mean on a simplex follows from its values at the middle and the corners.
        at_middles = (areas * distance(middles).reshape(areas.shape)).sum(axis=1)
        areas, at_corners = areas.sum(axis=1), values[net.faces].mean(axis=1)
        bulges = net.dim / (net.dim + 1) * (at_middles - areas * at_corners)
        bulges = (net.incidence.T @ bulges) / np.maximum(net.incidence.T @ areas, 1e-9)
        shifts = net.confined(shifts - (values + bulges).clip(-0.25, 0.25)[:, None] * ways)
    return shifts
