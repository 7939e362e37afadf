"""PLY, text and binary: its vertices, polygons and strips of triangles."""

from contextlib import suppress

from mpi4py import MPI

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..._base.arrays import expand_ranges
from ..._native.routines import Routines
from .._repair.soup import Soup, SurfaceError, check_count
from .ply_header import END, TEXT, PlyElement, overclaimed, read_header
from .polygons import check_polygons, triangulated, unrolled
from .source import Source
from .words import Words

# For each role of a property: its type, where each record's values begin, and how many they are.
type _Places = dict[str, tuple[np.dtype, NDArray[np.int64], NDArray[np.int64]]]
# For each role: all values in a row, and how many each record has.
type _Values = dict[str, tuple[NDArray[np.float64], NDArray[np.int64]]]

_DOUBLE = 8
_RESTARTS = (-1, 2**32 - 1)  # end a strip; the second is the first without its sign


def read_ply(source: Source) -> Soup:
    """The triangles of a PLY file. Colours, normals and other elements are passed over."""
    source.check_kind("PLY")
    order, elements = read_header(source)
    elements = [element for element in elements if element.properties]
    values = _text(source, elements) if order == TEXT else _binary(source, order, elements)
    vertices, parts = np.stack([values[axis][0] for axis in "xyz"], axis=1), []
    if "polygons" in values:
        corners, sizes = values["polygons"]
        _check_indices("Face", corners, sizes, len(vertices))
        parts.append(triangulated(vertices, corners.astype(np.int64), sizes)[0])
    if "strips" in values:
        corners, sizes = values["strips"]
        is_restart = np.isin(corners, _RESTARTS)
        _check_indices("Strip", np.where(is_restart, 0, corners), sizes, len(vertices))
        parts.append(unrolled(np.where(is_restart, -1, corners).astype(np.int64), sizes))
    check_count(len(facets := np.concatenate(parts)))
    return Soup(vertices, facets, np.full(len(facets), -1))


def _check_indices(what: str, indices: NDArray, sizes: NDArray, num_vertices: int) -> None:
    is_valid = (indices >= 0) & (indices < num_vertices) & (indices == np.floor(indices))
    if not is_valid.all():
        bad = np.argmin(is_valid)
        raise SurfaceError(
            f"{what} {np.searchsorted(np.cumsum(sizes), bad, 'right')} has the index "
            f"{indices[bad]:.10g}, but the vertices count from 0 to {num_vertices - 1}. Export "
            "it again."
        )


def _binary(source: Source, order: str, elements: list[PlyElement]) -> _Values:
    raw = source.path.read_bytes()
    if not (header := END.search(raw)):
        raise SurfaceError("It is binary, but was saved as text. Export it again.")
    # After a lone CR, an LF is data.
    is_short = header[1] == b"\r\n" and b"\n" not in raw[: header.start() + 1]
    data = np.frombuffer(raw, dtype=np.uint8)[header.end() - is_short :]
    places, end = _walk(data, order, elements)
    if data[end:].max(initial=0) > 32:
        raise _surplus()
    values = {}
    for role, (item, starts, sizes) in places.items():
        record, step = expand_ranges(np.zeros_like(sizes), sizes)
        windows = sliding_window_view(data if len(step) else np.zeros(8, np.uint8), item.itemsize)
        with np.errstate(invalid="ignore"):
            found = windows[starts[record] + step * item.itemsize].view(item).astype(np.float64)
        values[role] = found.ravel(), sizes
    return values


def _text(source: Source, elements: list[PlyElement]) -> _Values:
    words = Words(source.text())
    header = END.search(words.text)
    assert header is not None
    skipped = int(np.searchsorted(words.starts, header.end()))
    numbers = words.numbers(np.arange(skipped, len(words)), is_lenient=True)
    first, counts = words.lines()
    line_ends = _DOUBLE * (first + counts + 1 - skipped)[first >= skipped]

    places, data = None, numbers.view(np.uint8)
    if len(line_ends) == sum(element.number for element in elements):
        with suppress(SurfaceError):
            places, _ = _walk(data, TEXT, elements, line_ends)
    if places is None:  # the lines are not the records, so a spare value cannot be told
        places, end = _walk(data, TEXT, elements)
        if end < len(data):
            raise _surplus()
    values = {}
    for role, (_, starts, sizes) in places.items():
        _, used = expand_ranges(starts // _DOUBLE, sizes)
        odd = used[np.isnan(numbers[used])]
        numbers[odd] = words.numbers(skipped + odd)  # raises at a word that is no number
        values[role] = numbers[used], sizes
    return values


def _surplus() -> SurfaceError:
    return SurfaceError("It holds more than its header declares. Export it again.")


def _walk(
    data: NDArray, order: str, elements: list[PlyElement], line_ends: NDArray | None = None
) -> tuple[_Places, int]:
    """Where the wanted properties are in the bytes, and where the last element ends.

    Args:
        data: What follows the header, with text turned into doubles.
        order: The byte order, or TEXT.
        elements: Those of the header.
        line_ends: If each record has a line of its own, where these end. Spare values are skipped.
    """
    library = Routines(MPI.COMM_SELF, ("shapes/_formats/records.h",), ("walk_records",), {})
    ends = np.zeros(0, np.int64) if line_ends is None else line_ends
    places, start = {}, 0
    for name, number, properties, roles in elements:
        layout = start, len(data), order == ">", len(properties), order == TEXT, len(ends) > 0
        rows = [(p.length_bytes, p.item.itemsize, i in roles) for i, p in enumerate(properties)]
        arrays = data, np.array(layout), np.array(rows), ends
        found, end = library.call("walk_records", number, arrays, [np.int64] * 2)
        if not len(end):
            raise overclaimed(name, number)
        for column, (index, role) in enumerate(sorted(roles.items())):
            starts, sizes = found.reshape(-1, len(roles), 2)[:, column].T
            if role == "polygons":
                check_polygons(sizes)
            places[role] = properties[index].item, starts, sizes
        start, ends = int(end[0]), ends[number:]
    return places, start
