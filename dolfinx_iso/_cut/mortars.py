"""Finds the mortars, by intersecting the polygons that the two cells of a facet have on it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._base.arrays import NONE, expand_ranges
from .._native.routines import Routines
from .._parallel import Pairing
from .cut import Mortars
from .native import overlay_rows
from .periodic_walls import match_walls


class FacetPolygons(NamedTuple):
    """The convex polygons in which the parts of the divided cells reach their facets."""

    cells: NDArray[np.intp]  # the divided cells
    rows: NDArray  # the polygons, ordered by `facet`: (d + 1) × the row in `cells` + local facet
    lines: NDArray  # the lines that bound the polygons


def find_mortars(
    background: Background,
    materials: NDArray,
    polygons: FacetPolygons,
    on_zero: NDArray,
    splittable: NDArray,
    library: Routines,
) -> tuple[Mortars, NDArray]:
    """The `Mortars` of a cut, and for each its cell's polygon that contains it. Collective."""
    width = background.dim + 1
    cells, facets, corners, pairing = _facets_near(background, polygons.cells, splittable)

    # Polygon 0 is the whole facet of a cell that is not divided.
    whole = np.array([(*[NONE] * 6, 0, 0)], dtype=polygons.rows.dtype)
    counts = np.bincount(polygons.rows["facet"], minlength=(len(polygons.cells) + 1) * width)
    place = np.full(len(materials), len(polygons.cells))
    place[polygons.cells] = np.arange(len(polygons.cells))
    first = np.cumsum(counts) - counts + 1
    first[-width:], counts[-width:] = 0, 1
    keys = place[cells] * width + facets
    ranges = np.column_stack([first[keys], counts[keys]]).astype(np.int32)
    table, lines, beyond = with_neighbours(
        pairing, ranges, np.concatenate([whole, polygons.rows]), polygons.lines
    )

    # The same cell goes first on any partition. Across ranks, both sides do the same work.
    numbers = background.original_cells[cells]
    leads = numbers <= pairing.swap(numbers)
    is_remote = pairing.paired & (pairing.partners == NONE)
    pairs = np.concatenate([pairing.remote, np.flatnonzero(leads & ~is_remote)])
    sides = np.hstack([ranges[pairs], beyond[pairs]])
    sides[~leads[pairs]] = np.roll(sides[~leads[pairs]], 2, axis=1)
    roundoffs = background.wall_roundoff(cells[pairs], corners[pairs])
    found, simplices = library.call(
        "overlay_facets", len(pairs), (sides, table, lines, roundoffs), overlay_rows(background.dim)
    )
    wholes = np.column_stack([materials[cells], pairing.swap(materials[cells])])[pairs]
    wholes[~leads[pairs]] = wholes[~leads[pairs], ::-1]
    found = match_walls(background, (found, simplices, table), cells[pairs], corners[pairs], wholes)

    own = pairs[found["pair"]]
    twins = np.flatnonzero(pairing.partners[own] != NONE)
    partners = np.concatenate([np.full(len(own), NONE), twins])
    partners[twins] = len(own) + np.arange(len(twins))
    rows = np.concatenate([own, pairing.partners[own[twins]]])
    both = np.concatenate([np.arange(len(own)), twins])
    lies_in = table.take(
        np.where(leads[rows], found["polygon"][both], found["other_polygon"][both])
    )
    remote_counts = np.bincount(found["pair"], minlength=len(pairs))[: len(pairing.remote)]
    touches = np.zeros(len(cells), dtype=bool)
    if on_zero.any():
        touches = on_zero[background.cells[cells, corners.T]].any(axis=0)
    mortars = Mortars(
        cells[rows],
        facets[rows],
        corners.take(rows, axis=0),
        lies_in["part"].copy(),
        np.where(lies_in["part"] == NONE, materials[cells[rows]], lies_in["material"]),
        (np.diff(found["pair"], prepend=NONE) > 0)[both],
        touches[rows],
        np.zeros(len(rows), dtype=bool),
        found["first"][both],
        found["count"][both],
        simplices,
        pairing.refined(partners, remote_counts),
    )
    return mortars, lies_in


def _facets_near(
    background: Background, divided: NDArray, splittable: NDArray
) -> tuple[NDArray, NDArray, NDArray, Pairing]:
    """The cell, local facet, sorted corners and pairing of the facets that get mortars."""
    dim = background.dim
    near = background.mark_vertices(background.cells[divided])
    near[background.wall_vertices] = True  # periodic walls must match away from the cut too
    weights = near + splittable * np.uint8(dim)
    cells = np.flatnonzero(background.over_cells(np.add, weights) >= dim)
    corners, vertices = background.sorted_facets(cells)
    # Both cells of a facet make the same choice, as it goes by the facet's vertices alone.
    rows = np.flatnonzero(np.add.reduce(weights[vertices]) >= dim)
    pairing = background.pairing(vertices.take(rows, axis=1).T)
    return cells[rows // (dim + 1)], rows % (dim + 1), corners.T.take(rows, axis=0), pairing


def with_neighbours(
    pairing: Pairing, ranges: NDArray, table: NDArray, lines: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """Append to `table` and `lines` the polygons that other ranks have on the shared facets.

    Returns both, and for each facet the start and count of the next cell's polygons in `table`.
    """
    beyond = np.where(pairing.paired[:, None], pairing.swap(ranges), np.array([0, 1], np.int32))
    if pairing.comm.size == 1:
        return table, lines, beyond
    first, count = ranges[pairing.remote].T
    owners, rows = expand_ranges(first, count)
    sent_lines = lines[expand_ranges(table["first"][rows], table["count"][rows])[1]]
    line_counts = np.bincount(owners, table["count"][rows], minlength=len(count)).astype(np.intp)
    new, new_lines = (
        pairing.swap_lists(counts, sent.view(np.uint8).reshape(len(sent), sent.itemsize))
        .view(sent.dtype)
        .ravel()
        for counts, sent in ((count, table[rows]), (line_counts, sent_lines))
    )
    new["first"] = len(lines) + np.cumsum(new["count"]) - new["count"]
    count = beyond[pairing.remote, 1]
    beyond[pairing.remote, 0] = len(table) + np.cumsum(count) - count
    return np.concatenate([table, new]), np.concatenate([lines, new_lines]), beyond
