"""PLY, text and binary: its vertices and polygons."""

import re
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..._base.arrays import expand_ranges
from ..._native.routines import Routines
from .._repair.soup import MAX_TRIANGLES, Soup, SurfaceError, check_count
from .polygons import check_polygons, triangulated
from .source import CUT_SHORT, Source
from .words import Words

_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "f4", "double": "f8", "float32": "f4", "float64": "f8"}
_TYPES |= {f"{u}int{8 * n}": f"{u or 'i'}{n}" for u in ("", "u") for n in (1, 2, 4, 8)}
_END = re.compile(rb"[\r\n][ \t]*end_header[ \t]*(\r\n|\r|\n|$)", re.IGNORECASE)


class _Property(NamedTuple):
    name: str
    item: np.dtype
    length_bytes: int  # the size of the count before a list, and 0 for a scalar


class _PlyElement(NamedTuple):
    name: str
    number: int
    properties: list[_Property]


def read_ply(source: Source) -> Soup:
    """The triangles of a PLY file. Colours, normals and other elements are passed over."""
    source.check_kind("PLY")
    order, elements = _header(source)
    data, start = _body(source, order)
    values: dict[str, tuple[NDArray, NDArray]] = {}
    for element in elements:
        start = _read_element(data, start, order, element, values)
    if start < len(data) and (order == "=" or data[start:].max() > 32):
        raise SurfaceError("It holds more than its header declares. Export it again.")

    vertices = np.stack([values[axis][0] for axis in "xyz"], axis=1)
    indices, sizes = values["corners"]
    is_valid = (indices >= 0) & (indices < len(vertices)) & (indices == np.floor(indices))
    if not is_valid.all():
        bad = np.argmin(is_valid)
        raise SurfaceError(
            f"Face {np.searchsorted(np.cumsum(sizes), bad, 'right')} has the index "
            f"{indices[bad]:.10g}, but the vertices count from 0 to {len(vertices) - 1}. Export "
            "it again."
        )
    facets, _ = triangulated(vertices, indices.astype(np.int64), sizes)
    return Soup(vertices, facets, np.full(len(facets), -1))


def _header(source: Source) -> tuple[str, list[_PlyElement]]:
    if source.text_head[:3].lower() != b"ply":
        raise SurfaceError("It is not PLY, which begins with 'ply'. Check its extension.")
    if not (end := _END.search(source.text_head)):
        raise SurfaceError(f"Its header has no 'end_header'. {CUT_SHORT}")
    order, elements = "", []
    for line in source.text_head[: end.start()].lower().split(b"\n"):
        match line.decode("ascii", errors="replace").split():
            case ["format", kind, *_] if kind in _ORDERS:
                order = _ORDERS[kind]
            case ["element", name, digits] if digits.isdigit() and len(digits) < 30:
                elements.append(_PlyElement(name, int(digits), []))
            case ["property", *types, name] if order and elements and _are_types(types):
                elements[-1].properties.append(_property(name, types, order))
            case ["format" | "element" | "property", *_]:
                raise SurfaceError(f"Its header has the invalid line {line!r}. Export it again.")

    found = {(e.name, p.name, p.length_bytes > 0) for e in elements for p in e.properties}
    if not found >= {("vertex", axis, False) for axis in "xyz"}:
        raise SurfaceError("Its header declares no vertices with x, y and z. Export it again.")
    if ("face", "corners", True) not in found:
        raise SurfaceError(
            "It has no faces: it is a point cloud, or has strips. Export a surface of triangles."
        )
    least = 0
    for name, number, properties in elements:
        sizes = (2 if order == "=" else p.length_bytes or p.item.itemsize for p in properties)
        least += number * sum(sizes)
        if least > source.size:
            raise SurfaceError(
                f"Its header claims {number:,} of {name!r}, more than it holds. {CUT_SHORT}"
            )
        if name in ("vertex", "face"):
            check_count(number, f"of {name!r}", MAX_TRIANGLES * (3 if name == "vertex" else 1))
    return order, elements


def _are_types(types: list[str]) -> bool:
    if len(types) == 3 and types[0] == "list":
        return _TYPES.get(types[1], "f8")[1] != "8" and "f" not in types[1] and types[2] in _TYPES
    return len(types) == 1 and types[0] in _TYPES


def _property(name: str, types: list[str], order: str) -> _Property:
    # Text is turned into doubles first.
    *length, item = (np.dtype(order + ("f8" if order == "=" else _TYPES[t])) for t in types[-2:])
    name = "corners" if name in ("vertex_indices", "vertex_index") else name
    return _Property(name, item, length[0].itemsize if length else 0)


def _body(source: Source, order: str) -> tuple[NDArray[np.uint8], int]:
    """The file's bytes, with text turned into doubles, and where the first element begins."""
    data = source.text() if order == "=" else source.path.read_bytes()
    if not (end := _END.search(data)):
        raise SurfaceError("It is binary, but was saved as text. Export it again.")
    if order != "=":
        # After a lone CR, an LF is data.
        is_short = end[1] == b"\r\n" and b"\n" not in data[: end.start() + 1]
        return np.frombuffer(data, dtype=np.uint8), end.end() - is_short
    words = Words(data)
    first = np.searchsorted(words.starts, end.end(), "right")
    return words.numbers(np.arange(first, len(words))).view(np.uint8), 0


def _read_element(data: NDArray, start: int, order: str, element: _PlyElement, values: dict) -> int:
    """Put an element's coordinates or corners into `values`, and return where it ends."""
    if not element.properties:
        return start
    wanted = {"vertex": ("x", "y", "z"), "face": ("corners",)}.get(element.name, ())
    layout = np.array([start, len(data), order == ">", len(element.properties)])
    rows = np.array(
        [(p.length_bytes, p.item.itemsize, p.name in wanted) for p in element.properties]
    )
    library = Routines(MPI.COMM_SELF, ("shapes/_formats/records.h",), ("walk_records",), {})
    places, end = library.call("walk_records", element.number, (data, layout, rows), [np.int64] * 2)
    if not len(end):
        raise SurfaceError(
            f"Its header claims {element.number:,} of {element.name!r}, more than it holds. "
            + CUT_SHORT
        )
    kept = [p for p in element.properties if p.name in wanted]
    for index, (name, item, _) in enumerate(kept):
        starts, sizes = places.reshape(-1, len(kept), 2)[:, index].T
        check_polygons(sizes)
        record, step = expand_ranges(np.zeros_like(sizes), sizes)
        windows = sliding_window_view(data if len(data) else np.zeros(8, np.uint8), item.itemsize)
        with np.errstate(invalid="ignore"):
            found = windows[starts[record] + step * item.itemsize].view(item).astype(np.float64)
        values[name] = found.ravel(), sizes
    return int(end[0])
