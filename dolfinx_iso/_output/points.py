"""Points in the cells of a domain, at which fields can be sampled."""

from typing import NamedTuple

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._base.cells import cell_corners
from .._compiler.signature import Orientation
from .._forms.samplers import sampler_on_pieces
from .._regions.ufl_domain import ActiveDomain


class Points(NamedTuple):
    """This rank's p points, each of which has one of n hosts: a cell, and what lies beyond it."""

    domain: ActiveDomain
    cells: NDArray[np.int32]  # (n,) the cell of each host
    across: NDArray[np.int32] | None  # (n,) on an interface, the part beyond each host, or NONE
    orientation: Orientation | None  # on a boundary, how each mesh's normal relates to it
    hosts: NDArray[np.integer]  # (p,)
    coordinates: NDArray[np.float64]  # (p, d) on the reference cell
    normals: NDArray[np.float64] | None  # (p, d) outward, on the reference cell; none in a volume

    def sample(self, field: Expr) -> NDArray:
        """(p, *shape) the values of a field. Collective."""
        sampler, cells = sampler_on_pieces(
            self.domain, field, self.cells, self.across, self.orientation
        )
        return sampler.at_points(cells[self.hosts], self.coordinates, self.normals)

    def straight_positions(self) -> NDArray[np.float64]:
        """(p, d) the coordinates in space, before Θ_h curves the cells."""
        corners = cell_corners(self.domain.active.mesh, self.cells)
        x = corners[self.hosts, 0]
        for axis, coordinates in enumerate(self.coordinates.T, 1):
            x += coordinates[:, None] * (corners[:, axis] - corners[:, 0])[self.hosts]
        return x

    def positions(self) -> NDArray[np.float64]:
        """(p, d) the physical coordinates. Collective."""
        return self.sample(ufl.SpatialCoordinate(self.domain))
