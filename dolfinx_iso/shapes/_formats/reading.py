"""What all readers of surface files begin with."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from math import pi
from os import PathLike

from ..._parallel import user_path
from .._checks import number, positive, valid_name
from .._repair.soup import Soup, SurfaceError
from .frames import note_surface
from .obj import read_obj
from .ply import read_ply
from .source import Source
from .stl import read_stl

_READERS = {".stl": read_stl, ".obj": read_obj, ".ply": read_ply}
SURFACE_SUFFIXES = (*_READERS, ".step", ".stp")


def check_options(name: str | None, tolerance: float | None, angle: float) -> None:
    """Raise unless these are valid options for making a shape of a surface."""
    if name is not None:
        valid_name(name)
    if tolerance is not None:
        positive(tolerance, "tolerance")
    if not 0 <= number(angle, "angle") <= pi:
        raise ValueError(f"The angle is in radians, from 0 to π, and cannot be {angle!r}.")


@contextmanager
def opened(given: str | PathLike, encoding: str | None) -> Iterator[Source]:
    """A surface file to read. The errors that are raised meanwhile get its name."""
    if encoding is not None:
        codecs.lookup(encoding)
    path = user_path(given)
    if not path.exists():
        raise FileNotFoundError(
            f"There is no file {path.absolute()}. Check the path; every rank must see it."
        )
    try:
        if not path.is_file():
            raise SurfaceError("It is a folder or a device. Give the path of a file.")
        if path.suffix.lower() not in SURFACE_SUFFIXES:
            raise SurfaceError(
                f"Its extension is not one of {', '.join(SURFACE_SUFFIXES)}. Export the part in "
                "one of these formats; if it has one, unpack or rename the file."
            )
        yield Source(path, encoding)
    except SurfaceError as error:
        raise ValueError(f"Cannot read {path}. {error}") from None
    except MemoryError:
        raise MemoryError(
            f"There is not enough memory to read {path}, which every rank does by itself. Use "
            "fewer ranks, coarsen the surface, or for STEP raise the tolerance."
        ) from None


def read_soup(source: Source) -> Soup | None:
    """The triangles of an STL, OBJ or PLY file, or None for STEP."""
    if not (reader := _READERS.get(source.path.suffix.lower())):
        return None
    soup = reader(source)
    note_surface(source)
    if not len(soup.facets):
        raise SurfaceError("It has no triangles. Export the part's whole surface.")
    return soup
