"""Shapes within closed surfaces of triangles, from arrays and from files."""

from math import pi
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._formats.reading import check_options, opened, read_soup
from ._repair.soup import Soup, SurfaceError, check_count
from ._repair.steps import repaired
from ._shape import Shape, from_triangles
from ._smooth.surface import smoothed
from ._triangles import Triangles


def polyhedron(
    vertices: ArrayLike,
    facets: ArrayLike,
    *,
    name: str | None = None,
    tolerance: float | None = None,
    angle: float = pi / 6,
    smooth: bool = False,
    cap: bool = False,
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
        cap: Whether to close flat open ends by faces "cap1", "cap2", …, in that order too.

    Example:
        >>> polyhedron([(0, 0), (1, 0), (0, 1)], [(0, 1), (1, 2), (2, 0)]).faces
        ('face1', 'face2', 'face3')
    """
    check_surface_options(name, tolerance, angle, smooth, cap)
    try:
        points, rows = _arrays(vertices, facets)
        soup = Soup(points, rows, np.full(len(rows), -1))
        return from_triangles(_surface(soup, tolerance, angle, smooth, cap), name)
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
    cap: bool = False,
) -> Shape:
    """The solid in an STL, OBJ, PLY or STEP file, in the file's own unit of length.

    The surface is repaired as by `polyhedron`. Its faces are the OBJ groups, the STL solids or the
    STEP faces, and otherwise the areas between sharp edges. Each rank that calls this reads the
    file itself, without communication.

    Args:
        path: The file, whose extension tells the format.
        name: A prefix for the names of its faces.
        tolerance: For STEP, how far the flat triangles may lie from the true faces, which matters
            for a geometry of degree 1; by default 1e-4 of the solid's size. Otherwise the widest
            gap that is closed; by default 1e-5 of the size.
        angle: An edge is sharp where the normals differ by more than this, in radians.
        encoding: The encoding of the names in the file, if it is not UTF-8.
        smooth: Whether to curve the surface between its sharp edges, through the same vertices.
            The faces of a STEP file are curved in any case.
        cap: Whether to close the flat open ends of an STL, OBJ or PLY by faces "cap1", "cap2", …
    """
    check_surface_options(name, tolerance, angle, smooth, cap)
    with opened(path, encoding) as source:
        if soup := read_soup(source):
            return from_triangles(_surface(soup, tolerance, angle, smooth, cap), name)
        from ._formats.step import read_step  # Open CASCADE is optional, and slow to load

        return from_triangles(read_step(source, tolerance), name)


def _surface(
    soup: Soup, tolerance: float | None, angle: float, smooth: bool, cap: bool
) -> Triangles:
    flat = repaired(soup, tolerance, angle, cap)
    return smoothed([flat], angle, soup)[0] if smooth else flat


def check_surface_options(
    name: str | None, tolerance: float | None, angle: float, smooth: bool, cap: bool = False
) -> None:
    """Raise unless these are valid options for a surface that may be smoothed."""
    for key, value in ("smooth", smooth), ("cap", cap):
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{key} must be True or False, not {value!r}.")
    check_options(name, tolerance, angle)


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
