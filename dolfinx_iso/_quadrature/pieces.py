"""Simplices within the cells of a mesh."""

from math import factorial
from typing import NamedTuple

import basix
import numpy as np
from numpy.typing import NDArray

from .rules import SIMPLEX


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


def consecutive_ranges(counts: NDArray) -> NDArray[np.int32]:
    """(n, 2) the first number and the count of ranges that follow each other from zero."""
    return np.column_stack([np.cumsum(counts) - counts, counts]).astype(np.int32)


def expand_ranges(first: NDArray, count: NDArray) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """For all the numbers in some ranges: which range each is in, and the number."""
    owners = np.repeat(np.arange(len(count)), count)
    return owners, np.arange(len(owners)) + (first - (np.cumsum(count) - count))[owners]


def facet_corners(dim: int) -> NDArray[np.intp]:
    """(d + 1, d) the vertices of each facet. Facet i is opposite vertex i."""
    return np.array(basix.topology(SIMPLEX[dim])[dim - 1])


def facet_normals(dim: int) -> NDArray[np.float64]:
    """(d + 1, d) outward unit normals of the reference simplex."""
    return np.vstack([np.full(dim, dim**-0.5), -np.eye(dim)])


def whole_facets(corners: NDArray) -> Pieces:
    """The facets with these (n, d) vertices, as pieces of their cells."""
    count, dim = corners.shape
    identity = np.broadcast_to(np.eye(dim), (count, dim, dim))
    measure = np.full(count, 1 / factorial(dim - 1))
    return into_cells(Pieces(np.arange(count), identity, measure), corners)


def into_cells(pieces: Pieces, corners: NDArray) -> Pieces:
    """Pieces of facets, in the coordinates of the cells that have them at (n, d) `corners`."""
    dim = corners.shape[1]
    vertices = np.zeros((len(pieces.parent), dim, dim + 1))
    np.put_along_axis(vertices, corners[pieces.parent, None, :], pieces.vertices, axis=2)
    slanted = corners.all(axis=1)  # the facet opposite vertex 0
    return Pieces(
        pieces.parent, vertices, pieces.measure * np.where(slanted[pieces.parent], np.sqrt(dim), 1)
    )


def reference_gradient(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """(n, d) gradient on the reference simplex, from (n, d + 1) vertex values."""
    return values[:, 1:] - values[:, :1]


def reference_normal(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """The unit gradient on the reference simplex; the first axis where it vanishes."""
    gradient = np.ascontiguousarray(reference_gradient(values).T)
    gradient[0, ~gradient.any(axis=0)] = 1
    gradient /= np.abs(gradient).max(axis=0)  # against overflow
    return (gradient / np.linalg.norm(gradient, axis=0)).T
