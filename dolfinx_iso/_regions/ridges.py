"""Where the zero set of one face ends on other faces, on walls and on facets."""

from functools import cached_property

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._active.mesh import ActiveMesh
from .._cut.cut import NONE
from .._parallel import global_count
from .._quadrature.pieces import (
    consecutive_ranges,
    expand_ranges,
    facet_normals,
    reference_gradient,
)
from .._quadrature.region import Region
from .regions import interface_region

# Relative to φ̂_h in the cut cells: a corner of a piece with less lies on the zero set.
_ON_ZERO = 1e-12


class FaceOnMesh:
    """A movable face, as one active mesh has it. All is collective.

    Attributes:
        values: (n, d + 1) φ̂_h on the owned and the ghost cells.
        own: Which of the mesh's subfacets lie on it.
    """

    def __init__(self, cells: ActiveMesh, face: int) -> None:
        geometry, self._cells = cells.geometry, cells
        values = geometry.movable[face].values[geometry.background.cells[cells.parents]]
        self.values = cells.layer.extend(values)
        self.own = geometry.division.subfacets.face[cells.selection.subfacets] == face
        self._comm = geometry.background.comm

    @property
    def carriers(self) -> NDArray[np.intp]:
        """The cell of each of its subfacets."""
        return self._cells.selection.subfacet_cells[self.own]

    @property
    def sizes(self) -> NDArray[np.float64]:
        """Of its subfacets, on the reference cell."""
        return self._cells.geometry.division.subfacets.measure[
            self._cells.selection.subfacets[self.own]
        ]

    @cached_property
    def signs(self) -> set[int]:
        """1 if the domain lies on its negative side somewhere, and -1 if on its positive side."""
        selection, subfacets = self._cells.selection, self._cells.geometry.division.subfacets
        normals = (
            subfacets.normal[selection.subfacets[self.own]]
            * selection.subfacet_signs[self.own, None]
        )
        slopes = np.vecdot(normals, reference_gradient(self.values[self.carriers]))
        return {sign for sign in (1, -1) if global_count(self._comm, sign * slopes > 0)}

    def ridges(self, region: Region) -> Region:
        """The sides that lie on the zero set, of the pieces of a region of codimension one.

        Each has its size over the slope of φ̂_h within the piece, towards that side. So the sides
        of two pieces cancel where the region goes on.
        """
        owners, pieces = expand_ranges(*region.ranges.T)
        values = np.einsum(
            "nij,nj->ni", region.vertices[pieces], self.values[region.entities[owners, 0]]
        )
        off = np.abs(values) > self._tolerance
        rows = np.flatnonzero(off.sum(axis=1) == 1)
        owners, pieces, off = owners[rows], pieces[rows], off[rows]
        dim = region.vertices.shape[1] - 1
        counts = np.bincount(owners, minlength=len(region.entities))
        return region._replace(
            ranges=consecutive_ranges(counts),
            vertices=region.vertices[pieces][~off].reshape(len(rows), dim, dim + 2),
            measures=-dim * region.measures[pieces] / values[rows][off],
            normals=None if region.normals is None else region.normals[pieces],
        ).select(counts > 0)

    def ends(self) -> Region:
        """The `ridges` of the domain's other faces and of its walls, as those of an interface."""
        others = self.ridges(interface_region(self._cells, np.flatnonzero(~self.own)))
        return others.joined(self.ridges(self._walls()))

    def _walls(self) -> Region:
        cells, mortars = self._cells, self._cells.geometry.division.mortars
        exposed = ~mortars.pairing.paired & ~mortars.is_subfacet & cells.side.has(mortars.material)
        rows = np.flatnonzero(exposed)
        owners = cells.selection.of_mortar[rows]
        if cells.side.is_surface:
            owners = self._surface_cells(rows)
            rows, owners = rows[owners != NONE], owners[owners != NONE]
        pieces = mortars.pieces(rows, mortars.corners[rows])
        counts = np.bincount(pieces.parent, minlength=len(rows))
        return Region(
            owners[:, None].astype(np.int32),
            consecutive_ranges(counts),
            pieces.vertices,
            pieces.measure,
            facet_normals(cells.geometry.background.dim)[mortars.facet[rows][pieces.parent]],
            np.full(len(rows), NONE, dtype=np.int32),
        )

    def _surface_cells(self, rows: NDArray) -> NDArray[np.intp]:
        """Those of some mortars. A surface lacks the ones that Γ_h only touches."""
        geometry = self._cells.geometry
        mortars = geometry.division.mortars
        of_parent = np.full(len(geometry.background.cells), NONE)
        of_parent[self._cells.parents] = np.arange(len(self._cells.parents))
        owners = of_parent[mortars.cell[rows]]
        lost = rows[owners == NONE]
        vertices = geometry.background.cells[mortars.cell[lost, None], mortars.corners[lost]]
        touched = geometry.division.on_zero[vertices].sum(axis=1) == geometry.background.dim - 1
        if global_count(self._comm, touched):
            raise NotImplementedError(
                "On geometry.surface, the derivative by the level set is not supported if Γ meets "
                "a wall just at the mesh's vertices. Integrate over geometry.inside.dGamma, or "
                "shift the background a little."
            )
        return owners

    @cached_property
    def _tolerance(self) -> float:
        crossed = (self.values.min(axis=1) <= 0) & (self.values.max(axis=1) >= 0)
        size = np.abs(self.values[crossed]).max(initial=0)
        return _ON_ZERO * self._comm.allreduce(size, op=MPI.MAX)
