"""Joins bodies whose curved walls fit each other, as a pin fits its bore, but have other facets.

Such facets weave through each other within their sags, and leave slivers of void. One wall is
pushed past the other to close them. Walls whose facets do not cross have a clearance, which stays.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._notices import warn
from .._triangles import Triangles
from .facing import facing_pairs
from .sags import nearby_sags
from .soup import lengths, normals, place
from .topology import components, distinct_rows

# In multiples of the two sags: a gap is thin up to the first, and looked at up to the second.
# Along a line of contact, a third of what is looked at is then thin. In a fit, nearly all is.
_THIN, _SIGHT = 1.5, 13.5
# The shares of a fit's area that are thin, and whose facets cross.
_MOSTLY_THIN, _OFTEN_CROSSED = 0.7, 1 / 3
# How much the normals of two walls differ, over how much they vary along the walls: up to which
# they may fit, and below which they run together over so many facets that slivers are likely.
_MAY_FIT, _ALIKE = 0.25, 0.03
# In multiples of their usual angle: triangles at a wider one lead away from the fit.
_LEAVING = 3
# How far a wall advances, in multiples of the gap, and how many local sags that may be.
_PAST, _MOST_SAGS = 1.15, 4
_PASSES = 4
# In radians: normals that differ by less are those of one facet.
_SAME_WAY = 1e-3
# A triangle of which less than this share is covered may be no part of the wall.
_GRAZED = 0.2
# A neighbour of a wall stays in its plane if their cosine is below the first of these, and if
# possible also if it is below the second.
_ONWARD = 0.9, 0.98


class _FacingWalls(NamedTuple):
    """n pairs of triangles that face each other, in m connected walls."""

    pairs: NDArray  # (n,) with the triangle of the lower sheet first
    of: NDArray[np.intp]  # (n,) the wall of each pair
    is_thin: NDArray[np.bool_]  # (n,)
    normals: NDArray[np.float64]  # (n, 2, d) of unit length
    sizes: NDArray[np.float64]  # (n, 2) the areas of the whole triangles

    @property
    def tilts(self) -> NDArray[np.float64]:
        """(n,) the angles between the triangles."""
        return lengths(self.normals.sum(axis=1))

    @property
    def usual_tilts(self) -> NDArray[np.float64]:
        """(n,) their root mean square over the thin part of each pair's wall."""
        return np.sqrt(self.mean(self.tilts**2))[self.of]

    def mean(self, values: NDArray) -> NDArray[np.float64]:
        """(m,) the means of (n,) values over the thin pairs."""
        return self.total(values * self.is_thin) / (self.total(self.is_thin) + 1e-300)

    def centred(self, vectors: NDArray) -> NDArray[np.float64]:
        """(n, d) vectors less their means."""
        return vectors - np.column_stack([self.mean(part) for part in vectors.T])[self.of]

    def total(self, values: NDArray | float) -> NDArray[np.float64]:
        """(m,) the integrals of (n,) values."""
        return np.bincount(self.of, self.pairs["area"] * values)

    def largest(self, values: NDArray) -> NDArray[np.float64]:
        """(m,) the largest of (n,) values among the thin pairs, or 0."""
        result = np.zeros(self.of.max() + 1)
        np.maximum.at(result, self.of, values * self.is_thin)
        return result


def closed_fits(
    corners: NDArray, surface: Triangles, facets: NDArray, sheets: NDArray, width: float
) -> tuple[NDArray[np.float64], Triangles]:
    """The corners and their surface, with an overlap in each fit. Warns of what stays in doubt.

    Args:
        corners: (n, d, d) those of closed shells.
        surface: The same triangles, with their rows as their faces.
        facets: (n, d) a number for each corner, which is alike for those that move together.
        sheets: (n,) the sheet of each triangle.
        width: The gap that rounding explains.
    """
    sags = nearby_sags(corners, facets, width)
    if not sags.any() or not len(pairs := _pairs(surface, sheets, sags)):
        return corners, surface
    walls = _walls(pairs, corners, facets, sheets, sags)
    is_fit, is_doubtful = _judged(walls, surface, width)
    left = pairs[is_doubtful[walls.of] & walls.is_thin & (pairs["most"] > width)]
    if is_fit.any():
        corners, surface, rest = _closed(walls, is_fit, corners, facets, sheets, sags)
        left = np.concatenate([left, rest[rest["most"] > width]])
    if len(left):
        widest = left[np.argmax(left["most"])]
        warn(
            f"The curved walls of two bodies nearly fit, and their facets cross, but they could "
            f"not be joined all over. A crack of up to {widest['most']:.2g} is left between them "
            f"near {place(widest['point'].round(-int(np.log10(width))))}, and neither heat nor "
            "force passes through it. If they should be one, unite them or let them overlap before "
            "you export them. If they should have a clearance, export finer facets. Or use STEP."
        )
    return corners, surface


