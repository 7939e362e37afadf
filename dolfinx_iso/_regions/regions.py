"""The sets that measures integrate over, as pieces in the cells of an active mesh."""

from enum import StrEnum
from math import factorial

import numpy as np
from numpy.typing import NDArray

from .._active.facets import joined_facets, plain_facets, sorted_corners
from .._active.mesh import ActiveMesh
from .._cut.cut import NONE
from .._parallel import RowGroups
from .._quadrature.pieces import Pieces, consecutive_ranges, whole_facets
from .._quadrature.region import Region, Support
from .._stabilisation.tree import Tree, grow_tree

# A sliver facet joins a cell with less than SLIVER of it in the domain to one with more than SOLID.
SLIVER, SOLID = 0.2, 0.25


class RegionKind(StrEnum):
    """The sets, named like their measures. The whole ones are UFL's ordinary measures."""

    VOLUME = "dx"
    INTERFACE = "dGamma"
    BOUNDARY = "ds"
    WALLS = "ds, with the part of dGamma that lies there"
    FACETS = "dS"
    GHOST_FACETS = "dGhost"
    PATCHES = "dPatch"
    SLIVER_FACETS = "dGhost at slivers"
    WHOLE_CELLS = "cell"
    WHOLE_BOUNDARY = "exterior_facet"
    WHOLE_FACETS = "interior_facet"

    @property
    def support(self) -> Support:
        """What a kernel needs to know about the set."""
        return _SUPPORTS[self]


_SUPPORTS = {
    RegionKind.VOLUME: Support.VOLUME,
    RegionKind.INTERFACE: Support.INTERFACE,
    RegionKind.BOUNDARY: Support.EXTERIOR_FACET,
    RegionKind.WALLS: Support.EXTERIOR_FACET,
    RegionKind.FACETS: Support.INTERIOR_FACET,
    RegionKind.GHOST_FACETS: Support.INTERIOR_FACET,
    RegionKind.PATCHES: Support.PATCH,
    RegionKind.SLIVER_FACETS: Support.INTERIOR_FACET,
    RegionKind.WHOLE_CELLS: Support.VOLUME,
    RegionKind.WHOLE_BOUNDARY: Support.EXTERIOR_FACET,
    RegionKind.WHOLE_FACETS: Support.INTERIOR_FACET,
}


def region(cells: ActiveMesh, kind: RegionKind, facets: str = "cut") -> Region:
    """This rank's share of a set. Collective.

    Args:
        cells: The mesh.
        kind: The set.
        facets: For ghost facets and patches: "cut" for those of a cut cell, "band" for the
            paper's F_h, "tree" for those of `ghost_tree`.
    """
    check_facets(facets)
    if (kind, facets) not in cells.regions:
        cells.regions[kind, facets] = _create(cells, kind, facets)
    return cells.regions[kind, facets]


def named_region(cells: ActiveMesh, names: tuple[str, ...]) -> Region:
    """The part of the interface that has any of these names."""
    if names not in cells.regions:
        cells.regions[names] = interface_region(cells, np.flatnonzero(cells.faces.select(names)))
    return cells.regions[names]


def check_facets(facets: str) -> None:
    """Raise unless this names a set of ghost facets."""
    if facets not in ("cut", "band", "tree"):
        raise ValueError(f"The ghost facets must be 'cut', 'band' or 'tree', not {facets!r}.")


def ghost_tree(cells: ActiveMesh) -> Tree:
    """The ties of the badly cut cells. Collective."""
    if Tree not in cells.regions:
        cells.regions[Tree] = grow_tree(cells, _ghost_facets(cells, "cut"))
    return cells.regions[Tree]


