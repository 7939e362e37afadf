"""Finds where something too thin for the mesh changes the number of bodies or cavities.

A cheap test rules that out in most cells (_cut/c/doubts.c). The others are bisected, as are their
pieces for as long as they stay in doubt. The bodies of that finer cut are then counted against
those of the cells, in each *site*: a connected set of the cells in doubt and their neighbours.
"""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import NONE
from .._cut.recut import Recutter
from .._cut.simplices import Simplices
from .._faces.face import CROSSED, enclosing_balls
from .._parallel import RowGroups, connected_labels, global_count
from ..shapes._analytic import AXIAL, RADIAL
from .labels import label_bodies

# Each level sees things four times as thin.
_LEVELS = 8
# How many simplices are bisected on each level: for a first look, and if that finds a change.
_FEW, _MANY = 48, 4000
# Relative to a face's variation on a cell: how far from the vertices it can reach into the cell.
_MOST_BULGE = 0.5
# A rating above this shows something between the planes. Where faces just touch, the ratings come
# from terms of third order, and halve with each level.
_EVIDENT = 0.2 + 0.5 ** np.arange(_LEVELS)
# Added to the rating of a cell in which different bodies meet in just one of the two cuts.
_MOST_LIKELY = 1e3
# On the reference simplex: a part this small may be the work of rounding.
_NOISE = 1e-10


class _Refinement(NamedTuple):
    simplices: Simplices
    in_doubt: NDArray[np.bool_]  # which of them are still in doubt
    is_complete: bool  # whether each level has bisected all that were in doubt
    has_evidence: bool = False  # whether any level has shown something between the planes


class _Sites(NamedTuple):
    number: NDArray[np.int64]  # the site of each owned cell, or NONE
    in_doubt: NDArray[np.bool_]  # which owned cells are in doubt


class _Tally(NamedTuple):
    bodies: NDArray[np.int64]  # for each body in each site: the site, its side, is large, is sure
    meetings: NDArray[np.intp]  # for each owned cell, its bodies less the sides that they are of


def miscounting_cells(recutter: Recutter) -> NDArray[np.intp]:
    """The cell, of all ranks, that is most to blame if the cut has wrong bodies. Collective."""
    background, comm = recutter.background, recutter.background.comm
    if recutter.faces.all_flat or not comm.allreduce(len(cells := _suspects(recutter))):
        return np.empty(0, dtype=np.intp)
    suspects = Simplices.of(background, cells)
    doubts = np.full(len(background.cells), -np.inf)
    doubts[cells] = recutter.doubts(suspects)
    if not (count := global_count(comm, in_doubt := doubts > -np.inf)):
        return cells[:0]

    coarse = Simplices.of(background, np.flatnonzero(_with_neighbours(recutter, in_doubt)))
    doubts, sites = doubts[coarse.cells], _Sites(np.full(len(in_doubt), NONE), in_doubt)
    sites.number[coarse.cells] = _site_numbers(comm, coarse)
    whole = _Refinement(coarse, in_doubt[coarse.cells], False)
    before = _tally(recutter, sites, whole)
    for most in (_FEW, _MANY):
        fine = _refined(recutter, coarse, doubts, most, min(count, _MANY))
        changed = _changes(before, _tally(recutter, sites, fine))
        if fine.is_complete or not (len(changed) or fine.has_evidence):
            break
    if len(changed):  # what a site has lost or gained may be connected elsewhere
        before, after = (_tally(recutter, sites, each, everywhere=True) for each in (whole, fine))
        changed = np.intersect1d(changed, _changes(before, after))
        doubts[(before.meetings != after.meetings)[coarse.cells]] += _MOST_LIKELY
    doubts[~np.isin(sites.number[coarse.cells], changed)] = -np.inf
    return coarse.cells[_most_doubted(comm, coarse, doubts, 1)[0]]


def _suspects(recutter: Recutter) -> NDArray[np.intp]:
    """The cells in which a curved face may meet another or a wall, or bends within about a cell."""
    background, faces, undecided = recutter.background, recutter.faces, recutter.undecided
    cells, is_bent = undecided.cells, np.zeros(len(background.cells), dtype=bool)
    for level_set in faces.level_sets.values():
        grazed = level_set.scan.grazed
        is_bent[level_set.scan.bent] = is_bent[grazed[recutter.walls[grazed] != 0]] = True
    if faces.level_sets and global_count(background.comm, is_bent):
        is_bent = _with_neighbours(recutter, is_bent)
    is_suspect = is_bent[cells]
    if faces.single:
        return cells[is_suspect]

    _, owners, numbers = undecided.programs.faces()
    is_curved, is_near = ~faces.are_flat(numbers), undecided.sides == CROSSED
    rows = np.flatnonzero(is_curved & ~is_near)
    heights = np.abs(undecided.values.T.take(rows, axis=1))
    lowest = heights.min(axis=0)
    is_near[rows] = lowest <= _MOST_BULGE * (heights.max(axis=0) - lowest)
    rows = np.flatnonzero(is_curved & is_near)
    is_shared = np.bincount(owners[is_near])[owners[rows]] > 1
    is_shared |= recutter.walls[cells[owners[rows]]] != 0
    is_suspect[owners[rows[is_shared]]] = True
    if faces.analytic[:, [RADIAL, AXIAL]].all(axis=1).any():  # a cone
        owners, numbers = owners[is_curved], numbers[is_curved]
        centres, radii = enclosing_balls(*background.boxes.take(cells[owners], axis=2))
        for face, members, own in faces.split(numbers):
            is_suspect[owners[own][face.near_tips(members, centres.T[own], radii[own])]] = True
    return cells[is_suspect]


