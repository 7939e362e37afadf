"""The nodes of a level set's space."""

from functools import cached_property

import basix
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray

from .._base.cells import barycentric, cell_entities, owned_cells
from .._base.matrices import squared_diameters
from .._compiler.scalars import real_values, supported
from .._fields.cells import background_of, physical_points
from .._meshing.locate import barycentric_gradients, straight_corners
from .._parallel import global_count, marked_on_any_rank, mean_over_ranks
from .._regions.ufl_domain import active_mesh_of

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
    """A scalar Lagrange space as plain arrays, on the n owned cells with m nodes each."""

    def __init__(self, space: fem.FunctionSpace) -> None:
        self.mesh, self.comm, self.dim = space.mesh, space.mesh.comm, space.mesh.topology.dim
        self.element, self.index_map = space.ufl_element().basix_element, space.dofmap.index_map
        self.count = self.index_map.size_local + self.index_map.num_ghosts
        self.corners = straight_corners(self.mesh)  # (n, d + 1, d)
        self.dofs = space.dofmap.list[: len(self.corners)]  # (n, m), the vertices' dofs first
        self.points = barycentric(np.asarray(self.element.points))  # (m, d + 1) the nodes of a cell

    @cached_property
    def gradients(self) -> NDArray[np.float64]:
        """(n, d + 1, d) the gradients of each cell's barycentric coordinates."""
        return barycentric_gradients(self.corners)

    @cached_property
    def sizes(self) -> NDArray[np.float64]:
        """The longest edge of each cell."""
        return np.sqrt(squared_diameters(self.corners))

    @cached_property
    def x(self) -> NDArray[np.float64]:
        """(count, d) the coordinates of the nodes; NaN for nodes that only ghost cells have."""
        x = np.full((self.count, self.dim), np.nan)
        x[self.dofs] = physical_points(self.mesh, owned_cells(self.mesh), self.element.points)
        return x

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

    def agreed(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Average (count, w) nodal values over the ranks that own a cell at a node. Collective."""
        if self.comm.size == 1:
            return values
        present = ~np.isnan(self.x[:, :1])
        return mean_over_ranks(self.index_map, np.where(present, np.hstack([values, present]), 0))
