"""The nodes of a level set's space."""

from functools import cached_property

import basix
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import DTypeLike, NDArray

from .._base.cells import barycentric, cell_entities
from .._compiler.scalars import real_values, supported
from .._fields.cells import background_of
from .._parallel import global_count, marked_on_any_rank, mean_over_ranks
from .._regions.ufl_domain import active_mesh_of
from .routines import routines

_AS_FUNCTION = "Make one with iso.interpolate(..., fem.functionspace(background, ('Lagrange', k)))."


def level_set_values(phi: fem.Function) -> NDArray[np.float64]:
    """φ's dofs. Raises unless φ is finite, real, and Lagrange on a background. Collective."""
    if not isinstance(phi, fem.Function):
        raise TypeError(f"φ must be a Function, not a {type(phi).__name__}. {_AS_FUNCTION}")
    space, element = phi.function_space, phi.ufl_element()
    if active_mesh_of(space.mesh.ufl_domain()):
        raise ValueError(f"φ must live on the background, not on a domain's mesh. {_AS_FUNCTION}")
    background_of(space.mesh)
    supported(phi.dtype)
    if (
        phi.ufl_shape
        or space.component()
        or element not in ufl.H1
        or element.element_family != basix.ElementFamily.P
        or not element.basix_element.interpolation_is_identity
    ):
        raise ValueError(f"φ must be a scalar of its own, continuous and Lagrange. {_AS_FUNCTION}")
    phi.x.scatter_forward()
    owned = phi.x.array[: space.dofmap.index_map.size_local]
    if count := global_count(space.mesh.comm, ~np.isfinite(owned)):
        raise ValueError(f"φ is NaN or infinite at {count} nodes. Give it a value everywhere.")
    return real_values(space.mesh.comm, phi.x.array, "φ")


class Nodes:
    """A scalar Lagrange space as plain arrays, on the n owned cells with m nodes each. Collective.

    Attributes:
        dofs: (n, m) the nodes of each cell, its vertices first.
        points: (m, d + 1) their barycentric coordinates.
        corners: (n, d + 1, d) the coordinates of each cell's vertices.
        sizes: (n,) the longest edge of each cell.
        x: (count, d) the coordinates of the nodes; NaN for nodes that only ghost cells have.
    """

    def __init__(self, space: fem.FunctionSpace) -> None:
        self.mesh, self.comm, self.dim = space.mesh, space.mesh.comm, space.mesh.topology.dim
        self.element, self.index_map = space.ufl_element().basix_element, space.dofmap.index_map
        self.count = self.index_map.size_local + self.index_map.num_ghosts
        self.dofs = space.dofmap.list[: self.mesh.topology.index_map(self.dim).size_local]
        self.points = barycentric(np.asarray(self.element.points))
        self.routines, geometry = routines(self.comm, self.dim), self.mesh.geometry
        arrays = self.points, geometry.x, geometry.dofmaps[0][:, : self.dim + 1]
        corners, self.sizes, x = self._call("place_nodes", 0, arrays, [np.float64] * 3)
        self.corners, self.x = corners.reshape(-1, self.dim + 1, self.dim), x.reshape(-1, self.dim)

    @cached_property
    def walls(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The cell and the local number of each facet on the boundary. Collective."""
        topology = self.mesh.topology
        topology.create_connectivity(self.dim - 1, self.dim)
        alone = np.diff(topology.connectivity(self.dim - 1, self.dim).offsets) == 1
        alone[topology.interprocess_facets()] = False
        facets = cell_entities(self.mesh, self.dim - 1)
        cells, local = np.nonzero(alone[facets[: len(self.dofs)]])
        return cells, local

    def marked(self, dofs: NDArray) -> NDArray[np.bool_]:
        """A mask of the nodes that any rank lists. Collective."""
        return marked_on_any_rank(self.index_map, dofs)

    def ranges(self, matrix: NDArray, values: NDArray) -> list[NDArray[np.float64]]:
        """The least and the largest entry of `matrix` times each cell's `values`. Collective."""
        return self._call("ranges_in_cells", len(matrix), (matrix, values), [np.float64] * 2)

    def mean(self, vectors: NDArray[np.float64]) -> NDArray[np.float64]:
        """(count, d) the mean at each node of the cells' (n, m, d) vectors. Collective."""
        (sums,) = self._call("sum_at_nodes", 0, (vectors,), [np.float64])
        return mean_over_ranks(self.index_map, sums.reshape(-1, self.dim + 1))

    def fill_far_cells(self, values: NDArray[np.float64], reach: float) -> NDArray[np.bool_]:
        """Make (count, w) `values` linear in the far cells. Collective.

        The first column is a distance, and a cell is far if that is `reach` times its size or more
        at all its vertices. Returns a mask of the nodes of other cells, without the vertices.
        """
        arrays = self.points, reach * self.sizes, values
        (close,) = self._call("fill_from_vertices", values.shape[1], arrays, [np.bool_])
        return self.marked(close) & ~np.isnan(self.x[:, 0])

    def agreed(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Average (count, w) nodal values over the ranks that own a cell at a node. Collective."""
        if self.comm.size == 1:
            return values
        present = ~np.isnan(self.x[:, :1])
        return mean_over_ranks(self.index_map, np.where(present, np.hstack([values, present]), 0))

    def _call(
        self, name: str, width: int, arrays: tuple[NDArray, ...], rows: list[DTypeLike]
    ) -> list[NDArray]:
        counts = np.array([self.element.dim, self.count, width], dtype=np.int64)
        return self.routines.call(name, len(self.dofs), (counts, self.dofs, *arrays), rows)
