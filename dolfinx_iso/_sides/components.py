"""The connected pieces of an active mesh."""

import numpy as np
from numpy.typing import NDArray

from .._active.mesh import ActiveMesh
from .._parallel import SharedEntities, connected_labels, sum_over_ranks


def components(cells: ActiveMesh) -> tuple[int, NDArray[np.int64]]:
    """The number of pieces, and the piece of each owned or ghost cell. Collective.

    The mesh's topology keeps apart what the domain does, so its vertices tell. The pieces are
    numbered by the centres of their cells: by the least x, then y, then z.
    """
    mesh, owned = cells.mesh, len(cells.parents)
    comm, dim, vertex_map = mesh.comm, mesh.topology.dim, mesh.topology.index_map(0)
    vertices = mesh.topology.connectivity(dim, 0).array.reshape(-1, dim + 1)
    numbers = np.concatenate([np.arange(*vertex_map.local_range), vertex_map.ghosts])
    ports = np.flatnonzero(sum_over_ranks(vertex_map, np.ones(len(numbers))) > 1)
    shared = SharedEntities(comm, numbers[ports, None], np.ones(len(ports), dtype=bool))
    links = np.repeat(vertices[:, 0], dim), vertices[:, 1:].ravel()
    labels = connected_labels(
        comm, len(numbers), links, ports, lambda own: shared.reduce(np.minimum, own)
    )[vertices[:, 0]]

    rows = np.flatnonzero((cells.covered | cells.is_cut)[:owned])  # a strip has no say
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][rows, : dim + 1], :dim]
    centres = np.sort(corners, axis=1).sum(axis=1)  # rounded alike in any order of the vertices
    found = comm.allgather(_least(labels[rows], centres))
    distinct, centres = _least(*(np.concatenate(arrays) for arrays in zip(*found, strict=True)))
    ranking = np.argsort(np.lexsort(centres.T[::-1]))
    return len(distinct), ranking[np.searchsorted(distinct, labels)]


def _least(labels: NDArray, points: NDArray) -> tuple[NDArray, NDArray]:
    """The distinct labels, and the lexicographically least point of each."""
    order = np.lexsort((*points.T[::-1], labels))
    distinct, first = np.unique(labels[order], return_index=True)
    return distinct, points[order[first]]
