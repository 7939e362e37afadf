"""Halves the edges of some cells, and those that keep the mesh conforming and periodic."""

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from numpy.typing import NDArray

from .._background.background import Background
from .._background.origins import regular_backgrounds
from .._base.cells import cell_entities
from .._parallel import global_count, marked_on_any_rank
from .subdivision import stretched_squares, subdivided

# A little less than was measured, so that no mesh is refused that would fit.
BYTES_PER_OLD_CELL, BYTES_PER_NEW_CELL = 280, 440
ADDED_PER_MARKED = {2: 3.2, 3: 8.5}  # its own children, and those that keep the mesh conforming
# The least ratio of a regular cell's edges, and the share of its size below which it is divided.
_REGULAR, _WORTH_DIVIDING = 0.8, 0.75


def bytes_to_refine(dim: int, cells: int, marked: int) -> float:
    """A low estimate of the memory on all ranks, for a mesh with some cells marked."""
    added = min(ADDED_PER_MARKED[dim] * marked, (2**dim - 1) * cells)
    return BYTES_PER_OLD_CELL * cells + BYTES_PER_NEW_CELL * added


def refined_at(background: Background, cells: NDArray, shares: NDArray | float = 0) -> mesh.Mesh:
    """A new mesh, in which these owned cells are half the size. Collective.

    With a share for each of them, just those edges are halved that are longer than that share of
    the cell's longest. Halving only the longest makes two cells of one. A nearly regular cell is
    divided wholly or not at all, as that alone keeps its shape.
    """
    old, lengths = background.mesh, edge_lengths(background, cells)
    if old in regular_backgrounds and np.ndim(shares):
        least = background.comm.allreduce(np.min(shares, initial=1), op=MPI.MIN)
        is_regular = lengths.min(axis=1) > _REGULAR * lengths.max(axis=1)
        shares = np.where(is_regular, shares > max(_WORTH_DIVIDING, 1.1 * least), shares)
    is_long = lengths > (1 + 1e-9) * (shares * lengths.max(axis=1))[:, None]
    edges = np.unique(cell_entities(old, 1)[cells][is_long]).astype(np.int32)
    if old in regular_backgrounds:
        ends = background.x[background.cells[:, background.cell.edges]]
        squares = stretched_squares(ends[:, :, 1] - ends[:, :, 0])
        return subdivided(background, _closure(background, edges, squares, 0))
    if background.periods.any():
        # Left to itself, DOLFINx would halve an edge on one wall and not on the opposite one.
        lengths = edge_lengths(background, slice(None))
        edges = np.flatnonzero(_closure(background, edges, lengths, 1e-9)).astype(np.int32)
    partitioner = mesh.create_cell_partitioner(mesh.GhostMode.shared_facet, 2)
    return mesh.refine(old, edges, partitioner, mesh.RefinementOption.none)[0]


def edge_lengths(background: Background, cells: NDArray | slice) -> NDArray[np.float64]:
    """(n, edges) the lengths of the edges of some owned cells."""
    ends = background.cells[cells][:, background.cell.edges]
    return np.linalg.norm(background.x[ends[..., 1]] - background.x[ends[..., 0]], axis=2)


def _closure(
    background: Background, edges: NDArray, lengths: NDArray, tie: float
) -> NDArray[np.bool_]:
    """A mask of the edges, their periodic images, and those that keep the cells in shape.

    These are the longest of each triangle that has a halved edge. `lengths` has those of all owned
    cells' edges, which are equal within a share of `tie`. Collective.
    """
    cell, edge_map = background.cell, background.mesh.topology.index_map(1)
    numbers = cell_entities(background.mesh, 1)[: len(background.cells)]
    ends = background.cells[:, cell.edges]
    sides = np.array([np.flatnonzero(np.isin(cell.edges, t).all(axis=1)) for t in cell.entities(2)])
    triangles, lengths = numbers[:, sides].reshape(-1, 3), lengths[:, sides].reshape(-1, 3)
    is_longest = lengths >= (1 - tie) * lengths.max(axis=1, keepdims=True)
    on_walls = np.isin(ends, background.wall_vertices).all(axis=2)
    walls, images = numbers[on_walls], background.entities(ends[on_walls])

    marked, has_grown = marked_on_any_rank(edge_map, edges), True
    while has_grown:
        longest = triangles[is_longest & marked[triangles].any(axis=1, keepdims=True)]
        added = np.concatenate([longest, walls[images.reduce(np.logical_or, marked[walls])]])
        has_grown = global_count(background.comm, ~marked[added]) > 0
        marked |= marked_on_any_rank(edge_map, added)
    return marked
