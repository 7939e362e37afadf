"""Attaches each cell of a strip to the nearest stretch of the boundary, and to no other.

Each cell inherits a root from its neighbours: a point of the boundary, with its normal and its
stretch, a label for the cells that mortars connect. Cells are joined unless their roots are on
different stretches or face each other. So two strips that meet end in a collision, about midway.
"""

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._base.arrays import NONE
from .._parallel import connected_labels, least_per_row
from .boundary import Centroids, face_each_other
from .selection import Joins, Selection


def attach_strip(selection: Selection, distance: float) -> tuple[Joins, Centroids, NDArray]:
    """Connect each cell of a strip to its neighbours, except where strips collide. Collective.

    Returns:
        The joins; the centroids, where a cell beyond the domain has those of the cut cell that it
        is attached to; and (n, 3) points of the collisions within `distance` of the boundary.
    """
    background, dim = selection.cut.background, selection.cut.background.dim
    cells, facets, corners, vertices = _free_facets(selection)
    pairing = background.pairing(vertices)

    stretches = np.where(selection.is_cut, _stretches(background, selection), NONE)
    roots = np.column_stack([*selection.centroids, stretches])
    point, normal = slice(dim, 2 * dim), slice(2 * dim, -1)
    centres = background.x[background.cells[selection.parents[cells]], :dim].mean(axis=1)
    # Across a periodic wall, the neighbour's points are a period away.
    corner = background.x[vertices[:, 0], :dim]
    shifts = corner - pairing.swap(corner)
    across = np.flatnonzero(shifts.any(axis=1))
    while True:
        offered = pairing.swap(roots[cells])
        offered[across, : 2 * dim] += np.tile(shifts[across], 2)
        taken = np.flatnonzero((roots[cells, -1] == NONE) & (offered[:, -1] != NONE))
        if not background.comm.allreduce(len(taken)):
            break
        lengths = np.linalg.norm(offered[taken, point] - centres[taken], axis=1)
        # Near ties go by the facet, which no partition changes.
        taken = taken[np.argsort(-lengths * (1 + 1e-9 * facets[taken]))]
        roots[cells[taken]] = offered[taken]  # the last one stays
    centroids = Centroids(*np.split(roots[:, :-1], 3, axis=1))

    own = roots[cells]
    same_stretch = own[:, -1] == offered[:, -1]
    joined = same_stretch & ~face_each_other(own[:, normal], offered[:, normal])
    collisions = np.flatnonzero(pairing.paired & ~joined)
    x, own, other = background.x[vertices[collisions]], own[collisions], offered[collisions]
    depth = np.einsum("nva,na->nv", x[..., :dim] - own[:, None, point], own[:, normal]).min(axis=1)
    width = np.einsum("na,na->n", (other - own)[:, point], (own - other)[:, normal]) / 2
    is_narrow = (width > 0) & (width < 2 * distance)
    early = np.where(same_stretch[collisions], is_narrow, depth < distance)
    passes = np.where(pairing.paired & joined, cells, NONE)
    return Joins(pairing, passes, facets, corners), centroids, x[early].mean(axis=1)


def _free_facets(selection: Selection) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """Cell, facet, corners and vertices of the facets that the domain does not reach."""
    background, mortars = selection.cut.background, selection.cut.mortars
    dim, count, centroids = background.dim, background.cell.num_facets, selection.centroids
    rows = np.flatnonzero(~selection.covered)
    corners, vertices = (a.T for a in background.sorted_facets(selection.parents[rows]))
    cells, facets = np.repeat(rows, count), np.tile(np.arange(count), len(rows))
    keys = selection.parents[cells] * count + facets
    reached = np.zeros(background.cells.size, dtype=bool)
    reached[(mortars.cell * count + mortars.facet)[selection.of_mortar != NONE]] = True
    free = np.flatnonzero(~reached[keys])
    # Of a cell's copies, the nearest one gets the facet.
    offsets = background.x[vertices[free], :dim].mean(axis=1) - centroids.volume[cells[free]]
    free = free[least_per_row(keys[free], np.linalg.norm(offsets, axis=1))[1]]
    return cells[free], facets[free], corners[free], vertices[free]


def _stretches(background: Background, selection: Selection) -> NDArray[np.int64]:
    """A label for each active cell, equal for cells that are connected through mortars."""
    join = selection.joins[0]
    partners = join.pairing.partners
    rows = np.flatnonzero((partners != NONE) & (join.cells != NONE))
    return connected_labels(
        background.comm,
        len(selection.parents),
        (join.cells[rows], join.cells[partners[rows]]),
        join.cells[join.pairing.remote],
        join.pairing.swap_remote,
    )
