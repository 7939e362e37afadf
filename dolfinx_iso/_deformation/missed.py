"""Finds parts of the zero set that the geometry does not follow."""

import numpy as np
from numpy.typing import NDArray

from .._base.cells import barycentric
from .._faces.level_set import LevelSetFace
from .._quadrature.pieces import reference_gradient
from .band import Band

# How far φ_h may cross zero, relative to its variation on the cell. Beside a cut cell, the
# deformation moves the cell off the zero set, but only up to higher-order terms.
_TOLERANCE = 1e-6
_TOLERANCE_BESIDE_CUT = 0.05
# How large φ may be on Γ_h, relative to its variation on the cell.
_TOLERANCE_ON_INTERFACE = 0.02


def missed_cells(
    face: LevelSetFace, band: Band, coefficients: NDArray, inside: NDArray[np.bool_]
) -> NDArray[np.intp]:
    """The uncut cells near a face in which its φ_h changes sign. Collective."""
    background, basis, values = band.background, band.basis, face.at_vertices
    suspect = background.over_cells(np.logical_or, face.near)
    suspect[band.cells[band.is_cut]] = False
    cells = np.flatnonzero(suspect)

    corners = values[background.cells[cells].T]
    excess = face.sampler.on_cells(cells, basis.nodes) - corners.T @ basis.nodes.T
    excess[~np.isfinite(excess)] = 0  # a singularity in an uncut cell does no harm
    points = basis.lattice(3 * basis.degree)
    table = basis.nodal(points)[0]
    reach = np.abs(table).sum(axis=1).max() * np.abs(excess).max(axis=1)
    close = reach > np.abs(corners).min(axis=0)
    cells, corners, excess = cells[close], corners[:, close].T, excess[close]

    # Add what the deformation changes, to first order.
    beside = np.isin(cells, band.cells[band.beside_cut], kind="table")
    rows = np.searchsorted(band.cells, cells[beside])
    slopes = reference_gradient(values[band.vertices[rows]])
    gradients = np.einsum("nja,nj->na", band.inverses[rows], slopes)
    changes = np.einsum("nma,na->nm", coefficients[rows], gradients)
    shift = changes @ basis.hierarchical(basis.nodes).T
    excess[np.flatnonzero(beside)[:, None], basis.renumbered_nodes(band.order[rows])] += shift

    samples = corners @ points.T + excess @ table.T
    samples *= np.where(inside[cells, None], -1, 1)
    tolerance = np.where(beside, _TOLERANCE_BESIDE_CUT, _TOLERANCE)
    return cells[samples.min(axis=1) < -tolerance * np.ptp(samples, axis=1)]


def inexact_cells(
    face: LevelSetFace, band: Band, coefficients: NDArray, checked: NDArray[np.bool_]
) -> NDArray[np.intp]:
    """The `checked` band cells in which φ is far from zero on Γ_h, as at a kink. Collective."""
    rows, values = np.flatnonzero(checked), face.at_vertices
    rows = rows[values[band.vertices[rows]].any(axis=1)]
    corners = values[band.vertices[rows]]
    corners[corners.min(axis=1) == 0] *= -1
    # The zero on the line between the centres of the negative vertices and of the others.
    low, high = (side / side.sum(axis=1, keepdims=True) for side in (corners < 0, corners >= 0))
    depth, height = (np.einsum("ni,ni->n", side, np.abs(corners))[:, None] for side in (low, high))
    centres = (height * low + depth * high) / (depth + height)
    shift = np.einsum("nm,nma->na", band.basis.hierarchical(centres), coefficients[rows])
    moved = np.empty_like(centres)
    reference_shift = np.einsum("nja,na->nj", band.inverses[rows], shift)
    sorted_points = barycentric(centres[:, 1:] + reference_shift)
    np.put_along_axis(moved, band.order[rows], sorted_points, axis=1)
    residuals = np.abs(face.sampler.at_points(band.cells[rows], moved))
    return band.cells[rows[residuals > _TOLERANCE_ON_INTERFACE * np.ptp(corners, axis=1)]]
