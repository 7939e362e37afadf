"""Finds the edges that a single level set makes with its own image, on a periodic wall."""

import numpy as np

from .._background.periodic import PeriodicBackground
from .._faces.level_set import LevelSetFace
from .._parallel import global_count
from .._quadrature.pieces import reference_gradient
from .band import Band

# Unit normals that differ by less than this count as equal.
_JUMP = 0.02
_STEP = 1e-5  # the step of the finite differences, in cell sizes


def has_creases(band: Band, level_set: LevelSetFace) -> bool:
    """Whether cut cells on opposite walls disagree on ∇φ, as for a ball that overlaps its images.

    One search along ∇φ_h then cannot serve both cells. Collective.
    """
    background, dim = band.background, band.basis.dim
    if not isinstance(background, PeriodicBackground):
        return False
    edges = band.basis.entities[1]
    walls = background.common_walls(band.vertices[:, edges])
    rows, columns = np.nonzero((walls > 0) & band.is_cut[:, None])
    # Steps from the middle of the edge towards each vertex stay within the cell.
    corners = np.eye(dim + 1)[band.order[rows]]
    middles = corners[np.arange(len(rows))[:, None], edges[columns]].mean(axis=1, keepdims=True)
    points = (middles + _STEP * (corners - middles)).reshape(-1, dim + 1)
    values = level_set.sampler.at_points(np.repeat(band.cells[rows], dim + 1), points)
    slopes = reference_gradient(values.reshape(-1, dim + 1))
    with np.errstate(all="ignore"):
        normals = np.einsum("nja,nj->na", band.inverses[rows], slopes)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)

    # Only the component across a wall can jump there.
    normals *= background.axes_across(walls[rows, columns])
    extremes = np.full((*walls.shape, 2, dim), -1.0)
    extremes[rows, columns] = np.nan_to_num(np.stack([normals, -normals], axis=1), nan=-1)
    jumps = band.share(np.maximum, 1, extremes).sum(axis=2)
    return global_count(band.comm, jumps > _JUMP) > 0
