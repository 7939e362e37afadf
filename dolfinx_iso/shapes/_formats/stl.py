"""STL, text and binary. The triangles' orientation does not come from the stored normals."""

import re

import numpy as np
from numpy.typing import NDArray

from .._notices import warn
from .._repair.soup import Soup, SurfaceError, check_count
from .names import decoded, grouped, plain
from .source import CUT_SHORT, Source, has_control_bytes
from .stl_binary import has_exact_size, read_binary
from .words import Words

_NAMES = rb"^[ \t]*(?:end ?)?solid.*"
_FACET = rb"(?i)\bfacet\s+normal\s|\bouter\s+loop\s"
_BEFORE_KEYWORD = re.compile(
    rb"(?i)[ \t](?=facet\s+normal\s|outer\s+loop\s|vertex(?:\s+[-+.\d]\S*){3}"
    rb"|end ?(?:loop|facet|solid)\b)"
)


def read_stl(source: Source) -> Soup:
    """Read an STL file. A binary one may begin with "solid", so size and bytes decide."""
    if not has_exact_size(source):
        source.check_kind("STL")
        head = source.text_head
        if not has_control_bytes(head, _NAMES if re.search(_FACET, head) else rb"\Z"):
            return _read_text(source)
    return read_binary(source)


def _read_text(source: Source) -> Soup:
    if not re.search(rb"(?im)^\s*(solid|facet)", source.text_head):
        raise SurfaceError("It is text, but not STL, which begins with 'solid'. Export it as STL.")
    words = _statements(source.text())
    first, counts = words.lines()
    solids, facets, vertices = (
        np.flatnonzero(words.equal(first, keyword)) for keyword in (b"solid", b"facet", b"vertex")
    )
    check_count(len(facets))
    _check_end(source, words, first, int(np.r_[0, solids, facets].max()))
    if (is_bad := counts[vertices] != 3).any():
        raise words.error(first[vertices[is_bad][0]], "needs three coordinates")
    corners = np.bincount(np.searchsorted(facets, vertices), minlength=len(facets) + 1)
    if corners[0]:
        raise words.error(first[vertices[0]], "is in no facet")
    if (is_bad := corners[1:] != 3).any():
        raise words.error(first[facets[is_bad][0]], "needs three vertices")
    points = words.numbers(first[vertices, None] + np.arange(1, 4))

    used, solid = np.unique(np.searchsorted(solids, facets), return_inverse=True)
    raw = [words.rest_of_line(first[solids[i - 1]]).partition(b"\0")[0] if i else b"" for i in used]
    if len(set(raw)) == 1:
        raw = [b""] * len(raw)
    groups, names = grouped([plain(decoded(name, source.name_encoding)) for name in raw])
    return Soup(points, np.arange(len(points)).reshape(-1, 3), groups[solid], names)


def _statements(text: bytes) -> Words:
    """The text's words, with each statement in a line of its own."""
    words = Words(text)
    first, counts = words.lines()
    lengths = {b"facet": 4, b"outer": 1, b"vertex": 3, b"endloop": 0, b"endfacet": 0}
    is_crowded = counts > 20  # longer than any name
    for keyword, length in lengths.items():
        is_long = counts > length
        is_crowded[is_long] |= words.equal(first[is_long], keyword)
    if not is_crowded.any() and not re.search(rb"(?i)solid.*[ \t]facet\s+normal\s", text[:1000]):
        return words
    text = _BEFORE_KEYWORD.sub(b"\r", text)
    return Words(re.sub(rb"(?i)(\rendsolid\b[^\r\n]*?)[ \t](?=solid\b)", rb"\1\r", text))


def _check_end(source: Source, words: Words, first: NDArray, last_opening: int) -> None:
    """Raise or warn unless "endsolid" follows the last solid or facet, and no data is left over."""
    closing = first[last_opening:]
    if not (words.equal(closing, b"endsolid") | words.equal(closing, b"end")).any():
        if not words.equal(closing[-1:], b"endfacet").any():
            raise SurfaceError(f"It ends without 'endsolid'. {CUT_SHORT}")
        warn(f"{source.path} ends without 'endsolid'. Check that none of its bodies is missing.")
    if has_control_bytes(words.text, rb"^[ \t]*(?:end ?)?solid.{0,256}"):
        warn(
            f"{source.path} has binary data among its text, which is left out. If several files "
            "were joined, read each by itself, and join the shapes with |."
        )
