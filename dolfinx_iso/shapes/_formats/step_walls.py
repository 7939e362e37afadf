"""Looks for the walls that are left between solids, where a fuse has missed their contact."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._curved.carriers import CarrierKind
from .._curved.tessellation import Tessellation
from .._leaves import nearest_triangles
from .._repair.soup import lengths, normals
from .._triangles import Triangles

_PARALLEL = 1 - 1e-7  # the cosine between two normals, which rules out line and point contacts
_SLIGHT = 0.95  # likewise, between a triangle of each of two faces that may be tangent


class Wall(NamedTuple):
    """A point where two solids lie face to face."""

    place: NDArray[np.float64]  # (3,)
    gap: float  # the widest between those faces; negative if they overlap


def find_wall(
    tessellation: Tessellation, signs: NDArray, origins: NDArray, width: float
) -> Wall | None:
    """Where two solids lie face to face within a width, if anywhere. An overlap comes first.

    Args:
        tessellation: The triangles of all faces, with their `solids`.
        signs: For each face, 1 or -1 if the union of the solids is behind or ahead of it, else 0.
        origins: For each face, that of the file which it is a piece of.
        width: The widest gap that counts.
    """
    assert tessellation.solids is not None
    rows = np.flatnonzero(signs[tessellation.facets["carrier"]])
    facets, sags = tessellation.facets[rows], tessellation.sags[rows]
    faces, carriers = facets["carrier"], tessellation.carriers
    corners, solids = tessellation.vertices[facets["vertices"]], tessellation.solids[faces]
    centres = carriers.feet(faces, corners.mean(axis=1), facets["guess"])
    turns = signs[faces] * np.sign(np.vecdot(centres["direction"], normals(corners)))
    x, outward = centres["x"], turns[:, None] * centres["direction"]
    is_round = np.isin(carriers.rows["kind"][faces], [CarrierKind.CONE, CarrierKind.TORUS])
    walls, margin = [], 2 * sags.max() + width
    for solid in np.unique(solids):
        own = np.flatnonzero(solids == solid)
        surface = Triangles(corners[own], own, ())
        is_near = (x >= surface.bounds[0] - margin) & (x <= surface.bounds[1] + margin)
        others = np.flatnonzero(is_near.all(axis=1) & (solids != solid))
        found = nearest_triangles(surface, x[others])
        across = surface.faces[found["triangle"]]
        feet = carriers.feet(faces[across], x[others], facets["guess"][across])
        ways = feet["x"] - x[others]
        # The foot must be on the triangle, and not just on its untrimmed surface.
        heights = np.vecdot(x[others] - found["foot"], found["normal"])
        is_facing = found["squared_distance"] <= 1.0001 * heights**2 + width**2
        is_facing &= np.vecdot(outward[others], outward[across]) < 0
        is_wall = is_facing & (lengths(ways) <= width)
        is_wall &= np.abs(heights) <= 2 * sags[across] + width
        is_wall &= np.abs(np.vecdot(feet["direction"], outward[others])) > _PARALLEL
        # Round faces that part elsewhere only graze, as a pin does that rests in a wider bore.
        pairs = origins[faces[others]].astype(np.int64) << 32 | origins[faces[across]]
        is_parting = is_facing & (is_round[others] | is_round[across]) & (lengths(ways) > 2 * width)
        is_wall &= ~np.isin(pairs, pairs[is_parting])
        gaps = np.vecdot(ways, outward[others])
        # Faces that cross at a slight angle, as those of a tilted pin, need not be parallel.
        is_sunk = is_facing & (gaps >= -width) & (gaps < -width / 10)
        is_sunk &= np.vecdot(outward[others], outward[across]) < -_SLIGHT
        is_sunk &= np.abs(heights) <= 2 * sags[across] + width
        if is_sunk.any():
            walls.append(Wall(x[others[is_sunk][0]], float(gaps[is_sunk][0])))
        if is_wall.any():
            is_beside = is_facing & np.isin(pairs, pairs[is_wall]) & (np.abs(gaps) <= 2 * width)
            widest = np.argmax(np.where(is_beside, np.abs(gaps), -1))
            walls.append(Wall(x[others[widest]], float(gaps[widest])))
    return min(walls, key=lambda wall: wall.gap, default=None)
