"""The boundary of one side, and the centroids of the side and its boundary in each cell."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._base.matrices import inverse
from .._cut.cut import Subfacets
from .._quadrature.pieces import Pieces

# Normals with a smaller cosine face each other. A notch of 90° is still bridged.
_FACING = -0.25


class Boundary(NamedTuple):
    """The n subfacets that bound a side, in the order of its cells."""

    table: Subfacets  # all subfacets of the cut
    rows: NDArray[np.intp]  # (n,) the row of each subfacet in `table`
    cells: NDArray[np.intp]  # (n,) the active cell of each
    signs: NDArray[np.float64]  # (n,) 1 where the side is behind the subfacet, -1 where it is ahead
    across: NDArray[np.intp]  # (n,) the part beyond the subfacet, or NONE

    def take(self, rows: NDArray | slice) -> "Boundary":
        """The boundary restricted to some of its subfacets."""
        columns = self.rows[rows], self.cells[rows], self.signs[rows], self.across[rows]
        return Boundary(self.table, *columns)

    @property
    def pieces(self) -> Pieces:
        """The subfacets as pieces, in which piece i has the parent i."""
        return Pieces(np.arange(len(self.rows)), self.table.corners[self.rows], self.measures)

    @property
    def measures(self) -> NDArray[np.float64]:
        """(n,) the length or area of each subfacet, on the reference cell."""
        return self.table.measure[self.rows]

    @property
    def normals(self) -> NDArray[np.float64]:
        """(n, d) the unit normals out of the side, on the reference cell."""
        return self.table.normal[self.rows] * self.signs[:, None]

    @property
    def faces(self) -> NDArray[np.int32]:
        """(n,) the number of the face that each subfacet lies on, or NONE."""
        return self.table.face[self.rows]


class Centroids(NamedTuple):
    """(n, d) points and directions in each owned active cell, before Θ_h curved it."""

    volume: NDArray[np.float64]  # the centroid of the side in a cut cell; else as `boundary`
    boundary: NDArray[np.float64]  # the centroid of the boundary in the cell; else of the cell
    normals: NDArray[np.float64]  # the boundary's mean outward normal; zero without a boundary


def find_centroids(
    background: Background, parents: NDArray, boundary: Boundary, volume: Pieces
) -> Centroids:
    """The centroids of active cells with these `parents`. `volume` has weighted points."""
    vertices = background.cells[parents]
    corners = background.x[vertices, : background.dim]

    def means(defaults: NDArray, pieces: Pieces, values: NDArray | None = None) -> NDArray:
        cells, count = pieces.parent, len(parents)
        if values is None:
            values = np.einsum("ni,nia->na", pieces.vertices.mean(axis=1), corners[cells])
        totals = np.bincount(cells, pieces.measure, minlength=count)
        shares = pieces.measure / np.where(totals > 0, totals, 1)[cells]
        sums = [np.bincount(cells, shares * v, count) for v in values.T]
        return np.where(totals[:, None] > 0, np.transpose(sums), defaults)

    pieces = boundary.pieces._replace(parent=boundary.cells)
    inverses = inverse(background.jacobians(vertices[boundary.cells]))
    normals = np.einsum("nja,nj->na", inverses, boundary.normals)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    points = means(corners.mean(axis=1), pieces)
    return Centroids(means(points, volume), points, means(np.zeros_like(points), pieces, normals))


def face_each_other(normals: NDArray, others: NDArray) -> NDArray[np.bool_]:
    """Which pairs of (n, d) normals belong to the two sides of a gap, or of a rib."""
    return np.einsum("na,na->n", normals, others) < _FACING
