"""Formulas for many 2 × 2 or 3 × 3 matrices at once. LAPACK is ten times slower at this size."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray


def determinant(a: NDArray[np.float64]) -> NDArray[np.float64]:
    """The determinants of (..., d, d) matrices, d = 2 or 3."""
    return np.add.reduce([a[..., 0, j] * _cofactor(a, 0, j) for j in range(a.shape[-1])])


def inverse(a: NDArray[np.float64]) -> NDArray[np.float64]:
    """The inverses of (..., d, d) matrices, d = 2 or 3."""
    result, scale = np.empty_like(a), 1 / determinant(a)
    for i, j in np.ndindex(a.shape[-2:]):
        result[..., j, i] = _cofactor(a, i, j) * scale
    return result


def squared_diameters(corners: NDArray[np.float64]) -> NDArray[np.float64]:
    """The square of the longest edge of each of (n, corners, d) simplices."""
    edges = [corners[:, i] - corners[:, j] for i, j in combinations(range(corners.shape[1]), 2)]
    return np.maximum.reduce([np.einsum("na,na->n", edge, edge) for edge in edges])


def _cofactor(a: NDArray[np.float64], i: int, j: int) -> NDArray[np.float64]:
    if a.shape[-1] == 2:
        return a[..., 1 - i, 1 - j] * (1 if i == j else -1)
    (i1, i2), (j1, j2) = (((k + 1) % 3, (k + 2) % 3) for k in (i, j))
    return a[..., i1, j1] * a[..., i2, j2] - a[..., i1, j2] * a[..., i2, j1]
