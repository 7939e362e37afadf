"""Measures how close the bent triangles of a shell come to another face that runs beside them.

A point's *clearance* is |g| + r θ² / 2. There g is the gap between the true faces, θ their angle
and r their least radius. It is the thickness of a thin wall, and the depth of a shallow cut on all
of that cut. Flat triangles show both rightly if their sag is well below it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import NONE
from .._base.cells import scattered
from .._parallel import least_per_row
from ..shapes._analytic import AXIS, ORIGIN
from ..shapes._curved.triangles import CurvedTriangles
from ..shapes._leaves import nearest_triangles
from ..shapes._repair.soup import lengths
from ..shapes._triangles import Triangles

type OtherFace = Triangles | NDArray[np.float64]  # a shell, or a plane as a row of `_analytic`

SAGS = 4  # a clearance needs to be this many sags wide
_PARALLEL = 0.9  # the least cosine between faces that run side by side
_FEWEST, _MOST = 4, 24  # the points in a triangle, by how long it is for its arc
# The first step is a share of a triangle's arc, and the longest a multiple of the first.
_SECANT_STEPS, _FIRST_STEP, _LONGEST_STEP = 3, 1e-4, 3e4


class Clearances(NamedTuple):
    """The n triangles of a shell that are near another face, with their narrowest points."""

    triangles: NDArray[np.intp]  # (n,)
    least: NDArray[np.float64]  # (n,) the least clearance in the triangle, or a short way from it
    is_even: NDArray[np.bool_]  # (n,) whether the greatest is less than twice that
    widest: NDArray[np.float64]  # (n,) the greatest
    ends: NDArray[np.float64]  # (n, 2, d) that point of the flat triangle, and of the flat face
    facing: NDArray[np.intp]  # (2, m) rows of this table, and the other's triangles opposite them


def clearances(shell: CurvedTriangles, triangles: NDArray, other: OtherFace) -> Clearances:
    """The clearances from some bent triangles of a shell to another face."""
    sags, radii = shell.sags, shell.radii
    owners, x = _points(shell.corners[triangles], np.sqrt(8 * sags * radii)[triangles])
    owners = triangles[owners]
    sags, radii = sags[owners], radii[owners]
    opposite, distances, feet = _nearest(other, x)
    if isinstance(other, CurvedTriangles):
        sags = np.maximum(sags, other.sags[opposite])
        radii = np.minimum(radii, other.radii[opposite])

    def probe(rows: NDArray, x: NDArray) -> _Opposition:
        return _Opposition.of(shell, owners[rows], other, opposite[rows], x)

    rows = np.flatnonzero(distances < (SAGS + 2) * sags)
    found = probe(rows, x[rows])
    # A face ends where its triangles do, though the surface that it lies on goes on.
    kept = (found.cosines > _PARALLEL) & (distances[rows] < found.gaps + 3 * sags[rows])
    rows, widths = rows[kept], found.widths(radii[rows])[kept]
    triangles, groups, counts = np.unique(owners[rows], return_inverse=True, return_counts=True)
    best, widest = least_per_row(groups, widths)[1], np.zeros(len(triangles))
    np.maximum.at(widest, groups, widths)
    facing, rows, least = np.stack([groups, opposite[rows]]), rows[best], widths[best]

    found, arcs = probe(rows, x[rows]), np.sqrt(8 * sags * radii)[rows, None]
    for _ in range(_SECANT_STEPS):  # towards the place where the faces are parallel
        slopes = lengths(found.slopes)[:, None]
        step = _FIRST_STEP * arcs * found.slopes / np.maximum(slopes, 1e-100)
        change = lengths(probe(rows, found.x + step).slopes)[:, None] - slopes
        share = -slopes * change / np.maximum(change**2, 1e-100)
        found = probe(rows, found.x + step * np.clip(share, -_LONGEST_STEP, _LONGEST_STEP))
        least = np.minimum(least, found.widths(radii[rows]))
    is_even, ends = (counts > 2) & (widest < 2 * least), np.stack([x[rows], feet[rows]], axis=1)
    return Clearances(triangles, least, is_even, widest, ends, facing)


def _points(corners: NDArray, arcs: NDArray) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Points in (n, d, d) triangles, closer together than their `arcs`, with their rows."""
    dim = corners.shape[1]
    longest = lengths(corners - np.roll(corners, 1, axis=1)).max(axis=1)
    counts = np.clip(np.rint(_FEWEST * longest / arcs), _FEWEST, _MOST).astype(np.intp)
    owners = np.repeat(np.arange(len(corners)), counts)
    places = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
    weights = scattered(dim - 1, _MOST + 1)[1:]  # the first lies on an edge
    return owners, np.einsum("nc,nca->na", weights[places], corners[owners])


def _nearest(face: OtherFace, x: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """For (n, d) points: the nearest flat triangle or NONE, its distance, the foot on its plane."""
    if isinstance(face, Triangles):
        found = nearest_triangles(face, x)
        return found["triangle"], np.sqrt(found["squared_distance"]), found["foot"]
    normal = face[AXIS][: x.shape[1]]
    heights = (x - face[ORIGIN][: x.shape[1]]) @ normal
    return np.full(len(x), NONE), np.abs(heights), x - heights[:, None] * normal


class _Opposition(NamedTuple):
    """How two true faces lie at n points of the first."""

    x: NDArray[np.float64]  # (n, d)
    gaps: NDArray[np.float64]  # (n,)
    cosines: NDArray[np.float64]  # (n,) of the angle between the faces
    slopes: NDArray[np.float64]  # (n, d) the part of the second's normal along the first

    @classmethod
    def of(
        cls,
        shell: CurvedTriangles,
        triangles: NDArray,
        other: OtherFace,
        opposite: NDArray,
        x: NDArray,
    ) -> "_Opposition":
        none = np.full(len(x), NONE)
        x, across = shell.feet(triangles, none, x)
        if isinstance(other, Triangles):
            feet, others_across = other.feet(opposite, none, x)
            normals = _directions(others_across)
        else:
            feet, normals = other[ORIGIN][: shell.dim], other[None, AXIS][:, : shell.dim]
        own = _directions(across)
        cosines, gaps = (own * normals).sum(axis=1), ((x - feet) * normals).sum(axis=1)
        return cls(x, np.abs(gaps), np.abs(cosines), normals - cosines[:, None] * own)

    def widths(self, radii: NDArray) -> NDArray[np.float64]:
        return self.gaps + radii * np.maximum(1 - self.cosines, 0)


def _directions(projections: NDArray) -> NDArray[np.float64]:
    """(n, d) unit vectors of either sign, from the (n, d, d) projections onto them."""
    rows = projections[np.arange(len(projections)), lengths(projections).argmax(axis=1)]
    return rows / np.maximum(lengths(rows), 1e-100)[:, None]
