"""Turns a surface of flat triangles into one that is curved between its sharp edges."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._base.arrays import NONE
from .._curved.carriers import CarrierKind, Carriers
from .._curved.native import routines
from .._curved.segments import SEGMENT, CurvedSegments, Polyline
from .._curved.tessellation import EDGE, FACET, Tessellation
from .._curved.triangles import CurvedTriangles
from .._repair.duplicates import welded
from .._repair.soup import lengths, normals, size
from .._repair.topology import distinct_rows
from .._triangles import Triangles
from .arcs import Arcs, find_arcs
from .facets import Facets
from .patches import are_warped, bent_triangles
from .vectors import largest, unit

# As shares of the size: the least noise, as coordinates may once have had single precision; and
# the accuracy of points on the curved surface.
_LEAST_NOISE, _ACCURACY = 1e-7, 1e-12
# In multiples of the noise: walls that are closer than this touch.
_TOUCHING = 30
# As a share of its sag: how far the outline of a primitive may lie from it.
_GAP = 0.05
# How often the bulges of a warped triangle are halved, before they are dropped.
_HALVINGS = 3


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
    facets = (_wall if flat.dim == 2 else Facets)(vertices, rows, noise)
    arcs = find_arcs(facets, angle, _touching(flat, facets))
    if not arcs.bulges.any():
        return flat
    tessellation: Tessellation
    kind: type[CurvedTriangles]
    if flat.dim == 2:
        tessellation, kind = _polyline(facets, arcs, len(rows)), CurvedSegments
    else:
        (tessellation, faces), kind = _tessellation(facets, arcs, faces), CurvedTriangles
    tessellation = replace(tessellation, may_cross=bool(tessellation.crossing().any()))
    tessellation = tessellation.refined(np.inf, is_new=True)
    return kind(tessellation, np.ones(len(faces)), faces, flat.names, flat.aliases)


def _touching(flat: Triangles, facets: Facets) -> NDArray[np.bool_]:
    """Which facets lie on the wall of another body. Bending them would open a crack."""
    dim, reach, found = flat.dim, _TOUCHING * facets.noise, []
    aside = reach * unit(normals(flat.corners))
    for sample in np.vstack([np.full(dim, 1 / dim), 0.1 / dim + 0.9 * np.eye(dim)]):
        x = sample @ flat.corners
        ahead = flat.windings(x + aside)
        rows = np.flatnonzero(ahead > 0)
        found.append(x[rows][flat.windings(x[rows] - aside[rows]) == ahead[rows]])
    x, result = np.pad(np.vstack(found), ((0, 0), (0, 3 - dim))), np.zeros(len(facets.rows), bool)
    if len(x):
        surface = Triangles(facets.vertices[facets.rows], np.arange(len(result)), ())
        arrays = surface.struct, x, np.full(len(x), reach), np.zeros(len(x))
        result[surface.faces] = routines().call("least_of_balls", len(x), arrays, [float])[0] == 0
    return result


def _wall(vertices: NDArray, rows: NDArray, noise: float) -> Facets:
    """The wall of a prism over some segments. Segment i is the first side of triangle i."""
    height = np.median(lengths(vertices[rows[:, 1]] - vertices[rows[:, 0]]))
    points = np.vstack([np.insert(vertices, 2, z, axis=1) for z in (0, height)])
    (a, b), (d, c) = rows.T, rows.T + len(vertices)
    return Facets(points, np.hstack([[a, b, c], [a, c, d]]).T, noise)


def _polyline(wall: Facets, arcs: Arcs, total: int) -> Polyline:
    """The `total` segments at the foot of a wall, each with an arc as its carrier."""
    x, table = wall.vertices[: len(wall.vertices) // 2], np.zeros(total, SEGMENT)
    table["vertices"], table["carrier"] = wall.rows[:total, :2], np.arange(total)
    table["guess"] = 0.5, 0
    arcs = arcs._replace(bulges=arcs.bulges * (1, 1, 0))
    carriers = _carriers([(CarrierKind.ARC, _arc_numbers(wall, arcs, wall.edges[:total, 0]))], x)
    return Polyline(carriers, x, table, np.zeros(0, EDGE), np.inf)


def _tessellation(facets: Facets, arcs: Arcs, faces: NDArray) -> tuple[Tessellation, NDArray]:
    """The triangles with their carriers, and the face of each carrier that is a surface."""
    arcs, is_exact = _unwarped(facets, arcs)
    is_bent = arcs.bulges.any(axis=(1, 2))
    is_flat = (
        arcs.is_flat
        | (np.bincount(facets.panels, is_bent[facets.edges].any(axis=1)) == 0)[facets.panels]
        & ~is_exact
    )
    x, table, primitives = facets.vertices, np.zeros(len(faces), FACET), arcs.primitives
    table["vertices"], table["edges"] = facets.rows, np.roll(facets.edges, -1, axis=1)
    table["guess"] = 1 / 3
    # Triangles that share a carrier can be flipped, which makes room for a curved rim on a plane,
    # and keeps the strips of a cylinder long. There are planes, then primitives, then the rest.
    sorts = np.where(is_flat, 0, 2 - is_exact)
    labels = np.choose(sorts, [facets.panels, primitives.of, np.arange(len(faces))])
    first, table["carrier"] = distinct_rows(np.column_stack([sorts, labels, faces]))
    planes, exact, bent = (first[sorts[first] == sort] for sort in range(3))

    is_border = _differ(facets, table["carrier"])
    lines, curves = np.flatnonzero(is_border & ~is_bent), np.flatnonzero(is_border & is_bent)
    edges = np.zeros(len(facets.ends), EDGE)
    edges["ends"], edges["curve"], edges["guess"] = facets.ends, NONE, (0.5, 0)
    edges["curve"][np.append(lines, curves)] = len(first) + np.arange(len(lines) + len(curves))

    start, end = x[facets.ends[lines].T]
    tables = [
        (CarrierKind.PLANE, _analytic(facets.centres[labels[planes]], facets.normals[planes])),
        (primitives.kinds[labels[exact]], primitives.numbers[labels[exact]]),
        (CarrierKind.BENT_TRIANGLE, bent_triangles(facets, arcs, bent)),
        (CarrierKind.LINE, _analytic(start, unit(end - start))),
        (CarrierKind.ARC, _arc_numbers(facets, arcs, curves)),
    ]
    return Tessellation(_carriers(tables, x), x, table, edges, np.inf), faces[first]


def _unwarped(facets: Facets, arcs: Arcs) -> tuple[Arcs, NDArray[np.bool_]]:
    """The arcs, straightened where they warp a triangle, and which triangles lie on primitives."""
    arcs = arcs._replace(bulges=arcs.bulges.copy())
    has_room = arcs.is_flat & (np.bincount(facets.panels) > 1)[facets.panels]
    is_exact, is_due = arcs.primitives.of != NONE, np.ones(len(has_room), dtype=bool)
    for step in count():
        is_lost = is_exact & ~_are_exact(facets, arcs)
        is_exact &= ~is_lost
        rows = np.flatnonzero((is_due | is_lost) & ~is_exact & ~has_room)
        is_changed = np.zeros(len(facets.ends), dtype=bool)
        is_changed[facets.edges[rows[are_warped(facets, arcs, rows)]]] = True
        if not is_changed.any():
            break
        arcs.bulges[is_changed] *= 0.5 * (step < _HALVINGS)
        is_due = is_changed[facets.edges].any(axis=1)
    return arcs, is_exact


def _differ(facets: Facets, labels: NDArray) -> NDArray[np.bool_]:
    """Which edges have triangles with different labels."""
    edges, labels = facets.edges.ravel(), np.repeat(labels, 3)
    some = np.empty(len(facets.ends), dtype=labels.dtype)
    some[edges] = labels
    return np.bincount(edges, labels != some[edges]) > 0


def _are_exact(facets: Facets, arcs: Arcs) -> NDArray[np.bool_]:
    """Which triangles lie on a primitive that the arcs of its outline follow closely."""
    owners, total = arcs.primitives.of, len(arcs.primitives.kinds)
    rows = np.flatnonzero(owners != NONE)
    edges = facets.edges[rows]
    x, length = facets.vertices[facets.ends[edges]].mean(axis=2), np.sqrt(1 - arcs.turns[edges] / 2)
    bent = x + arcs.bulges[edges].sum(axis=2) / (4 * (length + length**2))[..., None]
    sags, gaps = (lengths(arcs.primitives.feet(rows, y)["x"] - y) for y in (x, bent))
    gaps *= _differ(facets, owners)[edges]
    sags, gaps = (largest(owners[rows], a.max(axis=1), total) for a in (sags, gaps))
    return np.append(gaps <= _GAP * sags + 4 * facets.noise, False)[owners]


def _analytic(origins: NDArray, axes: NDArray) -> NDArray[np.float64]:
    return np.hstack([origins, axes, np.zeros((len(axes), 2))])


def _arc_numbers(facets: Facets, arcs: Arcs, edges: NDArray) -> NDArray[np.float64]:
    start, end = facets.vertices[facets.ends[edges].T]
    return np.column_stack([start, arcs.bulges[edges].reshape(-1, 6), arcs.turns[edges], end])


def _carriers(tables: Sequence[tuple[ArrayLike, NDArray]], vertices: NDArray) -> Carriers:
    return Carriers.of_tables(tables, _ACCURACY * (size(vertices) + np.abs(vertices).max()) / 2)
