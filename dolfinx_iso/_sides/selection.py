"""The active cells of a side: which background cells it has, and how they are connected."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import NONE, Frozen
from .._cut.cut import Cut
from .._parallel import Pairing, RowGroups, local_components
from .._quadrature.pieces import Pieces, reference_normal
from .boundary import Boundary, Centroids, find_centroids


class Joins(NamedTuple):
    """The facets near the cut that may connect two active cells, with a row for each cell."""

    pairing: Pairing  # of the two rows of each facet
    cells: NDArray[np.intp]  # (n,) the active cell; NONE in both rows if they are not connected
    facets: NDArray[np.intp]  # (n,) its local facet
    corners: NDArray[np.intp]  # (n, d) that facet's vertices in the cell, ordered alike in both


class Strip(NamedTuple):
    """The cells and connections by which a side is extended beyond its boundary."""

    cells: NDArray[np.bool_]  # which active cells are within the distance of the boundary
    joins: Joins  # the connections through facets that the side itself does not reach
    centroids: Centroids  # a cell beyond the side has those of the nearest cut cell


@dataclass(frozen=True, eq=False)
class Selection(Frozen):
    """The n owned cells of a side that has a volume, in the order of their background cells.

    A background cell is there once for each connected component of the side within it.
    """

    cut: Cut
    materials: range  # the materials that make up the side
    parents: NDArray[np.intp]  # (n,) the background cell
    covered: NDArray[np.bool_]  # (n,) whether it lies within the side, and has no boundary in it
    of_part: NDArray[np.intp]  # the active cell of each part or NONE, and one more NONE at the end
    of_mortar: NDArray[np.intp]  # the active cell of each mortar, or NONE
    passes: NDArray[np.intp]  # as `of_mortar`, but NONE where it does not connect to the next cell
    strip: Strip | None = None

    @classmethod
    def of(cls, cut: Cut, materials: range, more: NDArray[np.bool_] | bool = False) -> Self:
        """Select the cells that have any of these materials, and those in the mask `more`."""
        parts, subfacets, mortars = cut.parts, cut.subfacets, cut.mortars
        is_own = np.append(among(parts.material, materials), False)
        own, inner = np.flatnonzero(is_own), is_own[subfacets.behind] & is_own[subfacets.ahead]
        links = subfacets.behind[inner], subfacets.ahead[inner]
        components = local_components(len(parts.cell), *links)[1]
        groups = RowGroups(np.column_stack([parts.cell[own], components[own]]))
        cells = parts.cell[own[groups.first]]

        covered = among(cut.materials, materials)
        covered[cells] = True
        covered[parts.cell[~is_own[:-1]]] = covered[mortars.cell[mortars.is_subfacet]] = False
        copies = np.maximum(np.bincount(cells, minlength=len(covered)), covered | more)
        parents, first = np.repeat(np.arange(len(copies)), copies), np.cumsum(copies) - copies
        of_group = first[cells] + np.arange(len(cells)) - np.searchsorted(cells, cells)
        of_part = np.full(len(is_own), NONE)
        of_part[own] = of_group[groups.group]
        of_mortar = np.where(mortars.part == NONE, first[mortars.cell], of_part[mortars.part])
        of_mortar[~among(mortars.material, materials)] = NONE
        passes = np.where(mortars.pairing.paired, of_mortar, NONE)
        return cls(cut, materials, parents, covered[parents], of_part, of_mortar, passes)

    @property
    def untrimmed(self) -> NDArray[np.bool_]:
        """(n,) which cells `dx` integrates over as a whole."""
        return self.covered

    @property
    def joins(self) -> list[Joins]:
        """The connections of the cells near the cut: through mortars, then within any strip."""
        mortars = self.cut.mortars
        own = Joins(mortars.pairing, self.passes, mortars.facet, mortars.corners)
        return [own, self.strip.joins] if self.strip else [own]

    @cached_property
    def is_cut(self) -> NDArray[np.bool_]:
        """(n,) which cells have some of the boundary."""
        has_parts = np.bincount(self.of_part + 1, minlength=len(self.parents) + 1)[1:] > 0
        return has_parts & ~self.covered

    @cached_property
    def boundary(self) -> Boundary:
        """The subfacets that have the side on just one of their two sides."""
        table = self.cut.subfacets
        behind, ahead = self.of_part[table.behind], self.of_part[table.ahead]
        rows = np.flatnonzero((behind == NONE) != (ahead == NONE))
        cells, is_ahead = np.maximum(behind, ahead)[rows], behind[rows] == NONE
        across = np.where(is_ahead, table.behind[rows], table.ahead[rows])
        order = np.argsort(cells * (len(self.of_part) + 1) + across, kind="stable")
        return Boundary(table, rows, cells, np.where(is_ahead, -1.0, 1.0), across).take(order)

    @cached_property
    def parts(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The side's parts in its cut cells, and the active cell of each, sorted by that cell."""
        parts = np.flatnonzero(np.append(self.is_cut, False)[self.of_part])
        parts = parts[np.argsort(self.of_part[parts], kind="stable")]
        return parts, self.of_part[parts]

    def part_pieces(self, chosen: NDArray[np.bool_]) -> Pieces:
        """The simplices of the parts in a mask of cells, with their active cells as parents."""
        parts, cells = (array[chosen[self.parts[1]]] for array in self.parts)
        pieces = self.cut.parts.pieces(parts)
        return pieces._replace(parent=cells[pieces.parent])

    def mortar_pieces(self, rows: NDArray, corners: NDArray) -> Pieces:
        """The pieces that `dS` and `ds` cover of some mortars, for (n, d) local facet vertices."""
        return self.cut.mortars.pieces(rows, corners)

    def walls(self, with_faces: bool = False) -> NDArray[np.intp]:
        """The side's mortars on the background's boundary; those on a face only `with_faces`."""
        mortars = self.cut.mortars
        exposed = ~mortars.pairing.paired & (self.of_mortar != NONE)
        return np.flatnonzero(exposed if with_faces else exposed & ~mortars.is_subfacet)

    def wetted_walls(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The mortars in which the materials touch a wall, and their active cells. Collective."""
        return self.walls(), self.of_mortar[self.walls()]

    def splittable_vertices(self) -> NDArray[np.bool_]:
        """Which background vertices may need a copy for each group of cells. Collective."""
        background = self.cut.background
        inner = background.mark_vertices(background.cells[self.parents[self.covered]])
        return self.cut.splittable | ~inner

    @cached_property
    def fractions(self) -> NDArray[np.float64]:
        """(n,) the fraction of each straight cell's volume that `dx` covers."""
        (parts, cells), fractions = self.parts, np.zeros(len(self.parents))
        np.add.at(fractions, cells, self.cut.parts.fractions[parts])
        return np.where(self.untrimmed, 1.0, fractions)

    @cached_property
    def centroids(self) -> Centroids:
        """The centroids of the side and of its boundary in each cell, and the mean normals."""
        if self.strip:
            return self.strip.centroids
        (rows, cells), parts = self.parts, self.cut.parts
        volume = Pieces(cells, parts.centroids[rows, None], parts.fractions[rows])
        return find_centroids(self.cut.background, self.parents, self.boundary, volume)

    @cached_property
    def level_set(self) -> NDArray[np.float64] | None:
        """(n, d + 1) φ̂_h at the vertices, negative in the side; None unless φ is the only face."""
        if self.cut.level_set is None or self.cut.material_behind is None:
            return None
        sign = 1 if self.cut.material_behind in self.materials else -1
        return sign * self.cut.level_set[self.cut.background.cells[self.parents]]

    def inner_points(self, cells: NDArray) -> NDArray[np.float64]:
        """(n, d) a point well within the side, in each of some cells."""
        if self.level_set is None:
            return self.centroids.volume[cells]
        background, deepest = self.cut.background, self.level_set[cells].argmin(axis=1)
        return background.x[background.cells[self.parents[cells], deepest], : background.dim]

    def planar_normals(self) -> NDArray[np.float64]:
        """(n, d) reference normals of φ̂_h if it is the only face, else of the largest subfacet."""
        if self.level_set is not None:
            return reference_normal(self.level_set)
        boundary, largest = self.boundary, np.zeros(len(self.parents))
        np.maximum.at(largest, boundary.cells, boundary.measures)
        best = boundary.take(boundary.measures == largest[boundary.cells])
        normals = np.tile(np.eye(self.cut.background.dim)[0], (len(self.parents), 1))
        normals[best.cells] = best.normals
        return normals


def among(materials: NDArray, own: range) -> NDArray[np.bool_]:
    """Which of some materials lie in a range."""
    return (materials >= own.start) & (materials < own.stop)
