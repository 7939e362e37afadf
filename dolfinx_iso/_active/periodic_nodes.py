"""Keeps the geometry's nodes of opposite walls apart, where the topology has joined them."""

import numpy as np
from dolfinx import cpp
from numpy.typing import NDArray

from .._background.periodic import UPPER
from .._parallel import RowGroups, SharedEntities, offset, sum_over_ranks
from .topology import CONSENSUS_TAG


def separate_nodes(
    node_map: cpp.common.IndexMap, dofs: NDArray, walls: NDArray, points: NDArray, num_owned: int
) -> tuple[cpp.common.IndexMap, NDArray[np.int32]]:
    """The index map and the dofs, with a node for each image that a cell has. Collective.

    Args:
        node_map: Of the nodes on the periodic topology.
        dofs: (n, m) those of all cells.
        walls: (n, d + 1) the bits of the walls that their vertices lie on.
        points: (m, d + 1) the nodes' barycentric coordinates.
        num_owned: How many of the cells are owned.
    """
    comm, size = node_map.comm, node_map.size_local + node_map.num_ghosts
    cells = np.flatnonzero((walls & UPPER).any(axis=1))
    sides = np.bitwise_and.reduce(np.where(points > 1e-12, walls[cells, None], UPPER), axis=2)
    sides &= UPPER
    rows, columns = np.nonzero(sides)
    keys = np.column_stack([dofs[cells[rows], columns], sides[rows, columns]])
    images = RowGroups(keys)
    dofs = dofs.copy()
    dofs[cells[rows], columns] = size + images.group
    origins = np.concatenate([np.arange(size), keys[images.first, 0]])
    sides = np.concatenate([np.zeros(size, dtype=keys.dtype), keys[images.first, 1]])

    # A node goes to the first rank that has it in an owned cell.
    claims = np.full(len(origins), -1, dtype=np.int32)
    claims[dofs[num_owned:]] = comm.size
    claims[dofs[:num_owned]] = comm.rank
    shared = np.flatnonzero((claims >= 0) & (sum_over_ranks(node_map, np.ones(size)) > 1)[origins])
    old_numbers = np.concatenate([np.arange(*node_map.local_range), node_map.ghosts])
    keys = np.column_stack([old_numbers[origins[shared]], sides[shared]])
    twins = SharedEntities(comm, keys, np.ones(len(shared), dtype=bool))
    claims[shared] = twins.reduce(np.minimum, claims[shared])

    owned = np.flatnonzero(claims == comm.rank)
    ghosts = np.flatnonzero((claims >= 0) & (claims != comm.rank))
    numbers = np.full(len(origins), -1)
    numbers[owned] = offset(comm, len(owned)) + np.arange(len(owned))
    numbers[shared] = twins.reduce(np.maximum, numbers[shared])
    local = np.zeros(len(origins), dtype=np.int32)
    local[np.concatenate([owned, ghosts])] = np.arange(len(owned) + len(ghosts))
    index_map = cpp.common.IndexMap(
        comm, len(owned), numbers[ghosts], claims[ghosts], CONSENSUS_TAG
    )
    return index_map, local[dofs]
