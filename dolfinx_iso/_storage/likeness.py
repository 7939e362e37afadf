"""Decides whether a file of an earlier release is for the same part and mesh as today's."""

from math import factorial

import numpy as np
from numpy.typing import NDArray

from .._active.mesh import ActiveMesh
from .._base.arrays import NONE
from .._meshing.lattices import cubes_across
from .._parallel import global_count, least_per_row
from .loose_cells import LooseCells
from .predecessors import Predecessors, batches
from .revisions import Drift

# As shares of the cells: how many may be new or gone, or refined otherwise, on a grid that stayed.
_MOST_OTHERS = 0.3
# In cells: how far one mesh may reach beyond the other, as a cube more brings its neighbours.
_OVERHANG = 2.1
# In cells: how far apart the planar cuts of one curved primitive on two grids are, on average.
_FACETING = 1 / 32
_WORST_OVER_MEAN, _MARGIN = 8, 1.5  # factors on a sag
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


def _are_films(cells: LooseCells, drift: Drift) -> NDArray[np.bool_]:
    """Which cells have no more of the domain than a crack between two bodies could be."""
    return ~cells.in_strip & (cells.fractions < np.minimum(10 * drift.distance / cells.sizes, 0.5))


def _same_grid(cells: Predecessors) -> bool:
    """Whether most cells are the same, or else equally large on a grid that may have moved so."""
    comm, drift, both = cells.comm, cells.drift, (cells.share, cells.new)
    if np.abs(cells.shift).max() > drift.distance:
        return False
    then, now = (global_count(comm, ~_are_films(own, drift)) for own in both)
    if not then / 2.5 <= now <= 2.5 * then:
        return False
    if share_of_others(cells) <= _MOST_OTHERS:
        return True
    may_be_far = drift.grid and (drift.jumps().any() or drift.distance > cells.spacing / 4)
    sizes = [cells.least(own.sizes) for own in both]
    return bool(may_be_far and np.ptp(sizes) < 1e-6 * cells.spacing)


def _same_region(cells: Predecessors) -> bool:
    """Whether each mesh has cells near all those of the other, and any strip is as wide."""
    comm, new, share = cells.comm, cells.new, cells.share
    rows = np.flatnonzero(cells.same == NONE)
    is_far = _gaps(cells.old, new.middles[rows]) > _OVERHANG * _cube(cells, new.sizes[rows])
    if global_count(comm, is_far):
        return False
    if cells.active and not cells.active.side.has_volume:
        # A wall between two bodies may be gone. It left the centres of its cells where they were.
        offsets = np.linalg.norm(share.anchors - share.middles, axis=1)
        return not global_count(
            comm, (cells.strays > share.sizes) & (offsets > 2 * cells.drift.distance)
        )
    is_far = cells.strays > _OVERHANG * _cube(cells, share.sizes)
    if global_count(comm, is_far & ~_are_films(share, cells.drift)):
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
    comm, new, old = cells.comm, cells.new, cells.old
    kept, is_other = np.flatnonzero(cells.same != NONE), cells.same == NONE
    distance = cells.drift.distance + float(np.linalg.norm(cells.shift))
    areas, points, sags = _boundary_of(active, new, is_other)
    # The boundary of any cell may have come from the next one, with the sag that it has there.
    slack = distance + new.sizes * -cells.least(-np.append(sags[kept] / new.sizes[kept], 0))

    # The boundary in the other cells was in saved cut cells, or on the facets of full ones.
    rows = np.flatnonzero(is_other & (areas > 0))
    x, reach = points[rows], slack[rows] + _WORST_OVER_MEAN * sags[rows]
    is_wrong = _gaps(old, x, ~old.in_strip) > reach
    if active.side.has_volume:
        ahead = x + reach[:, None] * active.selection.centroids.normals[rows]
        is_buried = _gaps(old, x, ~old.is_full & ~old.in_strip) > reach
        is_wrong |= is_buried & (_gaps(old, ahead, old.is_full) < 0)
    if global_count(comm, is_wrong):
        return False

    if not active.side.has_volume:
        moves = np.linalg.norm(old.anchors[cells.same[kept]] - new.anchors[kept], axis=1)
        return global_count(comm, moves > slack[kept]) <= _MOST_OTHERS * comm.allreduce(len(kept))

    # Besides what its own boundary has swept, a cell may have gained or lost a layer on a facet.
    swept = areas * (distance + sags)
    layers = slack * np.linalg.norm(new.gradients, axis=2).max(axis=1) * new.middles.shape[1]
    allowed = np.bincount(new.parents, swept, len(new))[new.parents] / _volumes(new) + layers
    if global_count(comm, np.abs(old.shares[cells.same[kept]] - new.shares[kept]) > allowed[kept]):
        return False
    # The outside ends where the cubes happen to end.
    is_ragged = bool(cells.drift.grid) and active.geometry.cut.void in active.side.materials
    return _no_hole_is_gone(cells, active) and (is_ragged or _same_moments(cells, swept))


def _no_hole_is_gone(cells: Predecessors, active: ActiveMesh) -> bool:
    """Whether the saved cells that were half empty still have some of the boundary near."""
    old, gaps = cells.old, np.zeros(len(cells.old))
    is_hollow = (old.shares < 0.5) & ~old.in_strip & ~_are_films(old, cells.drift)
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


def _boundary_of(
    active: ActiveMesh, cells: LooseCells, is_other: NDArray | bool = False
) -> tuple[NDArray, NDArray, NDArray]:
    """The planar boundary in each owned cell: its area, a point on it, and its mean sag.

    The sag of a primitive or a level set counts only in the cells that were not saved, `is_other`.
    """
    boundary, bends, dim = active.selection.boundary, active.geometry.bends, cells.middles.shape[1]
    corners = boundary.pieces.vertices @ cells.corners[boundary.cells]
    spans = corners[:, 1:] - corners[:, :1]
    areas = np.sqrt(np.abs(np.linalg.det(spans @ spans.mT))) / factorial(dim - 1)
    owners, largest, _ = least_per_row(boundary.cells, -areas)
    points = cells.middles.copy()
    points[owners] = corners[largest].mean(axis=1)

    on_shell = boundary.table.triangle[boundary.rows] != NONE
    sags = np.where(on_shell, 0, (_FACETING * cells.sizes * is_other)[boundary.cells])
    if bends:
        centres = np.full((len(areas), 1, dim), 1 / dim)
        shifts = bends.own_shifts(boundary.rows, centres)[:, 0]
        sags += on_shell * _MARGIN * np.linalg.norm(shifts, axis=1)
    totals = np.bincount(boundary.cells, areas, len(cells))
    sums = np.bincount(boundary.cells, areas * sags, len(cells))
    return totals, points, sums / np.where(totals > 0, totals, 1)
