"""Chooses the next mesh and degree, from the errors on the last."""

from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._meshing.adapt import largest_cells
from .._parallel import global_count
from .meshed import MeshedPart
from .solution import Solution

HIGHEST_DEGREE = 4
# The errors are aimed at this share of the accuracy, so that one more round is seldom needed.
_AIM = 0.7
# A higher degree gains between these factors: the least at a corner, the most on smooth fields.
_GAINS = 0.25, 0.7
# The cells that keep a mesh conforming are about as many as the children of those that are marked.
_CLOSURE = 2.0


class NextRound(NamedTuple):
    """What the next round changes."""

    cells: NDArray[np.bool_]  # the owned cells of the background to refine
    degree: int


def plan_round(part: MeshedPart, solution: Solution, accuracy: float) -> NextRound:
    """The step towards the cheapest mesh and degree that would reach an accuracy. Collective."""
    comm, readings = part.comm, [r for r in solution.readings if r.value is not None]
    # Both kinds of error, in units of what is allowed: in energy their sum must fall to 1, and for
    # point values each cell's.
    energy = solution.indicator * max(r.sensitivity for r in readings) / (_AIM * accuracy)
    local = np.zeros_like(energy)
    for reading in readings:
        if reading.local is not None:
            local = np.maximum(local, reading.local / (_AIM * max(accuracy, reading.floor)))
    local = _with_neighbours(part, local)
    total, worst = comm.allreduce(energy.sum()), max(comm.allgather(local.max(initial=0)))
    if total < 1 and worst < 1:  # only a finer mesh can confirm that
        energy, local = (
            2 * values / (top or 1) for values, top in ((energy, total), (local, worst))
        )
    # A smooth field whose error is q^k at degree k has q^(k + 1) at the next.
    relative = comm.allreduce(solution.indicator.sum()) ** 0.5, worst * _AIM * accuracy
    gains = np.clip(np.power(relative, 1 / part.degree), *_GAINS)

    def errors_at(degree: int) -> tuple[NDArray, NDArray]:
        factors = gains ** (degree - part.degree)
        return energy * factors[0] ** 2, local * factors[1]

    cells, degrees = part.cells().active, range(part.degree, max(HIGHEST_DEGREE, part.degree) + 1)
    counts = {k: cells + _cells_to_add(part, *errors_at(k), k) for k in degrees}
    best = min(degrees, key=lambda k: counts[k] * comb(k + part.dim, k) ** 2)
    chosen = _marked(part, *errors_at(best))
    # Rounds at the lower degree are cheap, so it stays until the mesh is nearly the last.
    following = cells + _CLOSURE * 2**part.dim * global_count(comm, chosen)
    degree = part.degree + (best > part.degree and counts[best] < 2 * following)
    for reading in solution.readings:
        if reading.value is None and reading.local is not None:
            chosen |= reading.local > 0  # a peak near an edge may yet turn out to be beside it
    return NextRound(chosen, degree)


def _with_neighbours(part: MeshedPart, local: NDArray) -> NDArray[np.float64]:
    """Give a cell the error of its worst neighbour, since a recovered value draws on both."""
    background, at_vertices = part.background, np.zeros(len(part.background.x))
    np.maximum.at(at_vertices, background.cells, local[:, None])
    shared = np.flatnonzero(background.shared_vertices)
    copies = background.entities(shared[:, None])
    at_vertices[shared] = copies.reduce(np.maximum, at_vertices[shared])
    # A neighbour shares an edge, and so two vertices.
    return np.sort(at_vertices[background.cells], axis=1)[:, -2]


def _cells_to_add(part: MeshedPart, energy: NDArray, local: NDArray, degree: int) -> float:
    """About how many more cells would bring both errors to 1, if the solution were smooth."""
    comm, dim = part.comm, part.dim
    logarithms = np.log2(energy[energy > 0])

    def halvings(level: float) -> NDArray[np.float64]:
        """How often to halve each cell, so that none has an error above 2 ** level."""
        return np.maximum(logarithms - level, 0) / (2 * degree + dim)

    low, high = -100.0, 100.0
    for _ in range(16):
        level = (low + high) / 2
        left = comm.allreduce((2 ** (logarithms - 2 * degree * halvings(level))).sum())
        low, high = (level, high) if left < 1 else (low, level)
    in_volume = np.zeros_like(energy)
    in_volume[energy > 0] = 2 ** (dim * halvings(low)) - 1
    # Peaks lie on the surface, and narrow as they are refined.
    at_peaks = 2 * (np.maximum(local, 1) ** ((dim - 1) / degree) - 1)
    return _CLOSURE * comm.allreduce(np.maximum(in_volume, at_peaks).sum())


def _marked(part: MeshedPart, energy: NDArray, local: NDArray) -> NDArray[np.bool_]:
    """The cells to refine once, for errors in units of what is allowed. Collective."""
    chosen = local > 1
    if (total := part.comm.allreduce(energy.sum())) > 1:
        # At a singular edge, halving the cells halves their error and no more.
        chosen |= largest_cells(part.background, energy, min(1.5 * (1 - 1 / total) + 0.1, 0.75))
    return chosen
