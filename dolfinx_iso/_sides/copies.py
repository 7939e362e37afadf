"""Copies a vertex once for each group of its cells that hang together.

Cells on the two sides of a narrow gap have vertices in common, which lie in the gap. With a copy
for each side, they share no unknown of any element.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._cut.cut import NONE
from .._parallel import RowGroups, connected_labels
from .selection import Joins


class Copies(NamedTuple):
    """The vertices of an active mesh. The first copy of each has the background's number.

    Attributes:
        cells: (n, d + 1) the copies of each owned cell.
        origins: The background's vertex of each copy.
        labels: Tells the copies of one vertex apart, alike on all ranks.
    """

    cells: NDArray[np.int32]
    origins: NDArray[np.intp]
    labels: NDArray[np.int64]


def copy_vertices(
    background: Background, vertices: NDArray, splittable: NDArray[np.bool_], joins: list[Joins]
) -> Copies:
    """Split the vertices. Collective.

    Args:
        background: The mesh.
        vertices: (n, d + 1) the background's vertices of the active cells.
        splittable: Which vertices may be split. `joins` must have all facets around them.
        joins: Where the cells hang together.
    """
    width = vertices.shape[1]
    # A node is one cell's corner at a splittable vertex.
    corners = np.flatnonzero(splittable[vertices.ravel()])
    node_of = np.full(vertices.size + width, NONE, dtype=np.int32)  # the last row is for no cell
    node_of[corners] = np.arange(len(corners))

    def nodes(join: Joins, rows: NDArray) -> NDArray:
        return node_of[join.cells[rows] * width + join.corners.T.take(rows, axis=1)]

    ends = []
    for join in joins:
        partners = join.pairing.partners
        rows = np.flatnonzero((partners > np.arange(len(partners))) & (join.cells != NONE))
        ends.append([nodes(join, rows).ravel(), nodes(join, partners[rows]).ravel()])
    a, b = np.concatenate(ends, axis=1)
    ports = [nodes(join, join.pairing.remote).T for join in joins]
    bounds = np.cumsum([len(port) for port in ports])[:-1]

    def exchange(labels: NDArray) -> NDArray:
        rows = np.split(labels, bounds)
        return np.concatenate([j.pairing.swap_remote(r) for j, r in zip(joins, rows, strict=True)])

    linked = a != NONE
    labels = connected_labels(
        background.comm, len(corners), (a[linked], b[linked]), np.concatenate(ports), exchange
    )

    origins, count = vertices.ravel()[corners], len(splittable)
    first_labels = np.zeros(count, dtype=np.int64)
    first_labels[origins] = labels
    further = np.flatnonzero(first_labels[origins] != labels)
    groups = RowGroups(labels[further, None])
    cells = vertices.copy()
    cells.ravel()[corners[further]] = count + groups.group
    new = further[groups.first]
    return Copies(
        cells,
        np.concatenate([np.arange(count), origins[new]]),
        np.concatenate([first_labels, labels[new]]),
    )
