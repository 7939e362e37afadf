"""Chooses the next mesh and degree, from the errors on the last."""

from math import comb
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._meshing.bisection import edge_lengths
from .locking import locking_factors
from .meshed import MeshedPart
from .solution import Solution

HIGHEST_DEGREE = 4
# The errors are aimed at this share of the accuracy, so that one more round is seldom needed.
_AIM = 0.7
# A higher degree gains between these factors: the least at a corner, the most on smooth fields.
_GAINS = 0.25, 0.7
# A round aims to divide the error in energy by this at most, as the estimate's map may yet change.
_MOST_GAIN = 3
# Keeping the mesh conforming adds about as many cells again.
_CLOSURE = 2.0
# If locking multiplies the error in energy by this, degree 3 is cheaper than any finer mesh.
_LOCKED = 4
# Around a peak, cells may grow by this factor from one of some rings to the next.
_GROWTH, _RINGS = 2, 2


class NextRound(NamedTuple):
    """What the next round changes."""

    shares: NDArray[np.float64]  # for each owned background cell, its next size over its present
    degree: int
    added: float  # about how many more cells that gives


class _Errors(NamedTuple):
    """The errors of the owned background cells, in units of what is allowed."""

    energy: NDArray[np.float64]  # their sum must fall to 1
    local: NDArray[np.float64]  # in values at points; each must fall to 1


def plan_round(part: MeshedPart, solution: Solution, accuracy: float) -> NextRound:
    """The step towards the cheapest mesh and degree that would reach an accuracy. Collective."""
    comm, errors = part.comm, _errors(part, solution, accuracy)
    # A smooth field whose error is q^k at degree k has q^(k + 1) at the next.
    worst = comm.allreduce(errors.local.max(initial=0), op=MPI.MAX)
    relative = comm.allreduce(solution.indicator.sum()) ** 0.5, worst * _AIM * accuracy
    gains = np.clip(np.power(relative, 1 / part.degree), *_GAINS)

    def errors_at(degree: int) -> _Errors:
        factors = gains ** (degree - part.degree)
        locking = [locking_factors(solution.slenderness, k) for k in (degree, part.degree)]
        relief = np.minimum(locking[0] / locking[1], 1)
        return _Errors(
            errors.energy * factors[0] ** 2 * relief, errors.local * factors[1] * relief**0.5
        )

    cells, degrees = part.cells().active, range(part.degree, max(HIGHEST_DEGREE, part.degree) + 1)
    counts = {k: cells + _cells_to_add(part, errors_at(k), k) for k in degrees}
    best = min(degrees, key=lambda k: counts[k] * comb(k + part.dim, k) ** part.dim)
    shares = _step(part, errors_at(best), best)
    added = _CLOSURE * comm.allreduce((shares**-part.dim - 1).sum())
    # Rounds at the lower degree are cheap, so it stays until the mesh is nearly the last.
    degree = part.degree + (best > part.degree and counts[best] < 1.5 * (cells + added))
    if part.degree < 3 and _is_locked(part, solution):  # its errors tell nothing about the mesh
        shares, degree, added = np.ones_like(shares), 3, 0.0
    for reading in solution.readings:
        if reading.value is None and reading.local is not None:
            shares[reading.local > 0] = 0.5  # a peak near an edge may yet turn out to be beside it
    return NextRound(shares, degree, added)


def _is_locked(part: MeshedPart, solution: Solution) -> bool:
    """Whether most of the error in energy is owed to the locking of slender walls. Collective."""
    factors = locking_factors(solution.slenderness, part.degree)
    total, seen = (part.comm.allreduce((solution.indicator / f).sum()) for f in (1, factors))
    return total > _LOCKED * seen