def _pairs(surface: Triangles, sheets: NDArray, sags: NDArray) -> NDArray:
    pairs = facing_pairs(surface, sheets, sags, _SIGHT)
    is_swapped = np.greater(*sheets[pairs["triangles"].T])
    pairs["triangles"][is_swapped] = pairs["triangles"][is_swapped, ::-1]
    return pairs


def _walls(
    pairs: NDArray, corners: NDArray, facets: NDArray, sheets: NDArray, sags: NDArray
) -> _FacingWalls:
    """Connect the pairs that have a vertex in common, and are between the same sheets."""
    triangles, count = pairs["triangles"], len(pairs)
    between = np.unique(sheets[triangles] @ (sheets.max() + 1, 1), return_inverse=True)[1]
    keys = between[:, None] * facets.size + facets[triangles].reshape(count, -1)
    nodes = np.unique(keys, return_inverse=True)[1]
    labels = components(int(nodes.max()) + 1, nodes[:, 0].repeat(nodes.shape[1]), nodes.ravel())
    spread = np.maximum(pairs["most"], -pairs["least"])
    is_thin = spread <= _THIN * sags[triangles].sum(axis=1)
    normal = normals(corners[triangles.ravel()]).reshape(count, 2, -1)
    sizes = lengths(normal)
    areas = sizes / (corners.shape[1] - 1)
    return _FacingWalls(pairs, labels[nodes[:, 0]], is_thin, normal / sizes[..., None], areas)


