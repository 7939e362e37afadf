"""Physical points as a set to integrate over."""

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._active.mesh import ActiveMesh
from .._active.pullback import jacobians_at
from .._active.search import as_points, search, tolerance_of
from .._base.matrices import determinant
from .._parallel import collective_errors
from .._quadrature.region import Region

# Flat faces are cut exactly, so only the rounding of a point's digits may put it outside.
_TOLERANCE_IF_EXACT = 1e-3


class PointSet:
    """Points of unit weight, each in one cell of one rank. Construction is collective.

    Attributes:
        region: This rank's points, with an entity for each.
    """

    def __init__(self, active: ActiveMesh, points: ArrayLike) -> None:
        comm, x = active.mesh.comm, as_points(active, points)
        first = comm.bcast(x)
        if comm.allreduce(not np.array_equal(x, first), op=MPI.LOR):
            raise ValueError(
                "The ranks gave different points to dPoint. Give all of the points on every rank; "
                "each then counts once."
            )
        cells, coordinates = _place(active, x[:0] if comm.rank else x)
        weights = 1 / np.abs(determinant(jacobians_at(active, cells, coordinates)))
        ranges = np.column_stack([np.arange(len(cells)), np.ones_like(cells)]).astype(np.int32)
        self.region = Region(cells[:, None], ranges, coordinates[:, None], weights)


def _place(active: ActiveMesh, x: NDArray) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
    """The cells and reference coordinates of those points that fall to this rank. Collective."""
    geometry, hits = active.geometry, search(active, x)
    is_exact = geometry.cut.is_exact and not geometry.bends
    answered, best, misfit = hits.best_answers()
    is_inside = misfit <= (_TOLERANCE_IF_EXACT if is_exact else tolerance_of(active))
    with collective_errors(active.mesh.comm):
        if len(lost := np.setdiff1d(np.arange(len(x)), answered[is_inside])):
            raise ValueError(
                f"{len(lost)} of the points of dPoint lie outside the domain, such as "
                f"{x[lost[0]]}. Move them into it, or onto its boundary."
            )
    won = np.flatnonzero(hits.route.send(np.isin(np.arange(len(hits.asked)), best)))
    won = won[np.argsort(hits.cells[won], kind="stable")]
    return hits.cells[won], hits.coordinates[won]