def _errors(part: MeshedPart, solution: Solution, accuracy: float) -> _Errors:
    comm, readings = (
        part.comm,
        [r for r in solution.readings if r.value is not None and r.is_watched],
    )
    energy = solution.indicator * max(r.sensitivity for r in readings) / (_AIM * accuracy)
    local = np.zeros_like(energy)
    for reading in readings:
        if reading.local is not None:
            local = np.maximum(local, reading.local / (_AIM * max(accuracy, reading.floor)))
    total, worst = comm.allreduce(energy.sum()), comm.allreduce(local.max(initial=0), op=MPI.MAX)
    if max(total, worst) < 1 / _AIM:  # they are small, but only a finer mesh can confirm that
        energy, local = 2 * energy / (total or 1), 2 * local / (worst or 1)
    return _Errors(energy, _with_neighbours(part, local))


def _with_neighbours(part: MeshedPart, local: NDArray) -> NDArray[np.float64]:
    """The errors, raised around each cell to those that it would have with its neighbours' sizes.

    A recovered value draws on them, and a peak may move into them once they are finer.
    """
    background, shared = part.background, np.flatnonzero(part.background.shared_vertices)
    powers = edge_lengths(background, slice(None)).max(axis=1) ** part.degree
    copies, rates = background.entities(shared[:, None]), local / powers
    for _ in range(_RINGS):
        at_vertices = np.zeros(len(background.x))
        np.maximum.at(at_vertices, background.cells, rates[:, None])
        at_vertices[shared] = copies.reduce(np.maximum, at_vertices[shared])
        # A neighbour shares an edge, and so two vertices.
        beside = np.sort(at_vertices[background.cells], axis=1)[:, -2]
        rates = np.maximum(rates, beside / _GROWTH**part.degree)
    return rates * powers


def _cells_to_add(part: MeshedPart, errors: _Errors, degree: int) -> float:
    """About how many more cells would bring both errors to 1, if the solution were smooth."""
    in_volume = _levelled(part, errors.energy, degree, 2 * degree, goal=1, least=0) ** -part.dim - 1
    # Peaks lie on the surface, and narrow as they are refined.
    at_peaks = 2 * (np.maximum(errors.local, 1) ** ((part.dim - 1.5) / degree) - 1)
    return _CLOSURE * part.comm.allreduce(np.maximum(in_volume, at_peaks).sum())


def _step(part: MeshedPart, errors: _Errors, degree: int) -> NDArray[np.float64]:
    """The next size of each cell over its present one, which is a half at least. Collective."""
    goal = max(part.comm.allreduce(errors.energy.sum()) / _MOST_GAIN, 1)
    # The order is between that of a smooth solution and the 1 of a singular edge.
    in_volume = _levelled(part, errors.energy, degree, degree + 1, goal, least=0.5)
    # Cells whose error is far below the worst can wait, as the peak may yet narrow away from them.
    worst, halved = part.comm.allreduce(errors.local.max(initial=0), op=MPI.MAX), 2.0**degree
    goal = max(worst / halved / 1.7, 1)
    return np.minimum(in_volume, np.clip(errors.local / goal, 1, halved) ** (-1 / degree))


def _levelled(
    part: MeshedPart, energy: NDArray, degree: int, order: int, goal: float, least: float
) -> NDArray[np.float64]:
    """The shares of the cells' sizes that even out their errors, at a sum of `goal`. Collective.

    The error within a cell is taken to fall like its share to the power `order`.
    """
    shares, has_error = np.ones_like(energy), energy > 0
    if part.comm.allreduce(energy.sum()) <= goal:
        return shares
    ideal = energy[has_error] ** (-1 / (2 * degree + part.dim))
    low, high = -20.0, 20.0
    for _ in range(20):
        level = (low + high) / 2
        own = np.clip(2**level * ideal, least, 1)
        is_enough = part.comm.allreduce(energy[has_error] @ own**order) <= goal
        low, high = (level, high) if is_enough else (low, level)
    shares[has_error] = np.clip(2**low * ideal, least, 1)
    return shares
