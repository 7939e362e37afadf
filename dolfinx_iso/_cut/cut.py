"""The result of a cut: the parts of cells, the subfacets between them, and their mortars.

This is all that the active meshes know of a shape. Each part has one material, and what belongs
to no shape is the last material. Every table holds this rank's owned cells.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from math import factorial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._parallel import Pairing
from .._quadrature.pieces import Pieces, expand_ranges, into_cells

# In place of a material, for a cell that has parts; in place of a part, where there is none.
NONE = -1


@dataclass
class Parts:
    """The connected parts of the cut cells.

    Where a subfacet lies on a facet, one of its cells has a part without volume for the material
    beyond. So both sides of every subfacet are in one cell, and couple there without restrictions.

    Attributes:
        cell: (n,) the background cell.
        material: (n,).
        first: (n,) its first simplex.
        count: (n,) its number of simplices.
        simplices: Rows of `corners` and `measure`, on the reference cell.
    """

    cell: NDArray[np.intp]
    material: NDArray[np.int32]
    first: NDArray[np.int32]
    count: NDArray[np.int32]
    simplices: NDArray

    def pieces(self, rows: NDArray) -> Pieces:
        """The simplices of some parts, with their position in `rows` as parent."""
        return _pieces(self.simplices, self.first[rows], self.count[rows])

    @cached_property
    def fractions(self) -> NDArray[np.float64]:
        """(n,) the share of its cell that each takes."""
        owners, rows = expand_ranges(self.first, self.count)
        volumes = np.bincount(owners, self.simplices["measure"][rows], minlength=len(self.cell))
        return volumes * float(factorial(self.simplices["corners"].shape[1] - 1))


@dataclass
class Subfacets:
    """The simplices that make up the boundaries between parts.

    Attributes:
        behind: (n,) the part that the normal points out of.
        ahead: (n,) the other one; NONE on the background's boundary.
        face: (n,) the face that it lies on.
        name_set: (n,) its row in `Division.name_ids`, or NONE.
        facet: (n,) the facet that it lies on, or NONE.
        normal: (n, d) on the reference cell.
        corners: (n, d, d + 1) barycentric.
        measure: (n,) on the reference cell.
    """

    behind: NDArray[np.int32]
    ahead: NDArray[np.int32]
    face: NDArray[np.int32]
    name_set: NDArray[np.int32]
    facet: NDArray[np.int32]
    normal: NDArray[np.float64]
    corners: NDArray[np.float64]
    measure: NDArray[np.float64]

    def pieces(self, rows: NDArray) -> Pieces:
        """Some of them, with their position in `rows` as parent."""
        return Pieces(np.arange(len(rows)), self.corners[rows], self.measure[rows])

    def take(self, rows: NDArray) -> "Subfacets":
        """Some of them."""
        return Subfacets(*(getattr(self, field.name)[rows] for field in fields(self)))

    def joined(self, other: "Subfacets") -> "Subfacets":
        """These, and then the others."""
        names = [field.name for field in fields(self)]
        return Subfacets(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))


@dataclass
class Mortars:
    """The convex polygons in which parts and uncut cells meet across the facets near the cut.

    All facets of cut cells are here, and all that have a splittable vertex.

    Attributes:
        cell: (n,) the background cell.
        facet: (n,) its local facet.
        corners: (n, d) the cell's own numbers of the facet's vertices, sorted by input index.
        part: (n,) NONE in an uncut cell.
        material: (n,).
        leads: (n,) whether it is the first of its facet, on both sides.
        on_zero: (n,) whether the facet has a vertex on the zero set of a face.
        is_subfacet: (n,) whether a subfacet lies here, on the background's boundary.
        first: (n,) its first simplex.
        count: (n,) its number of simplices.
        simplices: Rows of `corners` and `measure`, on the reference facet.
        pairing: With the same polygon in the next cell. Only the background's boundary has none.
    """

    cell: NDArray[np.intp]
    facet: NDArray[np.intp]
    corners: NDArray[np.intp]
    part: NDArray[np.int32]
    material: NDArray[np.int32]
    leads: NDArray[np.bool_]
    on_zero: NDArray[np.bool_]
    is_subfacet: NDArray[np.bool_]
    first: NDArray[np.int32]
    count: NDArray[np.int32]
    simplices: NDArray
    pairing: Pairing

    def pieces(self, rows: NDArray, corners: NDArray) -> Pieces:
        """The simplices of some mortars, in cells that have their facets at (n, d) `corners`."""
        return into_cells(_pieces(self.simplices, self.first[rows], self.count[rows]), corners)


@dataclass
class Division:
    """The owned cells of a background, divided among the materials.

    Attributes:
        materials: The material of each cell; NONE if it is cut.
        on_zero: Which vertices lie on the zero set of a face.
        splittable: Those, and the vertices that may lie in a material without joining all its parts.
        name_sets: Rows of a `name_set` and one of its `name_id`s, which are those of the `Program`.
        outlines: Rows of a cut `cell` and a `face` along which the names change in it.
    """

    materials: NDArray[np.int32]
    on_zero: NDArray[np.bool_]
    splittable: NDArray[np.bool_]
    parts: Parts
    subfacets: Subfacets
    mortars: Mortars
    name_sets: NDArray
    outlines: NDArray

    @cached_property
    def multipart(self) -> NDArray[np.bool_]:
        """Which cells have enough parts to get several copies in some mesh."""
        return np.bincount(self.parts.cell, minlength=len(self.materials)) > 2

    def name_ids(self, subfacets: NDArray, num_names: int) -> sparse.csr_array:
        """(n, num_names) which name_ids some subfacets have."""
        name_sets, name_ids = self.name_sets["name_set"], self.name_sets["name_id"]
        shape = name_sets.max(initial=NONE) + 2, num_names  # the last row is for no name_set
        table = sparse.csr_array(
            (np.ones(len(name_ids), dtype=bool), (name_sets, name_ids)), shape=shape
        )
        return table[self.subfacets.name_set[subfacets]]


def _pieces(simplices: NDArray, first: NDArray, count: NDArray) -> Pieces:
    parents, rows = expand_ranges(first, count)
    return Pieces(parents, simplices["corners"][rows], simplices["measure"][rows])
