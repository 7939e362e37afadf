"""Finds the same cell in the other meshes of a geometry."""

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from .._base.arrays import NONE, expand_ranges
from .._parallel import least_per_row
from .mesh import ActiveMesh


def cell_map(source: ActiveMesh | Mesh, target: ActiveMesh | Mesh) -> NDArray[np.int32]:
    """For each cell of `source`, the same cell's number in `target`, or -1. Collective.

    Either mesh may be the background. Among several copies of a cell, the one with the same part is
    taken, or else the nearest.
    """
    if source is target and isinstance(source, ActiveMesh):
        return np.arange(len(source.covered), dtype=np.int32)
    (parents, ghosts, size), (target_parents, target_ghosts, _) = map(_parents, (source, target))
    of_parent = np.full(size, NONE, dtype=np.int32)
    of_parent[target_parents[::-1]] = np.arange(len(target_parents))[::-1]
    owned = of_parent[parents]
    if isinstance(source, ActiveMesh) and isinstance(target, ActiveMesh) and target.has_copies:
        _choose_copies(source, target, owned)
        index_map = target.mesh.topology.index_map(target.mesh.topology.dim)
        numbers = np.where(owned == NONE, NONE, owned + np.int64(index_map.local_range[0]))
        return np.concatenate([owned, index_map.global_to_local(source.layer.ghosts(numbers))])

    order = np.argsort(target_ghosts, kind="stable")
    places = np.searchsorted(target_ghosts[order], ghosts)
    found = np.append(target_ghosts[order], [NONE])[places] == ghosts
    ghost_cells = np.where(found, len(target_parents) + np.append(order, [0])[places], NONE)
    return np.concatenate([owned, ghost_cells.astype(np.int32)])


def _parents(mesh: ActiveMesh | Mesh) -> tuple[NDArray, NDArray, int]:
    """Parents of owned cells, of ghosts (global numbers), and the background's own cell count."""
    if isinstance(mesh, ActiveMesh):
        return mesh.parents, mesh.ghost_parents, len(mesh.background.cells)
    cell_map = mesh.topology.index_map(mesh.topology.dim)
    return np.arange(cell_map.size_local), cell_map.ghosts, cell_map.size_local


def _choose_copies(source: ActiveMesh, target: ActiveMesh, twins: NDArray) -> None:
    """Change `twins` in place, from each cell's first copy in `target` to the matching copy."""
    counts = np.bincount(target.parents, minlength=len(source.background.cells))[source.parents]
    counts[counts == 1] = 0
    rows, candidates = expand_ranges(twins, counts)
    points, others = source.selection.centroids.volume, target.selection.centroids.volume
    distances = np.linalg.norm(points[rows] - others[candidates], axis=1)
    rows, best, _ = least_per_row(rows, distances)
    twins[rows] = candidates[best]
    if source.geometry is target.geometry:
        own, other = source.selection.of_part, target.selection.of_part
        common = (own != NONE) & (other != NONE)
        twins[own[common]] = other[common]
