"""The repairs, in their order."""

import numpy as np
from numpy.typing import NDArray

from .._expression import joined
from .._triangles import Triangles
from .caps import caps
from .contacts import joined_bodies
from .duplicates import thinned, welded
from .faces import named_faces, numbered
from .gaps import default_gap, mended, opening_error
from .orientation import oriented
from .soup import ROUNDING, Soup, SurfaceError, edge_lengths, lengths, normals, place
from .topology import edge_ends, odd, side_keys

_RANGE = 1e60
_PASSES = 3


def repaired(soup: Soup, gap: float | None, angle: float, cap: bool = False) -> Triangles:
    """Repair a soup of triangles into a closed, oriented surface with named faces.

    Args:
        soup: The triangles, whose indices must be valid.
        gap: The widest gap that is closed, or None for the default.
        angle: An edge is sharp where the normals differ by more than this, in radians.
        cap: Whether to close flat openings by further faces.
    """
    _check_coordinates(soup)
    vertices, facets = welded(soup.vertices, soup.facets)
    rows = _with_area(vertices, facets)
    given, groups = facets[rows], soup.groups[rows]
    if len(rows) < len(facets):  # a stray point must not count for the size
        vertices, given = welded(vertices, given)
    widest = gap or default_gap(vertices)
    facets, groups, votes = _closed(vertices, given, groups, widest)
    if len(open_edges := odd(side_keys(facets))):
        if not cap or not (np.unique(side_keys(facets), return_counts=True)[1] == 1).any():
            raise opening_error(vertices, facets, widest)
        added = caps(vertices, open_edges)
        numbers = len(soup.names) + np.arange(len(added)).repeat(list(map(len, added)))
        soup = soup._replace(names=soup.names + numbered(len(added), soup.names, "cap"))
        facets, groups = np.concatenate([facets, *added]), np.append(groups, numbers)
        votes = np.pad(votes, (0, len(numbers)))
    facets, rows, shells, sheets = oriented(vertices, facets, votes)
    faces, names = named_faces(vertices, facets, groups[rows], soup.names, angle)
    names = tuple(joined(soup.prefix, name) or name for name in names)
    aliases = {name: found for name in names if (found := soup.aliases.get(soup.prefix or name))}
    if not soup.may_touch:
        return Triangles(vertices[facets], faces, names, aliases)
    corners, rows = joined_bodies(vertices, facets, shells, sheets, gap)
    return Triangles(corners, faces[rows], names, aliases)


def _check_coordinates(soup: Soup) -> None:
    is_bad = ~(np.abs(soup.vertices) < _RANGE).all(axis=1)[soup.facets]
    if is_bad.any():
        row, corner = np.argwhere(is_bad)[0]
        raise SurfaceError(
            f"Facet {row} (from 0) has the corner {place(soup.vertices[soup.facets[row, corner]])}."
            f" Coordinates must be finite, not NaN, and below {_RANGE:g}. Correct or remove it."
        )


def _with_area(vertices: NDArray, facets: NDArray) -> NDArray[np.int64]:
    corners = vertices.take(facets, axis=0)
    height = lengths(normals(corners))
    if facets.shape[1] == 3:
        longest = edge_lengths(corners).max(axis=1)
        rows = np.flatnonzero(height > ROUNDING * (lengths(corners[:, 0]) + longest) * longest)
    else:
        rows = np.flatnonzero(height)
    if not len(rows):
        raise SurfaceError(
            "None of its facets has any extent. If it is tiny or far from the origin, export it "
            "with more digits."
        )
    return rows


def _closed(
    vertices: NDArray, given: NDArray, groups: NDArray, gap: float
) -> tuple[NDArray, NDArray, NDArray]:
    """Close gaps, so that each edge may get an even number of triangles; `thinned` of those."""
    result = thinned(given, groups)
    open_edges = odd(side_keys(result[0]))
    # Triangles that turn out to be copies can have hidden a gap.
    for attempt in range(_PASSES):
        if not len(open_edges):
            break
        # A copy of a whole face has no open edge inside, and shows as a third sheet at its rim.
        least = 3 * len(open_edges)
        is_copy = attempt > 0 and np.isin(side_keys(result[0]), open_edges).sum() >= least
        movable = np.unique(given if is_copy else edge_ends(open_edges))
        facets, rows = mended(vertices, given, open_edges, movable, gap)
        is_proper = (facets != np.roll(facets, 1, axis=1)).all(axis=1)
        if (attempt and np.array_equal(facets, given)) or not is_proper.any():
            break
        given, groups = facets[is_proper], groups[rows[is_proper]]
        result = thinned(given, groups)
        open_edges = odd(side_keys(result[0]))
    return result
