"""Groups triangles into closed shells, each oriented alike throughout."""

import numpy as np
from numpy.typing import NDArray

from .._triangles import NEAR, Triangles
from .soup import SurfaceError, lengths, normals, place
from .topology import (
    Sides,
    begins,
    components,
    distinct_rows,
    edge_ends,
    run_positions,
    signed_components,
    signs,
)

_SAME_ANGLE = 1e-3
# A direction to measure angles from, along no edge that anyone would draw.
_SKEW = np.array([0.5377, 0.3188, 0.7806])


def turned(rows: NDArray, sign: NDArray) -> NDArray:
    """Triangles, as indices or corners, reversed where the sign is negative."""
    result = rows.copy()
    result[sign < 0] = rows[sign < 0, ::-1]
    return result


class Apart:
    """Several closed surfaces, scaled and moved apart so that a search meets only one of them."""

    def __init__(self, corners: NDArray, labels: NDArray) -> None:
        self.low = np.full((labels.max() + 1, corners.shape[1]), np.inf)
        self.high = -self.low
        np.minimum.at(self.low, labels, corners.min(axis=1))
        np.maximum.at(self.high, labels, corners.max(axis=1))
        self._size = (self.high - self.low).max(axis=1)
        moved = np.stack([self._moved(x, labels) for x in corners.swapaxes(0, 1)], axis=1)
        self._triangles = Triangles(moved, labels, ())

    def _moved(self, points: NDArray, labels: NDArray) -> NDArray[np.float64]:
        points = (points - self.low[labels]) / self._size[labels, None]
        points[:, 0] += 2 * labels
        return points

    def windings(self, points: NDArray, labels: NDArray, near: float) -> NDArray[np.int32]:
        """The winding number of each label's surface around a point in that surface's box.

        It is NEAR if the point is within `near` times the surface's size from the surface.
        """
        return self._triangles.windings(self._moved(points, labels), near)


def find_shells(
    vertices: NDArray, facets: NDArray, weights: NDArray
) -> tuple[NDArray[np.int64], NDArray[np.int8], NDArray[np.bool_], NDArray[np.int64]]:
    """Each triangle's shell, the sign that orients it, whether it may be a double wall; its sheet.

    Args:
        vertices: (m, d) coordinates.
        facets: (n, d) rows of `vertices`, with an even number of triangles at each edge.
        weights: (n,) the triangles' areas, negative where they were given the other way round.
    """
    sides = Sides(facets)
    one, other = sides.pairs, sides.pairs + 1
    differ = sides.direction[one] == sides.direction[other]
    sheet, sign = signed_components(len(facets), sides.facet[one], sides.facet[other], differ)
    _check_orientable(vertices, facets, sign)
    sign *= signs(np.bincount(sheet, sign * weights) >= 0)[sheet]

    # Sheets end where more than two triangles meet, unless they close by themselves.
    rim = np.flatnonzero(sides.valence > 2)
    sheets, direction = sheet[sides.facet[rim]], sides.direction[rim] * sign[sides.facet[rim]]
    inverse = distinct_rows(np.stack([sides.key[rim], sheets], axis=1))[1]
    rim = rim[np.isin(sheets, sheets[np.bincount(inverse, direction)[inverse] != 0])]
    if not len(rim):
        return sheet, sign, np.zeros(len(facets), dtype=bool), sheet

    rim, one, other, is_tie = _around_edges(vertices, facets, sides, rim)
    sheets, direction = sheet[sides.facet[rim]], sides.direction[rim] * sign[sides.facet[rim]]
    count, differ = int(sheet.max()) + 1, direction[one] == direction[other]
    shell, flip = signed_components(count, sheets[one], sheets[other], differ)
    is_wall = np.isin(shell, shell[sheets]) & ~np.isin(shell, shell[sheets[one[~is_tie]]])

    # Linking by angle suits bodies that touch. Where they share edges and overlap, the given
    # orientation is kept, if it closes the surface and winds around nothing the wrong way.
    is_first = begins(sides.key[rim])
    edge, later = np.cumsum(is_first) - 1, np.flatnonzero(~is_first)
    linked = components(count, sheets[later - 1], sheets[later])
    is_unbalanced = np.bincount(edge, direction)[edge] != 0
    doubtful = np.setdiff1d(linked[sheets[one[differ]]], linked[sheets[is_unbalanced]])
    if len(doubtful):
        rows = np.flatnonzero(np.isin(linked, doubtful)[sheet])
        labels = np.searchsorted(doubtful, linked[sheet[rows]])
        corners = vertices[turned(facets[rows], sign[rows])]
        is_given = np.isin(linked, doubtful[_winds_one_way(corners, labels)])
        shell[is_given], flip[is_given], is_wall[is_given] = count + linked[is_given], 1, False
    sign *= flip[sheet]
    _check_orientable(vertices, facets, sign)
    return np.unique(shell, return_inverse=True)[1][sheet], sign, is_wall[sheet], sheet


def _around_edges(
    vertices: NDArray, facets: NDArray, sides: Sides, rim: NDArray
) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """Sort sides by their angle about their edge, and link those that must face opposite ways.

    Returns:
        The sorted sides; the two ends of each link, as positions among them; and whether these
        two lie on each other.
    """
    start, end = vertices[edge_ends(sides.key[rim]).T]
    out = vertices[facets[sides.facet[rim], sides.corner[rim] - 1]] - start
    if facets.shape[1] == 2:
        x, y = out @ _SKEW[:2], out @ (-_SKEW[1], _SKEW[0])
    else:
        along = (end - start) / lengths(end - start)[:, None]
        across = np.cross(along, _SKEW)
        x, y = (out * across).sum(axis=1), (out * np.cross(along, across)).sum(axis=1)
    angle = np.arctan2(y, x)
    order = np.lexsort((angle, sides.key[rim]))
    rim, angle = rim[order], angle[order]

    key = sides.key[rim]
    is_new = begins(key) | (np.diff(angle, prepend=0) > _SAME_ANGLE)
    ties = np.flatnonzero(run_positions(is_new) % 2 == 1)
    rest = np.setdiff1d(np.arange(len(rim)), np.r_[ties - 1, ties])
    later = np.flatnonzero(~begins(key[rest]))
    one, other = np.r_[ties - 1, rest[later - 1]], np.r_[ties, rest[later]]
    return rim, one, other, np.arange(len(one)) < len(ties)


def _winds_one_way(corners: NDArray, labels: NDArray) -> NDArray[np.bool_]:
    """For each labelled surface, whether its winding numbers on both sides never differ in sign."""
    apart, normal = Apart(corners, labels), normals(corners)
    step = 1e-5 * (apart.high - apart.low).max(axis=1)[labels]
    step /= np.where(normal.any(axis=1), lengths(normal), 1)
    centres, offset = corners.mean(axis=1), step[:, None] * normal
    labels = np.tile(labels, 2)
    windings = apart.windings(np.r_[centres + offset, centres - offset], labels, 1e-6)
    windings[windings == NEAR] = 0
    return (np.bincount(labels, windings > 0) == 0) | (np.bincount(labels, windings < 0) == 0)


def _check_orientable(vertices: NDArray, facets: NDArray, sign: NDArray) -> None:
    if not sign.all():
        where = place(vertices[facets[np.argmin(np.abs(sign)), 0]])
        raise SurfaceError(
            f"The surface through {where} cannot be oriented: it passes through itself, and has "
            "no two sides. Unite its bodies, or recompute its normals, and export it again."
        )
