"""Joins bodies whose common wall rounding has parted.

No rounded coordinates put two slanted walls on one plane. But the cut unites bodies that overlap,
however they are triangulated, so the smaller wall is pushed just past the larger one. Where a
vertex cannot move because it lies on both walls, a thin plate is added to fill the gap.
"""

import numpy as np
from numpy.typing import NDArray

from .._triangles import Triangles
from .facing import facing_pairs
from .fits import closed_fits
from .gaps import default_gap
from .precision import last_place
from .soup import edge_lengths, lengths, normals, rounding, size
from .topology import begins, distinct_rows

# In steps of the last digit: two walls may each be off by half a step along every axis.
_STEPS = 2
# Relative to the size: no rounding excuses a wider gap.
_WIDEST = 1e-3
# In multiples of `rounding`: the cut takes walls within _EXACT for one, and can tell what lies
# between those that are _CLEAR apart.
_EXACT, _CLEAR = 4, 1e5
# In multiples of its reach: how far the tip of a plate may stand out.
_FARTHEST = 20
_SWEEPS = 30
# The outward facets of a prism, whose corners are those behind a triangle and then those ahead.
_PRISMS: dict[int, list[tuple[int, ...]]] = {
    2: [(1, 0), (2, 3), (0, 2), (3, 1)],
    3: [(2, 1, 0), (3, 4, 5), (0, 1, 4), (0, 4, 3), (1, 2, 5), (1, 5, 4), (2, 0, 3), (2, 3, 5)],
}


