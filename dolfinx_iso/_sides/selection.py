"""Which cells a domain's mesh has, and through which facets they hang together."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._cut.cut import NONE, Division
from .._parallel import Pairing, RowGroups, local_components
from .sides import Side


class Joins(NamedTuple):
    """Sides of facets near the cut, through which a mesh passes from cell to cell.

    Attributes:
        pairing: Of the two sides.
        cells: (n,) the active cell; NONE on both sides if the mesh does not pass.
        facets: (n,) its local facet.
        corners: (n, d) that facet's vertices in the cell, in the same order on both sides.
    """

    pairing: Pairing
    cells: NDArray[np.intp]
    facets: NDArray[np.intp]
    corners: NDArray[np.intp]


@dataclass
class Selection:
    """The owned cells of an active mesh, in the order of their background cells.

    Attributes:
        parents: (n,) the background cell.
        covered: (n,) whether it lies in the domain altogether, and carries none of its boundary.
        is_cut: (n,) whether it carries some of the boundary.
        of_part: The active cell of each part, or NONE. One more NONE follows, for no part.
        of_mortar: Likewise for each mortar.
        subfacets: The subfacets that bound the domain.
        subfacet_cells: Their active cells.
        subfacet_signs: 1 where the domain is behind the subfacet, -1 where it is ahead.
        subfacet_across: The part on their other side, or NONE.
        joins: First those of the mortars, then any of a strip.
    """

    parents: NDArray[np.intp]
    covered: NDArray[np.bool_]
    is_cut: NDArray[np.bool_]
    of_part: NDArray[np.intp]
    of_mortar: NDArray[np.intp]
    subfacets: NDArray[np.intp]
    subfacet_cells: NDArray[np.intp]
    subfacet_signs: NDArray[np.float64]
    subfacet_across: NDArray[np.intp]
    joins: list[Joins]

    @cached_property
    def parts(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The parts of the cut cells and their active cells, in the order of those."""
        parts = np.flatnonzero(np.append(self.is_cut, False)[self.of_part])
        parts = parts[np.argsort(self.of_part[parts], kind="stable")]
        return parts, self.of_part[parts]

    @property
    def first_parts(self) -> NDArray[np.intp]:
        """A part of each active cell, or NONE."""
        parts, cells = self.parts
        result = np.full(len(self.parents), NONE)
        result[cells[::-1]] = parts[::-1]
        return result


def select(division: Division, side: Side, strip: NDArray[np.bool_] | None = None) -> Selection:
    """The cells of a side, and those of `strip`. Collective."""
    return (
        _select_surface(division, side) if side.is_surface else _select_parts(division, side, strip)
    )


def _select_parts(division: Division, side: Side, strip: NDArray[np.bool_] | None) -> Selection:
    """A cell is there once for each of its connected parts."""
    parts, subfacets, mortars = division.parts, division.subfacets, division.mortars
    is_own = np.append(side.has(parts.material), False)
    own = np.flatnonzero(is_own)
    inner = is_own[subfacets.behind] & is_own[subfacets.ahead]
    pieces = local_components(len(parts.cell), subfacets.behind[inner], subfacets.ahead[inner])[1]
    groups = RowGroups(np.column_stack([parts.cell[own], pieces[own]]))
    cells = parts.cell[own[groups.first]]

    covered = side.has(division.materials)
    covered[cells] = True
    covered[parts.cell[~is_own[:-1]]] = covered[mortars.cell[mortars.is_subfacet]] = False
    copies = np.bincount(cells, minlength=len(covered))
    copies = np.maximum(copies, covered if strip is None else covered | strip)
    parents, first = np.repeat(np.arange(len(copies)), copies), np.cumsum(copies) - copies
    of_part = np.full(len(is_own), NONE)
    of_part[own] = (first[cells] + np.arange(len(cells)) - np.searchsorted(cells, cells))[
        groups.group
    ]
    of_mortar = np.where(mortars.part == NONE, first[mortars.cell], of_part[mortars.part])
    of_mortar[~side.has(mortars.material)] = NONE
    passes = np.where(mortars.pairing.paired, of_mortar, NONE)
    return _selection(division, parents, covered[parents], of_part, of_mortar, passes)


def _select_surface(division: Division, side: Side) -> Selection:
    """The cells that carry a boundary, whole. They hang together where that reaches a facet."""
    parts, subfacets, mortars = division.parts, division.subfacets, division.mortars
    is_own = np.append(side.has(parts.material), False)
    parents = np.unique(
        parts.cell[subfacets.behind[is_own[subfacets.behind] != is_own[subfacets.ahead]]]
    )
    of_cell = np.full(len(division.materials), NONE)
    of_cell[parents] = np.arange(len(parents))
    of_part = np.append(np.where(is_own[:-1], of_cell[parts.cell], NONE), NONE)
    of_mortar = np.where(mortars.leads, of_cell[mortars.cell], NONE)

    facets = np.cumsum(mortars.leads) - 1
    kinds = [np.bincount(facets, side.has(mortars.material) == kind) > 0 for kind in (False, True)]
    reached = mortars.on_zero | (kinds[0] & kinds[1])[facets]
    both_active = mortars.pairing.paired & (mortars.pairing.swap(of_mortar) != NONE)
    passes = np.where(reached & both_active, of_mortar, NONE)
    covered = np.zeros(len(parents), dtype=bool)
    return _selection(division, parents, covered, of_part, of_mortar, passes)


def _selection(
    division: Division,
    parents: NDArray,
    covered: NDArray,
    of_part: NDArray,
    of_mortar: NDArray,
    passes: NDArray,
) -> Selection:
    behind, ahead = of_part[division.subfacets.behind], of_part[division.subfacets.ahead]
    subfacets = np.flatnonzero((behind == NONE) != (ahead == NONE))
    cells = np.maximum(behind, ahead)[subfacets]
    across = np.where(behind == NONE, division.subfacets.behind, division.subfacets.ahead)[
        subfacets
    ]
    order = np.argsort(cells * (len(of_part) + 1) + across, kind="stable")
    subfacets, cells = subfacets[order], cells[order]
    is_cut = np.zeros(len(parents), dtype=bool)
    is_cut[of_part[of_part != NONE]] = True
    mortars = division.mortars
    return Selection(
        parents,
        covered,
        is_cut & ~covered,
        of_part,
        of_mortar,
        subfacets,
        cells,
        np.where(behind[subfacets] == NONE, -1.0, 1.0),
        across[order],
        [Joins(mortars.pairing, passes, mortars.facet, mortars.corners)],
    )
