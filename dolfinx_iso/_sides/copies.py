"""Copies a vertex once for each connected group of the cells around it.

Cells on the two sides of a narrow gap have vertices in common, which lie in the gap. With a copy
for each side, they share no unknown of any element.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import NONE
from .._parallel import RowGroups, SharedEntities, connected_labels
from .selection import Joins, Selection


class Copies(NamedTuple):
    """The vertices of an active mesh. The first copy of each has the background's number."""

    cells: NDArray[np.int32]  # (n, d + 1) the vertex copies of each owned cell
    used: NDArray[np.bool_]  # which copies belong to an owned cell
    shared: NDArray[np.intp]  # the used copies that other ranks may have too
    twins: SharedEntities  # matches the `shared` copies across ranks


def copy_vertices(selection: Selection) -> Copies:
    """The vertices of the selected cells, split where the cells are not joined. Collective."""
    background, joins = selection.cut.background, selection.joins
    splittable = selection.splittable_vertices()
    vertices = background.joined(background.cells.take(selection.parents, axis=0))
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
    origins = np.concatenate([np.arange(count), origins[new]])
    used = np.zeros(len(origins), dtype=bool)
    used[cells] = True
    shared = np.flatnonzero(used & background.shared_vertices[origins])
    copy_labels = np.append(first_labels, labels[new])
    keys = background.global_vertices[origins[shared]], copy_labels[shared]
    twins = SharedEntities(background.comm, np.column_stack(keys), used[shared])
    return Copies(cells, used, shared, twins)
