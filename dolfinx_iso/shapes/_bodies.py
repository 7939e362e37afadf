"""Divides the triangles of an STL, OBJ or PLY file into solids."""

import re

import numpy as np
from numpy.typing import NDArray

from ._formats.names import grouped
from ._repair.contacts import joined_bodies
from ._repair.duplicates import welded
from ._repair.gaps import default_gap
from ._repair.orientation import nested_shells
from ._repair.shells import find_shells
from ._repair.soup import Soup, SurfaceError, lengths, normals, size
from ._repair.steps import repaired
from ._triangles import Triangles


def bodies_of(soup: Soup, gap: float | None, angle: float) -> list[tuple[str, Triangles]]:
    """The named solids of a soup if each is closed, or else its connected bodies.

    Each comes with its name, which may be empty or repeated. See `repaired` for the arguments.
    """
    apart = soup._replace(may_touch=False)
    bodies = _named(apart, gap, angle) or _connected(repaired(apart, gap, angle))
    return list(zip(map(_name, bodies), _in_contact(bodies, gap), strict=True))


def _name(body: Triangles) -> str:
    """What the names of all its faces begin with, if anything."""
    first, *others = {name.partition(".")[0] for name in body.names}
    return "" if others or re.fullmatch(r"face\d+", first) else first


def _named(soup: Soup, gap: float | None, angle: float) -> list[Triangles] | None:
    """A body for each named solid or object; None if the names are those of faces."""
    owners, titles = grouped([name.partition(".")[0] for name in soup.names])
    if len(titles) < 2 or (soup.groups < 0).any() or not np.isfinite(soup.vertices).all():
        return None
    gap, owners = gap or default_gap(soup.vertices[soup.facets[:, 0]]), owners[soup.groups]
    try:
        return [
            repaired(soup._replace(facets=soup.facets[rows], groups=soup.groups[rows]), gap, angle)
            for rows in _rows_by(owners)
        ]
    except SurfaceError:
        return None


def _connected(surface: Triangles) -> list[Triangles]:
    """The bodies of a closed surface with their cavities, by the x, y, then z of their centres."""
    corners = surface.corners
    vertices, facets, shells, _ = _shells(corners)
    cones = np.vecdot(corners[:, 0] - corners[0, 0], normals(corners))
    volumes = np.bincount(shells, cones)
    owners = np.arange(len(volumes))
    if (volumes < 0).any():
        inner, outer = nested_shells(vertices, facets, shells, np.abs(volumes))
        pairs = np.flatnonzero((volumes[inner] < 0) & (volumes[outer] > 0))
        pairs = pairs[np.argsort(volumes[outer[pairs]], kind="stable")]
        cavities, smallest = np.unique(inner[pairs], return_index=True)
        owners[cavities] = outer[pairs[smallest]]
    bodies = [_part(surface, corners[rows], rows) for rows in _rows_by(owners[shells])]
    centres = np.array([body.bounds.mean(axis=0) for body in bodies]) - surface.bounds[0]
    # On a grid, shifted off the round numbers, so that rounding does not change the order.
    cells = np.floor(centres / size(vertices) * 9973 + 0.382)
    sizes = [size(body.bounds) for body in bodies]
    return [bodies[number] for number in np.lexsort((sizes, *cells.T[::-1]))]


def _in_contact(bodies: list[Triangles], gap: float | None) -> list[Triangles]:
    """The bodies, such that they overlap a little where rounding has parted their common walls."""
    vertices, facets, shells, sheets = zip(*(_shells(body.corners) for body in bodies), strict=True)
    starts = np.cumsum([0, *map(len, facets)])
    points = np.concatenate([x[rows] for x, rows in zip(vertices, facets, strict=True)])
    shell, sheet = (
        np.concatenate([own + start for own, start in zip(labels, starts, strict=False)])
        for labels in (shells, sheets)
    )
    corners, rows = joined_bodies(*_welded(points), shell, sheet, gap)
    groups = _rows_by(np.searchsorted(starts, rows, side="right"))
    return [
        _part(body, corners[own], rows[own] - start)
        for body, own, start in zip(bodies, groups, starts, strict=False)
    ]


def _welded(corners: NDArray) -> tuple[NDArray, NDArray]:
    return welded(corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3))


def _shells(corners: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """The vertices and facets of a closed surface, and the shell and the sheet of each facet."""
    vertices, facets = _welded(corners)
    shells, _, _, sheets = find_shells(vertices, facets, lengths(normals(corners)))
    return vertices, facets, shells, sheets


def _part(surface: Triangles, corners: NDArray, rows: NDArray) -> Triangles:
    """Triangles with the names of some of a surface's."""
    used, faces = np.unique(surface.faces[rows], return_inverse=True)
    names = tuple(surface.names[number] for number in used)
    aliases = {name: surface.aliases[name] for name in names if name in surface.aliases}
    return Triangles(corners, faces, names, aliases)


def _rows_by(labels: NDArray) -> list[NDArray[np.intp]]:
    """The rows that have each label, by ascending label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