def _with_neighbours(recutter: Recutter, chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
    background = recutter.background
    return background.over_cells(np.logical_or, background.mark_vertices(background.cells[chosen]))


def _site_numbers(comm: MPI.Intracomm, simplices: Simplices) -> NDArray[np.int64]:
    pairing, (count, width) = simplices.facet_pairing(comm), simplices.keys.shape
    rows = np.flatnonzero(pairing.partners != NONE)
    links = rows // width, pairing.partners[rows] // width
    return connected_labels(comm, count, links, pairing.remote // width, pairing.swap_remote)


def _refined(
    recutter: Recutter, simplices: Simplices, doubts: NDArray, most: int, at_first: int
) -> _Refinement:
    """Bisect the `most` doubted simplices on each level; on the first levels, perhaps more."""
    comm, is_new = recutter.background.comm, np.ones(len(doubts), dtype=bool)
    is_complete, has_evidence = True, False
    for level in range(_LEVELS):
        ratings = np.where(is_new, doubts, -np.inf)
        rows, count = _most_doubted(comm, simplices, ratings, max(most, at_first >> 2 * level))
        if not count:
            break
        is_complete &= count == comm.allreduce(len(rows))
        is_new = np.zeros(len(doubts), dtype=bool)
        is_new[rows] = True
        simplices, parents = simplices.bisected(comm, rows)
        doubts, is_new = doubts[parents], is_new[parents]
        doubts[is_new] = recutter.doubts(simplices.take(is_new))
        has_evidence |= global_count(comm, doubts[is_new] > _EVIDENT[level]) > 0
    return _Refinement(simplices, doubts > -np.inf, is_complete, has_evidence)


def _most_doubted(
    comm: MPI.Comm, simplices: Simplices, doubts: NDArray, most: int
) -> tuple[NDArray[np.intp], int]:
    """This rank's rows among the `most` doubted of all ranks, and how many are in doubt."""
    rows = np.flatnonzero(doubts > -np.inf)
    # The keys break ties, which rounding must not.
    ratings, keys = -doubts[rows].round(6), simplices.keys[rows].sum(axis=1)
    own = np.lexsort((keys, ratings))[:most]
    *columns, counts = zip(*comm.allgather((keys[own], ratings[own], len(rows))), strict=True)
    all_keys, all_ratings = map(np.concatenate, columns)
    best = all_keys[np.lexsort((all_keys, all_ratings))[:most]]
    return rows[own[np.isin(keys[own], best)]], sum(counts)


def _tally(
    recutter: Recutter, sites: _Sites, refinement: _Refinement, everywhere: bool = False
) -> _Tally:
    """Cut some simplices, and list their bodies, alike on all ranks.

    A large body reaches beyond the cells in doubt. A small one is sure if it has a volume, and
    touches no simplex that is still in doubt. Unless `everywhere`, bodies end with their site.
    """
    simplices, comm = refinement.simplices, recutter.background.comm
    parts, sides = label_bodies(recutter, simplices, sites.number == NONE if everywhere else None)
    own = np.flatnonzero(parts.simplex < len(simplices.cells))
    cells, in_doubt = simplices.cells[parts.simplex[own]], refinement.in_doubt[parts.simplex[own]]
    flags = 1 * ~sites.in_doubt[cells] | 2 * (parts.measure[own] > _NOISE) | 4 * in_doubt
    site = sites.number[cells]
    rows = np.vstack([np.column_stack([site, side[own], body[own], flags]) for side, body in sides])
    rows = np.concatenate(comm.allgather(rows[RowGroups(rows).first]))
    bodies = RowGroups(rows[:, :3])
    flags = bodies.reduce(np.bitwise_or, rows[:, 3])
    is_large = flags & 1 == 1
    table = np.column_stack([rows[bodies.first, :2], is_large, is_large | (flags == 2)])

    rows = np.vstack([np.column_stack([cells, side[own], body[own]]) for side, body in sides])
    rows = rows[RowGroups(rows).first]
    further = np.delete(rows[:, 0], RowGroups(rows[:, :2]).first)
    return _Tally(table, np.bincount(further, minlength=len(sites.number)))


def _changes(before: _Tally, after: _Tally) -> NDArray[np.int64]:
    """The sites in which two tallies surely differ, for some side."""
    rows = np.concatenate([before.bodies, after.bodies])
    groups, is_new = RowGroups(rows[:, :2]), np.arange(len(rows)) >= len(before.bodies)
    is_large, is_sure = rows[:, 2:].T == 1
    old, small, sure, unsure = (
        np.bincount(groups.group[mask], minlength=len(groups.first))
        for mask in (~is_new, ~is_new & ~is_large, is_new & is_sure, is_new & ~is_sure)
    )
    # What is unsure may be a small body of the cells, or just a crumb from the finer cut.
    differs = (old < sure) | (old > sure + np.minimum(small, unsure))
    return np.unique(rows[groups.first[differs], 0])
