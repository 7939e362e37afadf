"""Names the faces: the groups of the file, and else the smooth areas between sharp edges."""

from itertools import count, islice

import numpy as np
from numpy.typing import NDArray

from .soup import edge_lengths, lengths, normals, size
from .topology import Sides, components

# Added to the angle, so that rounding does not decide about an edge of just that angle.
_SLACK = 1e-3
# A needle, a triangle this much longer than high, has no normal to speak of, in single precision.
_NEEDLE = 1e5


def named_faces(
    vertices: NDArray, facets: NDArray, groups: NDArray, names: tuple[str, ...], angle: float
) -> tuple[NDArray[np.int64], tuple[str, ...]]:
    """The face of each oriented triangle, and the names of the faces that have any."""
    faces, is_free = groups.copy(), groups < 0
    if is_free.any():
        numbers = _smooth_areas(vertices, facets[is_free], angle)
        faces[is_free] = len(names) + numbers
        names += numbered(int(numbers.max()) + 1, names)
    is_used = np.bincount(faces) > 0
    return (np.cumsum(is_used) - 1)[faces], tuple(names[i] for i in np.flatnonzero(is_used))


def numbered(how_many: int, taken: tuple[str, ...], stem: str = "face") -> tuple[str, ...]:
    """Names such as face1, face2 and so on, but for those that are taken."""
    known = set(taken)
    return tuple(islice((name for i in count(1) if (name := f"{stem}{i}") not in known), how_many))


def _smooth_areas(vertices: NDArray, facets: NDArray, angle: float) -> NDArray[np.int64]:
    """The smooth area of each triangle. Areas are numbered by their centroids' x, y, then z."""
    corners, sides = vertices.take(facets, axis=0), Sides(facets)
    normal, edges = normals(corners), edge_lengths(corners)
    area = lengths(normal)
    normal /= np.where(area > 0, area, 1)[:, None]
    one, other = sides.facet[sides.pairs], sides.facet[sides.pairs + 1]
    cosine = np.einsum("ij,ij->i", normal.take(one, axis=0), normal.take(other, axis=0))
    is_joined = np.arccos(cosine.clip(-1, 1)) <= angle + _SLACK
    if facets.shape[1] == 3:
        is_joined = _with_needles(is_joined, sides, edges, area)
    face = components(len(facets), one[is_joined], other[is_joined])

    total = np.bincount(face, area)
    centres = (corners.mean(axis=1) - vertices.min(axis=0)) / size(vertices)
    # On a grid, shifted off the round numbers, so that rounding does not change the order.
    cells = [
        np.floor(np.bincount(face, area * x) / np.where(total > 0, total, 1) * 9973 + 0.382)
        for x in centres.T
    ]
    return np.argsort(np.lexsort((total, *cells[::-1])))[face]


def _with_needles(is_joined: NDArray, sides: Sides, edges: NDArray, area: NDArray) -> NDArray:
    """Extend the mask of edges within a face by the longest side of each lone, thin triangle."""
    both = np.stack([sides.pairs, sides.pairs + 1])
    facet = sides.facet[both]
    is_needle = (edges.max(axis=1) ** 2 > _NEEDLE * area)[facet]
    has_match = np.bincount(facet[:, is_joined].ravel(), minlength=len(area)) > 0
    is_longest = sides.corner[both] == edges.argmax(axis=1)[facet]
    return is_joined | (is_needle & is_longest & ~has_match[facet]).any(axis=0)
