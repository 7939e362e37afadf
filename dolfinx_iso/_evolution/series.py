"""The series that makes a substep of the transport, and how exactly each term must be found."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .nodes import Nodes

# Up to each degree of φ: the order in time, and a γ for which that is A-stable (Hairer and Wanner).
_SCHEMES = {1: (3, 1 / 3), 4: (5, 0.25), np.inf: (8, 0.22)}
_SMOOTH = 0.03  # the linear solver's error, as a share of the least error of the discretisation
_ROUGH = 0.3  # how much of the roughest modes its error may leave, which a substep would remove
_MAX_SWEEPS = 3  # more would magnify what is rough by too much
_WORTH = 0.1  # a guess pays if it can save this factor of the tolerance
TIGHTEST = 1e-10  # of all relative tolerances


class Series(NamedTuple):
    """A substep exp(−M⁻¹K), in powers of w = −(M + γK)⁻¹K. The arrays start at the first power.

    The substep is exp(w / (1 + γw)), so its series needs only M + γK to be solved with.
    """

    gamma: float
    coefficients: NDArray[np.float64]
    sweeps: NDArray[np.int_]  # of `Transport.estimate`, for a guess at each term
    tolerances: NDArray[np.float64]  # for each term, relative to the error of that guess
    loosest: float  # the tolerance that stability needs, relative to the term


def series_for(nodes: Nodes) -> Series:
    """The series for a level set with these nodes. Collective."""
    degree = nodes.element.degree
    order, gamma = next(scheme for most, scheme in _SCHEMES.items() if degree <= most)
    coefficients, earlier = _coefficients(order, gamma), np.arange(order)
    # For the roughest modes, each term is 1/γ times the last.
    loosest = _ROUGH / float(np.abs(coefficients) @ gamma ** -(earlier + 1.0))
    # Beyond cubics, a residual hides more and more of the error in those modes.
    loosest = max(loosest * 0.1 ** max(degree - 3, 0), TIGHTEST)
    # If φ varies over 1/θ cells, each term is θ times the last, and the discretisation errs by
    # θ^(k+1) times the first. The error of one term enters all later ones.
    theta = _resolution(nodes)
    influences = np.cumsum(np.abs(coefficients)[::-1])[::-1]
    tolerances = _SMOOTH * theta ** (degree + 1.0 - earlier) / influences
    sweeps = np.where(tolerances < _WORTH * loosest, np.clip(degree - earlier, 0, _MAX_SWEEPS), 0)
    tolerances = np.clip(tolerances / theta**sweeps, TIGHTEST, loosest)
    return Series(gamma, coefficients, sweeps, tolerances, loosest)


def _coefficients(order: int, gamma: float) -> NDArray[np.float64]:
    """The coefficients of w to w^order in exp(w / (1 + γw)), by the chain rule."""
    slope, series = np.arange(1, order + 1) * (-gamma) ** np.arange(order), [1.0]
    for n in range(1, order + 1):
        series.append(float(slope[:n] @ series[::-1]) / n)
    return np.array(series[1:])


def _resolution(nodes: Nodes) -> float:
    """The size of the smallest cell, over the diagonal of the mesh's box. Collective."""
    x = nodes.mesh.geometry.x.T[: nodes.dim]
    least = [side.min(initial=np.inf) for side in (nodes.sizes, *x, *(-axis for axis in x))]
    size, *bounds = np.min(nodes.comm.allgather(least), axis=0)
    return float(size / np.linalg.norm(np.add(bounds[: nodes.dim], bounds[nodes.dim :])))
