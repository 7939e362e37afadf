"""The sets that measures integrate over, as pieces in the cells of an active mesh."""

from enum import StrEnum
from math import factorial

import basix
import numpy as np
from numpy.typing import NDArray

from .._compiler.layout import Support
from .._compiler.linking import Region
from .._quadrature.cuts import Part, Pieces, cut_fractions, cut_simplices, reference_normal
from .._quadrature.rules import SIMPLEX
from .active_mesh import ActiveCells

# A sliver facet joins a cell with less than SLIVER of it in the domain to one with more than SOLID.
SLIVER, SOLID = 0.2, 0.25


class Kind(StrEnum):
    """The sets, named like their measures. The whole ones are UFL's ordinary measures."""

    VOLUME = "dx"
    INTERFACE = "dGamma"
    BOUNDARY = "ds"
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
    Kind.VOLUME: Support.VOLUME,
    Kind.INTERFACE: Support.INTERFACE,
    Kind.BOUNDARY: Support.EXTERIOR_FACET,
    Kind.FACETS: Support.INTERIOR_FACET,
    Kind.GHOST_FACETS: Support.INTERIOR_FACET,
    Kind.PATCHES: Support.PATCH,
    Kind.SLIVER_FACETS: Support.INTERIOR_FACET,
    Kind.WHOLE_CELLS: Support.VOLUME,
    Kind.WHOLE_BOUNDARY: Support.EXTERIOR_FACET,
    Kind.WHOLE_FACETS: Support.INTERIOR_FACET,
}


def region(cells: ActiveCells, kind: Kind, facets: str = "cut") -> Region:
    """This rank's share of a set. Collective.

    Args:
        cells: The mesh.
        kind: The set.
        facets: For ghost facets and patches: "cut" for those of a cut cell, "band" for the
            paper's F_h.
    """
    if facets not in ("cut", "band"):
        raise ValueError(f"The ghost facets must be 'cut' or 'band', not {facets!r}.")
    if (kind, facets) not in cells.regions:
        cells.regions[kind, facets] = _create(cells, kind, facets)
    return cells.regions[kind, facets]


def volume_fractions(cells: ActiveCells) -> NDArray[np.float64]:
    """The share of each owned or ghost cell that lies in the domain, before it is curved."""
    if "fractions" not in cells.regions:
        fractions = cells.regions["fractions"] = covered_cells(cells).astype(np.float64)
        if cells.side != "surface":
            fractions[cells.is_cut] = cut_fractions(cells.values[cells.is_cut], _part(cells))
    return cells.regions["fractions"]


def _create(cells: ActiveCells, kind: Kind, facets: str) -> Region:
    owned = np.arange(len(cells.parents), dtype=np.int32)
    cut = owned[cells.is_cut[owned]]
    dim = cells.cut.background.dim
    match kind:
        case Kind.VOLUME if cells.side != "surface":
            whole = _whole_cells(owned[covered_cells(cells)[owned], None], dim)
            trimmed = _from_pieces(cut[:, None], cut_simplices(cells.values[cut], _part(cells)))
            return whole.joined(trimmed)
        case Kind.VOLUME | Kind.WHOLE_CELLS:
            return _whole_cells(owned[:, None], dim)
        case Kind.INTERFACE:
            pieces = cut_simplices(cells.values[cut], "interface")
            normals = reference_normal(cells.values[cut])[pieces.parent]
            normals *= -1 if cells.side == "outside" else 1
            return _from_pieces(cut[:, None], pieces)._replace(normals=normals)
        case Kind.BOUNDARY:
            # On either side, a facet that ends the mesh and meets the domain ends the background.
            entities = _facets(cells, 1)
            entities = entities[(covered_cells(cells) | cells.is_cut)[entities[:, 0]]]
            if cells.side == "surface":
                entities = entities[_on_background_boundary(cells, entities)]
            return _on_facets(cells, entities, trim=cells.side != "surface")
        case Kind.FACETS:
            return _on_facets(cells, _facets(cells, 2), trim=cells.side != "surface")
        case Kind.WHOLE_BOUNDARY | Kind.WHOLE_FACETS:
            return _on_facets(cells, _facets(cells, kind.support.sides), trim=False)
        case Kind.GHOST_FACETS:
            return _on_facets(cells, region(cells, Kind.PATCHES, facets).entities, trim=False)
        case Kind.SLIVER_FACETS:
            entities = region(cells, Kind.PATCHES, facets).entities
            fractions = volume_fractions(cells)[entities[:, ::2].T]
            chosen = (fractions.min(axis=0) < SLIVER) & (fractions.max(axis=0) > SOLID)
            return _on_facets(cells, entities[chosen], trim=False)

    entities = _facets(cells, 2, near=cells.in_strip | cells.beside_cut)
    pairs = entities[:, ::2]
    in_band = cells.beside_cut[pairs].all(axis=1) & (facets == "band")
    return _whole_cells(entities[cells.in_strip[pairs].any(axis=1) | in_band], dim)


