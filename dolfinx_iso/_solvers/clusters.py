"""The small sets of unknowns that the smoother solves for, one after the other.

Near the boundary, a function can be small on the domain and still have large coefficients, so no
single unknown can correct it. Those around a vertex can, with those of the cells tied to it.
The other unknowns go cell by cell, without overlap.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._parallel import Route, sum_over_ranks
from .._regions.regions import RegionKind, ghost_tree
from .._stabilisation.tree import DEPTH
from .blocks import Block


class Clusters(NamedTuple):
    """Cluster i has the rows `rows[starts[i]:starts[i + 1]]`, in ascending order."""

    starts: NDArray[np.int64]
    rows: NDArray[np.int64]

    @classmethod
    def of_sizes(cls, sizes: NDArray, rows: NDArray) -> "Clusters":
        """From the number of rows in each."""
        return cls(np.concatenate([[0], np.cumsum(sizes)]), rows)

    def reduce(self, operation: np.ufunc, values: NDArray) -> NDArray:
        """One value for each cluster, from one for each entry of `rows`."""
        return operation.reduceat(values, self.starts[:-1])

    def take(self, numbers: NDArray[np.intp]) -> "Clusters":
        """Some clusters, in this order."""
        sizes = np.diff(self.starts)[numbers]
        shifts = np.repeat(self.starts[numbers] - (np.cumsum(sizes) - sizes), sizes)
        return self.of_sizes(sizes, self.rows[shifts + np.arange(len(shifts))])


def create_clusters(groups: Sequence[Sequence[Block]], skipped: dict[Block, NDArray]) -> Clusters:
    """This rank's clusters. Collective.

    Args:
        groups: The spaces of a group share their clusters, as materials must at an interface.
        skipped: A mask of each space's nodes that need no cluster.
    """
    sizes, rows = [], []
    for group in groups:
        pairs = []
        for block in group:
            keys, nodes = _memberships(block)
            needed = ~skipped[block][nodes]
            pairs.append(np.column_stack([keys[needed], block.rows()[nodes[needed]]]))
            rest = ~(block.mark_nodes(nodes) | skipped[block])[: block.size]
            homes = np.repeat(block.places[0][rest], block.width)  # one cell of each
            counts = np.bincount(homes)
            sizes.append(counts[counts > 0])
            rows.append(block.unknowns(rest)[np.argsort(homes, kind="stable")])
        counts, firsts = _gather(group[0], np.concatenate(pairs))
        sizes.append(counts * group[0].width)
        rows.append((firsts[:, None] + np.arange(group[0].width)).ravel())
    return Clusters.of_sizes(np.concatenate(sizes), np.concatenate(rows))


def _memberships(block: Block) -> tuple[NDArray[np.int64], NDArray[np.intp]]:
    """Pairs of a cluster, named by its vertex of the background, and one of its nodes."""
    cells, background = block.cells, block.cells.geometry.background
    owned, vertex_map = len(cells.parents), block.space.mesh.topology.index_map(0)
    keys = cells.layer.extend(background.global_vertices[background.cells[cells.parents]])

    hard = cells.is_cut.copy()
    for kind in (RegionKind.BOUNDARY, RegionKind.WALLS):  # Nitsche's penalty may act there too
        if (kind, "cut") in cells.regions:
            hard[cells.regions[kind, "cut"].entities[:, 0]] = True
    chosen = np.zeros(vertex_map.size_local + vertex_map.num_ghosts)
    chosen[block.vertices[hard]] = 1
    chosen = sum_over_ranks(vertex_map, chosen) > 0
    cell, node = block.places
    nodes, corners = np.nonzero(chosen[block.vertices][cell] & (block.hats > 0)[node])
    stars = keys[cell[nodes], corners]
    if not cells.has_tree:
        return stars, nodes

    tree, roots = ghost_tree(cells), keys.copy()
    for level in range(1, DEPTH + 1):
        tied, support = tree.links[tree.levels[tree.links[:, 0]] == level].T
        roots[tied] = roots[support]
        roots = cells.layer.extend(roots[:owned])
    dofs = block.space.dofmap.list
    tied = np.flatnonzero(tree.levels[:owned] > 0)
    loose = ~block.mark_nodes(dofs[cells.covered])
    rows, columns = np.nonzero(loose[dofs[tied]])
    extra = np.repeat(dofs[tied[rows], columns], keys.shape[1])
    return np.concatenate([stars, roots[tied[rows]].ravel()]), np.concatenate([nodes, extra])


def _gather(block: Block, pairs: NDArray[np.int64]) -> tuple[NDArray, NDArray]:
    """The sizes and rows of the clusters whose vertices this rank owns, from all ranks' pairs."""
    background = block.cells.geometry.background
    comm = background.comm
    if comm.size > 1:
        ends = comm.allgather(background.vertex_map.local_range[1])
        pairs = Route(comm, np.searchsorted(ends, pairs[:, 0], side="right")).send(pairs)
    base = pairs[:, 1].max(initial=0) + 1
    packed = np.sort((pairs[:, 0] - background.vertex_map.local_range[0]) * base + pairs[:, 1])
    keys, rows = np.divmod(packed[np.diff(packed, prepend=-1) > 0], base)
    counts = np.bincount(keys)
    return counts[counts > 0], rows
