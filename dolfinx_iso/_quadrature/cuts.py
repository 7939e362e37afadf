"""Splits simplices along the zero set of a linear function.

With p negative and q other vertices, the negative part of a simplex is a product of two
simplices. Its vertices form a p by (q + 1) grid: entry (i, 0) is negative vertex i, and entry
(i, j) the zero on its edge to the j-th other vertex. The monotone paths through this grid
triangulate it. Each step of a path brings in one new vertex of the simplex, so a piece's
volume is a product of barycentric coordinates. No difference is taken, and the thinnest
sliver keeps its full relative accuracy.
"""

from collections.abc import Iterator
from itertools import combinations
from math import factorial
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Part = Literal["negative", "positive", "interface"]


class Pieces(NamedTuple):
    """Simplices of dimension m inside parent simplices of dimension d, ordered by parent.

    Attributes:
        parent: (n,) index of the parent.
        vertices: (n, m + 1, d + 1) barycentric coordinates in the parent.
        measure: (n,) positive m-dimensional measure in the reference simplex.
    """

    parent: NDArray[np.intp]
    vertices: NDArray[np.float64]
    measure: NDArray[np.float64]


def cut_simplices(values: NDArray[np.float64], part: Part) -> Pieces:
    """Triangulate one part of each simplex. Zero counts as positive.

    Args:
        values: (n, d + 1) values of the linear function at the vertices.
        part: Which side of the zero set, or the zero set itself.
    """
    dim = values.shape[1] - 1
    values = _normalised(values)
    kept = values >= 0 if part == "positive" else values < 0
    order = np.argsort(~kept, axis=1, kind="stable")
    num_kept = kept.sum(axis=1)
    interface = part == "interface"

    found = [Pieces(np.empty(0, np.intp), np.empty((0, dim + 1 - interface, dim + 1)), np.empty(0))]
    for p in range(1, dim + 2 - interface):
        parent = np.flatnonzero(num_kept == p)
        distances = np.abs(np.take_along_axis(values[parent], order[parent], axis=1))
        unsort = np.argsort(order[parent], axis=1)[:, None, :]
        for path in _staircases(p, dim + 1 - p, start=int(interface)):
            vertices, measure = _piece(distances, p, path)
            if interface:
                # The piece is the base of a cone whose apex is negative vertex 0.
                slope = np.linalg.norm(reference_gradient(values[parent]), axis=1)
                measure *= dim * slope / (distances[:, 0] + distances[:, p])
            found.append(Pieces(parent, np.take_along_axis(vertices, unsort, axis=2), measure))

    parents, vertices, measure = (np.concatenate(arrays) for arrays in zip(*found, strict=True))
    keep = np.argsort(parents, kind="stable")
    keep = keep[measure[keep] > 0]
    return Pieces(parents[keep], vertices[keep], measure[keep])


def cut_fractions(values: NDArray[np.float64], part: Part) -> NDArray[np.float64]:
    """(n,) share of each simplex that lies on one side."""
    pieces = cut_simplices(values, part)
    volumes = np.bincount(pieces.parent, pieces.measure, minlength=len(values))
    return volumes * float(factorial(values.shape[1] - 1))


def reference_gradient(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """(n, d) gradient on the reference simplex, from (n, d + 1) vertex values."""
    return values[:, 1:] - values[:, :1]


def reference_normal(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """The unit gradient on the reference simplex; the first axis where it vanishes."""
    gradient = np.ascontiguousarray(reference_gradient(values).T)
    gradient[0, ~gradient.any(axis=0)] = 1
    gradient /= np.abs(gradient).max(axis=0)  # against overflow
    return (gradient / np.linalg.norm(gradient, axis=0)).T


def _normalised(rows: NDArray[np.float64]) -> NDArray[np.float64]:
    """Scale each row by a power of two, against overflow. Tiny entries keep their sign."""
    exponent = np.frexp(np.abs(rows).max(axis=1, keepdims=True))[1]
    return np.sign(rows) * np.maximum(np.abs(np.ldexp(rows, -exponent)), np.finfo(float).tiny)


def _staircases(p: int, q: int, start: int) -> Iterator[list[tuple[int, int]]]:
    """The monotone paths from (0, start) to (p - 1, q)."""
    steps = p - 1 + q - start
    for downward in combinations(range(steps), p - 1):
        path = [(0, start)]
        for step in range(steps):
            i, j = path[-1]
            path.append((i + 1, j) if step in downward else (i, j + 1))
        yield path


def _piece(distances: NDArray, p: int, path: list[tuple[int, int]]) -> tuple[NDArray, NDArray]:
    """Vertices of one path's simplex, and the product of the coordinates it brings in."""
    count, corners = distances.shape
    vertices = np.zeros((count, len(path), corners))
    measure = np.full(count, 1 / factorial(corners - 1))
    for step, (i, j) in enumerate(path):
        other = p + j - 1
        if j == 0:
            vertices[:, step, i] = 1
        else:
            span = distances[:, i] + distances[:, other]
            vertices[:, step, i] = distances[:, other] / span
            vertices[:, step, other] = distances[:, i] / span
        if step > 0:
            measure *= vertices[:, step, i if i > path[step - 1][0] else other]
    return vertices, measure
