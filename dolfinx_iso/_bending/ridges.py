"""Finds the sides of subfacets that lie on another face, or on a wall of the background.

That face need not bound anything there. Then the subfacets on both sides get a ribbon, and the two
cancel.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import NONE, equal_rows
from .._base.matrices import inverse
from .._cut.programs import ROW
from .._cut.pruning import Candidates
from .._faces.faces import Faces
from .._native.routines import Routines
from .._parallel import RowGroups
from ..shapes._repair.soup import lengths
from .bends import Bends
from .supports import Supports, TrueFaces

# For the side opposite each corner of a subfacet, its two ends.
SIDES = {2: np.array([[1, 1], [0, 0]]), 3: np.array([[1, 2], [2, 0], [0, 1]])}
_STRETCH = np.dtype([("side", np.int64), ("triangle", np.int64), ("shares", float, 2)])


class FacesInCells(NamedTuple):
    """The n pairs of a cell and a face that may cut it, ordered by cell."""

    cells: NDArray[np.intp]
    faces: NDArray[np.int32]
    values: NDArray[np.float64]  # (n, d + 1) the face's at the cell's vertices; NaN for a shell

    @classmethod
    def of(cls, candidates: Candidates) -> "FacesInCells":
        """The pairs that the cut had to look at."""
        places, owners, faces = candidates.programs.faces()
        first = RowGroups(np.column_stack([owners, faces])).first
        rows = candidates.programs.tokens[places[first], ROW]
        return cls(candidates.cells[owners[first]], faces[first], candidates.values[rows])

    def take(self, rows: NDArray) -> "FacesInCells":
        """The pairs in some rows."""
        return FacesInCells(self.cells[rows], self.faces[rows], self.values[rows])

    def joined(self, other: "FacesInCells") -> "FacesInCells":
        """These pairs and others. Within a cell, these come first."""
        pairs: Iterator[tuple] = zip(self, other, strict=True)
        both = FacesInCells._make(map(np.concatenate, pairs))
        return both.take(np.argsort(both.cells, kind="stable"))


class Ridges(NamedTuple):
    """n sides of subfacets, or parts of sides, and the other faces that they lie on."""

    rows: NDArray[np.intp]  # (n,) the subfacet
    sides: NDArray[np.intp]  # (n,) its corner that is opposite
    shares: NDArray[np.float64]  # (n, 2) how far along the side the part begins and ends
    others: Supports


def find_ridges(
    bends: Bends, triangles: NDArray, faces: Faces, true_faces: TrueFaces, nearby: FacesInCells
) -> Ridges:
    """The ridges of a cut whose subfacets lie on these `triangles`. Collective."""
    cells = bends.cells_of(np.arange(len(triangles)))
    found = [_on_planes(bends, faces, true_faces.tolerance, nearby)]
    is_shared = np.bincount(nearby.cells, minlength=len(bends.cut.materials)) > 1
    # A subfacet on a facet may end on a triangle that matters only in the next cell.
    on_facet = bends.cut.subfacets.facet != NONE
    rows = np.flatnonzero(is_shared[cells] | on_facet)
    for index, face in enumerate(faces.shells):
        start, end = true_faces.starts[index : index + 2]
        own = rows[np.isin(cells[rows], nearby.cells[nearby.faces == face]) | on_facet[rows]]
        is_on = (triangles[own] >= start) & (triangles[own] < end)
        is_on |= (bends.cut.subfacets.face[own] == face) & (triangles[own] == NONE)
        found.append(_on_shell(bends, own[~is_on], true_faces, index))
    *columns, others = zip(*found, strict=True)
    joined = Supports(*map(np.concatenate, zip(*others, strict=True)))
    return Ridges._make([*map(np.concatenate, columns), joined])


def _on_planes(bends: Bends, faces: Faces, tolerance: float, nearby: FacesInCells) -> Ridges:
    """The ridges of bent subfacets on walls, and on the planar cut of faces that are no shells."""
    cut, dim, rows = bends.cut, bends.cut.background.dim, np.flatnonzero(bends.patch != NONE)
    cells, _, values = _with_walls(bends, _with_aligned_planes(bends, faces, nearby))
    asking, planes = equal_rows(cells, bends.cells_of(rows))
    rows, values = rows[asking], values[planes]
    slopes = np.einsum("nja,nj->na", inverse(bends.jacobians(rows)), values[:, 1:] - values[:, :1])
    heights = np.abs(np.einsum("nci,ni->nc", cut.subfacets.corners[rows], values))
    is_on = (heights < tolerance * lengths(slopes)[:, None])[:, SIDES[dim]].all(axis=2)
    cosines = np.abs(np.vecdot(slopes, bends.flat_normals(rows)))
    pairs, sides = np.nonzero(is_on & (cosines < (1 - 1e-10) * lengths(slopes))[:, None])
    # Of several planes through one side, as a wall and a face on it, the first one counts.
    first = np.unique(rows[pairs] * dim + sides, return_index=True)[1]
    pairs, sides, count = pairs[first], sides[first], len(first)
    others = Supports(np.full(count, NONE), slopes[pairs] / lengths(slopes[pairs])[:, None])
    return Ridges(rows[pairs], sides, np.tile([0.0, 1.0], (count, 1)), others)


def _with_aligned_planes(bends: Bends, faces: Faces, nearby: FacesInCells) -> FacesInCells:
    """The pairs without shells. A plane that lies on facets is added to all cells that touch it."""
    background = bends.cut.background
    nearby = nearby.take(~np.isnan(nearby.values[:, 0]))
    is_aligned = ((nearby.values == 0).sum(axis=1) == background.dim) & faces.are_flat(nearby.faces)
    planes = np.unique(
        np.concatenate(background.comm.allgather(np.unique(nearby.faces[is_aligned])))
    )
    if not len(planes):
        return nearby
    cells = np.unique(bends.cells_of(np.flatnonzero(bends.patch != NONE)))
    cells, planes = np.repeat(cells, len(planes)), np.tile(planes, len(cells))
    more = FacesInCells(cells, planes, faces.in_cells(planes, cells).values)
    return nearby.joined(more.take((more.values == 0).sum(axis=1) >= background.dim - 1))


def _with_walls(bends: Bends, nearby: FacesInCells) -> FacesInCells:
    """The pairs, and the facets on the background's boundary as planes of no face."""
    mortars = bends.cut.mortars
    walls = np.column_stack([mortars.cell, mortars.facet])[~mortars.pairing.paired]
    cells, facets = walls[RowGroups(walls).first].T
    values = np.eye(nearby.values.shape[1])[facets]
    return nearby.joined(FacesInCells(cells, np.full(len(cells), NONE, np.int32), values))


def _on_shell(bends: Bends, rows: NDArray, true_faces: TrueFaces, index: int) -> Ridges:
    """The ridges of some subfacets on the triangles of the shell with this index. Collective."""
    background, dim = bends.cut.background, bends.cut.background.dim
    corners = background.x[background.cells[bends.cells_of(rows)], :dim]
    x = bends.cut.subfacets.corners[rows] @ corners
    normals = np.broadcast_to(bends.flat_normals(rows)[:, None, None], (len(rows), dim, 1, dim))
    sides = np.concatenate([x[:, SIDES[dim]], normals], axis=2)
    sources = "shapes/triangles.h", "_bending/ridges.c"
    library = Routines(background.comm, sources, ("find_stretches",), {"DIM": dim})
    arrays = true_faces.shells[index].struct, sides, np.array([true_faces.tolerance])
    (found,) = library.call("find_stretches", dim * len(rows), arrays, [_STRETCH])
    others = Supports(true_faces.starts[index] + found["triangle"], np.zeros((len(found), dim)))
    return Ridges(rows[found["side"] // dim], found["side"] % dim, found["shares"], others)
