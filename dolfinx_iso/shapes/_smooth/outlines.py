"""Lays the arcs around each primitive onto it, and onto the face on their other side."""

import numpy as np
from numpy.typing import NDArray

from .._repair.soup import lengths
from .facets import Facets
from .primitives import Primitives
from .vectors import dot, sums

# The two places along an arc that its two bulges can put anywhere.
_SHARES = np.array([0.25, 0.75])
# Faces that meet at less than about 3° do not tell where their crease runs.
_DISTINCT = 1e-3
_STEPS = 3


def arc_points(facets: Facets, edges: NDArray, bulges: NDArray, turns: NDArray) -> NDArray:
    """(n, 2, 3) two points on each of n edges, which have these bulges and turns."""
    return _blend() @ facets.vertices[facets.ends[edges]] + _rates(turns) @ bulges


def lay_on_primitives(
    facets: Facets, primitives: Primitives, is_flat: NDArray, bulges: NDArray, turns: NDArray
) -> None:
    """Correct the `bulges` of the outlines. Their tangents alone are right for circles only."""
    edges = np.unique(facets.edges[primitives.rows])
    edges = edges[facets.are_between(primitives.of(len(is_flat)))[edges]]
    rows, sides = np.nonzero(np.isin(facets.edges[primitives.rows], edges))
    beside = primitives.on(primitives.rows[rows], primitives.owners[rows])
    planes, plane_sides = np.nonzero(np.isin(facets.edges, edges) & is_flat[:, None])
    at = np.searchsorted(edges, facets.edges[np.r_[beside.rows, planes], np.r_[sides, plane_sides]])
    own, rates = bulges[edges], np.linalg.inv(_rates(turns[edges]))
    for _ in range(_STEPS):
        x = arc_points(facets, edges, own, turns[edges])[at[: len(rows)]]
        feet = beside.feet(x)
        normals = np.vstack([feet["direction"], facets.normals[planes, None].repeat(2, axis=1)])
        pulls = sums(at[: len(rows)], feet["x"] - x, len(edges))
        squares = sums(at, normals[..., None] * normals[..., None, :], len(edges))
        strengths, axes = np.linalg.eigh(squares)
        parts = dot(axes.swapaxes(2, 3), pulls[:, :, None]) / np.maximum(strengths, _DISTINCT)
        own = own + rates @ dot(axes, (parts * (strengths > _DISTINCT))[:, :, None])
    changes = lengths(own - bulges[edges]).max(axis=1)
    # A circle stays exact. And where faces graze, the nearest crease may be another one.
    sizes = lengths(np.subtract(*facets.vertices[facets.ends[edges].T]))
    is_better = (changes > 30 * facets.noise) & (changes < sizes / 2)
    bulges[edges[is_better]] = own[is_better]


def _blend() -> NDArray[np.float64]:
    return np.column_stack([1 - _SHARES, _SHARES])


def _rates(turns: NDArray) -> NDArray[np.float64]:
    """(n, 2, 2) how far the points move with the bulges; see `evaluate_bent` in carriers.h."""
    products = _SHARES * (1 - _SHARES)
    length = np.sqrt(1 - 2 * products * turns[:, None])
    return (2 * products / (length + length**2))[..., None] * _blend()
