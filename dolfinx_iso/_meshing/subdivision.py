"""Divides simplices at the midpoints of some edges, so that regular ones stay regular.

DOLFINx divides a tetrahedron by three bisections, after which a body-centred lattice is no better
than a cubic one. Here a triangle with three halved edges becomes four similar ones, and a
body-centred tetrahedron eight. Where fewer edges are halved, the longest goes first.
"""

from functools import cache
from itertools import combinations

import numpy as np
import ufl
from dolfinx import mesh
from numpy.typing import NDArray

from .._background.background import Background
from .._base.cells import cell_entities, simplex
from .._parallel import RowGroups, offset, with_ghosts

# A slight stretch along this direction decides among equal edges, whatever their numbers or places.
_STRETCH = 1e-3 * np.array([1, 0.371, 0.137])

# A point is the vertices whose mean it is: one, or the two of an edge.
type _Point = frozenset[int]
type _Simplex = frozenset[_Point]


def stretched_squares(vectors: NDArray) -> NDArray[np.float64]:
    """The squared lengths of (..., 3) vectors, of which no two in one cell are equal."""
    return (vectors**2).sum(axis=-1) + (vectors * _STRETCH).sum(axis=-1) ** 2


def subdivided(background: Background, is_halved: NDArray[np.bool_]) -> mesh.Mesh:
    """A new mesh with the midpoints of a mask of the edges, ghosts included. Collective."""
    old, cell, comm, x = background.mesh, background.cell, background.comm, background.x
    edge_map, edges = old.topology.index_map(1), cell_entities(old, 1)
    ends = np.zeros((len(is_halved), 2), dtype=np.int32)
    ends[edges] = cell_entities(old, 0)[:, cell.edges]
    own, count = np.flatnonzero(is_halved[: edge_map.size_local]), background.vertex_map.size_local
    start, midpoints = offset(comm, count + len(own)), np.zeros(len(is_halved), dtype=np.int64)
    midpoints[own] = start + count + np.arange(len(own))
    edges = edges[: len(background.cells)]
    numbers = np.hstack(
        [
            with_ghosts(background.vertex_map, start + np.arange(len(x)))[background.cells],
            with_ghosts(edge_map, midpoints)[edges],
        ]
    )

    is_divided = is_halved[edges].any(axis=1)
    cells, numbers = [numbers[~is_divided, : cell.num_vertices]], numbers[is_divided]
    keys = _keys(x[background.cells[is_divided]], is_halved[edges[is_divided]], cell.edges)
    groups = RowGroups(keys)
    for rows in np.split(groups.order, groups.starts[1:])[: len(keys)]:
        children = _children(cell.dim, tuple(keys[rows[0]].tolist()))
        cells.append(numbers[rows][:, children].reshape(-1, cell.num_vertices))
    points = np.concatenate([x[:count], x[ends[own]].mean(axis=1)])[:, : cell.dim]
    element = ufl.Mesh(old.ufl_domain().ufl_coordinate_element())
    partitioner = mesh.create_cell_partitioner(mesh.GhostMode.shared_facet, 2)
    return mesh.create_mesh(comm, np.concatenate(cells), element, points, partitioner)


def _keys(corners: NDArray, is_halved: NDArray, edges: NDArray) -> NDArray[np.int64]:
    """For each cell its halved edges, each as its number plus one and the longest first; then 0s.

    If a tetrahedron has all, only the shortest line between two opposite midpoints matters. The
    edge at one end of that comes first.
    """
    squares = stretched_squares(corners[:, edges[:, 1]] - corners[:, edges[:, 0]])
    if len(edges) == 6:
        whole = is_halved.all(axis=1)
        middles = corners[whole][:, edges].sum(axis=2)
        shortest = stretched_squares(middles[:, :3] - middles[:, :2:-1]).argmin(axis=1)
        squares[whole] = 1 + (np.arange(6) == shortest[:, None])
    order = np.argsort(-squares * is_halved, axis=1, kind="stable")
    return (order + 1) * np.take_along_axis(is_halved, order, axis=1)


@cache
def _children(dim: int, key: tuple[int, ...]) -> NDArray[np.intp]:
    """(n, d + 1) the children of a cell with one of the `_keys`, by its vertices and then edges."""
    vertices = [frozenset([v]) for v in range(dim + 1)]
    points = vertices + [frozenset(edge) for edge in simplex(dim).edges.tolist()]
    halved = [points[dim + number] for number in key if number]
    boundary = {
        t for face in combinations(range(dim + 1), 3) for t in _triangles(set(face), halved)
    }
    children = boundary if dim == 2 else _tetrahedra(boundary, halved, vertices)
    return np.array(sorted(sorted(map(points.index, child)) for child in children))


def _triangles(face: set[int], halved: list[_Point]) -> set[_Simplex]:
    """Those of the triangle with three vertices."""
    own = [edge for edge in halved if edge <= face]
    if len(own) == 3:
        corners = ({frozenset([v]), *(edge for edge in own if v in edge)} for v in face)
        return {frozenset(own), *map(frozenset, corners)}
    found = {frozenset(frozenset([v]) for v in face)}
    for edge in own:
        ends = {frozenset([v]) for v in edge}
        (parent,) = (triangle for triangle in found if ends < triangle)
        found = found - {parent} | {parent - {end} | {edge} for end in ends}
    return found


def _tetrahedra(
    boundary: set[_Simplex], halved: list[_Point], vertices: list[_Point]
) -> set[_Simplex]:
    """Fill a tetrahedron with these triangles on its faces, by a cone from one point.

    If no midpoint will do as its apex, the corners with just three triangles are cut off first.
    """
    corners: set[_Simplex] = set()
    if not any(_is_apex(point, boundary) for point in halved):
        for vertex in vertices:
            around = {triangle for triangle in boundary if vertex in triangle}
            if len(corner := frozenset().union(*around)) == 4 and any(vertex < p for p in corner):
                corners.add(corner)
                boundary = boundary - around | {corner - {vertex}}
    left = frozenset().union(*boundary)
    apex = next(p for p in halved + vertices if p in left and _is_apex(p, boundary))
    return corners | {triangle | {apex} for triangle in boundary if apex not in triangle}


def _is_apex(point: _Point, boundary: set[_Simplex]) -> bool:
    """Whether no triangle lies in one plane with a point, other than those that have it."""
    rows = ([[v in p for v in range(4)] for p in (*t, point)] for t in boundary if point not in t)
    return all(abs(np.linalg.det(np.array(row, dtype=float))) > 0.5 for row in rows)