def _judged(
    walls: _FacingWalls, surface: Triangles, width: float
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which walls are fits with slivers in them, and which others may be."""
    pairs, is_thin, triangles = walls.pairs, walls.is_thin, walls.pairs["triangles"]
    # The two sides of a foil may cross too, but turn the material inside out where they do.
    is_open = is_thin & (pairs["most"] > width)
    is_void = np.zeros(len(pairs), dtype=bool)
    is_void[is_open] = surface.windings(pairs["point"][is_open]) % 2 == 0
    has_slivers = walls.total(is_void) > walls.total(is_open) / 2

    keys = walls.of[:, None] * len(surface.faces) + triangles
    crosses = np.isin(keys, keys[is_thin & (pairs["least"] <= width)]).any(axis=1)
    thin, crossed = walls.total(is_thin), walls.total(is_thin & crosses)
    one, other = (walls.centred(walls.normals[:, side]) for side in range(2))
    mismatch = walls.mean(lengths(one + other) ** 2)
    turning = walls.mean(lengths(one) ** 2 + lengths(other) ** 2)
    seen = walls.total(is_thin | (walls.tilts < _LEAVING * walls.usual_tilts))
    may_fit = has_slivers & (crossed > 0) & (mismatch < _MAY_FIT * turning)
    may_fit &= _are_arcs(walls, 0) & _are_arcs(walls, 1)
    is_fit = may_fit & (thin > _MOSTLY_THIN * seen) & (crossed > _OFTEN_CROSSED * thin)
    is_likely = (thin > seen / 2) | (mismatch < _ALIKE * turning)
    return is_fit, may_fit & is_likely & ~is_fit


def _are_arcs(walls: _FacingWalls, side: int) -> NDArray[np.bool_]:
    """Which walls face three ways or more on a side. Two facets fit into any corner by chance."""
    ways = np.column_stack([walls.of, np.round(walls.normals[:, side] / _SAME_WAY)])[walls.is_thin]
    return (
        np.bincount(walls.of[walls.is_thin][distinct_rows(ways)[0]], None, walls.of.max() + 1) > 2
    )


def _closed(
    walls: _FacingWalls,
    is_fit: NDArray,
    corners: NDArray,
    facets: NDArray,
    sheets: NDArray,
    sags: NDArray,
) -> tuple[NDArray[np.float64], Triangles, NDArray]:
    """The corners with one side of each fit advanced, their surface, and the pairs still open."""
    pairs, count = walls.pairs, len(corners)
    # The wall clears the true surface too, so that smoothing opens no gap.
    needs = np.maximum(pairs["most"], sags[pairs["triangles"]].max(axis=1))
    widest = walls.largest(needs)[walls.of]
    is_near = is_fit[walls.of] & (np.abs(pairs["most"]) <= _THIN * widest)
    rows = np.flatnonzero(is_near & ~_are_beside(walls, is_near, count))
    side = _advancing_sides(walls, rows, count)[walls.of[rows]]
    moving, staying = pairs["triangles"][rows, side], pairs["triangles"][rows, 1 - side]
    depths = np.zeros(count)
    np.maximum.at(depths, moving, _PAST * np.minimum(widest, _MOST_SAGS * needs)[rows])
    limits, partners = depths.copy(), np.unique(moving * count + sheets[staying])
    is_pinned = np.isin(facets, _common_vertices(facets[moving], facets[staying]))
    for _ in range(_PASSES):
        corners = corners + _shifts(corners, facets, depths, limits > 0) * ~is_pinned[..., None]
        surface = Triangles(corners, np.arange(count), ())
        pairs = _pairs(surface, sheets, sags)
        triangles = pairs["triangles"]
        is_due = np.isin(triangles * count + sheets[triangles[:, ::-1]], partners)
        is_due &= np.isin(triangles[:, ::-1], staying)
        gaps = pairs["most"][:, None]
        is_due &= (gaps > 1e-3 * limits[triangles]) & (gaps < limits[triangles] / 2)
        if not is_due.any():
            break
        depths = np.zeros(count)
        depths[triangles[is_due]] = limits[triangles[is_due]] / 2
    return corners, surface, pairs[is_due.any(axis=1)]


def _are_beside(walls: _FacingWalls, is_near: NDArray, count: int) -> NDArray[np.bool_]:
    """Which pairs have a triangle of the next face, which the other wall leaves at a low angle."""
    keys = walls.of[:, None] * count + walls.pairs["triangles"]
    own, areas = np.unique(keys, return_inverse=True)[1], walls.pairs["area"] * is_near
    covered, excess = (
        np.bincount(own.ravel(), values.repeat(2))[own]
        for values in (areas, areas * (walls.tilts - 2 * walls.usual_tilts))
    )
    shares = covered / walls.sizes
    usual = np.column_stack([walls.mean(side) for side in shares.T])[walls.of]
    return (shares < _GRAZED * np.where(excess > 0, 1, usual / 2)).any(axis=1)


def _common_vertices(one: NDArray, other: NDArray) -> NDArray[np.intp]:
    """The vertices that both triangles of some pair have. Moving them would part nothing."""
    return one[(one[:, :, None] == other[:, None]).any(axis=2)]


def _advancing_sides(walls: _FacingWalls, rows: NDArray, count: int) -> NDArray[np.intp]:
    """(m,) 0 or 1: the side of each wall of which less is left in the open, or else the hollow."""
    sides = 2 * walls.of[rows, None] + np.arange(2)
    first = np.unique(sides * count + walls.pairs["triangles"][rows], return_index=True)[1]
    areas = np.bincount(sides.flat[first], walls.sizes[rows].flat[first], 2 * walls.of.max() + 2)
    is_convex = walls.mean(np.vecdot(walls.centred(walls.pairs["point"]), walls.normals[:, 0])) > 0
    return (areas[1::2] < areas[::2] * np.where(is_convex, 1.04, 0.96)).astype(np.intp)


def _shifts(corners: NDArray, facets: NDArray, depths: NDArray, is_wall: NDArray) -> NDArray:
    """(n, d, d) shifts that advance triangles by their depths, along the faces around the wall."""
    dim, count = corners.shape[1], facets.max() + 1
    normal = normals(corners)
    areas = lengths(normal)
    normal /= np.maximum(areas, 1e-300)[:, None]
    ways = np.zeros((count, dim))
    np.add.at(ways, facets[is_wall], (normal * areas[:, None])[is_wall, None])
    ways /= np.maximum(lengths(ways), 1e-300)[:, None]

    rows, at = np.nonzero(ways.any(axis=1)[facets] & ~is_wall[:, None])
    rim, owners = np.unique(facets[rows, at], return_inverse=True)
    outward, cosines = ways[rim], np.abs(np.vecdot(normal[rows], ways[facets[rows, at]]))
    for most in _ONWARD:
        squares, beside = np.zeros((len(rim), dim, dim)), normal[rows] * (cosines < most)[:, None]
        np.add.at(squares, owners, beside[:, :, None] * beside[:, None])
        strengths, axes = np.linalg.eigh(squares)
        parts = np.einsum("naj,na->nj", axes, outward) * (strengths < 0.01)
        has_way = lengths(parts) ** 2 > 1 - _ONWARD[1] ** 2
        ways[rim[has_way]] = np.vecdot(axes, parts[:, None])[has_way]

    rows, sizes = np.flatnonzero(depths), np.zeros(count)
    rates = np.vecdot(ways[facets[rows]], normal[rows, None])
    least = np.vecdot(ways, ways)[facets[rows]] / 2
    np.maximum.at(sizes, facets[rows], depths[rows, None] / np.maximum(rates, least + 1e-300))
    return (sizes[:, None] * ways)[facets]
