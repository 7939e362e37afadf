"""Turns bodies outwards and cavities inwards."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..._base.arrays import expand_ranges
from .._triangles import NEAR, Triangles
from .gaps import default_gap
from .shells import Apart, find_shells, turned
from .soup import SurfaceError, lengths, normals, place, rounding
from .topology import begins, signs

# A shell had an orientation if two thirds of its area agreed on it.
_MAJORITY = 1 / 3
# What is within this share of a shell's size from the shell touches it.
_TOUCH = 1e-6
_BATCH = 256


def oriented(
    vertices: NDArray, facets: NDArray, votes: NDArray
) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """The triangles that bound something, turned outwards, and their old rows, shells and sheets.

    Args:
        vertices: (m, d) coordinates.
        facets: (n, d) rows of `vertices`, with an even number of triangles at each edge.
        votes: (n,) how each triangle was given: 1 as in `facets`, -1 reversed, 0 both ways.
    """
    normal = normals(vertices.take(facets, axis=0))
    area = lengths(normal)
    shell, sign, is_wall, sheet = find_shells(vertices, facets, votes * area)
    origin = facets[np.unique(shell, return_index=True)[1], 0]
    arms = vertices[facets[:, 0]] - vertices[origin[shell]]
    volume = np.bincount(shell, sign * np.einsum("ij,ij->i", arms, normal))
    sign *= signs(volume >= 0)[shell]
    facets = turned(facets, sign)

    thickness = (np.abs(volume) / np.bincount(shell, area))[shell]
    is_flat = thickness <= np.where(is_wall, default_gap(vertices), rounding(vertices))
    if is_flat.any():
        _check_hidden(vertices[facets[is_flat]], vertices[facets[~is_flat]])
    rows = np.flatnonzero(~is_flat)
    kept, shell = np.unique(shell[rows], return_inverse=True)
    facets, weights = facets[rows], (sign * votes * area)[rows]

    net, total = np.bincount(shell, weights), np.bincount(shell, np.abs(weights))
    given = np.sign(net) * (np.abs(net) > _MAJORITY * total)
    if len(kept) > 1 and abs(given.sum()) < len(kept):
        volume = np.abs(volume[kept])
        inner, outer = nested_shells(vertices, facets, shell, volume)
        facets = turned(facets, _roles(inner, outer, volume, given, total == 0)[shell])
    return facets, rows, shell, sheet[rows]


def _check_hidden(flat: NDArray, solid: NDArray) -> None:
    """Raise unless the triangles of flat shells lie in or on solid ones, as inner walls do."""
    centres = flat.mean(axis=1)
    if len(solid):
        triangles = Triangles(solid, np.zeros(len(solid)), ())
        centres = centres[triangles.windings(centres, 4 * rounding(solid)) == 0]
    if len(centres):
        raise SurfaceError(
            f"The surface encloses nothing at {place(centres[0])}: it is a sheet without "
            "thickness. Remove or thicken it. If bodies overlap there, recompute their normals."
        )


def nested_shells(
    vertices: NDArray, facets: NDArray, shell: NDArray, volume: NDArray
) -> tuple[NDArray, NDArray]:
    """The pairs of a shell and another that encloses its vertices and its triangles' centres."""
    corners = vertices[facets]
    apart = Apart(corners, shell)
    inner, outer = _nested_boxes(apart.low, apart.high, volume)
    owners, vertex = np.divmod(np.unique(shell[:, None] * len(vertices) + facets), len(vertices))
    owners = np.r_[owners, shell]
    points = np.r_[vertices[vertex], corners.mean(axis=1)][np.argsort(owners, kind="stable")]
    counts = np.bincount(owners)
    starts = np.cumsum(counts) - counts

    # A few points rule out most pairs.
    for most in (2, len(points)):
        pair, rows = expand_ranges(starts[inner], np.minimum(counts[inner], most))
        windings = apart.windings(points[rows], outer[pair], _TOUCH)
        is_in = np.bincount(pair, windings == 0, len(inner)) == 0
        if most > 2:
            is_in &= np.bincount(pair, windings != NEAR, len(inner)) > 0
        inner, outer = inner[is_in], outer[is_in]
    return inner, outer


def _nested_boxes(low: NDArray, high: NDArray, volume: NDArray) -> NDArray[np.int64]:
    """(2, n) the pairs of a shell and a larger one in whose box it lies."""
    centres, extent = (low + high) / 2, (high - low).max(axis=1)
    tree, pairs = KDTree(centres), []
    for first in range(0, len(low), _BATCH):
        batch = slice(first, first + _BATCH)
        near = tree.query_ball_point(centres[batch], extent[batch] / 2, p=np.inf)
        inner = np.concatenate(near).astype(np.int64)
        outer = first + np.repeat(np.arange(len(near)), list(map(len, near)))
        excess = np.maximum(low[outer] - low[inner], high[inner] - high[outer]).max(axis=1)
        fits = (excess <= _TOUCH * extent[outer]) & (volume[inner] < volume[outer])
        pairs.append(np.stack([inner[fits], outer[fits]]))
    return np.concatenate(pairs, axis=1)


def _roles(
    inner: NDArray, outer: NDArray, volume: NDArray, given: NDArray, is_double: NDArray
) -> NDArray[np.int8]:
    """1 for each shell that is a body, -1 for a cavity; decided from the outside in.

    A shell in the material is a cavity, unless it was given with the orientation of the nearest
    body around it, or both ways: then another body fills it.
    """
    role = np.ones(len(volume), dtype=np.int8)
    order = np.lexsort((volume[outer], inner))
    inner, outer = inner[order], outer[order]
    depth = np.bincount(inner, minlength=len(role))[inner]
    for level in np.unique(depth):
        shell, around = inner[depth == level], outer[depth == level]
        in_material = np.bincount(shell, role[around], len(role)) > 0
        shell, around = shell[role[around] > 0], around[role[around] > 0]
        shell, body = shell[begins(shell)], around[begins(shell)]
        overlaps = (given[shell] * given[body] > 0) | (is_double[shell] & ~is_double[body])
        role[shell[in_material[shell] & ~overlaps]] = -1
    return role
