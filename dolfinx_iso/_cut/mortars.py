"""Matches what the two cells of each facet have on it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._background.periodic import PeriodicBackground
from .._native.routines import Routines
from .._parallel import Pairing
from .._quadrature.pieces import expand_ranges
from .cut import NONE, Mortars
from .native import overlay_rows

# In roundoffs: where opposite walls differ on less of a facet, rounding has done it.
_SLIVER = 10


class FacetPolygons(NamedTuple):
    """How the divided cells reach their facets.

    Attributes:
        cells: (n,) those cells.
        rows: The polygons, ordered by their `facet`, which counts the facets of these cells.
        lines: The rows that bound them.
    """

    cells: NDArray[np.intp]
    rows: NDArray
    lines: NDArray


def find_mortars(
    background: Background,
    materials: NDArray,
    polygons: FacetPolygons,
    on_zero: NDArray,
    splittable: NDArray,
    library: Routines,
) -> tuple[Mortars, NDArray]:
    """The mortars, and the polygon that each lies in. Collective."""
    width = background.dim + 1
    cells, facets, corners, pairing = _facets_near(background, polygons.cells, splittable)

    # Polygon 0 is the whole facet of a cell that is not divided.
    whole = np.array([(NONE, NONE, NONE, NONE, NONE, 0, 0)], dtype=polygons.rows.dtype)
    counts = np.bincount(polygons.rows["facet"], minlength=(len(polygons.cells) + 1) * width)
    place = np.full(len(materials), len(polygons.cells))
    place[polygons.cells] = np.arange(len(polygons.cells))
    first = np.cumsum(counts) - counts + 1
    first[-width:], counts[-width:] = 0, 1
    keys = place[cells] * width + facets
    ranges = np.column_stack([first[keys], counts[keys]]).astype(np.int32)
    table, lines, beyond = _with_neighbours(
        pairing, ranges, np.concatenate([whole, polygons.rows]), polygons.lines
    )

    # The same cell goes first on any partition. Across ranks, both sides do the same work.
    numbers = background.original_cells[cells]
    leads = numbers <= pairing.swap(numbers)
    is_remote = pairing.paired & (pairing.partners == NONE)
    pairs = np.concatenate([pairing.remote, np.flatnonzero(leads & ~is_remote)])
    sides = np.hstack([ranges[pairs], beyond[pairs]])
    sides[~leads[pairs]] = np.roll(sides[~leads[pairs]], 2, axis=1)
    roundoffs = np.zeros(len(pairs))
    if isinstance(background, PeriodicBackground):
        vertices = background.cells[cells[pairs, None], corners[pairs]]
        roundoffs[background.common_walls(vertices) > 0] = background.roundoff
    found, simplices = library.call(
        "overlay_facets", len(pairs), (sides, table, lines, roundoffs), overlay_rows(background.dim)
    )
    if isinstance(background, PeriodicBackground):
        wholes = np.column_stack([materials[cells], pairing.swap(materials[cells])])[pairs]
        wholes[~leads[pairs]] = wholes[~leads[pairs], ::-1]
        found = _matched(background, found, simplices, table, wholes, vertices, roundoffs)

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


def _matched(
    background: PeriodicBackground,
    found: NDArray,
    simplices: NDArray,
    table: NDArray,
    wholes: NDArray,
    vertices: NDArray,
    roundoffs: NDArray,
) -> NDArray:
    """The overlay without the slivers that rounding leaves between opposite walls. Collective.

    Args:
        background: The mesh.
        found: The overlay's rows.
        simplices: Their pieces.
        table: The polygons.
        wholes: (facets, 2) the materials of both cells, if they are not divided.
        vertices: (facets, d) sorted.
        roundoffs: (facets,) zero but on the periodic walls.

    Raises:
        ValueError: If the material changes across a wall where the shape has no face on it.
    """
    rows = np.flatnonzero(roundoffs[found["pair"]])
    polygons = table[np.column_stack([found["polygon"][rows], found["other_polygon"][rows]])]
    materials = np.where(
        polygons["part"] == NONE, wholes[found["pair"][rows]], polygons["material"]
    )
    differ = materials[:, 0] != materials[:, 1]
    rows, has_face = rows[differ], (polygons["name_set"][differ] != NONE).any(axis=1)
    owners, pieces = expand_ranges(found["first"][rows], found["count"][rows])
    sizes = np.bincount(owners, simplices["measure"][pieces], minlength=len(rows))
    is_sliver = sizes <= _SLIVER * roundoffs[found["pair"][rows]]

    wrong = rows[~is_sliver & ~has_face]
    centres = simplices["corners"][found["first"][wrong]].mean(axis=1)
    facets = vertices[found["pair"][wrong]]
    x = np.einsum("ni,nia->na", centres, background.x[facets])
    # Which of two opposite facets stands for both depends on the numbering.
    if where := background.first_location(background.folded(x, background.common_walls(facets))):
        raise ValueError(
            f"The geometry does not match across the periodic walls: the material at {where} is "
            "not that on the opposite wall. A level set must have the same values on both, where "
            "it changes sign. A body that crosses a wall needs its copy, as in "
            "body | body.translated(period), or has to end there in a flat face."
        )
    return np.delete(found, rows[is_sliver])


def _facets_near(
    background: Background, divided: NDArray, splittable: NDArray
) -> tuple[NDArray, NDArray, NDArray, Pairing]:
    """Cell, local facet and sorted corners of each side of the facets that matter."""
    dim = background.dim
    near = background.mark_vertices(background.cells[divided])
    if isinstance(background, PeriodicBackground):
        near[background.wall_vertices] = True  # the walls must match away from the cut too
    weights = near + splittable * np.uint8(dim)
    cells = np.flatnonzero(background.over_cells(np.add, weights) >= dim)
    corners, vertices = background.sorted_facets(cells)
    # Both cells of a facet make the same choice, as it goes by the facet's vertices alone.
    rows = np.flatnonzero(np.add.reduce(weights[vertices]) >= dim)
    pairing = background.pairing(vertices.take(rows, axis=1).T)
    return cells[rows // (dim + 1)], rows % (dim + 1), corners.T.take(rows, axis=0), pairing


def _with_neighbours(
    pairing: Pairing, ranges: NDArray, table: NDArray, lines: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """The polygons and lines with those of other ranks, and the range beyond each facet."""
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
