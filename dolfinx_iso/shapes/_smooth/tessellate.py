"""Gives the triangles and edges of a smooth surface their carriers."""

from collections.abc import Sequence
from itertools import count

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._base.arrays import NONE
from .._curved.carriers import CarrierKind, Carriers
from .._curved.segments import SEGMENT, Polyline
from .._curved.tessellation import EDGE, FACET, Tessellation
from .._repair.soup import lengths, size
from .._repair.topology import distinct_rows
from .arcs import Arcs
from .facets import Facets
from .patches import are_warped, bent_triangles
from .vectors import largest, unit

# As a share of the size: the accuracy of points on the curved surface.
_ACCURACY = 1e-12
# As a share of its sag: how far the outline of a primitive may lie from it.
_GAP = 0.05
# How often the bulges of a warped triangle are halved, before they are dropped.
_HALVINGS = 3


def polyline_of(wall: Facets, arcs: Arcs, total: int) -> Polyline:
    """The `total` segments at the foot of a wall, each with an arc as its carrier."""
    x, table = wall.vertices[: len(wall.vertices) // 2], np.zeros(total, SEGMENT)
    table["vertices"], table["carrier"] = wall.rows[:total, :2], np.arange(total)
    table["guess"] = 0.5, 0
    arcs = arcs._replace(bulges=arcs.bulges * (1, 1, 0))
    carriers = _carriers([(CarrierKind.ARC, _arc_numbers(wall, arcs, wall.edges[:total, 0]))], x)
    return Polyline(carriers, x, table, np.zeros(0, EDGE), np.inf)


def tessellation_of(facets: Facets, arcs: Arcs, faces: NDArray) -> tuple[Tessellation, NDArray]:
    """The triangles with their carriers, and the face of each carrier that is a surface."""
    arcs, is_exact = _unwarped(facets, arcs)
    is_bent = arcs.bulges.any(axis=(1, 2))
    is_straight = np.bincount(facets.panels, is_bent[facets.edges].any(axis=1)) == 0
    is_flat = arcs.is_flat | (is_straight[facets.panels] & ~is_exact)
    x, table, primitives = facets.vertices, np.zeros(len(faces), FACET), arcs.primitives
    table["vertices"], table["edges"] = facets.rows, np.roll(facets.edges, -1, axis=1)
    table["guess"] = 1 / 3
    # Triangles that share a carrier can be flipped, which makes room for a curved rim on a plane,
    # and keeps the strips of a cylinder long. There are planes, then primitives, then the rest.
    sorts = np.where(is_flat, 0, 2 - is_exact)
    labels = np.choose(sorts, [facets.panels, primitives.of(len(faces)), np.arange(len(faces))])
    first, table["carrier"] = distinct_rows(np.column_stack([sorts, labels, faces]))
    planes, exact, bent = (first[sorts[first] == sort] for sort in range(3))

    is_border = facets.are_between(table["carrier"])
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
    is_exact, is_due = arcs.primitives.of(len(has_room)) != NONE, np.ones(len(has_room), dtype=bool)
    for step in count():
        is_lost = is_exact & ~_are_exact(facets, arcs, is_exact)
        is_exact &= ~is_lost
        rows = np.flatnonzero((is_due | is_lost) & ~is_exact & ~has_room)
        is_changed = np.zeros(len(facets.ends), dtype=bool)
        is_changed[facets.edges[rows[are_warped(facets, arcs, rows)]]] = True
        if not is_changed.any():
            break
        arcs.bulges[is_changed] *= 0.5 * (step < _HALVINGS)
        is_due = is_changed[facets.edges].any(axis=1)
    return arcs, is_exact


def _are_exact(facets: Facets, arcs: Arcs, is_exact: NDArray) -> NDArray[np.bool_]:
    """Which triangles lie on a primitive that those of their arcs follow which are its outline."""
    primitives, result = arcs.primitives, np.zeros(len(is_exact), dtype=bool)
    edges, owners = facets.edges[primitives.rows], primitives.owners
    x, length = facets.vertices[facets.ends[edges]].mean(axis=2), np.sqrt(1 - arcs.turns[edges] / 2)
    bent = x + arcs.bulges[edges].sum(axis=2) / (4 * (length + length**2))[..., None]
    gaps = lengths(primitives.feet(bent)["x"] - bent)
    gaps *= facets.are_between(np.where(is_exact, primitives.of(len(result)), NONE))[edges]
    sags = largest(owners, primitives.sags(facets), len(primitives.kinds))[owners]
    result[primitives.rows] = gaps.max(axis=1) <= _GAP * sags + 4 * facets.noise
    return result


def _analytic(origins: NDArray, axes: NDArray) -> NDArray[np.float64]:
    return np.hstack([origins, axes, np.zeros((len(axes), 2))])


def _arc_numbers(facets: Facets, arcs: Arcs, edges: NDArray) -> NDArray[np.float64]:
    start, end = facets.vertices[facets.ends[edges].T]
    return np.column_stack([start, arcs.bulges[edges].reshape(-1, 6), arcs.turns[edges], end])


def _carriers(tables: Sequence[tuple[ArrayLike, NDArray]], vertices: NDArray) -> Carriers:
    return Carriers.of_tables(tables, _ACCURACY * (size(vertices) + np.abs(vertices).max()) / 2)
