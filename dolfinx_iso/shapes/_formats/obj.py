"""Wavefront OBJ: its vertices, polygons, groups and objects."""

import re

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import expand_ranges
from .._repair.soup import Soup, SurfaceError
from .names import decoded, grouped
from .polygons import check_polygons, triangulated
from .source import Source
from .words import Words

_NO_NAMES = (b"default", b"(null)")


def read_obj(source: Source) -> Soup:
    """The triangles of an OBJ file, without textures, normals, materials, lines and points."""
    source.check_kind("OBJ")
    if not source.is_text:
        raise SurfaceError("It is not text, as OBJ is. If it is STL, give it the extension .stl.")
    text = re.sub(rb"#(?<!\S#)[^\n]*", b"", source.text())
    # Some encodings have a backslash as the second byte of a character.
    words = Words(re.sub(rb"\\(?<![\x80-\xff]\\)[ \t]*\n", b" ", text))
    first, counts = words.lines()
    if (is_curved := words.equal(first, b"surf")).any():
        raise words.error(first[is_curved][0], "is a free-form surface, but only polygons are read")
    is_vertex, is_face = words.equal(first, b"v"), words.equal(first, b"f")
    if (is_bad := (is_vertex | is_face) & (counts < 3)).any():
        raise words.error(first[is_bad][0], "needs at least three numbers; is the file truncated")
    faces, sizes = first[is_face], counts[is_face]
    check_polygons(sizes)
    vertices = words.numbers(first[is_vertex, None] + np.arange(1, 4))

    face, corners = expand_ranges(faces + 1, sizes)
    given = words.numbers(corners, until=b"/")
    indices = np.where(given < 0, given + np.cumsum(is_vertex)[is_face][face], given - 1)
    is_valid = (indices >= 0) & (indices < len(vertices)) & (indices == np.floor(indices))
    if not is_valid.all():
        what = f"is none of the {len(vertices):,} vertices, which count from 1"
        raise words.error(corners[np.argmin(is_valid)], what)
    facets, face = triangulated(vertices, indices.astype(np.int64), sizes)

    groups, names = _groups(words, first, faces, source.name_encoding)
    if len(names) == 1 and not groups.any():  # the name of the whole, and of no face
        return Soup(vertices, facets, np.full(len(facets), -1), prefix=names[0])
    return Soup(vertices, facets, groups[face], names)


def _groups(
    words: Words, first: NDArray, faces: NDArray, encoding: str | None
) -> tuple[NDArray[np.int64], tuple[str, ...]]:
    """Each polygon's group number, and the groups' names: "object.group" among several objects."""
    is_object = words.equal(first, b"o")
    is_heading = is_object | words.equal(first, b"g")
    headings, states = first[is_heading], [("", "")]
    used, run = np.unique(np.searchsorted(headings, faces), return_inverse=True)
    for word, begins_object in zip(headings, is_object[is_heading], strict=True):
        raw = words.rest_of_line(word)
        name = "" if raw in _NO_NAMES else decoded(raw, encoding)
        states.append((name, "") if begins_object else (states[-1][0], name))
    states = [states[i] for i in used]
    is_assembly = len({body for body, _ in states}) > 1
    groups, names = grouped(
        [
            f"{body}.{group}" if is_assembly and body and group not in ("", body) else group or body
            for body, group in states
        ]
    )
    return groups[run], names
