"""Wavefront OBJ: its vertices, polygons, groups and objects."""

import re

import numpy as np

from ..._base.arrays import expand_ranges
from .._repair.soup import Soup, SurfaceError
from .obj_groups import read_groups
from .polygons import check_polygons, triangulated
from .source import Source, has_control_bytes
from .words import Words

_FREE_TEXT = rb"#.*|^[ \t]*(?:[go]|usemtl|mtllib)[ \t].*"
_UNSUPPORTED = {
    b"surf": ("is a free-form surface, but only polygons are read", "Export polygons, or STEP."),
    b"call": ("includes another file, which is not supported", "Export the part as one file."),
}


def read_obj(source: Source) -> Soup:
    """The triangles of an OBJ file, without textures, normals, materials, lines and points."""
    source.check_kind("OBJ")
    if has_control_bytes(source.text_head, _FREE_TEXT):
        raise SurfaceError("It is not text, as OBJ is. If it is STL, give it the extension .stl.")
    words = Words(_statements(source.text()))
    first, counts = words.lines()
    for keyword, (what, remedy) in _UNSUPPORTED.items():
        if (is_found := words.equal(first, keyword)).any():
            raise words.error(first[is_found][0], what, remedy)
    is_vertex = words.equal(first, b"v")
    if (is_bad := is_vertex & (counts < 3)).any():
        raise words.error(first[is_bad][0], "needs at least three numbers")
    # "fo" is an older word for "f". With fewer than three corners, a face has no area.
    is_face = (words.equal(first, b"f") | words.equal(first, b"fo")) & (counts >= 3)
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

    groups, names, aliases = read_groups(words, first, faces, source.name_encoding)
    if len(names) == 1 and not groups.any():  # the name of the whole, and of no face
        return Soup(vertices, facets, np.full(len(facets), -1), prefix=names[0], aliases=aliases)
    return Soup(vertices, facets, groups[face], names, aliases=aliases)


def _statements(text: bytes) -> bytes:
    """The text without comments, and with continued lines joined."""
    text = re.sub(rb"#(?<![^\s\0]#)[^\n]*", b"", text)
    if b"#" in text:  # within a word, as in a name, or in "1.#INF"
        text = re.sub(rb"(?im)^([ \t]*[vf][ \t][^#\n]*)(?<!\.)#.*", rb"\1", text)
    # Some encodings have a backslash as the second byte of a character.
    return re.sub(rb"\\(?<![\x80-\xff]\\)[ \t]*\n", b" ", text)
