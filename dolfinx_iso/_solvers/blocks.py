"""Where the unknowns of one or several spaces lie in a matrix."""

from collections.abc import Sequence
from functools import cached_property

import basix
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray

from .._active.mesh import ActiveMesh, active_mesh_of
from .._parallel import offset, sum_over_ranks, with_ghosts
from .._quadrature.rules import barycentric


class Block:
    """A space. A node is one of its dofs, with an unknown for each component.

    Attributes:
        space: The space.
        cells: Of its mesh.
        width: The number of components.
        size: The number of owned nodes.
        start: The global row of this rank's first unknown.
    """

    def __init__(self, space: fem.FunctionSpace, cells: ActiveMesh, start: int) -> None:
        self.space, self.cells, self.start = space, cells, start
        self.width, self.size = space.dofmap.index_map_bs, space.dofmap.index_map.size_local

    @cached_property
    def vertices(self) -> NDArray[np.int32]:
        """(n, d + 1) those of the cells."""
        topology = self.space.mesh.topology
        return topology.connectivity(topology.dim, 0).array.reshape(-1, topology.dim + 1)

    @cached_property
    def hats(self) -> NDArray[np.float64]:
        """The barycentric coordinates of a cell's nodes."""
        hats = barycentric(np.asarray(self.space.element.basix_element.points))
        return np.where(np.abs(hats) < 1e-12, 0, hats)

    @cached_property
    def places(self) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """For each owned node, one of its cells and its number there."""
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
        index_map = self.space.dofmap.index_map
        marked = np.zeros(self.size + index_map.num_ghosts)
        marked[nodes] = 1
        return sum_over_ranks(index_map, marked) > 0

    def unknowns(self, owned: NDArray[np.bool_]) -> NDArray[np.int64]:
        """The global rows of the owned nodes in a mask."""
        return self.start + np.flatnonzero(np.repeat(owned[: self.size], self.width))

    def fixed(self, bcs: Sequence[fem.DirichletBC]) -> NDArray[np.bool_]:
        """(nodes, width) which unknowns have a strong condition. Collective."""
        index_map = self.space.dofmap.index_map
        fixed = np.zeros((self.size + index_map.num_ghosts) * self.width)
        for bc in bcs:
            if self.space._cpp_object.contains(bc.function_space):
                fixed[bc.dof_indices()[0]] = 1
        return sum_over_ranks(index_map, fixed, self.width).reshape(-1, self.width) > 0


def create_blocks(spaces: Sequence[fem.FunctionSpace]) -> list[Block]:
    """Each rank has its unknowns of the first space, then of the second, and so on. Collective."""
    meshes = [_checked(space) for space in spaces]
    if len({id(cells.geometry) for cells in meshes}) != 1:
        raise ValueError("Give one space, or several on the domains of one geometry.")
    sizes = [V.dofmap.index_map.size_local * V.dofmap.index_map_bs for V in spaces]
    starts = offset(spaces[0].mesh.comm, sum(sizes)) + np.cumsum([0, *sizes[:-1]])
    return [Block(*row) for row in zip(spaces, meshes, starts.tolist(), strict=True)]


def _checked(space: fem.FunctionSpace) -> ActiveMesh:
    if not isinstance(space, fem.FunctionSpace):
        raise TypeError(f"V must be a function space or several, not {type(space).__name__}.")
    cells = active_mesh_of(space.mesh.ufl_domain())
    if cells is None:
        raise ValueError("The space is from the wrong mesh. Create it on omega.mesh.")
    element = space.ufl_element()
    is_lagrange = element.element_family == basix.ElementFamily.P and element in ufl.H1
    if not is_lagrange or space.component():
        raise NotImplementedError(
            "The preconditioner needs scalar or vector spaces of continuous Lagrange elements. "
            "For a mixed problem, assemble blocks and give the list of their spaces."
        )
    return cells
