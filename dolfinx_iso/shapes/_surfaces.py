"""Shapes within closed surfaces of triangles, from arrays and from files."""

import codecs
from math import pi
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._parallel import user_path
from ._checks import number, positive, valid_name
from ._formats.frames import note_surface
from ._formats.obj import read_obj
from ._formats.ply import read_ply
from ._formats.source import Source
from ._formats.stl import read_stl
from ._repair.precision import last_place
from ._repair.soup import Soup, SurfaceError, check_count
from ._repair.steps import repaired
from ._shape import Shape, from_triangles
from ._smooth.surface import smoothed
from ._triangles import Triangles

_READERS = {".stl": read_stl, ".obj": read_obj, ".ply": read_ply}
SURFACE_SUFFIXES = (*_READERS, ".step", ".stp")


def polyhedron(
    vertices: ArrayLike,
    facets: ArrayLike,
    *,
    name: str | None = None,
    tolerance: float | None = None,
    angle: float = pi / 6,
    smooth: bool = False,
) -> Shape:
    """The solid within a closed surface of triangles; in 2D, within closed curves of segments.

    The facets may come in any order and orientation, and bodies may touch or overlap. A shell
    within a body is a cavity, unless both are oriented alike. The faces are the areas between
    sharp edges: "face1", "face2", … by the x, then y, then z of their centroids.

    Args:
        vertices: (m, 3) or (m, 2) coordinates.
        facets: (n, 3) or (n, 2) rows of `vertices`.
        name: A prefix for the names of its faces.
        tolerance: The widest gap that is closed. The default is 1e-5 of the surface's size.
        angle: An edge is sharp where the normals differ by more than this, in radians.
        smooth: Whether to curve the surface between its sharp edges, through the same vertices.

    Example:
        >>> polyhedron([(0, 0), (1, 0), (0, 1)], [(0, 1), (1, 2), (2, 0)]).faces
        ('face1', 'face2', 'face3')
    """
    _check_options(name, tolerance, angle, smooth)
    try:
        points, rows = _arrays(vertices, facets)
        soup = Soup(points, rows, np.full(len(rows), -1))
        return from_triangles(_surface(soup, tolerance, angle, smooth), name)
    except SurfaceError as error:
        raise ValueError(f"Cannot make the polyhedron. {error}") from None


def read_surface(
    path: str | PathLike,
    *,
    name: str | None = None,
    tolerance: float | None = None,
    angle: float = pi / 6,
    encoding: str | None = None,
    smooth: bool = False,
) -> Shape:
    """The solid in an STL, OBJ, PLY or STEP file, in the file's own unit of length.

    The surface is repaired as by `polyhedron`. Its faces are the OBJ groups, the STL solids or the
    STEP faces, and otherwise the areas between sharp edges. Each rank that calls this reads the
    file itself, without communication.

    Args:
        path: The file, whose extension tells the format.
        name: A prefix for the names of its faces.
        tolerance: For STEP, how far the triangles may lie from the true faces; by default 1e-4 of
            the solid's size. Otherwise the widest gap that is closed; by default 1e-5 of the size.
        angle: An edge is sharp where the normals differ by more than this, in radians.
        encoding: The encoding of the names in the file, if it is not UTF-8.
        smooth: Whether to curve the surface between its sharp edges, through the same vertices.
            The faces of a STEP file are curved in any case.
    """
    _check_options(name, tolerance, angle, smooth)
    if encoding is not None:
        codecs.lookup(encoding)
    path = user_path(path)
    if not path.exists():
        raise FileNotFoundError(
            f"There is no file {path.absolute()}. Check the path; every rank must see it."
        )
    try:
        return from_triangles(_read(path, tolerance, angle, encoding, smooth), name)
    except SurfaceError as error:
        raise ValueError(f"Cannot read {path}. {error}") from None
    except MemoryError:
        raise MemoryError(
            f"There is not enough memory to read {path}, which every rank does by itself. Use "
            "fewer ranks, coarsen the surface, or for STEP raise the tolerance."
        ) from None


def _read(
    path: Path, tolerance: float | None, angle: float, encoding: str | None, smooth: bool
) -> Triangles:
    suffix = path.suffix.lower()
    if not path.is_file():
        raise SurfaceError("It is a folder or a device. Give the path of a file.")
    if suffix not in SURFACE_SUFFIXES:
        raise SurfaceError(
            f"Its extension is not one of {', '.join(SURFACE_SUFFIXES)}. Export the part in one "
            "of these formats; if it has one, unpack or rename the file."
        )
    source = Source(path, encoding)
    if suffix in _READERS:
        soup = _READERS[suffix](source)
        note_surface(source)
        if not len(soup.facets):
            raise SurfaceError("It has no triangles. Export the part's whole surface.")
        return _surface(soup, tolerance, angle, smooth)
    from ._formats.step import read_step  # Open CASCADE is optional, and slow to load

    return read_step(source, tolerance)


def _surface(soup: Soup, tolerance: float | None, angle: float, smooth: bool) -> Triangles:
    flat = repaired(soup, tolerance, angle)
    return smoothed(flat, angle, last_place(soup.vertices[soup.facets[:, 0]])) if smooth else flat


def _check_options(name: str | None, tolerance: float | None, angle: float, smooth: bool) -> None:
    if not isinstance(smooth, bool | np.bool_):
        raise TypeError(f"smooth must be True or False, not {smooth!r}.")
    if name is not None:
        valid_name(name)
    if tolerance is not None:
        positive(tolerance, "tolerance")
    if not 0 <= number(angle, "angle") <= pi:
        raise ValueError(f"The angle is in radians, from 0 to π, and cannot be {angle!r}.")


def _arrays(vertices: ArrayLike, facets: ArrayLike) -> tuple[NDArray, NDArray]:
    try:
        points, rows = np.asarray(vertices), np.asarray(facets)
    except ValueError:
        raise SurfaceError("All vertices must have one length, and so must all facets.") from None
    if points.shape[1:] not in ((2,), (3,)) or points.dtype.kind not in "fiu":
        raise SurfaceError(
            f"The vertices must be real, with the shape (m, 3) or (m, 2), not {points.dtype} "
            f"with the shape {points.shape}."
        )
    if rows.shape[1:] != points.shape[1:] or not len(rows) or rows.dtype.kind not in "iu":
        dim = points.shape[1]
        raise SurfaceError(
            f"In {dim}D the facets must be integers with the shape (n, {dim}) and n > 0, not "
            f"{rows.dtype} with the shape {rows.shape}."
        )
    check_count(len(rows))
    if (is_bad := (rows < 0) | (rows >= len(points))).any():
        raise SurfaceError(
            f"Facet {np.argwhere(is_bad)[0, 0]} has the index {rows[is_bad][0]}, but the vertices "
            f"count from 0 to {len(points) - 1}."
        )
    return np.ascontiguousarray(points, dtype=np.float64), rows.astype(np.int64)
