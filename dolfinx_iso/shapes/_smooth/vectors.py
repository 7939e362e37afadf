"""Operations on many vectors, which lie along the last axis."""

import numpy as np
from numpy.typing import NDArray

from .._repair.soup import lengths


def dot(u: NDArray, v: NDArray) -> NDArray[np.float64]:
    """The scalar products."""
    return np.einsum("...i,...i", u, v)


def unit(vectors: NDArray) -> NDArray[np.float64]:
    """The vectors scaled to the length 1. Zero stays zero."""
    return vectors / np.maximum(lengths(vectors), 1e-300)[..., None]


def without(vectors: NDArray, directions: NDArray, times: float = 1) -> NDArray[np.float64]:
    """The vectors less their parts along unit directions. Taking those twice mirrors them."""
    return vectors - times * dot(vectors, directions)[..., None] * directions


def sums(groups: NDArray, values: NDArray, count: int) -> NDArray[np.float64]:
    """The sum of the values, which may be vectors or matrices, in each of `count` groups."""
    shape = values.shape[groups.ndim :]
    columns = values.reshape(groups.size, int(np.prod(shape))).T
    totals = [np.bincount(groups.ravel(), column, count) for column in columns]
    return np.stack(totals, axis=1, dtype=float).reshape(count, *shape)


def largest(groups: NDArray, values: NDArray, count: int) -> NDArray[np.float64]:
    """The largest value in each of `count` groups, or 0 if that is larger."""
    result = np.zeros(count)
    np.maximum.at(result, groups.ravel(), np.broadcast_to(values, groups.shape).ravel())
    return result