def joined_bodies(
    vertices: NDArray, facets: NDArray, shells: NDArray, sheets: NDArray, tolerance: float | None
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The corners of triangles among which touching bodies overlap, and the old row of each.

    The old triangles come first, in their order. They stay as they are unless a wall is parted.

    Args:
        vertices: (m, d) coordinates.
        facets: (n, d) rows of `vertices`, closed and anticlockwise from outside.
        shells: (n,) the shell of each triangle.
        sheets: (n,) its sheet. A slot within one sheet is no contact.
        tolerance: The widest gap that is closed, or None for the default.
    """
    corners, rows = vertices[facets], np.arange(len(facets))
    if sheets.min() == sheets.max():
        return corners, rows
    rounded = min(_STEPS * last_place(vertices), _WIDEST * size(vertices))
    width, surface = tolerance or max(default_gap(vertices), rounded), Triangles(corners, rows, ())
    # Each shell gets vertices of its own, as a common one may have to go both ways.
    own = np.unique(shells[:, None] * len(vertices) + facets, return_inverse=True)[1]
    corners, surface = closed_fits(corners, surface, own, sheets, width)
    contacts = _contacts(vertices, surface, sheets, width, tolerance)
    noise = rounding(vertices)
    if not ((contacts["most"] > -_CLEAR * noise) & (_spread(contacts) > _EXACT * noise)).any():
        return corners, rows

    triangles, depths = contacts["triangles"], _depths(contacts, corners, sheets, _CLEAR * noise)
    outward = contacts["normal"][:, None] * np.array([[1], [-1]])
    shifts, is_stuck = _shifts(int(own.max()) + 1, own[triangles], outward, depths)

    is_open = is_stuck[own[triangles]].any(axis=(1, 2))[:, None] & (depths > 0)
    thickness = np.zeros(len(facets))
    np.maximum.at(thickness, triangles[is_open], depths[is_open])
    filled = np.flatnonzero(thickness)
    plates = _plates(corners[filled], thickness[filled])
    origins = np.concatenate([rows, np.repeat(filled, plates.shape[1])])
    return np.concatenate([corners + shifts[own], *plates]), origins


def _contacts(
    vertices: NDArray, surface: Triangles, sheets: NDArray, width: float, tolerance: float | None
) -> NDArray:
    """The pairs of triangles in which bodies touch, as rows of `Contact` in facing.h."""
    step, usual = last_place(vertices), default_gap(vertices)
    contacts = facing_pairs(surface, sheets, np.full(len(sheets), width / 2))

    if tolerance is None:
        # Rounding parts no walls that are normal to an axis. Nor does it leave an even gap, where
        # the coordinates have all their digits.
        is_level = (contacts["normal"] != 0).sum(axis=1) == 1
        is_even = contacts["most"] - contacts["least"] <= 1e-3 * contacts["most"]
        widest = usual if step else _CLEAR * rounding(vertices)
        contacts = contacts[~(is_even & (is_level | (not step)) & (contacts["most"] > widest))]

    # The sides of a foil, and cavities that touch, lie back to back with no material around them.
    aside = (2 * _spread(contacts) + _CLEAR * rounding(vertices))[:, None] * contacts["normal"]
    is_buried = [surface.windings(contacts["point"] + sign * aside) != 0 for sign in (1, -1)]
    return contacts[is_buried[0] & is_buried[1]]


def _spread(contacts: NDArray) -> NDArray[np.float64]:
    """How far the triangles of each contact are from lying on each other."""
    return np.maximum(contacts["most"], -contacts["least"])


def _depths(
    contacts: NDArray, corners: NDArray, sheets: NDArray, clear: float
) -> NDArray[np.float64]:
    """(n, 2) how far the two triangles of each contact must advance, to overlap by `clear`.

    Of two sheets, that with the smaller wall advances, and by one depth all over.
    """
    triangles = contacts["triangles"]
    ends = sheets[triangles]
    first, wall = distinct_rows(np.sort(ends, axis=1))
    widest, spread = np.full((2, len(first)), -np.inf)
    np.maximum.at(widest, wall, contacts["most"])
    np.maximum.at(spread, wall, np.abs(contacts["most"]))
    depth = np.where(widest > -clear, np.maximum(widest, 0) + spread / 4 + 2 * clear, 0)

    side = 2 * wall[:, None] + (ends > ends[:, ::-1])
    sides, members = np.divmod(np.unique(side * len(corners) + triangles), len(corners))
    areas = np.bincount(sides, lengths(normals(corners[members]))).reshape(-1, 2)
    advances = side % 2 == areas.argmin(axis=1)[wall, None]
    return depth[wall, None] * advances


def _shifts(
    count: int, vertices: NDArray, outward: NDArray, depths: NDArray
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Shift `count` vertices, so that all their triangles advance at least by their depths.

    `vertices` (n, 2, d), `outward` (n, 2, d) and `depths` (n, 2) are those of the contacts.

    Returns:
        (count, d) the shifts, and which vertices stay because no shift will do.
    """
    dim = outward.shape[-1]
    vertex, depth = vertices.ravel(), np.repeat(depths, dim)
    normal = np.repeat(outward.reshape(-1, dim), dim, axis=0)
    shifts, deepest = np.zeros((count, dim)), np.zeros(count)
    np.maximum.at(deepest, vertex, depth)
    # No wall may fall behind as its vertex advances with another.
    depth = np.maximum(depth, 0.1 * deepest[vertex])
    # Each sweep meets the demand that each vertex is farthest from meeting.
    for _ in range(_SWEEPS):
        lack = depth - np.einsum("ij,ij->i", normal, shifts[vertex])
        rows = np.flatnonzero(lack > 0.01 * deepest[vertex])
        rows = rows[np.lexsort((-lack[rows], vertex[rows]))]
        rows = rows[begins(vertex[rows])]
        shifts[vertex[rows]] += lack[rows, None] * normal[rows]
        is_open = np.isin(vertex, vertex[rows])
        vertex, depth, normal = vertex[is_open], depth[is_open], normal[is_open]
    shifts[vertex] = 0
    # A side that is normal to an axis stays so.
    shifts[np.abs(shifts) <= 1e-3 * deepest[:, None]] = 0
    return shifts, np.bincount(vertex, minlength=count) > 0


def _plates(corners: NDArray, reach: NDArray) -> NDArray[np.float64]:
    """(n, m, d, d) for each triangle, the closed surface of a prism that reaches beyond it."""
    dim, normal, edges = corners.shape[1], normals(corners), edge_lengths(corners)
    weights = np.roll(edges, -1, axis=1) / edges.sum(axis=1, keepdims=True)
    arms = corners - np.einsum("nc,nca->na", weights, corners)[:, None]  # from the incentre
    radius = lengths(normal) / (2 if dim == 2 else edges.sum(axis=1))
    growth = reach / np.maximum(radius, edges.max(axis=1) / _FARTHEST)
    wider = corners + growth[:, None, None] * arms
    rise = ((reach / lengths(normal))[:, None] * normal)[:, None]
    return np.concatenate([wider - rise, wider + rise], axis=1)[:, np.array(_PRISMS[dim])]
