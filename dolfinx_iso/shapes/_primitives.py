"""The solids to start from. Points with two coordinates make 2D shapes."""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._analytic import conic, plane, sphere, toroid
from ._checks import number, positive, unit, vectors
from ._expression import Operation, Primitive, ShapeNode
from ._shape import Shape, from_node


def half_space(point: ArrayLike, normal: ArrayLike, *, name: str | None = None) -> Shape:
    """The half-space behind the plane through a point. The normal points out of it."""
    dim, (origin, direction) = vectors(point=point, normal=normal)
    return _shape(dim, name, [("", plane(origin, unit(direction, "normal")))], [])


def ball(centre: ArrayLike, radius: float, *, name: str | None = None) -> Shape:
    """A ball, or in 2D a disc."""
    (dim, (origin,)), radius = vectors(centre=centre), positive(radius, "radius")
    return _shape(dim, name, [("", sphere(origin, radius))], [origin], margin=radius)


def box(lower: ArrayLike, upper: ArrayLike, *, name: str | None = None) -> Shape:
    """A box between two corners, in 2D a rectangle. Its faces are "x-", "x+", "y-" and so on.

    Example:
        >>> box((0, 0), (2, 1)).distance([[5, 1], [5, 0.25], [0, 0]])
        array([ 5.  , -0.25])
    """
    dim, (low, high) = vectors(lower=lower, upper=upper)
    if (low >= high)[:dim].any():
        raise ValueError(
            f"The box is empty: each coordinate of lower, {lower!r}, must be less than that of "
            f"upper, {upper!r}."
        )
    faces = [
        (letter + end, plane(corner, sign * axis))
        for letter, axis in zip("xyz"[:dim], np.eye(3), strict=False)
        for end, corner, sign in (("-", low, -1), ("+", high, 1))
    ]
    return _shape(dim, name, faces, list(product(*zip(low, high, strict=True))), is_square=True)


def cylinder(start: ArrayLike, end: ArrayLike, radius: float, *, name: str | None = None) -> Shape:
    """A cylinder with the faces "side", "start" and "end". In 2D, a bar of width 2 · radius."""
    return cone(start, end, positive(radius, "radius"), radius, name=name)


def cone(
    start: ArrayLike,
    end: ArrayLike,
    start_radius: float,
    end_radius: float = 0.0,
    *,
    name: str | None = None,
) -> Shape:
    """A cone or a frustum, with the faces "side", "start" and "end".

    One radius may be zero: that end is a tip, and has no face. In 2D it is a triangle or trapezium.
    """
    dim, (first, last) = vectors(start=start, end=end)
    radii = number(start_radius, "start radius"), number(end_radius, "end radius")
    if min(radii) < 0 or max(radii) == 0:
        raise ValueError(f"A cone needs one positive radius and no negative one, not {radii}.")
    axis = unit(last - first, "axis from start to end")
    slope = (radii[1] - radii[0]) / float(axis @ (last - first))
    if dim == 3:
        faces = [("side", conic(first, axis, radii[0], slope, max(radii)))]
    else:
        across = np.array([-axis[1], axis[0], 0])
        normals = [(side - slope * axis) / np.hypot(1, slope) for side in (across, -across)]
        points = first + radii[0] * across, first - radii[0] * across
        faces = [("side", plane(*pair)) for pair in zip(points, normals, strict=True)]
    ends = ("start", plane(first, -axis)), ("end", plane(last, axis))
    faces += [face for face, radius in zip(ends, radii, strict=True) if radius]
    return _shape(dim, name, faces, [first, last], margin=max(radii), is_square=slope == 0)


def torus(
    centre: ArrayLike,
    major_radius: float,
    minor_radius: float,
    axis: ArrayLike = (0, 0, 1),
    *,
    name: str | None = None,
) -> Shape:
    """A solid torus: all points within the minor radius of a circle that has the major radius.

    In 2D it is a ring with the faces "inner" and "outer".
    """
    dim, (origin,) = vectors(centre=centre)
    major, minor = positive(major_radius, "major radius"), positive(minor_radius, "minor radius")
    if minor >= major:
        raise ValueError(f"The minor radius, {minor}, must be less than the major one, {major}.")
    direction = unit(vectors(axis=axis)[1][0], "axis")
    if dim == 3:
        faces = [("", toroid(origin, direction, major, minor))]
        return _shape(dim, name, faces, [origin], margin=major + minor)
    if direction[:2].any():
        raise ValueError("A 2D torus has the axis (0, 0, 1). Leave the axis out.")
    outer = ball(centre, major + minor, name="outer")
    inner = ball(centre, major - minor, name="inner")
    return Shape(outer - inner, name)


def _shape(
    dim: int, name: str | None, faces: list[tuple[str, list[float]]], hull: list, **options: Any
) -> Shape:
    names, rows = zip(*faces, strict=True)
    points: NDArray[np.float64] = np.reshape(hull, (-1, 3))
    primitive = Primitive(np.array(rows, dtype=np.float64), names, points, **options)
    return Shape(from_node(ShapeNode(Operation.PRIMITIVE, data=primitive), dim), name)
