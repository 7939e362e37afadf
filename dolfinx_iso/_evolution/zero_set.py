"""The zero set of a Function, as flat facets on a regular subdivision of each cell."""

from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.cells import lattice
from .nodes import Nodes

_ZERO = 1e-13  # values below this share of the cell's largest count as zero


class ZeroFacets(NamedTuple):
    """The n facets of a zero set on this rank."""

    cells: NDArray[np.intp]  # the cells that may hold some
    rows: NDArray[np.int64]  # (n,) each facet's entry in `cells`
    local: NDArray[np.float64]  # (n, d, d) the reference coordinates of its corners
    corners: NDArray[np.float64]  # (n, d, d) their physical coordinates


def zero_facets(nodes: Nodes, values: NDArray) -> ZeroFacets:
    """The facets of the zero set, from the values at the nodes. Collective."""
    dim, degree = nodes.dim, nodes.element.degree
    points, simplices = lattice(dim, degree)[:, 1:] / degree, _subdivision(dim, degree)
    basis = nodes.element.tabulate(0, np.ascontiguousarray(points))[0, :, :, 0]
    low, high = nodes.ranges(basis, values)
    cells = np.flatnonzero((low < 0) & (high >= _ZERO * low))
    samples = values[nodes.dofs[cells]] @ basis.T
    samples[np.abs(samples) <= _ZERO * np.maximum(-low[cells], high[cells])[:, None]] = 0
    sizes = np.array([len(points), len(simplices)], dtype=np.int64)
    arrays = sizes, points, simplices, nodes.corners[cells], samples
    rows, local, corners = nodes.routines.call(
        "facets_of_zeros", len(cells), arrays, (np.int64, np.float64, np.float64)
    )
    return ZeroFacets(cells, rows, local.reshape(-1, dim, dim), corners.reshape(-1, dim, dim))


@cache
def _subdivision(dim: int, degree: int) -> NDArray[np.int64]:
    """Divide a cell into degree^dim simplices (Freudenthal's); corners index `lattice`'s rows."""
    # In the partial sums of the multi-indices, the simplices are Kuhn's: paths along the axes.
    sums = np.cumsum(lattice(dim, degree)[:, :0:-1], axis=1)
    numbers = np.full((degree + 2,) * dim, -1, dtype=np.int64)
    numbers[tuple(sums.T)] = np.arange(len(sums))
    steps = np.eye(dim, dtype=int)[list(permutations(range(dim)))]
    paths = np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0), (0, 0)))
    simplices = numbers[tuple(np.moveaxis(sums[:, None, None] + paths, -1, 0))].reshape(-1, dim + 1)
    return simplices[(simplices >= 0).all(axis=1)]