def _create(cells: ActiveMesh, kind: RegionKind, facets: str) -> Region:
    owned = np.arange(len(cells.parents), dtype=np.int32)
    selection, division, dim = (
        cells.selection,
        cells.geometry.division,
        cells.geometry.background.dim,
    )
    match kind:
        case RegionKind.VOLUME if not cells.side.is_surface:
            parts, of_part = selection.parts
            trimmed = _from_pieces(of_part[:, None], division.parts.pieces(parts))
            return _whole_cells(owned[selection.covered, None], dim).joined(trimmed)
        case RegionKind.VOLUME | RegionKind.WHOLE_CELLS:
            return _whole_cells(owned[:, None], dim)
        case RegionKind.INTERFACE:
            return interface_region(cells, np.arange(len(selection.subfacets)))
        case RegionKind.BOUNDARY | RegionKind.WALLS:
            mortars = division.mortars
            exposed = ~mortars.pairing.paired & (selection.of_mortar != NONE)
            if kind is RegionKind.BOUNDARY and not cells.side.is_surface:
                exposed &= ~mortars.is_subfacet
            rows = np.flatnonzero(exposed)
            rows = rows[~selection.covered[selection.of_mortar[rows]]]
            entities: NDArray = np.column_stack([selection.of_mortar[rows], mortars.facet[rows]])
            # Beside an uncut cell, the mesh ends only where the background does.
            return _with_mortars(cells, plain_facets(cells, 1, cells.covered), entities, rows)
        case RegionKind.FACETS:
            entities, rows = joined_facets(cells, selection.joins[0])
            return _with_mortars(cells, plain_facets(cells, 2, cells.covered), entities, rows)
        case RegionKind.WHOLE_FACETS if cells.has_copies:
            patches = region(cells, RegionKind.PATCHES).entities
            patches = patches[~cells.covered[patches[:, ::2]].all(axis=1)]
            return _whole_facets(
                cells, np.concatenate([plain_facets(cells, 2, cells.covered), patches])
            )
        case RegionKind.WHOLE_BOUNDARY | RegionKind.WHOLE_FACETS:
            return _whole_facets(cells, plain_facets(cells, kind.support.sides))
        case RegionKind.GHOST_FACETS:
            return _whole_facets(cells, region(cells, RegionKind.PATCHES, facets).entities)
        case RegionKind.SLIVER_FACETS:
            entities = region(cells, RegionKind.PATCHES, facets).entities
            fractions = cells.volume_fractions[entities[:, ::2].T]
            chosen = (fractions.min(axis=0) < SLIVER) & (fractions.max(axis=0) > SOLID)
            return _whole_facets(cells, entities[chosen])
    return _whole_cells(_ghost_facets(cells, facets), dim)


def interface_region(cells: ActiveMesh, rows: NDArray) -> Region:
    """Some of the selection's subfacets, which become the pieces in this order."""
    selection, division = cells.selection, cells.geometry.division
    subfacets, owners = selection.subfacets[rows], selection.subfacet_cells[rows]
    across = np.where(
        division.multipart[selection.parents[owners]], selection.subfacet_across[rows], NONE
    )
    found = _from_pieces(np.column_stack([owners, across]), division.subfacets.pieces(subfacets))
    normals = division.subfacets.normal[subfacets] * selection.subfacet_signs[rows, None]
    return found._replace(
        entities=found.entities[:, :1], normals=normals, across=found.entities[:, 1]
    )


def _ghost_facets(cells: ActiveMesh, facets: str) -> NDArray[np.int32]:
    if facets == "tree":
        if not cells.has_tree:
            raise ValueError(
                "A surface or an extended domain needs all of its ghost facets: use facets='cut'."
            )
        return ghost_tree(cells).facets
    found = [joined_facets(cells, joins)[0] for joins in cells.selection.joins]
    if cells.is_extended or facets == "band":
        entities = plain_facets(cells, 2, cells.covered)
        chosen = cells.in_strip[entities[:, ::2]].any(axis=1)
        if facets == "band":
            chosen |= cells.beside_cut[entities[:, ::2]].all(axis=1)
        found.append(entities[chosen])
    entities = np.concatenate(found)
    return entities[RowGroups(entities[:, :3]).first]


def _with_mortars(cells: ActiveMesh, whole: NDArray, entities: NDArray, rows: NDArray) -> Region:
    """Whole facets, and others as far as these mortars cover them."""
    if cells.side.is_surface:
        return _whole_facets(cells, entities)
    order = RowGroups(entities).order
    entities, rows = entities[order], rows[order]
    pieces = cells.geometry.division.mortars.pieces(rows, sorted_corners(cells, entities))
    return _whole_facets(cells, whole).joined(_from_pieces(entities, pieces))


def _whole_cells(entities: NDArray[np.int32], dim: int) -> Region:
    ranges = np.tile(np.array([0, 1], dtype=np.int32), (len(entities), 1))
    return Region(entities, ranges, np.eye(dim + 1)[None], np.array([1 / factorial(dim)]))


def _whole_facets(cells: ActiveMesh, entities: NDArray) -> Region:
    return _from_pieces(entities, whole_facets(sorted_corners(cells, entities)))


def _from_pieces(entities: NDArray, pieces: Pieces) -> Region:
    """The pieces' parents are rows of `entities`. Equal rows must follow each other."""
    first = np.ones(len(entities), dtype=bool)
    first[1:] = (entities[1:] != entities[:-1]).any(axis=1)
    entities, parents = entities[first].astype(np.int32), (np.cumsum(first) - 1)[pieces.parent]
    counts = np.bincount(parents, minlength=len(entities))
    ranges = consecutive_ranges(counts)
    return Region(entities, ranges, pieces.vertices, pieces.measure).select(counts > 0)
