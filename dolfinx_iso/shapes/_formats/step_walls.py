"""Looks for the walls that are left between solids, where a fuse has missed their contact."""

import numpy as np
from numpy.typing import NDArray

from .._curved.tessellation import Tessellation
from .._leaves import nearest_triangles
from .._repair.soup import lengths, normals
from .._triangles import Triangles

_PARALLEL = 1 - 1e-7  # the cosine between two normals, which rules out line and point contacts


def find_wall(
    tessellation: Tessellation, signs: NDArray, owners: NDArray, width: float
) -> tuple[NDArray[np.float64], float] | None:
    """A point where two solids lie face to face within a width, and their gap there; or None.

    Args:
        tessellation: The triangles of all faces.
        signs: For each face, 1 or -1 if the union of the solids is behind or ahead of it, else 0.
        owners: For each face of the union, its solid.
        width: The widest gap that counts.
    """
    rows = np.flatnonzero(signs[tessellation.facets["carrier"]])
    facets, sags, carriers = (
        tessellation.facets[rows],
        tessellation.sags[rows],
        tessellation.carriers,
    )
    corners, solids = tessellation.vertices[facets["vertices"]], owners[facets["carrier"]]
    outward = signs[facets["carrier"], None] * normals(corners)
    centres = carriers.feet(facets["carrier"], corners.mean(axis=1), facets["guess"])
    x, margin = centres["x"], 2 * sags.max() + width
    for solid in np.unique(solids):
        own = np.flatnonzero(solids == solid)
        surface = Triangles(corners[own], own, ())
        is_near = ((x >= surface.bounds[0] - margin) & (x <= surface.bounds[1] + margin)).all(
            axis=1
        )
        others = np.flatnonzero(is_near & (solids != solid))
        found = nearest_triangles(surface, x[others])
        across = surface.faces[found["triangle"]]
        feet = carriers.feet(facets["carrier"][across], x[others], facets["guess"][across])
        gaps = lengths(feet["x"] - x[others])
        # The foot must be on the triangle, and not just on its untrimmed surface.
        heights = np.vecdot(x[others] - found["foot"], found["normal"])
        is_wall = (gaps <= width) & (found["squared_distance"] <= 1.0001 * heights**2 + width**2)
        is_wall &= np.abs(heights) <= 2 * sags[across] + width
        is_wall &= np.abs(np.vecdot(feet["direction"], centres["direction"][others])) > _PARALLEL
        is_wall &= np.vecdot(outward[others], outward[across]) < 0
        if is_wall.any():
            return x[others[is_wall][0]], float(gaps[is_wall][0])
    return None
