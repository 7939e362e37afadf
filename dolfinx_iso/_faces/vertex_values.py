"""The values of φ at the vertices, cleaned so that their signs describe the domain."""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._base.cells import lattice
from .._parallel import global_count, warn
from .sampling import DISCONTINUOUS, LevelSetSampler

NOT_FINITE = (
    "The level set is NaN or infinite at {}, where its value is needed. Make it finite near "
    "the boundary: guard divisions, roots and logarithms."
)

_EPSILON = np.finfo(np.float64).eps


def vertex_values(
    background: Background, level_set: LevelSetSampler
) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """φ at the vertices, and the inside cells that have φ = 0 at every vertex. Collective."""
    values = level_set.at_vertices()
    if global_count(background.comm, ~np.isfinite(values)):
        _replace_non_finite(background, values)
    values = background.equalised(values)
    _round_to_zero(background, values)
    return values, _decide_zero_cells(background, level_set, values)


def check_continuity(
    background: Background, level_set: LevelSetSampler, values: NDArray, cut_cells: NDArray
) -> None:
    """Raise if φ jumps across its zero set, as an indicator function does. Collective.

    Bisects one edge of each cut cell for as long as φ changes along it almost as much as at first.
    """
    corner_values = values[background.cells[cut_cells]]
    ends = np.stack([corner_values.argmin(axis=1), corner_values.argmax(axis=1)], axis=1)
    low, high = np.take_along_axis(corner_values, ends, axis=1).T
    # An end that was rounded to zero is no sample of φ.
    limit = np.where(np.minimum(-low, high) > _EPSILON * (high - low), 0.3, 2.0) * (high - low)
    start = np.zeros(len(cut_cells))
    for halving in range(1, 41):
        rows = np.flatnonzero(high - low > limit)
        if not background.comm.allreduce(len(rows)):
            return
        cut_cells, ends, low, high, limit, start = (
            a[rows] for a in (cut_cells, ends, low, high, limit, start)
        )
        value = level_set.on_edges(cut_cells, ends, start + 0.5**halving)
        below = ~(value >= 0)
        low, high = np.where(below, value, low), np.where(below, high, value)
        start = start + below * 0.5**halving
    first, last = background.x[background.cells[cut_cells, ends.T]]
    where = background.first_location(first + start[:, None] * (last - first))
    raise ValueError(DISCONTINUOUS.format(f": it jumps across zero at {where}"))


def _replace_non_finite(background: Background, values: NDArray[np.float64]) -> None:
    """Make the values finite, in place. Raise unless each such vertex lies amid one sign."""
    comm, singular = background.comm, ~np.isfinite(values)
    cells = background.cells[background.on_cells(singular).any(axis=0)]
    size = comm.allreduce(np.abs(values[~singular]).max(initial=0), op=MPI.MAX) or 1.0
    layers = 0
    while global_count(comm, unknown := np.isnan(values)):
        negative = background.mark_vertices(cells[(values[cells] < 0).any(axis=1)]) & unknown
        positive = background.mark_vertices(cells[(values[cells] >= 0).any(axis=1)]) & unknown
        if not global_count(comm, negative | positive):
            break
        values[negative], values[positive] = -size, size
        layers += 1
    values[singular] = np.sign(values[singular]) * size

    one_sign = (values[cells] < 0).all(axis=1) | (values[cells] > 0).all(axis=1)
    harmful = cells[~one_sign]
    if where := background.first_location(background.x[harmful[singular[harmful]]]):
        raise ValueError(NOT_FINITE.format(where))
    if layers > 1:
        warn(
            comm,
            f"The level set is NaN in a whole region around "
            f"{background.first_location(background.x[singular])}, away from the boundary. The "
            "region gets the sign of its surroundings. Make the level set finite to be sure.",
        )


def _round_to_zero(background: Background, values: NDArray[np.float64]) -> None:
    """Put vertices on the boundary if only the rounding of their coordinates keeps them off."""
    comm = background.comm
    owned = np.abs(values[: background.vertex_map.size_local])
    logarithms = np.log(owned[owned > 0])
    # A geometric mean, so that a pole next to a vertex does not make its value look small.
    typical = np.exp(comm.allreduce(logarithms.sum()) / max(comm.allreduce(len(logarithms)), 1))
    small = (np.abs(values) < 1e-4 * typical) & (values != 0)
    if not global_count(comm, small):
        return
    resolution = 2 * _EPSILON * background.reach
    cells = background.cells[background.on_cells(small).any(axis=0)]
    edges = cells[:, background.cell.edges]
    lengths = np.linalg.norm(background.x[edges[..., 1]] - background.x[edges[..., 0]], axis=2)
    slope = (np.ptp(values[edges], axis=2) / lengths).max(axis=1, keepdims=True)
    values[small & background.mark_vertices(cells[np.abs(values[cells]) <= resolution * slope])] = 0


def _decide_zero_cells(
    background: Background, level_set: LevelSetSampler, values: NDArray
) -> NDArray[np.intp]:
    """The cells with φ = 0 at all vertices but φ < 0 on average within, as at a square's corner."""
    cells = np.flatnonzero(
        [] if values.all() else background.over_cells(np.logical_and, values == 0)
    )
    if not background.comm.allreduce(len(cells)):
        return cells
    points = lattice(background.dim, 2) + 1
    inner = level_set.on_cells(cells, points / points[0].sum())
    centres = background.centres(cells)
    if where := background.first_location(centres[~np.isfinite(inner).all(axis=1)]):
        raise ValueError(NOT_FINITE.format(where))
    if where := background.first_location(centres[~inner.any(axis=1)]):
        raise ValueError(
            f"The level set is zero on the whole cell at {where}, so the boundary is not defined "
            "there. It must be negative inside the domain and positive outside, with a slope "
            "across the boundary."
        )
    return cells[inner.mean(axis=1) < 0]
