"""Says of each active cell where its piece of the domain is, and which way that faces."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._base.matrices import inverse
from .._cut.cut import Division
from .._quadrature.pieces import Pieces
from .selection import Selection

# Normals with a smaller cosine face each other. A notch of 90° is still bridged.
_FACING = -0.25


class Centroids(NamedTuple):
    """For each owned cell, before it was curved. A cell of a strip has those of its root.

    Attributes:
        points: (n, d) the centre of its piece of the domain, or else of the boundary.
        roots: (n, d) a point amid its boundary.
        normals: (n, d) the mean outward normal of that boundary, and zero if it has none.
    """

    points: NDArray[np.float64]
    roots: NDArray[np.float64]
    normals: NDArray[np.float64]


def find_centroids(background: Background, division: Division, selection: Selection) -> Centroids:
    """The centroids of the cells that have some of the domain."""
    dim = background.dim
    vertices = background.cells[selection.parents]
    corners = background.x[vertices, :dim]

    def centres(pieces: Pieces, cells: NDArray) -> NDArray:
        return np.einsum("ni,nia->na", pieces.vertices.mean(axis=1), corners[cells])

    pieces = division.subfacets.pieces(selection.subfacets)
    cells = selection.subfacet_cells[pieces.parent]
    slopes = division.subfacets.normal[selection.subfacets] * selection.subfacet_signs[:, None]
    normals = np.einsum("nja,nj->na", inverse(background.jacobians(vertices[cells])), slopes)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    roots = _means(corners.mean(axis=1), cells, centres(pieces, cells), pieces.measure)
    normals = _means(np.zeros_like(roots), cells, normals, pieces.measure)

    parts, of_part = selection.parts
    pieces = division.parts.pieces(parts)
    cells = of_part[pieces.parent]
    return Centroids(_means(roots, cells, centres(pieces, cells), pieces.measure), roots, normals)


def face_each_other(normals: NDArray, others: NDArray) -> NDArray[np.bool_]:
    """Which pairs of (n, d) normals belong to the two sides of a gap, or of a rib."""
    return np.einsum("na,na->n", normals, others) < _FACING


def _means(defaults: NDArray, cells: NDArray, values: NDArray, weights: NDArray) -> NDArray:
    totals = np.bincount(cells, weights, minlength=len(defaults))
    shares = weights / totals[cells]
    sums = [np.bincount(cells, shares * column, minlength=len(defaults)) for column in values.T]
    return np.where(totals[:, None] > 0, np.transpose(sums), defaults)
