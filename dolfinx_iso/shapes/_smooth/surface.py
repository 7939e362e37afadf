"""Turns a surface of flat triangles into one that is curved between its sharp edges."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._curved.crossings import Crossings
from .._curved.segments import CurvedSegments
from .._curved.tessellation import Tessellation
from .._curved.triangles import CurvedTriangles
from .._repair.duplicates import welded
from .._repair.precision import last_place
from .._repair.soup import Soup, lengths, normals, size
from .._triangles import Triangles
from .arcs import find_arcs
from .facets import Facets
from .tessellate import polyline_of, tessellation_of
from .vectors import unit

# As a share of the size: the least noise, as coordinates may once have had single precision.
_LEAST_NOISE = 1e-7
# In multiples of the noise: walls that are closer than this touch.
_TOUCHING = 30


def smoothed(bodies: Sequence[Triangles], angle: float, soup: Soup) -> list[Triangles]:
    """The curved surfaces through the vertices of a file's closed ones, with the same faces.

    Args:
        bodies: Their triangles, or in 2D their segments. One with nothing curved stays as it is.
        angle: An edge stays sharp where the normals differ by more than this, in radians.
        soup: What they were made from, which tells how the coordinates were rounded.
    """
    whole = bodies[0]
    if len(bodies) > 1:
        corners = np.concatenate([body.corners for body in bodies])
        whole = Triangles(corners, np.zeros(len(corners)), ())
    rounding = last_place(soup.vertices[soup.facets[:, 0]])
    noise = max(rounding, _LEAST_NOISE * size(whole.bounds))
    contacts = _contacts(whole, _TOUCHING * noise)
    return [_curved(body, angle, noise, contacts) for body in bodies]


def _curved(flat: Triangles, angle: float, noise: float, contacts: NDArray) -> Triangles:
    points = flat.corners.reshape(-1, flat.dim)
    vertices, rows = welded(points, np.arange(len(points)).reshape(-1, flat.dim))
    is_proper = (rows != np.roll(rows, 1, axis=1)).all(axis=1)
    rows, faces = rows[is_proper], flat.faces[is_proper]
    facets = (_wall if flat.dim == 2 else Facets)(vertices, rows, noise)
    arcs = find_arcs(facets, angle, _touching(facets, contacts))
    if not arcs.bulges.any():
        return flat
    tessellation: Tessellation
    kind: type[CurvedTriangles]
    if flat.dim == 2:
        tessellation, kind = polyline_of(facets, arcs, len(rows)), CurvedSegments
    else:
        (tessellation, faces), kind = tessellation_of(facets, arcs, faces), CurvedTriangles
    tessellation = replace(tessellation, may_cross=bool(Crossings.of(tessellation)))
    tessellation = tessellation.refined(np.inf, is_new=True)
    return kind(tessellation, np.ones(len(faces)), faces, flat.names, flat.aliases)


def _contacts(whole: Triangles, reach: float) -> NDArray[np.float64]:
    """(n, 3) points at which a wall lies on that of another body."""
    dim, found = whole.dim, []
    aside = reach * unit(normals(whole.corners))
    for sample in np.vstack([np.full(dim, 1 / dim), 0.1 / dim + 0.9 * np.eye(dim)]):
        x = sample @ whole.corners
        ahead = whole.windings(x + aside)
        rows = np.flatnonzero(ahead > 0)
        found.append(x[rows][whole.windings(x[rows] - aside[rows]) == ahead[rows]])
    return np.pad(np.vstack(found), ((0, 0), (0, 3 - dim)))


def _touching(facets: Facets, contacts: NDArray) -> NDArray[np.bool_]:
    """Which facets lie on the wall of another body. Bending them would open a crack."""
    result = np.zeros(len(facets.rows), bool)
    if len(contacts):
        surface = Triangles(facets.vertices[facets.rows], np.arange(len(result)), ())
        radii = np.full(len(contacts), _TOUCHING * facets.noise)
        result[surface.faces] = surface.least_near(contacts, radii, 0 * radii) == 0
    return result


def _wall(vertices: NDArray, rows: NDArray, noise: float) -> Facets:
    """The wall of a prism over some segments. Segment i is the first side of triangle i."""
    height = np.median(lengths(vertices[rows[:, 1]] - vertices[rows[:, 0]]))
    points = np.vstack([np.insert(vertices, 2, z, axis=1) for z in (0, height)])
    (a, b), (d, c) = rows.T, rows.T + len(vertices)
    return Facets(points, np.hstack([[a, b, c], [a, c, d]]).T, noise)
