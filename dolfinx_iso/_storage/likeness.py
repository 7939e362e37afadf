"""Decides whether a file of an earlier release is for the same part and mesh as today's."""

from math import factorial

import numpy as np
from numpy.typing import NDArray

from .._active.mesh import ActiveMesh
from .._base.arrays import NONE
from .._meshing.create import cubes_across
from .._parallel import global_count, least_per_row
from .loose_cells import LooseCells
from .predecessors import Predecessors, batches

# As shares of the cells: how many may be new or gone, or refined otherwise, on a grid that stayed.
_MOST_OTHERS = 0.3
# In cells: how far one mesh may reach beyond the other, as a cube more brings its neighbours.
_OVERHANG = 2.1
# In cells: how far the planar cuts of one curved face on two grids are apart; on average, at most.
_MEAN_FACETING, _FACETING = 1 / 32, 1 / 4
_SLIVER = 0.1  # a smaller fraction may come or go


def are_alike(cells: Predecessors) -> bool:
    """Whether the saved cells differ from today's by no more than the drift. Collective."""
    if not (_same_grid(cells) and _same_region(cells)):
        return False
    return _same_cut(cells, cells.active) if cells.active else _same_box(cells)


def share_of_others(cells: Predecessors) -> float:
    """The share of the cells that were not saved, slivers apart. Collective."""
    new, active = cells.new, cells.active
    counts = (new.fractions > _SLIVER) | new.in_strip
    if active and not active.side.has_volume:
        areas = _boundary_of(active, new)[0]
        counts = areas > _SLIVER * new.sizes ** (new.middles.shape[1] - 1)
    others = global_count(cells.comm, counts & (cells.same == NONE))
    return others / max(global_count(cells.comm, counts), 1)


def _same_grid(cells: Predecessors) -> bool:
    """Whether most cells are the same, or else equally large on a grid that may have moved so."""
    comm, drift, both = cells.comm, cells.drift, (cells.share, cells.new)
    if np.abs(cells.shift).max() > drift.distance:
        return False
    then, now = (comm.allreduce(len(own)) for own in both)
    if not then / 2.5 <= now <= 2.5 * then:
        return False
    if share_of_others(cells) <= _MOST_OTHERS:
        return True
    may_be_far = drift.grid and (drift.jumps().any() or drift.distance > cells.spacing / 4)
    then, now = (cells.least(own.sizes) for own in both)
    return bool(may_be_far and abs(then - now) < 1e-6 * now)


def _same_region(cells: Predecessors) -> bool:
    """Whether each mesh has cells near all those of the other, and any strip is as wide."""
    comm, new, share = cells.comm, cells.new, cells.share
    rows = np.flatnonzero(cells.same == NONE)
    is_far = _gaps(cells.old, new.middles[rows]) > _OVERHANG * _cube(cells, new.sizes[rows])
    if global_count(comm, is_far):
        return False
    if cells.active and not cells.active.side.has_volume:  # walls between bodies may be gone
        return global_count(comm, cells.has_twin | (cells.strays < share.sizes)) > (
            global_count(comm, share.sizes) / 2
        )
    if global_count(comm, cells.strays > _OVERHANG * _cube(cells, share.sizes)):
        return False
    then, now = (comm.allreduce(_volumes(own)[own.in_strip].sum()) for own in (share, new))
    return bool(
        abs(then - now) <= 0.25 * max(then, now) + 0.02 * comm.allreduce(_volumes(new).sum())
    )


def _cube(cells: Predecessors, sizes: NDArray) -> NDArray | float:
    return cells.drift.grid.h if cells.drift.grid and not cells.active else sizes


def _same_box(cells: Predecessors) -> bool:
    """Whether two backgrounds end at the same walls, as far as the part fills its grid."""
    drift, dim = cells.drift, cells.new.middles.shape[1]
    then, now = (
        np.array([cells.least(sign * own.corners.reshape(-1, dim)) for sign in (1, -1)])
        for own in (cells.share, cells.new)
    )
    inwards, allowed = then - now, drift.distance + np.zeros(dim)
    if drift.grid is None:
        return bool(np.abs(inwards).max() <= 1e-6 * cells.spacing)
    h, extent, _ = drift.grid
    is_filled = -now.sum(axis=0) > (cubes_across(extent, h) + 1.5) * h
    # A Boolean may just touch the outer cubes at one end. A jump keeps the centre.
    allowed += drift.jumps() * (inwards.prod(axis=0) > 0) * h / 2
    return not (is_filled & (np.abs(inwards).min(axis=0) > allowed)).any()


