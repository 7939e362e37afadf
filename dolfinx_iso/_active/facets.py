"""Facets of an active mesh, as DOLFINx lists them: (cell, local facet) for each side."""

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import NONE
from .._base.cells import cell_entities, cell_of
from .._sides.selection import Joins
from .mesh import ActiveMesh


def plain_facets(
    active: ActiveMesh, sides: int, among: NDArray[np.bool_] | None = None
) -> NDArray[np.int32]:
    """The owned facets with 1 or 2 (`sides`) cells, all of them in the mask `among`. Collective."""
    topology, dim = active.mesh.topology, active.mesh.topology.dim
    topology.create_connectivity(dim - 1, dim)
    to_cells = topology.connectivity(dim - 1, dim)
    to_facets = cell_entities(active.mesh, dim - 1)
    owned = topology.index_map(dim - 1).size_local
    facets = np.flatnonzero(np.diff(to_cells.offsets[: owned + 1]) == sides)
    attached = to_cells.array[to_cells.offsets[facets, None] + np.arange(sides)]
    if among is not None:
        chosen = among[attached.T].all(axis=0)
        facets, attached = facets[chosen], attached[chosen]
    local = (to_facets[attached] == facets[:, None, None]).argmax(axis=2)
    return np.stack([attached, local], axis=2).reshape(-1, 2 * sides).astype(np.int32)


def joined_facets(active: ActiveMesh, joins: Joins) -> tuple[NDArray[np.int32], NDArray[np.intp]]:
    """This rank's facets in `joins`, except between two covered cells. Collective.

    Returns (n, 4) rows of a cell and its local facet for each side, and their rows in `joins`.
    """
    index_map = active.mesh.topology.index_map(active.mesh.topology.dim)
    numbers = joins.cells + np.int64(index_map.local_range[0])
    other, facet = joins.pairing.swap(np.column_stack([numbers, joins.facets])).T
    rows = np.flatnonzero((joins.cells != NONE) & (numbers < other))
    second = index_map.global_to_local(other[rows])
    entities = np.column_stack([joins.cells[rows], joins.facets[rows], second, facet[rows]])
    chosen = ~(active.covered[entities[:, 0]] & active.covered[second])
    return entities[chosen].astype(np.int32), rows[chosen]


def sorted_corners(active: ActiveMesh, entities: NDArray) -> NDArray[np.intp]:
    """(n, d) the first cell's vertices of each facet, in an order that both cells agree on.

    Quadrature points then do not depend on which of the two comes first.
    """
    corners = cell_of(active.mesh).facets[entities[:, 1]]
    order = np.argsort(active.input_indices[entities[:, :1], corners], axis=1)
    return np.take_along_axis(corners, order, axis=1)
