"""Keeps the geometry's nodes of opposite walls apart, where the topology has joined them."""

import numpy as np
from dolfinx import common
from numpy.typing import NDArray

from .._adapter.meshes import index_map
from .._background.background import Background
from .._background.periodic import UPPER, PeriodicBackground
from .._parallel import RowGroups, SharedEntities, global_indices, offset, shared_indices
from .topology import GhostLayer


def separate_walls(
    background: Background,
    node_map: common.IndexMap,
    dofs: NDArray,
    vertices: NDArray,
    layer: GhostLayer,
    points: NDArray,
) -> tuple[common.IndexMap, NDArray[np.int32]]:
    """Give opposite periodic walls separate nodes. Returns the new index map and dofs. Collective.

    Args:
        background: The mesh. If it is not periodic, nothing changes.
        node_map: The index map of the nodes on the joined topology.
        dofs: (n, m) the nodes of the owned and ghost cells.
        vertices: The background's vertices of each owned cell.
        points: (m, d + 1) the nodes' barycentric coordinates.
    """
    if not isinstance(background, PeriodicBackground):
        return node_map, dofs
    comm, size = background.comm, node_map.size_local + node_map.num_ghosts
    walls, num_owned = layer.extend(background.walls[vertices]), len(vertices)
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
    shared = np.flatnonzero((claims >= 0) & shared_indices(node_map)[origins])
    keys = np.column_stack([global_indices(node_map)[origins[shared]], sides[shared]])
    twins = SharedEntities(comm, keys, np.ones(len(shared), dtype=bool))
    claims[shared] = twins.reduce(np.minimum, claims[shared])

    owned = np.flatnonzero(claims == comm.rank)
    ghosts = np.flatnonzero((claims >= 0) & (claims != comm.rank))
    numbers = np.full(len(origins), -1)
    numbers[owned] = offset(comm, len(owned)) + np.arange(len(owned))
    numbers[shared] = twins.reduce(np.maximum, numbers[shared])
    local = np.zeros(len(origins), dtype=np.int32)
    local[np.concatenate([owned, ghosts])] = np.arange(len(owned) + len(ghosts))
    return index_map(comm, len(owned), numbers[ghosts], claims[ghosts]), local[dofs]
