"""Finds narrow gaps and thin bodies between the vertices, where φ̂_h cannot see them."""

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._parallel import global_count
from .sampling import LevelSetSampler

# Relative to the variation of φ on the cell: how far φ must cross zero, and how far it must
# bulge out of an edge beside the boundary, which a smooth boundary crosses twice now and then.
_CROSSING, _BULGE = 1e-6, 0.5
# Likewise: an edge that bulges less than this shows no neck or gap of φ alone.
_BEND = 0.08
_HALVINGS = 20


def near_zero(background: Background, values: NDArray) -> NDArray[np.bool_]:
    """A mask of the vertices from which φ could reach zero within one cell. Collective."""
    corners = background.on_cells(values)
    highest, lowest = corners.max(axis=0), corners.min(axis=0)
    variation = highest - lowest
    cells = np.flatnonzero((lowest <= variation) & (-highest <= variation))
    close = np.abs(corners.take(cells, axis=1)) <= variation[cells]
    return background.mark_vertices(background.cells.take(cells, axis=0).T[close])


def hollow_cells(background: Background, values: NDArray, filled: NDArray) -> NDArray[np.intp]:
    """The cells among `filled` that touch no cell with a vertex inside. Collective."""
    if not background.comm.allreduce(len(filled)):
        return filled
    solid = background.over_cells(np.logical_or, values < 0)
    supported = background.mark_vertices(background.cells[solid])
    return filled[~supported[background.cells[filled]].any(axis=1)]


def skipped_cells(
    background: Background,
    level_set: LevelSetSampler,
    values: NDArray,
    near: NDArray,
    beside: NDArray,
) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.intp]]:
    """The cells with an edge along which φ changes sign and changes back. Collective.

    `values` is φ at the vertices. The edges between vertices in the mask `near` are searched, and
    `beside` marks the vertices of the cut cells. A gap of any width crosses some edge. The search
    climbs to the highest point of each edge for as long as a concave function could reach zero.

    Also returns, with repeats, the cells that Γ may graze as φ bulges towards zero on such an edge,
    and those among them in which it bulges far.
    """
    cells = np.flatnonzero(background.over_cells(np.add, near.view(np.uint8)) >= 2)
    vertices = background.cells.take(cells, axis=0).T.astype(np.intp, order="C")
    corners = values[vertices]
    variation = corners.max(axis=0) - corners.min(axis=0)
    edges: NDArray = background.cell.edges
    # The sums of these codes tell the edges with near ends, no change of sign, and not two zeros.
    codes = np.where(near, (values < 0) + 4 * (values > 0), 16).astype(np.uint8)[vertices]
    counts = np.isin(np.arange(33), (1, 2, 4, 8))
    edge, row = np.nonzero(counts[codes[edges[:, 0]] + codes[edges[:, 1]]])
    cells, ends = cells[row], edges.take(edge, axis=0)
    a, b = corners.ravel()[ends.T * corners.shape[1] + row]
    signs = -np.sign(a + b)
    crossing = _CROSSING * np.maximum(variation[row], np.abs(a + b))
    a, b = signs * a, signs * b

    def sample(rows: NDArray | slice, t: NDArray | float) -> NDArray:
        heights = signs[rows] * level_set.on_edges(cells[rows], ends[rows], t)
        return np.where(np.isfinite(heights), heights, -np.inf)

    middle = sample(slice(None), 0.5)
    rise = middle - (a + b) / 2
    grazed = np.flatnonzero(np.maximum(a, b) + 3 * rise > crossing)
    bent = grazed[rise[grazed] > _BEND * variation[row[grazed]]]
    rows = np.flatnonzero(2 * middle - np.minimum(a, b) > crossing)
    is_beside = beside[background.cells[cells[rows, None], ends[rows]]].all(axis=1)
    bulge = np.where(is_beside, _BULGE * variation[row[rows]], 0)
    heights, centre = np.column_stack([a[rows], middle[rows], b[rows]]), np.full(len(rows), 0.5)
    found = np.zeros(len(cells), dtype=bool)
    for halving in range(1, _HALVINGS + 1):
        linear = a[rows] + centre * (b - a)[rows]
        needed = np.maximum(crossing[rows], linear + bulge)
        found[rows] = heights[:, 1] > needed
        hopeful = ~found[rows] & (2 * heights[:, 1] - heights.min(axis=1) > needed)
        if not global_count(background.comm, hopeful):
            break
        rows, heights, centre, bulge = (v[hopeful] for v in (rows, heights, centre, bulge))
        step = 0.5 ** (halving + 1)
        between = sample(np.tile(rows, 2), np.concatenate([centre - step, centre + step]))
        five = np.insert(heights, [1, 2], between.reshape(2, -1).T, axis=1)
        best = five[:, 1:4].argmax(axis=1)
        heights = np.take_along_axis(five, best[:, None] + np.arange(3), axis=1)
        centre = centre + (best - 1) * step
    return np.unique(cells[found]), cells[grazed], cells[bent]
