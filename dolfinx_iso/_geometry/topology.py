"""The distributed topology of a set of background cells, with a ghost layer of its own.

`dolfinx.mesh.create_submesh` would do for a ghosted background, but it first builds all edges
and faces of the background, which costs more than everything else in a geometry.
"""

from typing import NamedTuple

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import cpp, graph
from numpy.typing import NDArray

from .._parallel import Route, RowGroups
from .._quadrature.rules import SIMPLEX
from .background import Background

_TAG = 1202  # DOLFINx's own for the consensus algorithm


class GhostLayer:
    """Sends each chosen cell to the ranks that own a chosen neighbour. Collective."""

    def __init__(self, background: Background, cells: NDArray) -> None:
        comm, dim = background.comm, background.dim
        vertices = background.cells[cells]
        rows = np.flatnonzero(background.shared_vertices[vertices.T.copy()].sum(axis=0) >= dim)
        facets = vertices[rows][:, basix.topology(SIMPLEX[dim])[dim - 1]].reshape(-1, dim)
        ranks = np.tile([comm.rank, -comm.rank], (len(facets), 1))
        highest, lowest = (background.entities(facets).reduce(np.maximum, ranks) * [1, -1]).T
        pairs = np.column_stack([np.repeat(rows, dim + 1), highest + lowest - comm.rank])
        pairs = pairs[highest != lowest]
        pairs = pairs[RowGroups(pairs).first]
        self._rows, self._route = pairs[:, 0], Route(comm, pairs[:, 1])
        self.owners = self._route.sources

    def ghosts(self, values: NDArray, table: NDArray | None = None) -> NDArray:
        """The rows of the ghost cells, given those of the owned ones or their index in `table`."""
        return self._route.send(values[self._rows] if table is None else table[values[self._rows]])

    def extend(self, values: NDArray) -> NDArray:
        """The rows of the owned cells, then those of the ghosts."""
        return np.concatenate([values, self.ghosts(values)])


class SubTopology(NamedTuple):
    """A compiled topology, and its ghost layer."""

    topology: cpp.mesh.Topology
    layer: GhostLayer


def create_topology(background: Background, cells: NDArray) -> SubTopology:
    """The topology of these owned cells. Each keeps its owner and vertex order. Collective."""
    comm, vertices = background.comm, background.cells[cells]
    used = np.zeros(len(background.x), dtype=bool)
    used[vertices] = True
    shared = np.flatnonzero(used & background.shared_vertices)
    copies = background.entities(shared[:, None])

    owners = np.full(len(used), comm.rank, dtype=np.int32)
    owners[shared] = copies.reduce(np.minimum, owners[shared])
    owned = used & (owners == comm.rank)
    num_owned = int(owned.sum())
    start = _offset(comm, num_owned)
    numbers = np.where(owned, start + np.cumsum(owned) - 1, -1)
    numbers[shared] = copies.reduce(np.maximum, numbers[shared])

    layer = GhostLayer(background, cells)
    all_numbers, all_owners = layer.extend(numbers[vertices]), layer.extend(owners[vertices])
    foreign = all_owners != comm.rank
    ghosts, first, position = np.unique(
        all_numbers[foreign], return_index=True, return_inverse=True
    )
    local = (all_numbers - start).astype(np.int32)
    local[foreign] = num_owned + position

    cell_ghosts = layer.ghosts(_offset(comm, len(cells)) + np.arange(len(cells)))
    topology = cpp.mesh.Topology(
        background.mesh.topology.cell_type,
        cpp.common.IndexMap(comm, num_owned, ghosts, all_owners[foreign][first], _TAG),
        cpp.common.IndexMap(comm, len(cells), cell_ghosts, layer.owners, _TAG),
        graph.adjacencylist(local)._cpp_object,
        layer.extend(background.original_cells[cells]),
    )
    return SubTopology(topology, layer)


def _offset(comm: MPI.Intracomm, count: int) -> int:
    return comm.scan(count) - count
