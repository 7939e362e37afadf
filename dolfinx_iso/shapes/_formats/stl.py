"""STL, text and binary. The stored normals are not read."""

import re

import numpy as np

from .._repair.soup import MAX_TRIANGLES, Soup, SurfaceError, check_count
from .names import decoded, grouped
from .source import CUT_SHORT, Source
from .words import Words

_HEADER = 84
_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def read_stl(source: Source) -> Soup:
    """Read an STL file. A binary one may begin with "solid", so size and bytes decide."""
    claimed = int.from_bytes(source.head[80:_HEADER], "little")
    if source.size == _HEADER + claimed * _RECORD.itemsize:
        return _binary(source, claimed)
    source.check_kind("STL")
    if source.is_text:
        return _text(source)
    if source.size < _HEADER:
        raise SurfaceError(f"It has {source.size} bytes, less than an STL header. {CUT_SHORT}")
    held, spare = divmod(source.size - _HEADER, _RECORD.itemsize)
    if claimed > held:
        other = " Or it is not STL at all." if claimed > MAX_TRIANGLES else ""
        raise SurfaceError(
            f"Its header claims {claimed:,} triangles, but it holds {held:,}. {CUT_SHORT}{other}"
        )
    # Some programs write no count, and some add bytes at the end.
    return _binary(source, claimed if claimed and spare else held)


def _binary(source: Source, count: int) -> Soup:
    check_count(count)
    records = np.fromfile(source.path, _RECORD, count, offset=_HEADER)
    with np.errstate(invalid="ignore"):
        vertices = records["corners"].astype(np.float64).reshape(-1, 3)
    return Soup(vertices, np.arange(3 * count).reshape(-1, 3), np.full(count, -1))


def _text(source: Source) -> Soup:
    if not re.search(rb"(?im)^\s*(solid|facet)", source.text_head):
        raise SurfaceError("It is text, but not STL, which begins with 'solid'. Export it as STL.")
    words = Words(source.text())
    first, counts = words.lines()
    solids, ends, facets, vertices = (
        np.flatnonzero(words.equal(first, keyword))
        for keyword in (b"solid", b"endsolid", b"facet", b"vertex")
    )
    check_count(len(facets))
    ends = np.union1d(ends, np.flatnonzero(words.equal(first, b"end")))  # as in "end solid"
    if ends.max(initial=-1) < max(solids.max(initial=0), facets.max(initial=0)):
        raise SurfaceError(f"It ends without 'endsolid'. {CUT_SHORT}")
    if (is_bad := counts[vertices] != 3).any():
        raise words.error(first[vertices[is_bad][0]], "needs three coordinates")
    corners = np.bincount(np.searchsorted(facets, vertices), minlength=len(facets) + 1)
    if corners[0]:
        raise words.error(first[vertices[0]], "is in no facet")
    if (is_bad := corners[1:] != 3).any():
        raise words.error(first[facets[is_bad][0]], "needs three vertices, each on its own line")
    points = words.numbers(first[vertices, None] + np.arange(1, 4))

    used, solid = np.unique(np.searchsorted(solids, facets), return_inverse=True)
    raw = [words.rest_of_line(first[solids[i - 1]]) if i else b"" for i in used]
    is_named = len(set(raw)) > 1
    groups, names = grouped([decoded(n, source.name_encoding) if is_named else "" for n in raw])
    return Soup(points, np.arange(len(points)).reshape(-1, 3), groups[solid], names)
