"""Quadrature rules on reference simplices, in barycentric coordinates."""

from functools import cache
from numbers import Integral
from typing import NamedTuple

import basix
import numpy as np
from numpy.typing import NDArray

from .._base.cells import SIMPLEX, barycentric

MAX_QUADRATURE_DEGREE = 60


class Rule(NamedTuple):
    """A quadrature rule: (n, dim + 1) barycentric points, and n weights that sum to one."""

    points: NDArray[np.float64]
    weights: NDArray[np.float64]


@cache
def simplex_rule(dim: int, degree: int, scheme: str = "default") -> Rule:
    """A rule that is exact to `degree`, with positive weights and no point outside."""
    if not isinstance(degree, Integral) or not 0 <= degree <= MAX_QUADRATURE_DEGREE:
        raise ValueError(
            f"The quadrature degree must be an integer from 0 to {MAX_QUADRATURE_DEGREE}, "
            f"not {degree}. Choose a lower degree, or refine the mesh."
        )
    if scheme not in ("default", "Gauss-Jacobi", "gauss_jacobi"):
        raise NotImplementedError(
            f"The quadrature scheme '{scheme}' is not supported on cut geometry. "
            "Use 'default' or 'Gauss-Jacobi'."
        )
    if dim == 0:
        return Rule(np.ones((1, 1)), np.ones(1))
    kinds = basix.QuadratureType
    kind = kinds.default if scheme == "default" else kinds.gauss_jacobi
    points, weights = map(np.asarray, basix.make_quadrature(SIMPLEX[dim], degree, kind))
    if weights.min() <= 0 or barycentric(points).min() < 0:
        return simplex_rule(dim, degree, "gauss_jacobi")
    return Rule(barycentric(points), weights / weights.sum())
