"""The distributed topology of a set of background cells, with a ghost layer of its own.

`dolfinx.mesh.create_submesh` cannot copy a vertex. It also builds all edges and facets of the
background first, which costs more than everything else in a geometry.
"""

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Topology
from numpy.typing import NDArray

from .._adapter.meshes import index_map, topology_from_arrays
from .._background.background import Background
from .._base.cells import Simplex
from .._parallel import Route, RowGroups, SharedEntities, offset
from .._sides.copies import Copies


class GhostLayer:
    """Sends data of each owned cell to the ranks that own a neighbour of it. Collective.

    Args:
        numbers: (n, d + 1) global vertices of the owned cells.
        shared: (n, d + 1) which of them other ranks may have.
    """

    def __init__(self, comm: MPI.Comm, cell: Simplex, numbers: NDArray, shared: NDArray) -> None:
        dim = cell.dim
        rows = np.flatnonzero(np.add.reduce(list(shared.T.view(np.uint8))) >= dim)
        facets = np.sort(numbers[rows][:, cell.facets].reshape(-1, dim), axis=1)
        ranks = np.tile([comm.rank, -comm.rank], (len(facets), 1))
        sides = SharedEntities(comm, facets, np.ones(len(facets), dtype=bool))
        highest, lowest = (sides.reduce(np.maximum, ranks) * [1, -1]).T
        pairs = np.column_stack([np.repeat(rows, cell.num_facets), highest + lowest - comm.rank])
        pairs = pairs[highest != lowest]
        pairs = pairs[RowGroups(pairs).first]
        self._rows, self._route = pairs[:, 0], Route(comm, pairs[:, 1])
        self.owners, self._alone = self._route.sources, comm.size == 1

    def ghosts(self, values: NDArray, table: NDArray | None = None) -> NDArray:
        """The ghost cells' rows, from the owned cells' `values`, or from `table[values]`."""
        return self._route.send(values[self._rows] if table is None else table[values[self._rows]])

    def extend(self, values: NDArray) -> NDArray:
        """The owned cells' `values`, followed by the rows of the ghost cells."""
        return values if self._alone else np.concatenate([values, self.ghosts(values)])


def create_topology(
    background: Background, parents: NDArray, copies: Copies
) -> tuple[Topology, GhostLayer]:
    """The topology of these owned cells. Each keeps its owner and vertex order. Collective."""
    comm, (vertices, used, shared, twins) = background.comm, copies
    is_shared = np.zeros_like(used)
    is_shared[shared] = True

    owners = np.full(len(used), comm.rank, dtype=np.int32)
    owners[shared] = twins.reduce(np.minimum, owners[shared])
    owned = used & (owners == comm.rank)
    num_owned = int(owned.sum())
    start = offset(comm, num_owned)
    numbers = np.where(owned, start + np.cumsum(owned) - 1, -1)
    numbers[shared] = twins.reduce(np.maximum, numbers[shared])

    numbers = numbers[vertices]
    layer = GhostLayer(comm, background.cell, numbers, is_shared[vertices])
    all_numbers, all_owners = layer.extend(numbers), layer.extend(owners[vertices])
    foreign = all_owners != comm.rank
    needed = all_numbers[foreign]
    ghosts, first, position = np.unique(needed, return_index=True, return_inverse=True)
    local = (all_numbers - start).astype(np.int32)
    local[foreign] = num_owned + position

    cell_ghosts = layer.ghosts(offset(comm, len(parents)) + np.arange(len(parents)))
    vertex_map = index_map(comm, num_owned, ghosts, all_owners[foreign][first])
    maps = vertex_map, index_map(comm, len(parents), cell_ghosts, layer.owners)
    original = layer.extend(background.original_cells[parents])
    return topology_from_arrays(background.mesh, maps, local, original), layer
