"""Fills the bent edges of each triangle with a surface."""

import numpy as np
from numpy.typing import NDArray

from .._repair.soup import lengths
from .arcs import Arcs
from .facets import Facets
from .vectors import dot, unit, without


def bent_triangles(facets: Facets, arcs: Arcs, rows: NDArray) -> NDArray[np.float64]:
    """The numbers of a `BENT_TRIANGLE` for each of the triangles `rows`; see carriers.h."""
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

    corners = facets.vertices[facets.rows[rows]]
    sides = np.concatenate([corners, bulges.reshape(-1, 3, 6), turns[..., None]], axis=2)
    return np.hstack([sides.reshape(-1, 30), centres])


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
