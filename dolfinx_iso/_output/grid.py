"""Lagrange cells on points in the cells of a domain."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .lagrange import Lagrange
from .points import Points
from .trimmed import Faces


class LagrangeGrid(NamedTuple):
    """This rank's n Lagrange cells. Those in different cells of the mesh share no point."""

    element: Lagrange
    points: Points
    connectivity: NDArray[np.integer]  # (n, m) the point at each node
    faces: Faces | None

    def select(self, mask: NDArray[np.bool_]) -> "LagrangeGrid":
        """Some cells of a volume, with just their points."""
        is_used = np.zeros(len(self.points.hosts), dtype=bool)
        is_used[self.connectivity[mask]] = True
        hosts, coordinates = self.points.hosts[is_used], self.points.coordinates[is_used]
        return self._replace(
            points=self.points._replace(hosts=hosts, coordinates=coordinates),
            connectivity=(np.cumsum(is_used) - 1)[self.connectivity[mask]],
        )
