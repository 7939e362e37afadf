"""Finds the kinks that `max` and `min` leave in a level set."""

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .sampling import LevelSetSampler

# The least change of slope along an edge that is a kink, relative to the variation of φ on a cell.
_JUMP = 0.1
# A bend that is sharper than the edge halved this often is a kink.
_HALVINGS = 24


def kinked_cells(
    background: Background, level_set: LevelSetSampler, values: NDArray, cells: NDArray
) -> NDArray[np.intp]:
    """The cells among `cells` in which the slope of φ jumps on an edge that meets Γ. Collective.

    The search follows the largest second difference along each edge. Divided by the step, that
    halves with the step where φ is smooth, and stays the same at a kink.
    """
    edges = background.cell.edges
    corners = values[background.cells[cells].T]
    limit = np.tile(_JUMP * np.ptp(corners, axis=0), len(edges))
    cells, ends = np.tile(cells, len(edges)), np.repeat(edges, len(cells), axis=0)
    a, b = corners[edges[:, 0]].ravel(), corners[edges[:, 1]].ravel()
    rows = np.flatnonzero((np.minimum(a, b) <= 0) & (np.maximum(a, b) >= 0) & (limit > 0))
    cells, ends, limit = cells[rows], ends[rows], limit[rows]
    heights = np.stack([a[rows], level_set.on_edges(cells, ends, 0.5), b[rows]])
    centre = np.full(len(cells), 0.5)
    with np.errstate(invalid="ignore", over="ignore"):
        for halving in range(1, _HALVINGS + 1):
            step = 0.5**halving
            rows = np.flatnonzero(np.abs(np.diff(heights, 2, axis=0)[0]) > step * limit)
            cells, ends, limit, centre = (array[rows] for array in (cells, ends, limit, centre))
            if not background.comm.allreduce(len(rows)):
                break
            five = np.empty((5, len(rows)))
            five[::2] = heights[:, rows]
            five[1] = level_set.on_edges(cells, ends, centre - step / 2)
            five[3] = level_set.on_edges(cells, ends, centre + step / 2)
            best = np.abs(np.diff(five, 2, axis=0)).argmax(axis=0)
            heights = np.take_along_axis(five, best + np.arange(3)[:, None], axis=0)
            centre = centre + (best - 1) * step / 2
    return np.unique(cells)
