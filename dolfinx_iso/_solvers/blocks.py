"""Where the unknowns of one or several spaces lie in a matrix."""

from collections.abc import Sequence
from functools import cached_property

import basix
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray

from .._active.mesh import ActiveMesh
from .._adapter.forms import acts_on
from .._base.cells import cell_entities, cell_of
from .._parallel import marked_on_any_rank, offset, with_ghosts
from .._regions.ufl_domain import active_mesh_of


class Block:
    """The rows of one space in a matrix. A node is a dof, with an unknown for each component.

    Attributes:
        active: The mesh of the space.
        vertices: (n, d + 1) the vertices of its cells.
        width: The number of components.
        size: The number of owned nodes.
        start: The global row of this rank's first unknown.
    """

    def __init__(self, space: fem.FunctionSpace, start: int) -> None:
        self.space, self.domain, self.start = space, space.mesh.ufl_domain(), start
        self.active, self.vertices = self.domain.active, cell_entities(space.mesh, 0)
        self.width, self.size = space.dofmap.index_map_bs, space.dofmap.index_map.size_local

    @cached_property
    def hats(self) -> NDArray[np.float64]:
        """(nodes, vertices) the value of each vertex's P1 function at each node of a cell."""
        hats = cell_of(self.space.mesh).vertex_weights(
            np.asarray(self.space.element.basix_element.points)
        )
        return np.where(np.abs(hats) < 1e-12, 0, hats)

    @cached_property
    def places(self) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """For each owned node, a cell that contains it, and its local index in that cell."""
        dofmap = self.space.dofmap
        place = np.empty(self.size + dofmap.index_map.num_ghosts, dtype=np.intp)
        place[dofmap.list.ravel()] = np.arange(dofmap.list.size)
        cell, node = np.divmod(place[: self.size], len(self.hats))
        return cell.astype(np.int32), node.astype(np.int32)

    def rows(self) -> NDArray[np.int64]:
        """The global row of each owned or ghost node's first component. Collective."""
        own = self.start + self.width * np.arange(
            self.size + self.space.dofmap.index_map.num_ghosts
        )
        return with_ghosts(self.space.dofmap.index_map, own)

    def mark_nodes(self, nodes: NDArray) -> NDArray[np.bool_]:
        """A mask of the owned or ghost nodes that any rank lists. Collective."""
        return marked_on_any_rank(self.space.dofmap.index_map, nodes)

    def unknowns(self, owned: NDArray[np.bool_]) -> NDArray[np.int64]:
        """The global rows of the owned nodes in a mask."""
        return self.start + np.flatnonzero(np.repeat(owned[: self.size], self.width))

    def unknowns_in(self, cells: NDArray[np.bool_]) -> NDArray[np.int64]:
        """Global numbers of the owned unknowns in the cells that any rank marks. Collective."""
        return self.unknowns(self.mark_nodes(self.space.dofmap.list[cells]))

    def fixed(self, bcs: Sequence[fem.DirichletBC]) -> NDArray[np.bool_]:
        """(nodes, width) which unknowns have a strong condition. Collective."""
        own = [bc.dof_indices()[0] for bc in bcs if acts_on(bc, self.space)]
        dofs = np.concatenate([np.zeros(0, dtype=np.int32), *own])
        return marked_on_any_rank(self.space.dofmap.index_map, dofs, self.width).reshape(
            -1, self.width
        )


def create_blocks(spaces: Sequence[fem.FunctionSpace]) -> list[Block]:
    """A block for each space. Each rank has the rows of one after those of another. Collective."""
    if len({_checked(space).geometry for space in spaces}) != 1:
        raise ValueError("Give one space, or several on the domains of one geometry.")
    sizes = [V.dofmap.index_map.size_local * V.dofmap.index_map_bs for V in spaces]
    starts = offset(spaces[0].mesh.comm, sum(sizes)) + np.cumsum([0, *sizes[:-1]])
    return [Block(*row) for row in zip(spaces, starts.tolist(), strict=True)]


def _checked(space: fem.FunctionSpace) -> ActiveMesh:
    if not isinstance(space, fem.FunctionSpace):
        raise TypeError(f"V must be a function space or several, not {type(space).__name__}.")
    active = active_mesh_of(space.mesh.ufl_domain())
    if active is None:
        raise ValueError("The space is from the wrong mesh. Create it on omega.mesh.")
    element = space.ufl_element()
    is_lagrange = element.element_family == basix.ElementFamily.P and element in ufl.H1
    if not is_lagrange or space.component():
        raise NotImplementedError(
            "The preconditioner needs scalar or vector spaces of continuous Lagrange elements. "
            "For a mixed problem, assemble blocks and give the list of their spaces."
        )
    return active
