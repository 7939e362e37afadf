"""Continues a level set through the walls where the flow enters."""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._meshing.locate import barycentric_gradients
from .._parallel import sum_over_ranks
from .nodes import Nodes

# Distances from Γ, in cells: the inflow keeps φ's slope up to the first, and none past the second.
_FADE = 4, 6
_KEEP = 0.9  # with all of the slope, ripples along the wall would grow


class Inflow:
    """The load that keeps the slope of φ at the walls where the flow enters.

    The cells there diffuse, which would flatten φ and erase a Γ that is near. This load makes them
    diffuse towards their own linear part instead. A slope is not kept if it leads to a zero
    outside, as that would come in as a new boundary.

    Args:
        nodes: The nodes of φ.
        walls: The cell and the local number of each facet with inflow.
        weights: The factor of the diffusion that each of these facets adds to its cell.
        laplacian: (m, m) the element matrix of that diffusion.
    """

    def __init__(
        self, nodes: Nodes, walls: tuple[NDArray, NDArray], weights: NDArray, laplacian: NDArray
    ) -> None:
        cells, self._facets = walls
        self._nodes, self._dofs = nodes, nodes.dofs[cells]
        self._weights, self._from_vertices = weights[:, None], nodes.points.T @ laplacian
        # The mean slope. That of the vertices' values could be steeper, and would feed ripples.
        stiffness = self._from_vertices @ nodes.points
        self._to_vertices = np.linalg.pinv(stiffness, 1e-9) @ self._from_vertices
        gradients = barycentric_gradients(nodes.corners[cells])
        inward = gradients[np.arange(len(cells)), self._facets]
        across = inward / np.vecdot(inward, inward)[:, None]
        self._rise = np.einsum("nia,na->ni", gradients, across)
        self.exists = nodes.comm.allreduce(len(cells)) > 0

    def load(self, values: NDArray) -> NDArray[np.float64]:
        """The load from φ's values, both at owned and ghost nodes. Collective."""
        linear = self._kept(values)
        terms = (self._weights * linear @ self._from_vertices).ravel()
        local = np.bincount(self._dofs.ravel(), terms, self._nodes.count).astype(np.float64)
        return sum_over_ranks(self._nodes.index_map, local)

    def reach(self, values: NDArray) -> float:
        """The largest |φ| that the continuation beyond the walls may bring in. Collective."""
        steepest = np.ptp(self._kept(values), axis=1).max(initial=0)
        return (_FADE[1] + 1) * self._nodes.comm.allreduce(steepest, op=MPI.MAX)

    def _kept(self, values: NDArray) -> NDArray[np.float64]:
        """(n, d + 1) vertex values of the linear function whose slope each wall cell keeps."""
        dim, local, rows = self._nodes.dim, values[self._dofs], np.arange(len(self._dofs))
        on_wall = (local[:, : dim + 1].sum(axis=1) - local[rows, self._facets]) / dim
        linear = local @ self._to_vertices.T
        span = np.maximum(np.ptp(linear, axis=1), 1e-9 * np.abs(on_wall))
        distance = np.divide(on_wall, span, np.zeros_like(span), where=span > 0)  # in cells
        rise = np.vecdot(self._rise, linear)  # from the wall to the opposite vertex
        linear[rows, self._facets] -= rise * np.clip(distance * np.sign(rise), 0, 1)
        return _KEEP * linear * np.interp(np.abs(distance), _FADE, (1, 0))[:, None]
