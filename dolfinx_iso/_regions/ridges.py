"""Finds ridges: where the zero set of one face meets other faces, walls or facets."""

from functools import cached_property

from mpi4py import MPI

import numpy as np

from .._base.arrays import NONE, consecutive_ranges, expand_ranges
from .._base.cells import cell_of
from .._parallel import global_count
from .._quadrature.pieces import reference_gradient
from .._quadrature.region import Region
from .ufl_domain import ActiveDomain

# Relative to φ̂_h in the cut cells: a corner of a piece where |φ̂_h| is less lies on the zero set.
_ON_ZERO = 1e-12


class FaceOnMesh:
    """A `MovableFace` on the cells of one active mesh. All calls are collective.

    Attributes:
        values: (n, d + 1) φ̂_h on the owned and the ghost cells.
        own: Which subfacets of the mesh's boundary lie on the face.
        boundary: The boundary restricted to those subfacets.
    """

    def __init__(self, domain: ActiveDomain, face: int) -> None:
        active, self._regions = domain.active, domain.regions
        values = active.geometry.movable[face].values[active.background.cells[active.parents]]
        self.values, self.own = active.layer.extend(values), active.selection.boundary.faces == face
        self.boundary, self._selection = active.selection.boundary.take(self.own), active.selection
        self._comm, self._cell = active.mesh.comm, cell_of(active.mesh)

    @cached_property
    def signs(self) -> set[int]:
        """A set that has 1 if the domain is anywhere behind the face, and -1 if anywhere ahead."""
        gradients = reference_gradient(self.values[self.boundary.cells])
        slopes = np.vecdot(self.boundary.normals, gradients)
        return {sign for sign in (1, -1) if global_count(self._comm, sign * slopes > 0)}

    def ridges(self, region: Region) -> Region:
        """The edges (in 2D, ends) of a region's pieces that lie on the zero set.

        The region has codimension one. The measure of each edge is its size over the slope of φ̂_h
        within the piece, towards that edge. So two pieces' edges cancel where the region goes on.
        """
        owners, pieces = expand_ranges(*region.ranges.T)
        weights = self._cell.vertex_weights(region.corners[pieces])
        values = np.einsum("nij,nj->ni", weights, self.values[region.entities[owners, 0]])
        off = np.abs(values) > self._tolerance
        rows = np.flatnonzero(off.sum(axis=1) == 1)
        owners, pieces, off = owners[rows], pieces[rows], off[rows]
        dim = region.corners.shape[1] - 1
        counts = np.bincount(owners, minlength=len(region.entities))
        return region._replace(
            ranges=consecutive_ranges(counts),
            corners=region.corners[pieces][~off].reshape(len(rows), dim, dim + 1),
            measures=-dim * region.measures[pieces] / values[rows][off],
            normals=None if region.normals is None else region.normals[pieces],
        ).select(counts > 0)

    def ends(self) -> Region:
        """Where this face ends on the domain's other faces or walls, as an interface region."""
        (rows, cells), mortars = self._selection.wetted_walls(), self._selection.cut.mortars
        pieces = mortars.pieces(rows, mortars.corners[rows])
        walls = Region.of_pieces(np.column_stack([cells, rows]), pieces)
        walls = walls._replace(
            entities=walls.entities[:, :1],
            normals=self._cell.facet_normals[mortars.facet[rows][pieces.parent]],
            across=np.full(len(walls.entities), NONE, dtype=np.int32),
        )
        return self.ridges(self._regions.interface(~self.own)).joined(self.ridges(walls))

    @cached_property
    def _tolerance(self) -> float:
        crossed = (self.values.min(axis=1) <= 0) & (self.values.max(axis=1) >= 0)
        size = np.abs(self.values[crossed]).max(initial=0)
        return _ON_ZERO * self._comm.allreduce(size, op=MPI.MAX)
