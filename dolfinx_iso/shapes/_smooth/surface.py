"""Turns a surface of flat triangles into one that is curved between its sharp edges."""

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import NONE
from .._curved.carriers import CarrierKind, Carriers
from .._curved.segments import SEGMENT, CurvedSegments, Polyline
from .._curved.tessellation import EDGE, FACET, Tessellation
from .._curved.triangles import CurvedTriangles
from .._repair.duplicates import welded
from .._repair.soup import lengths, normals, size
from .._repair.topology import distinct_rows
from .._triangles import Triangles
from .arcs import Arcs, find_arcs
from .facets import Facets
from .patches import bent_triangles
from .vectors import unit

# As shares of the size: the least noise, as coordinates may once have had single precision; and
# the accuracy of points on the curved surface.
_LEAST_NOISE, _ACCURACY = 1e-7, 1e-12
# In multiples of the noise: walls that are closer than this touch.
_TOUCHING = 30
_BLOCK = 50_000


def smoothed(flat: Triangles, angle: float, rounding: float) -> Triangles:
    """The curved surface through the vertices of a closed one, with the same faces.

    Args:
        flat: The triangles, or in 2D the segments. They are the result if nothing is curved.
        angle: An edge stays sharp where the normals differ by more than this, in radians.
        rounding: The step to which the coordinates were rounded.
    """
    points = flat.corners.reshape(-1, flat.dim)
    vertices, rows = welded(points, np.arange(len(points)).reshape(-1, flat.dim))
    is_proper = (rows != np.roll(rows, 1, axis=1)).all(axis=1)
    rows, faces = rows[is_proper], flat.faces[is_proper]
    noise = max(rounding, _LEAST_NOISE * size(vertices))
    is_kept = _touching(flat, vertices[rows], noise)
    if flat.dim == 2:
        facets = _wall(vertices, rows, noise)
        arcs = find_arcs(facets, angle, np.tile(is_kept, 2))
    else:
        facets = Facets(vertices, rows, noise)
        arcs = find_arcs(facets, angle, is_kept)
    if not arcs.bulges.any():
        return flat
    if flat.dim == 2:
        polyline = _polyline(facets, arcs, len(rows))
        return CurvedSegments(polyline, np.ones(len(faces)), faces, flat.names, flat.aliases)
    tessellation, faces = _tessellation(facets, arcs, faces)
    return CurvedTriangles(tessellation, np.ones(len(faces)), faces, flat.names, flat.aliases)


def _touching(flat: Triangles, corners: NDArray, noise: float) -> NDArray:
    """Which triangles lie on the wall of another body. Bending them would open a crack."""
    aside, result = _TOUCHING * noise * unit(normals(corners)), np.zeros(len(corners), dtype=bool)
    for sample in np.vstack(
        [np.full(flat.dim, 1 / flat.dim), 0.1 / flat.dim + 0.9 * np.eye(flat.dim)]
    ):
        x = sample @ corners
        ahead = flat.windings(x + aside)
        rows = np.flatnonzero(ahead > 0)
        result[rows] |= flat.windings(x[rows] - aside[rows]) == ahead[rows]
    return result


def _wall(vertices: NDArray, rows: NDArray, noise: float) -> Facets:
    """The wall of a prism over some segments. Segment i is the first side of triangle i."""
    height = np.median(lengths(vertices[rows[:, 1]] - vertices[rows[:, 0]]))
    points = np.vstack([np.insert(vertices, 2, z, axis=1) for z in (0, height)])
    (a, b), (d, c) = rows.T, rows.T + len(vertices)
    return Facets(points, np.hstack([[a, b, c], [a, c, d]]).T, noise)


def _polyline(wall: Facets, arcs: Arcs, count: int) -> Polyline:
    """The `count` segments at the foot of a wall, each with an arc as its carrier."""
    x, table = wall.vertices[: len(wall.vertices) // 2], np.zeros(count, SEGMENT)
    table["vertices"], table["carrier"] = wall.rows[:count, :2], np.arange(count)
    table["guess"] = 0.5, 0
    arcs = arcs._replace(bulges=arcs.bulges * (1, 1, 0))
    carriers = _carriers({CarrierKind.ARC: _arc_numbers(wall, arcs, wall.edges[:count, 0])}, x)
    return Polyline(carriers, x, table, np.zeros(0, EDGE), np.inf).refined(np.inf)


def _tessellation(facets: Facets, arcs: Arcs, faces: NDArray) -> tuple[Tessellation, NDArray]:
    """The triangles with their carriers, and the face of each carrier that is a surface."""
    x, flat, bent = facets.vertices, np.flatnonzero(arcs.is_flat), np.flatnonzero(~arcs.is_flat)
    # A plane is one carrier, so that its triangles can be flipped to make room for a curved rim.
    first, planes = distinct_rows(np.column_stack([facets.panels[flat], faces[flat]]))
    first = flat[first]
    table = np.zeros(len(faces), FACET)
    table["vertices"], table["edges"] = facets.rows, np.roll(facets.edges, -1, axis=1)
    table["carrier"][flat], table["carrier"][bent] = planes, len(first) + np.arange(len(bent))
    table["guess"] = 1 / 3

    owners, some = np.repeat(table["carrier"], 3), np.empty(len(facets.ends), dtype=np.int32)
    some[facets.edges.ravel()] = owners
    is_border = np.bincount(facets.edges.ravel(), owners != some[facets.edges.ravel()]) > 0
    is_bent = arcs.bulges.any(axis=(1, 2))
    lines, curves = np.flatnonzero(is_border & ~is_bent), np.flatnonzero(is_bent)
    edges = np.zeros(len(facets.ends), EDGE)
    edges["ends"], edges["curve"], edges["guess"] = facets.ends, NONE, (0.5, 0)
    numbers = len(first) + len(bent) + np.arange(len(lines) + len(curves))
    edges["curve"][np.append(lines, curves)] = numbers

    start, end = x[facets.ends.T]
    blocks = np.split(bent, np.arange(_BLOCK, len(bent), _BLOCK))
    tables = {
        CarrierKind.PLANE: _analytic(facets.centres[facets.panels[first]], facets.normals[first]),
        CarrierKind.BENT_TRIANGLE: np.vstack([bent_triangles(facets, arcs, b) for b in blocks]),
        CarrierKind.LINE: _analytic(start[lines], unit(end - start)[lines]),
        CarrierKind.ARC: _arc_numbers(facets, arcs, curves),
    }
    tessellation = Tessellation(_carriers(tables, x), x, table, edges, np.inf)
    return tessellation.refined(np.inf, is_new=True), faces[np.append(first, bent)]


def _analytic(origins: NDArray, axes: NDArray) -> NDArray[np.float64]:
    return np.hstack([origins, axes, np.zeros((len(axes), 2))])


def _arc_numbers(facets: Facets, arcs: Arcs, edges: NDArray) -> NDArray[np.float64]:
    start, end = facets.vertices[facets.ends[edges].T]
    return np.column_stack([start, arcs.bulges[edges].reshape(-1, 6), arcs.turns[edges], end])


def _carriers(tables: dict[CarrierKind, NDArray], vertices: NDArray) -> Carriers:
    return Carriers.of_tables(tables, _ACCURACY * (size(vertices) + np.abs(vertices).max()) / 2)
