"""Simplices within the cells of a mesh."""

from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Pieces(NamedTuple):
    """Simplices of dimension m inside parent simplices of dimension d, ordered by parent."""

    parent: NDArray[np.intp]  # (n,) the number of the parent simplex
    vertices: NDArray[np.float64]  # (n, m + 1, d + 1) barycentric coordinates in the parent
    measure: NDArray[np.float64]  # (n,) length, area or volume in the reference simplex


def whole_facets(corners: NDArray) -> Pieces:
    """One piece for each of n whole facets, given by its (n, d) local vertices in its cell."""
    count, dim = corners.shape
    identity = np.broadcast_to(np.eye(dim), (count, dim, dim))
    measure = np.full(count, 1 / factorial(dim - 1))
    return into_cells(Pieces(np.arange(count), identity, measure), corners)


def into_cells(pieces: Pieces, corners: NDArray) -> Pieces:
    """Convert pieces from their facets' barycentric coordinates to those of the facets' cells.

    `corners` has the (n, d) vertices of the n facets, by their local numbers in the cell.
    """
    dim = corners.shape[1]
    vertices = np.zeros((len(pieces.parent), dim, dim + 1))
    np.put_along_axis(vertices, corners[pieces.parent, None, :], pieces.vertices, axis=2)
    slanted = corners.all(axis=1)[pieces.parent]  # the facet opposite vertex 0
    return Pieces(pieces.parent, vertices, pieces.measure * np.where(slanted, np.sqrt(dim), 1))


def reference_gradient(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """(n, d) gradient on the reference simplex, from (n, d + 1) vertex values."""
    return values[:, 1:] - values[:, :1]


def reference_normal(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """(n, d) unit reference gradients from (n, d + 1) vertex values; (1, 0, ...) if constant."""
    gradient = np.ascontiguousarray(reference_gradient(values).T)
    gradient[0, ~gradient.any(axis=0)] = 1
    gradient /= np.abs(gradient).max(axis=0)  # against overflow
    return (gradient / np.linalg.norm(gradient, axis=0)).T
