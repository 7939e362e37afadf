"""The header of a PLY file: its elements, and which of their properties make the surface."""

import re
from typing import NamedTuple

import numpy as np

from .._repair.soup import MAX_TRIANGLES, SurfaceError, check_count
from .source import CUT_SHORT, Source

TEXT = "="  # in place of a byte order
END = re.compile(rb"[\r\n][ \t]*end_header[ \t]*(\r\n|\r|\n|$)", re.IGNORECASE)

_ORDERS = {"ascii": TEXT, "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"half": "f2", "float": "f4", "double": "f8"}
_TYPES |= {f"float{8 * n}": f"f{n}" for n in (2, 4, 8)}
_TYPES |= {f"{u}int{8 * n}": f"{u or 'i'}{n}" for u in ("", "u") for n in (1, 2, 4, 8)}
# The names that programs give to each thing, the most usual first.
_VERTICES = ("vertex", "vertices", "point", "points")
_LISTS = {
    "polygons": ("face", "faces", "polygon", "polygons", "triangle", "triangles"),
    "strips": ("tristrips", "tristrip", "triangle_strips"),
}
_CORNERS = ("vertex_indices", "vertex_index", "vertex_indexes", "vertex_ids", "vertices", "indices")


class Property(NamedTuple):
    """A number or a list that each record of an element has."""

    name: str
    item: np.dtype
    length_bytes: int  # the size of the count before a list, and 0 for a scalar


class PlyElement(NamedTuple):
    """A number of records with the same properties."""

    name: str
    number: int
    properties: list[Property]
    roles: dict[int, str]  # "x", "y", "z", "polygons" or "strips", by the property's index


def read_header(source: Source) -> tuple[str, list[PlyElement]]:
    """The byte order, or TEXT, and the elements. The types of a text's properties are doubles."""
    if source.text_head[:3].lower() != b"ply":
        raise SurfaceError("It is not PLY, which begins with 'ply'. Check its extension.")
    if not (end := END.search(source.text_head) or END.search(source.text())):
        raise SurfaceError(f"Its header has no 'end_header'. {CUT_SHORT}")
    order, elements = "", []
    for line in end.string[: end.start()].lower().split(b"\n"):
        match line.replace(b"\0", b" ").decode("ascii", errors="replace").split():
            case ["format", kind, *_] if kind in _ORDERS:
                order = _ORDERS[kind]
            case ["element", name, digits] if digits.isdigit() and len(digits) < 30:
                elements.append(PlyElement(name, int(digits), [], {}))
            case ["property", *words] if order and elements and (new := _property(words, order)):
                elements[-1].properties.append(new)
            case ["format" | "element" | "property", *_]:
                raise SurfaceError(
                    f"Its header has the unsupported or invalid line {line!r}. Export it again "
                    "with only vertices and faces, or as STL."
                )
    _assign_roles(elements)
    _check_sizes(elements, order, source.size)
    return order, elements


def _property(words: list[str], order: str) -> Property | None:
    """The property that some words declare, if they do. Its name may have blanks."""
    types, name = (words[1:3], words[3:]) if words[:1] == ["list"] else (words[:1], words[1:])
    if not name or not all(kind in _TYPES for kind in types):
        return None
    *length, item = (np.dtype(order + ("f8" if order == TEXT else _TYPES[t])) for t in types)
    if length and length[0].kind == "f" and order != TEXT:
        return None
    return Property(" ".join(name), item, length[0].itemsize if length else 0)


def _assign_roles(elements: list[PlyElement]) -> None:
    def find(owners: tuple[str, ...], names: tuple[str, ...], role: str) -> bool:
        places = {
            (element.name, item.name): (element, index)
            for element in elements
            for index, item in enumerate(element.properties)
            if (item.length_bytes > 0) == (role in _LISTS)
        }
        found = [
            places[owner, name] for owner in owners for name in names if (owner, name) in places
        ]
        for element, index in found[:1]:
            element.roles[index] = role
        return bool(found)

    if not all([find(_VERTICES, (axis,), axis) for axis in "xyz"]):
        raise SurfaceError("Its header declares no vertices with x, y and z. Export it again.")
    if not any([find(owners, _CORNERS, role) for role, owners in _LISTS.items()]):
        raise SurfaceError(
            "It has no faces with a list 'vertex_indices', so it may be a point cloud. Export a "
            "surface of triangles."
        )


def _check_sizes(elements: list[PlyElement], order: str, size: int) -> None:
    least = 0
    for name, number, properties, roles in elements:
        sizes = (2 if order == TEXT else p.length_bytes or p.item.itemsize for p in properties)
        least += number * sum(sizes)
        if least > size:
            raise overclaimed(name, number)
        if roles:
            check_count(number, f"of {name!r}", MAX_TRIANGLES * (3 if "x" in roles.values() else 1))


def overclaimed(name: str, number: int) -> SurfaceError:
    """The error for an element that has fewer records than the header says."""
    return SurfaceError(
        f"Its header claims {number:,} of {name!r}, more than it holds. {CUT_SHORT}"
    )
