"""How the cut cells of one mesh are stabilised, for the penalties and for the solver."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._active.facets import joined_facets, plain_facets
from .._active.mesh import ActiveMesh
from .._base.arrays import NONE
from .._parallel import RowGroups
from .thickness import thicknesses
from .tree import DEPTH, Tree, grow_tree, neighbours

# A sliver facet joins a cell with less than SLIVER of it in the domain to one with more than SOLID,
# or with more than CONTRAST times as much.
SLIVER, SOLID, CONTRAST = 0.2, 0.25, 3
# In a cell with less of the domain than this, the gradient is tied to that of its neighbours.
SMALL = 0.1
# A rib a quarter of a cell thick has this ratio of `trace_lengths` to h.
_THIN = 0.6


class Stabilisation:
    """Says which facets a ghost penalty acts on, and which cells no penalty can support.

    Each answer follows from the mesh alone, whatever was asked before. All are collective at first.
    Facets come as this rank's share, in (n, 4) rows of a cell and its local facet for each side.

    Attributes:
        has_tree: Whether the `tree` is enough. A strip and a surface need all their ghost facets.
    """

    def __init__(self, active: ActiveMesh) -> None:
        self._active = active
        self.has_tree = active.side.has_volume and not active.selection.strip

    def ghost_facets(self, which: str) -> NDArray[np.int32]:
        """The ghost facets of the set that `which` names: "tree", "cut" or "band".

        "cut" has the interior facets of the cut cells and of any strip. "band", the paper's set,
        adds those between two cells that both share an edge with a cut cell.
        """
        check_facets(which)
        if which == "tree":
            return self.tree.facets
        return self._cut_facets if which == "cut" else self._find_facets(self._beside_cut)

    def sliver_facets(self, which: str) -> NDArray[np.int32]:
        """The `ghost_facets` that lie between a sliver and a much fuller cell."""
        facets = self.ghost_facets(which)
        fractions = self._active.volume_fractions[facets[:, ::2].T]
        thin, solid = fractions.min(axis=0), fractions.max(axis=0)
        return facets[(thin < SLIVER) & (solid > np.minimum(SOLID, CONTRAST * thin))]

    def at_small_cuts(self, facets: NDArray[np.int32], which: str) -> NDArray[np.bool_]:
        """Which of some facets are among the `ghost_facets`, and have a cell below SMALL.

        Those in thin walls do not count, as more ties would keep these from bending.
        """
        groups = RowGroups(np.concatenate([facets, self.ghost_facets(which)]))
        is_ghost = np.isin(groups.group[: len(facets)], groups.group[len(facets) :])
        cells = facets[:, ::2].T
        is_small = self._active.volume_fractions[cells].min(axis=0) < SMALL
        return is_ghost & is_small & (self.tree.levels[cells] <= DEPTH).all(axis=0)

    def untied_facets(self) -> NDArray[np.int32]:
        """The facets of the cut cells that the `tree` leaves out."""
        groups = RowGroups(np.concatenate([self._cut_facets, self.tree.facets]))
        return self._cut_facets[groups.partners()[: len(self._cut_facets)] == NONE]

    @cached_property
    def tree(self) -> Tree:
        """The ghost facets that tie each nearly empty cell to its best neighbour."""
        if not self.has_tree:
            raise ValueError(
                "A surface or an extended domain needs all of its ghost facets: use facets='cut'."
            )
        return grow_tree(self._active, self._cut_facets)

    @cached_property
    def trace_lengths(self) -> NDArray[np.float64]:
        """For each cell its smallest height, or less where the domain is thinner than the cells."""
        heights = self._active.heights
        return np.clip(self.thicknesses, 1e-12 * heights, heights)

    @cached_property
    def thicknesses(self) -> NDArray[np.float64]:
        """For each cell a measure of the domain's thickness; infinite where that is bulky."""
        return thicknesses(self._active)

    def least_nearby(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """For each cell the least of a value, other than NaN, in the cells that support it."""
        facets = self.tree.facets if self.has_tree else self._cut_facets
        cell, other = neighbours(self._active, facets[:, ::2]).T
        for _ in range(DEPTH):
            least = values[: len(self._active.parents)].copy()
            np.fmin.at(least, cell, values[other])
            values = self._active.layer.extend(least)
        return values

    def thin_cells(self) -> NDArray[np.bool_]:
        """Which cells are in ribs so thin that a function can be small on them over many cells."""
        return self.trace_lengths < _THIN * self._active.heights

    def boundary_cells(self, with_neighbours: bool) -> NDArray[np.bool_]:
        """Which cells are cut or in a strip; if asked, also those beside a cut cell."""
        strip = self._active.selection.strip
        cells = self._active.layer.extend(strip.cells) if strip else self._active.is_cut
        if with_neighbours:
            cells = cells | self._beside_cut
            cells[self._cut_facets[:, ::2]] = True
        return cells

    @cached_property
    def _cut_facets(self) -> NDArray[np.int32]:
        return self._find_facets(None)

    @cached_property
    def _beside_cut(self) -> NDArray[np.bool_]:
        return self._active.layer.extend(self._active.geometry.beside_cut[self._active.parents])

    def _find_facets(self, band: NDArray[np.bool_] | None) -> NDArray[np.int32]:
        """The facets of the cut cells and any strip, and those between two cells of `band`."""
        active = self._active
        found = [joined_facets(active, joins)[0] for joins in active.selection.joins]
        if active.selection.strip or band is not None:
            facets = plain_facets(active, 2, active.covered)
            chosen = self.boundary_cells(with_neighbours=False)[facets[:, ::2]].any(axis=1)
            if band is not None:
                chosen |= band[facets[:, ::2]].all(axis=1)
            found.append(facets[chosen])
        facets = np.concatenate(found)
        return facets[RowGroups(facets[:, :3]).first]


def check_facets(which: str) -> None:
    """Raise unless `which` names a set of ghost facets."""
    if which not in ("cut", "band", "tree"):
        raise ValueError(f"The ghost facets must be 'cut', 'band' or 'tree', not {which!r}.")
