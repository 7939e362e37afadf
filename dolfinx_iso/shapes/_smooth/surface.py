"""Turns a surface of flat triangles into one that is curved between its sharp edges."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._curved.segments import CurvedSegments
from .._curved.tessellation import Tessellation
from .._curved.triangles import CurvedTriangles
from .._repair.duplicates import welded
from .._repair.soup import lengths, normals, size
from .._triangles import Triangles
from .arcs import find_arcs
from .facets import Facets
from .tessellate import polyline_of, tessellation_of
from .vectors import unit

# As a share of the size: the least noise, as coordinates may once have had single precision.
_LEAST_NOISE = 1e-7
# In multiples of the noise: walls that are closer than this touch.
_TOUCHING = 30


def smoothed(flat: Triangles, angle: float, rounding: float) -> Triangles:
    """The curved surface through the vertices of a closed one, with the same faces.

    Args:
        flat: The triangles, or in 2D the segments. They are the result if nothing is curved.
        angle: An edge stays sharp where the normals differ by more than this, in radians.
        rounding: The step to which the coordinates were rounded.
    """
    points = flat.corners.reshape(-1, flat.dim)
    vertices, rows = welded(points, np.arange(len(points)).reshape(-1, flat.dim))
    is_proper = (rows != np.roll(rows, 1, axis=1)).all(axis=1)
    rows, faces = rows[is_proper], flat.faces[is_proper]
    noise = max(rounding, _LEAST_NOISE * size(vertices))
    facets = (_wall if flat.dim == 2 else Facets)(vertices, rows, noise)
    arcs = find_arcs(facets, angle, _touching(flat, facets))
    if not arcs.bulges.any():
        return flat
    tessellation: Tessellation
    kind: type[CurvedTriangles]
    if flat.dim == 2:
        tessellation, kind = polyline_of(facets, arcs, len(rows)), CurvedSegments
    else:
        (tessellation, faces), kind = tessellation_of(facets, arcs, faces), CurvedTriangles
    tessellation = replace(tessellation, may_cross=bool(tessellation.crossing().any()))
    tessellation = tessellation.refined(np.inf, is_new=True)
    return kind(tessellation, np.ones(len(faces)), faces, flat.names, flat.aliases)


def _touching(flat: Triangles, facets: Facets) -> NDArray[np.bool_]:
    """Which facets lie on the wall of another body. Bending them would open a crack."""
    dim, reach, found = flat.dim, _TOUCHING * facets.noise, []
    aside = reach * unit(normals(flat.corners))
    for sample in np.vstack([np.full(dim, 1 / dim), 0.1 / dim + 0.9 * np.eye(dim)]):
        x = sample @ flat.corners
        ahead = flat.windings(x + aside)
        rows = np.flatnonzero(ahead > 0)
        found.append(x[rows][flat.windings(x[rows] - aside[rows]) == ahead[rows]])
    x, result = np.pad(np.vstack(found), ((0, 0), (0, 3 - dim))), np.zeros(len(facets.rows), bool)
    if len(x):
        surface = Triangles(facets.vertices[facets.rows], np.arange(len(result)), ())
        result[surface.faces] = surface.least_near(x, np.full(len(x), reach), np.zeros(len(x))) == 0
    return result


def _wall(vertices: NDArray, rows: NDArray, noise: float) -> Facets:
    """The wall of a prism over some segments. Segment i is the first side of triangle i."""
    height = np.median(lengths(vertices[rows[:, 1]] - vertices[rows[:, 0]]))
    points = np.vstack([np.insert(vertices, 2, z, axis=1) for z in (0, height)])
    (a, b), (d, c) = rows.T, rows.T + len(vertices)
    return Facets(points, np.hstack([[a, b, c], [a, c, d]]).T, noise)