def _same_cut(cells: Predecessors, active: ActiveMesh) -> bool:
    """Whether the two boundaries are within the drift of each other, as far as a file can tell."""
    comm, new, old, drift = cells.comm, cells.new, cells.old, cells.drift
    areas, points = _boundary_of(active, new)
    slack = drift.distance + np.linalg.norm(cells.shift) + drift.sag * new.sizes
    kept, others = np.flatnonzero(cells.same != NONE), (cells.same == NONE) & (areas > 0)

    # The boundary in the other cells was in saved cut cells, or on the facets of full ones.
    x, reach = points[others], (slack + _FACETING * new.sizes)[others]
    is_wrong = _gaps(old, x, ~old.in_strip) > reach
    if active.side.has_volume:
        ahead = x + reach[:, None] * active.selection.centroids.normals[others]
        is_buried = _gaps(old, x, ~old.is_full & ~old.in_strip) > reach
        is_wrong |= is_buried & (_gaps(old, ahead, old.is_full) < 0)
    if global_count(comm, is_wrong):
        return False

    if not active.side.has_volume:
        moves = np.linalg.norm(old.anchors[cells.same[kept]] - new.anchors[kept], axis=1)
        return global_count(comm, moves > slack[kept]) <= comm.allreduce(len(kept)) / 2

    # Besides its own boundary, a cell may have gained or lost one across a whole facet.
    widest = np.linalg.norm(new.gradients, axis=2).max(axis=1) * new.middles.shape[1]
    areas_of_copies = np.bincount(new.parents, areas, len(new))[new.parents]
    allowed = slack * (areas_of_copies / _volumes(new) + widest)
    if global_count(comm, np.abs(old.shares[cells.same[kept]] - new.shares[kept]) > allowed[kept]):
        return False
    slack += _MEAN_FACETING * new.sizes * others
    # The outside ends where the cubes happen to end.
    is_ragged = drift.grid and active.geometry.cut.void in active.side.materials
    return _no_hole_is_gone(cells, active) and bool(
        is_ragged or _same_moments(cells, slack * areas)
    )


def _no_hole_is_gone(cells: Predecessors, active: ActiveMesh) -> bool:
    """Whether the saved cells that were half empty still have some of the boundary near."""
    old, gaps = cells.old, np.zeros(len(cells.old))
    is_hollow = (old.shares < 0.5) & ~old.in_strip
    gaps[is_hollow] = _gaps(cells.new, old.middles[is_hollow], ~active.selection.covered)
    return not global_count(cells.comm, cells.least_of_saved(gaps) > 1.5 * cells.share.sizes)


def _same_moments(cells: Predecessors, swept: NDArray) -> bool:
    """Whether volume and first moments agree, but for what each cell's boundary may have swept."""
    comm, new = cells.comm, cells.new
    centre = comm.allreduce(new.middles.sum(axis=0)) / comm.allreduce(len(new))

    def levers(own: LooseCells) -> NDArray[np.float64]:
        return np.column_stack([np.full(len(own), cells.spacing), own.probes - centre])

    then, now = (
        comm.allreduce(_volumes(own) * own.fractions @ levers(own)) for own in (cells.share, new)
    )
    # Walls of the background move with the grid too.
    walls = np.abs(cells.shift).sum() / new.sizes * _volumes(new)
    allowed = comm.allreduce((swept + walls) @ (np.abs(levers(new)) + new.sizes[:, None] / 4))
    return bool((np.abs(then - now) <= allowed + 1e-9 * now[0]).all())


def _volumes(cells: LooseCells) -> NDArray[np.float64]:
    dim = cells.middles.shape[1]
    return cells.sizes**dim / factorial(dim)


def _gaps(cells: LooseCells, x: NDArray, among: NDArray | None = None) -> NDArray[np.float64]:
    """How far (n, d) points lie beyond the nearest of the cells, or of those in a mask."""
    chosen = cells if among is None else LooseCells({"corners": cells.corners[among]})
    result = np.empty(len(x))
    for rows in batches(len(x)):
        result[rows] = chosen.gaps(chosen.near(x[rows]), x[rows]).min(axis=1, initial=np.inf)
    return result


def _boundary_of(active: ActiveMesh, cells: LooseCells) -> tuple[NDArray, NDArray]:
    """The area of the planar boundary in each owned cell, and a point on it if there is any."""
    boundary, dim = active.selection.boundary, cells.middles.shape[1]
    corners = boundary.pieces.vertices @ cells.corners[boundary.cells]
    spans = corners[:, 1:] - corners[:, :1]
    areas = np.sqrt(np.abs(np.linalg.det(spans @ spans.mT))) / factorial(dim - 1)
    owners, largest, _ = least_per_row(boundary.cells, -areas)
    points = cells.middles.copy()
    points[owners] = corners[largest].mean(axis=1)
    return np.bincount(boundary.cells, areas, len(cells)), points
