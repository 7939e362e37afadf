"""Polynomials in the form in which curved.c takes them."""

import numpy as np
from numpy.typing import NDArray

from .._base.cells import lattice


def monomials(degree: int, points: NDArray, values: NDArray) -> NDArray[np.float64]:
    """(..., m) coefficients of the polynomials with (..., m) values at (m, d) reference points.

    The monomials are centred in the cell, and in the order in which Horner's rule needs them.
    """
    dim = points.shape[1]
    exponents = lattice(dim, degree)[::-1, 1:]
    vandermonde = ((points[:, None] - 1 / (dim + 1)) ** exponents).prod(axis=2)
    rows = values.reshape(-1, len(points))
    return np.linalg.solve(vandermonde, rows.T).T.copy().reshape(values.shape)
