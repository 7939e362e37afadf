"""The small sets of unknowns that the smoother solves for, one after the other.

Near the boundary, a function can be small on the domain and still have large coefficients, so no
single unknown can correct it. So a cluster there has all unknowns around a vertex, and those of the
cells at that vertex which the tree ties to a filled one there. The other unknowns go a few at a
time, in their order in memory.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from .._base.arrays import expand_ranges
from .._compiler.scalars import IS_COMPLEX
from .._parallel import Route, marked_on_any_rank
from .._regions.regions import RegionKind
from .._stabilisation.stabilisation import SMALL
from .._stabilisation.tree import DEPTH
from .blocks import Block

# Away from the boundary. A complex factor takes eight times the memory.
_NODES_AT_A_TIME = 4 if IS_COMPLEX else 8


class Clusters(NamedTuple):
    """Cluster i has the rows `rows[starts[i]:starts[i + 1]]`, in ascending order."""

    starts: NDArray[np.int64]
    rows: NDArray[np.int64]

    @classmethod
    def of_sizes(cls, sizes: NDArray, rows: NDArray) -> "Clusters":
        """The clusters that take these numbers of rows, one after the other."""
        return cls(np.concatenate([[0], np.cumsum(sizes)]), rows)

    def reduce(self, operation: np.ufunc, values: NDArray) -> NDArray:
        """One value for each cluster, from one for each entry of `rows`."""
        return operation.reduceat(values, self.starts[:-1])

    def take(self, numbers: NDArray[np.intp]) -> "Clusters":
        """Some clusters, in this order."""
        sizes = np.diff(self.starts)[numbers]
        return self.of_sizes(sizes, self.rows[expand_ranges(self.starts[numbers], sizes)[1]])

    def not_within(self, rows: NDArray, matrix: PETSc.Mat) -> "Clusters":
        """The clusters that reach beyond some rows, of which each rank lists its own. Collective.

        They stay whole: without that overlap, nothing would correct a function that is small on
        the domain and lies across the edge of those rows.
        """
        comm = matrix.comm.tompi4py()
        if not comm.allreduce(len(rows)):
            return self
        owners = np.searchsorted(matrix.getOwnershipRanges(), self.rows, side="right") - 1
        route = Route(comm, owners)
        is_beyond = route.reply(np.isin(route.send(self.rows), rows, invert=True))
        return self.take(np.flatnonzero(self.reduce(np.logical_or, is_beyond)))


def create_clusters(groups: Sequence[Sequence[Block]]) -> Clusters:
    """Divide the unknowns of a matrix into clusters, and return this rank's. Collective.

    Each list in `groups` has the blocks of spaces that share clusters, as those of materials must.
    """
    sizes, rows = [], []
    for group in groups:
        pairs = []
        for block in group:
            keys, nodes = _memberships(block)
            pairs.append(np.column_stack([keys, block.rows()[nodes]]))
            rest = ~block.mark_nodes(nodes)[: block.size]
            rows.append(block.unknowns(rest))
            sizes.append(np.bincount(np.arange(len(rows[-1])) // (_NODES_AT_A_TIME * block.width)))
        counts, firsts = _gather(group[0], np.concatenate(pairs))
        sizes.append(counts * group[0].width)
        rows.append((firsts[:, None] + np.arange(group[0].width)).ravel())
    return Clusters.of_sizes(np.concatenate(sizes), np.concatenate(rows))


def _memberships(block: Block) -> tuple[NDArray[np.int64], NDArray[np.intp]]:
    """Pairs of a cluster, named by its vertex of the background, and one of its nodes."""
    active, stabilisation = block.active, block.domain.stabilisation
    owned, vertex_map = len(active.parents), block.space.mesh.topology.index_map(0)
    background = active.background
    keys = active.layer.extend(background.global_vertices[background.cells[active.parents]])

    # Nitsche's penalty may act on the background's walls too.
    at_walls = block.domain.regions.of(RegionKind.WALLS).entities[:, 0]
    hard = np.concatenate([np.flatnonzero(active.is_cut), at_walls])
    chosen = marked_on_any_rank(vertex_map, block.vertices[hard])
    cell, node = block.places
    nodes, corners = np.nonzero(chosen[block.vertices][cell] & (block.hats > 0)[node])
    stars = keys[cell[nodes], corners]
    if not stabilisation.has_tree:
        return stars, nodes

    tree, roots = stabilisation.tree, keys.copy()
    for level in range(1, DEPTH + 1):
        tied, support = tree.links[tree.levels[tree.links[:, 0]] == level].T
        roots[tied] = roots[support]
        roots = active.layer.extend(roots[:owned])
    dofs = block.space.dofmap.list
    tied = np.flatnonzero(tree.levels[:owned] > 0)
    # In 2D larger clusters cost next to nothing, and high degrees need them.
    is_generous = background.dim == 2
    outer = ~block.mark_nodes(dofs[active.covered if is_generous else tree.levels == 0])
    # A small cut is tied to its other neighbours too, so it joins their clusters as well.
    pairs = block.domain.regions.of(RegionKind.SMALL_CUTS).entities[:, ::2]
    pairs = np.concatenate([pairs, pairs[:, ::-1]])
    pairs = pairs[active.volume_fractions[pairs[:, 0]] < SMALL]
    tied, hosts = (np.concatenate([tied, column]) for column in pairs.T)
    rows, columns = np.nonzero(outer[dofs[tied]])
    is_shared = (roots[hosts][:, :, None] == keys[hosts][:, None]).any(axis=2)
    entries, corners = np.nonzero(is_shared[rows] | is_generous)
    extra, ties = dofs[tied[rows], columns][entries], roots[hosts[rows[entries]], corners]
    return np.concatenate([stars, ties]), np.concatenate([nodes, extra])


def _gather(block: Block, pairs: NDArray[np.int64]) -> tuple[NDArray, NDArray]:
    """Send (vertex, row) pairs to each vertex's owner; return its clusters' sizes and rows."""
    background = block.active.background
    comm = background.comm
    if comm.size > 1:
        ends = comm.allgather(background.vertex_map.local_range[1])
        pairs = Route(comm, np.searchsorted(ends, pairs[:, 0], side="right")).send(pairs)
    base = pairs[:, 1].max(initial=0) + 1
    packed = np.sort((pairs[:, 0] - background.vertex_map.local_range[0]) * base + pairs[:, 1])
    keys, rows = np.divmod(packed[np.diff(packed, prepend=-1) > 0], base)
    counts = np.bincount(keys)
    return counts[counts > 0], rows
