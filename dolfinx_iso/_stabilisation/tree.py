"""Ties each nearly empty cell to its best neighbour alone, which takes far fewer ghost facets."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._active.mesh import ActiveMesh
from .._parallel import Route

# A cell with this fraction in the domain needs no support. docs/method.md has the measurements.
FILLED = 0.4
# A cell that is more steps away from a filled one keeps all its facets.
DEPTH = 3
# Fractions this close are equal, so that neither rounding nor the numbering picks a neighbour.
_TIE = 1e-7


class Tree(NamedTuple):
    """The ghost facets that tie the nearly empty cells of an active mesh to filled ones."""

    facets: NDArray[np.int32]  # (n, 4) this rank's facets, as (cell, local facet) for each side
    levels: NDArray[np.int32]  # for each cell, the steps to a filled one; DEPTH + 1 if more
    links: NDArray[np.int32]  # (m, 2) owned cells of level 1 to DEPTH, each with one it leans on


def grow_tree(active: ActiveMesh, candidates: NDArray[np.int32]) -> Tree:
    """Choose the tree among some ghost facets, breadth first from the filled cells. Collective."""
    fractions, owned = active.volume_fractions, len(active.parents)
    levels = np.where(fractions > FILLED - _TIE, 0, DEPTH + 1).astype(np.int32)
    candidates = candidates[levels[candidates[:, ::2].T].any(axis=0)]
    cell, other = neighbours(active, candidates[:, ::2]).T
    best = np.full(len(fractions), np.inf)
    for level in range(1, DEPTH + 1):
        reached = (levels[cell] > DEPTH) & (levels[other] == level - 1)
        best[cell[reached]] = 0
        np.maximum.at(best, cell[reached], fractions[other[reached]])
        levels[cell[reached]] = level
        levels = active.layer.extend(levels[:owned])
    best = active.layer.extend(best[:owned])

    def leans_on(cell: NDArray, other: NDArray) -> NDArray[np.bool_]:
        return (levels[other] == levels[cell] - 1) & (fractions[other] >= (1 - _TIE) * best[cell])

    a, b = candidates[:, ::2].T
    chosen = leans_on(a, b) | leans_on(b, a) | (np.maximum(levels[a], levels[b]) > DEPTH)
    links = np.column_stack([cell, other])[leans_on(cell, other)]
    return Tree(candidates[chosen], levels, links)


def neighbours(active: ActiveMesh, pairs: NDArray[np.int32]) -> NDArray[np.int32]:
    """Send each pair of cells, as (a, b) and (b, a), to the owner of its first. Collective."""
    pairs, owned = np.concatenate([pairs, pairs[:, ::-1]]), len(active.parents)
    index_map = active.mesh.topology.index_map(active.mesh.topology.dim)
    foreign = pairs[pairs[:, 0] >= owned]
    route = Route(active.mesh.comm, index_map.owners[foreign[:, 0] - owned])
    arrived = route.send(index_map.local_to_global(foreign.ravel()).reshape(-1, 2))
    local = index_map.global_to_local(arrived.ravel()).reshape(-1, 2)
    return np.concatenate([pairs[pairs[:, 0] < owned], local])
