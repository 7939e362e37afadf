"""The zero set of a Function, as flat facets on a regular subdivision of each cell."""

from functools import cache
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from .._base.cells import lattice
from .nodes import Nodes

# By the number of negative corners, which come first: the edges that each facet has corners on.
_FACETS = {
    2: {1: [[(0, 1), (0, 2)]], 2: [[(0, 2), (1, 2)]]},
    3: {
        1: [[(0, 1), (0, 2), (0, 3)]],
        2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 2), (1, 3)]],
        3: [[(0, 3), (1, 3), (2, 3)]],
    },
}
_ZERO = 1e-13  # values below this share of the cell's largest count as zero


def zero_facets(nodes: Nodes, values: NDArray) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Each facet's cell and (n, d, d + 1) barycentric corners, from (cells, m) nodal values."""
    dim, degree = nodes.dim, nodes.element.degree
    points, simplices = lattice(dim, degree) / degree, _subdivision(dim, degree)
    basis = nodes.element.tabulate(0, np.ascontiguousarray(points[:, 1:]))[0, :, :, 0]
    samples = basis @ values.T
    samples[np.abs(samples) <= _ZERO * np.abs(samples).max(axis=0)] = 0
    crossed = np.flatnonzero((samples.min(axis=0) < 0) & (samples.max(axis=0) >= 0))
    on_corners = samples[:, crossed].T[:, simplices]
    negatives = (on_corners < 0).sum(axis=2)

    cells, corners = [], []
    for count, facets in _FACETS[dim].items():
        rows, parts = np.nonzero(negatives == count)
        order = np.argsort(on_corners[rows, parts] >= 0, axis=1, kind="stable")
        heights = np.take_along_axis(on_corners[rows, parts], order, axis=1)
        places = points[np.take_along_axis(simplices[parts], order, axis=1)]
        for edges in facets:
            a, b = np.transpose(edges)
            shares = heights[:, a] / (heights[:, a] - heights[:, b])
            corners.append(places[:, a] + shares[..., None] * (places[:, b] - places[:, a]))
            cells.append(crossed[rows])
    return np.concatenate(cells), np.concatenate(corners)


@cache
def _subdivision(dim: int, degree: int) -> NDArray[np.intp]:
    """Divide a cell into degree^dim simplices (Freudenthal's); corners index `lattice`'s rows."""
    # In the partial sums of the multi-indices, the simplices are Kuhn's: paths along the axes.
    sums = np.cumsum(lattice(dim, degree)[:, :0:-1], axis=1)
    numbers = np.full((degree + 2,) * dim, -1)
    numbers[tuple(sums.T)] = np.arange(len(sums))
    steps = np.eye(dim, dtype=int)[list(permutations(range(dim)))]
    paths = np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0), (0, 0)))
    simplices = numbers[tuple(np.moveaxis(sums[:, None, None] + paths, -1, 0))].reshape(-1, dim + 1)
    return simplices[(simplices >= 0).all(axis=1)]