def covered_cells(cells: ActiveCells) -> NDArray[np.bool_]:
    """Which cells lie in the domain altogether."""
    if cells.side == "surface":
        return np.ones_like(cells.is_cut)
    has_negative = np.logical_or.reduce([column < 0 for column in cells.values.T])
    return ~cells.is_cut & (has_negative == (cells.side == "inside"))


def _part(cells: ActiveCells) -> Part:
    return "negative" if cells.side == "inside" else "positive"


def _whole_cells(entities: NDArray[np.int32], dim: int) -> Region:
    ranges = np.tile(np.array([0, 1], dtype=np.int32), (len(entities), 1))
    return Region(entities, ranges, np.eye(dim + 1)[None], np.array([1 / factorial(dim)]))


def _from_pieces(entities: NDArray[np.int32], pieces: Pieces) -> Region:
    counts = np.bincount(pieces.parent, minlength=len(entities))
    ranges = np.column_stack([np.cumsum(counts) - counts, counts]).astype(np.int32)
    return Region(entities, ranges, pieces.vertices, pieces.measure).select(counts > 0)


def _facets(
    cells: ActiveCells, sides: int, near: NDArray[np.bool_] | None = None
) -> NDArray[np.int32]:
    """(cell, local facet) for each side of the owned facets with that many cells."""
    topology, dim = cells.mesh.topology, cells.mesh.topology.dim
    topology.create_connectivity(dim - 1, dim)
    to_cells = topology.connectivity(dim - 1, dim)
    to_facets = topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)
    chosen = np.diff(to_cells.offsets) == sides
    chosen[topology.index_map(dim - 1).size_local :] = False
    if near is not None:
        chosen &= np.bincount(to_facets[near].ravel(), minlength=len(chosen)) > 0
    facets = np.flatnonzero(chosen)
    attached = to_cells.array[to_cells.offsets[facets, None] + np.arange(sides)]
    local = (to_facets[attached] == facets[:, None, None]).argmax(axis=2)
    return np.stack([attached, local], axis=2).reshape(-1, 2 * sides).astype(np.int32)


def _on_background_boundary(cells: ActiveCells, entities: NDArray[np.int32]) -> NDArray[np.bool_]:
    band = cells.cut.band
    rows = np.searchsorted(band.cells, cells.parents[entities[:, 0]])
    return (band.on_boundary[rows] & (band.order[rows] == entities[:, 1:])).any(axis=1)


def _on_facets(cells: ActiveCells, entities: NDArray[np.int32], trim: bool) -> Region:
    dim = cells.mesh.topology.dim
    cell, facet = entities[:, :1], entities[:, 1]
    corners = np.array(basix.topology(SIMPLEX[dim])[dim - 1])[facet]
    # In this order, the points do not depend on which of the two cells comes first.
    corners = np.take_along_axis(
        corners, np.argsort(cells.input_indices[cell, corners], axis=1), axis=1
    )
    if trim:
        pieces = cut_simplices(cells.values[cell, corners], _part(cells))
    else:
        count = len(entities)
        identity = np.broadcast_to(np.eye(dim), (count, dim, dim))
        pieces = Pieces(np.arange(count), identity, np.full(count, 1 / factorial(dim - 1)))
    vertices = np.zeros((len(pieces.parent), dim, dim + 1))
    np.put_along_axis(vertices, corners[pieces.parent, None, :], pieces.vertices, axis=2)
    # The facet opposite vertex 0 is the slanted one.
    measure = pieces.measure * np.where(facet[pieces.parent] == 0, np.sqrt(dim), 1)
    return _from_pieces(entities, Pieces(pieces.parent, vertices, measure))
