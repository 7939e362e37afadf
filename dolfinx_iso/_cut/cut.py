"""The result of a cut: the parts of cells, the subfacets between them, and their mortars.

This is all that the meshes of the domains know of a shape. Each part has one material, and the
void around the shape is the last material. Every table is for this rank's owned cells.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._background.background import Background
from .._base.arrays import NONE, Frozen, expand_ranges
from .._parallel import Pairing
from .._quadrature.pieces import Pieces, into_cells
from .volumes import Stored, Trees


@dataclass(frozen=True, eq=False)
class Parts(Frozen):
    """The n connected parts of the cut cells.

    Where a subfacet lies on a facet, one of its cells has a part without volume for the material
    beyond. So both sides of every subfacet are in one cell, and couple there without restrictions.
    """

    cell: NDArray[np.intp]  # (n,) the background cell
    material: NDArray[np.int32]  # (n,)
    fractions: NDArray[np.float64]  # (n,) the share of its cell that it takes
    centroids: NDArray[np.float64]  # (n, d + 1) barycentric; zero without a volume
    first: NDArray[np.int32]  # (n,) where `volumes` has its simplices
    count: NDArray[np.int32]  # (n,) its number of simplices
    volumes: Stored | Trees

    def pieces(self, rows: NDArray) -> Pieces:
        """The simplices of the parts `rows`. Those of part `rows[i]` have the parent i."""
        return self.volumes.pieces(self.first[rows], self.count[rows])

    def take(self, rows: NDArray) -> "Parts":
        """The parts in some rows, given as indices or as a mask."""
        columns = {key: a[rows] for key, a in vars(self).items() if key != "volumes"}
        return Parts(**columns, volumes=self.volumes)

    def with_empty(self, cells: NDArray, materials: NDArray) -> "Parts":
        """These parts, followed by some without a volume."""
        arrays: list[NDArray] = [self.fractions, self.centroids, self.first, self.count]
        fractions, centroids, first, count = (
            np.concatenate([a, np.zeros((len(cells), *a.shape[1:]), a.dtype)]) for a in arrays
        )
        cells, materials = np.append(self.cell, cells), np.append(self.material, materials)
        return Parts(cells, materials, fractions, centroids, first, count, self.volumes)


@dataclass(frozen=True, eq=False)
class Subfacets(Frozen):
    """The n flat triangles (in 2D, segments) that make up the boundaries between parts."""

    behind: NDArray[np.int32]  # (n,) the part that the normal points out of
    ahead: NDArray[np.int32]  # (n,) the other part; NONE on the background's boundary
    face: NDArray[np.int32]  # (n,) the face that it lies on, or NONE
    name_set: NDArray[np.int32]  # (n,) its entry in `Cut.name_sets`, or NONE
    triangle: NDArray[np.int32]  # (n,) the id of the shell's triangle that it lies on, or NONE
    facet: NDArray[np.int32]  # (n,) the facet that it lies on, or NONE
    normal: NDArray[np.float64]  # (n, d) on the reference cell
    corners: NDArray[np.float64]  # (n, d, d + 1) barycentric
    measure: NDArray[np.float64]  # (n,) on the reference cell

    def take(self, rows: NDArray) -> "Subfacets":
        """The subfacets in some rows, given as indices or as a mask."""
        return Subfacets(*(column[rows] for column in vars(self).values()))

    def joined(self, other: "Subfacets") -> "Subfacets":
        """These subfacets, followed by those of `other`."""
        return Subfacets(*(np.concatenate([a, vars(other)[key]]) for key, a in vars(self).items()))


@dataclass(frozen=True, eq=False)
class Mortars(Frozen):
    """The convex polygons in which parts and uncut cells meet across a facet; a row for each side.

    They cover all facets of the cut cells, and all facets that have a splittable vertex. On a facet
    with many polygons, one row may stand for several between the same two parts.
    """

    cell: NDArray[np.intp]  # (n,) the background cell
    facet: NDArray[np.intp]  # (n,) its local facet
    corners: NDArray[np.intp]  # (n, d) the facet's local vertices, sorted by input index
    part: NDArray[np.int32]  # (n,) the part that reaches it; NONE in an uncut cell
    material: NDArray[np.int32]  # (n,)
    leads: NDArray[np.bool_]  # (n,) whether it is its facet's first mortar; both sides agree
    on_zero: NDArray[np.bool_]  # (n,) whether the facet has a vertex on a face
    is_subfacet: NDArray[np.bool_]  # (n,) whether a face lies here, on the background's boundary
    first: NDArray[np.int32]  # (n,) its first simplex
    count: NDArray[np.int32]  # (n,) its number of simplices
    simplices: NDArray  # rows of `corners` and `measure`, on the reference facet
    pairing: Pairing  # of each row with that of the next cell; none on the background's boundary

    def pieces(self, rows: NDArray, corners: NDArray) -> Pieces:
        """The simplices of mortars `rows` in their cells, given (n, d) local facet vertices."""
        pieces = Stored(self.simplices).pieces(self.first[rows], self.count[rows])
        return into_cells(pieces, corners)

    def measures(self, rows: NDArray) -> NDArray[np.float64]:
        """The sizes of mortars `rows`, on the reference facet."""
        owners, simplices = expand_ranges(self.first[rows], self.count[rows])
        return np.bincount(owners, self.simplices["measure"][simplices], minlength=len(rows))


@dataclass(frozen=True, eq=False)
class Cut(Frozen):
    """The owned cells of a background, divided among the materials by planes."""

    background: Background
    void: int  # the material outside all shapes
    materials: NDArray[np.int32]  # the material of each cell; NONE if it is cut
    on_zero: NDArray[np.bool_]  # which vertices lie on a face
    splittable: NDArray[np.bool_]  # which lie on a face or may not join all the parts around them
    parts: Parts
    subfacets: Subfacets
    mortars: Mortars
    name_sets: NDArray  # rows of a `name_set` and one of its `name_id`s, as in `Names`
    outlines: NDArray  # rows of a cut `cell` and a `face` along which the names change in it
    missed_cells: NDArray[np.intp]  # cells with an edge on which a level set changes sign and back
    coarse_cells: NDArray[np.intp]  # cells that are too large for the radius of a face
    has_shells: bool  # whether surfaces of triangles may have left very many pieces in a cell
    is_exact: bool  # whether all faces are flat
    level_set: NDArray[np.float64] | None = None  # φ̂_h at the vertices, if it is the only face
    material_behind: int | None = None  # the material where φ̂_h < 0; None if both sides have it

    @cached_property
    def cut_cells(self) -> NDArray[np.intp]:
        """The cells that have parts."""
        return np.flatnonzero(self.materials == NONE)

    @cached_property
    def multipart(self) -> NDArray[np.bool_]:
        """Which cells have more than two parts, and so may occur more than once in a mesh."""
        return np.bincount(self.parts.cell, minlength=len(self.materials)) > 2

    def names_of(self, subfacets: NDArray, num_names: int) -> sparse.csr_array:
        """A sparse (n, num_names) mask: whether each of the n `subfacets` has each name id."""
        sets, ids = self.name_sets["name_set"], self.name_sets["name_id"]
        shape = sets.max(initial=NONE) + 2, num_names  # the last row is for no name
        table = sparse.csr_array((np.ones(len(ids), dtype=bool), (sets, ids)), shape=shape)
        return table[self.subfacets.name_set[subfacets]]
