"""The active cells of `geometry.surface`, as far as they differ from those of a volume."""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import NONE, equal_rows
from .._cut.cut import Cut
from .._parallel import global_count
from .._quadrature.pieces import Pieces, whole_facets
from .selection import Selection, among


class SurfaceSelection(Selection):
    """The cells that the materials' boundary passes through. `dx` covers each whole, and once."""

    @classmethod
    def of(cls, cut: Cut, materials: range, more: NDArray[np.bool_] | bool = False) -> Self:
        parts, subfacets, mortars = cut.parts, cut.subfacets, cut.mortars
        is_own = np.append(among(parts.material, materials), False)
        bounding = is_own[subfacets.behind] != is_own[subfacets.ahead]
        parents = np.unique(parts.cell[subfacets.behind[bounding]])
        of_cell = np.full(len(cut.materials), NONE)
        of_cell[parents] = np.arange(len(parents))
        of_part = np.append(np.where(is_own[:-1], of_cell[parts.cell], NONE), [NONE])
        of_mortar = np.where(mortars.leads, of_cell[mortars.cell], NONE)  # one for each facet

        # Two cells are connected where the boundary reaches their facet.
        facets, inside = np.cumsum(mortars.leads) - 1, among(mortars.material, materials)
        crossed = (np.bincount(facets, inside) > 0) & (np.bincount(facets, ~inside) > 0)
        both_active = mortars.pairing.paired & (mortars.pairing.swap(of_mortar) != NONE)
        passes = np.where((mortars.on_zero | crossed[facets]) & both_active, of_mortar, NONE)
        covered = np.zeros(len(parents), dtype=bool)
        return cls(cut, materials, parents, covered, of_part, of_mortar, passes)

    @property
    def untrimmed(self) -> NDArray[np.bool_]:
        return np.ones(len(self.parents), dtype=bool)

    def mortar_pieces(self, rows: NDArray, corners: NDArray) -> Pieces:
        return whole_facets(corners)

    def walls(self, with_faces: bool = False) -> NDArray[np.intp]:
        return super().walls(with_faces=True)

    def wetted_walls(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        background, mortars = self.cut.background, self.cut.mortars
        exposed = ~mortars.pairing.paired & ~mortars.is_subfacet
        rows = np.flatnonzero(exposed & among(mortars.material, self.materials))
        found, cells = equal_rows(self.parents, mortars.cell[rows])
        lost = np.delete(rows, found)  # the surface lacks the cells that Γ_h only touches
        vertices = background.cells[mortars.cell[lost, None], mortars.corners[lost]]
        if global_count(background.comm, self.cut.on_zero[vertices].sum(1) == background.dim - 1):
            raise NotImplementedError(
                "On geometry.surface, the derivative by the level set is not supported if Γ meets "
                "a wall just at the mesh's vertices. Integrate over geometry.inside.dGamma, or "
                "shift the background a little."
            )
        return rows[found], cells

    def splittable_vertices(self) -> NDArray[np.bool_]:
        return ~self.cut.on_zero  # a vertex on Γ holds the surface together

    def inner_points(self, cells: NDArray) -> NDArray[np.float64]:
        return self.centroids.boundary[cells]
