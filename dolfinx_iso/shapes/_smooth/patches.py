"""Fills the bent edges of each triangle with a surface."""

import numpy as np
from numpy.typing import NDArray

from .._repair.soup import lengths
from .arcs import Arcs
from .facets import Facets
from .vectors import dot, unit, without

# The cosine of the largest angle between a bent triangle's normals and those at its corners.
_UPRIGHT = 0.85
_BLOCK = 50_000


def bent_triangles(facets: Facets, arcs: Arcs, rows: NDArray) -> NDArray[np.float64]:
    """The numbers of a `BENT_TRIANGLE` for each of the triangles `rows`; see carriers.h."""
    result = np.empty((len(rows), 33))
    for start in range(0, len(rows), _BLOCK):
        own = rows[start : start + _BLOCK]
        bulges, turns, centres = _coefficients(facets, arcs, own)
        sides = facets.vertices[facets.rows[own]], bulges.reshape(-1, 3, 6), turns[..., None]
        result[start : start + _BLOCK] = np.hstack([np.dstack(sides).reshape(-1, 30), centres])
    return result


def are_warped(facets: Facets, arcs: Arcs, rows: NDArray) -> NDArray[np.bool_]:
    """Which of some triangles would be folded or twisted, as a thin one is by unlike sides."""
    result = np.empty(len(rows), dtype=bool)
    for start in range(0, len(rows), _BLOCK):
        own = rows[start : start + _BLOCK]
        spans, (bulges, turns, centres) = facets.spans[own], _coefficients(facets, arcs, own)
        at_corners = np.cross(np.roll(spans - bulges[:, :, 1], 1, axis=1), spans + bulges[:, :, 0])
        along, across, _ = _slopes_at_middles(spans, bulges, turns, centres)
        normals, ends = unit(np.hstack([at_corners, np.cross(along, across)])), arcs.normals[own]
        expected = np.hstack([ends[:, :, 0], unit(ends.sum(axis=2))])
        is_off = (
            np.maximum(dot(normals, expected), dot(normals, facets.normals[own, None])) < _UPRIGHT
        )
        result[start : start + _BLOCK] = is_off.any(axis=1) & bulges.any(axis=(1, 2, 3))
    return result


def _coefficients(facets: Facets, arcs: Arcs, rows: NDArray) -> tuple[NDArray[np.float64], ...]:
    """The bulges and turns of some triangles' sides, and the coefficients of their centres."""
    edges, spans, normals = facets.edges[rows], facets.spans[rows], arcs.normals[rows]
    bulges, turns = arcs.bulges[edges], arcs.turns[edges]
    bulges = np.where(facets.is_reversed[rows, :, None, None], bulges[:, :, ::-1], bulges)

    # This term makes the triangle exact on a sphere or a cylinder.
    at_corners = unit(normals[:, :, 0] + np.roll(normals[:, :, 1], 1, axis=1))
    rises = dot(bulges, normals).mean(axis=2)
    leans = np.roll(at_corners, 1, axis=1) - normals.mean(axis=2)
    centres = bulges.sum(axis=(1, 2)) / 2 + np.einsum("ns,nsa->na", rises, leans)

    # Elsewhere it is raised to match the mean normals at the sides' middles, as the neighbours do.
    along, across, rates = _slopes_at_middles(spans, bulges, turns, centres)
    targets, up = unit(without(normals.sum(axis=2), unit(along))), unit(at_corners.sum(axis=1))
    heights = lengths(without(across, unit(along))) + facets.noise
    misses, rates = dot(targets, across) / heights, rates * dot(targets, up[:, None]) / heights
    most = 2 * np.abs(rises).max(axis=1)
    centres -= (dot(misses, rates) / (dot(rates, rates) + 1e-300)).clip(-most, most)[:, None] * up
    return bulges, turns, centres


def _slopes_at_middles(
    spans: NDArray, bulges: NDArray, turns: NDArray, centres: NDArray
) -> tuple[NDArray[np.float64], ...]:
    """The derivatives at the sides' middles, along them and towards the opposite corners.

    The third result tells how fast the second grows with `centres`.
    """
    length = np.sqrt(1 - turns / 2)[..., None]
    factor = 2 / (length + length**2)
    along = spans + factor * (bulges[:, :, 1] - bulges[:, :, 0]) / 4
    cubic = bulges.sum(axis=2) / 8
    beside = np.roll(bulges[:, :, 0], -1, axis=1) + np.roll(bulges[:, :, 1], 1, axis=1)
    square_slopes = (2 * turns - turns.sum(axis=1, keepdims=True))[..., None]
    across = spans / 2 + np.roll(spans, -1, axis=1)
    across += factor * ((beside + centres[:, None]) / 4 - 3 * cubic)
    across -= factor**2 * (1 + 2 * length) / (4 * length) * square_slopes * cubic
    return along, across, factor[..., 0] / 4
