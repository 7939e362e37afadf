"""Moves planar cuts to the middle of a curved boundary, where no deformation will follow."""

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .sampling import LevelSetSampler

# A value changes by at most this fraction of itself, so every vertex stays on its side.
_MOST = 0.9
# Relative to φ and its variation on a cell: a smaller deviation from linear is rounding.
_NOISE = 1e-10


def centred_values(
    background: Background, level_set: LevelSetSampler, values: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Vertex values from the L² projection of φ on each cut cell, averaged. Collective.

    The interpolant's chords all lie on one side of a convex boundary, so their errors add up.
    """
    dim = background.dim
    inside, outside = (background.over_cells(np.logical_or, s) for s in (values < 0, values > 0))
    cells = np.flatnonzero(inside & outside)
    vertices = background.cells[cells]
    ends = np.eye(dim + 1)[background.cell.edges[::-1]].sum(axis=1)
    corners = values[vertices]
    bulges = level_set.on_cells(cells, ends / 2) - corners @ ends.T / 2
    curved = np.isfinite(bulges) & (np.abs(bulges) > _NOISE * np.ptp(corners, axis=1)[:, None])
    # Row e is the projection of the quadratic bubble on edge e.
    shifts = np.where(curved, bulges, 0) @ (4 / (dim + 3) * (1 + ends) - 4 / (dim + 2))

    sums = np.zeros((len(values), 2))
    np.add.at(sums[:, 0], vertices, shifts)
    np.add.at(sums[:, 1], vertices, 1)
    sums = background.sum_at_vertices(sums)
    bound = _MOST * np.abs(values)
    return values + np.clip(sums[:, 0] / np.maximum(sums[:, 1], 1), -bound, bound)
