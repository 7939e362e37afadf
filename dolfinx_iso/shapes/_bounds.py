"""A box around a shape."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._analytic import AXIS, ORIGIN, moved
from ._expression import Operation, Primitive, ShapeNode, walk
from ._motion import Motion


class _Convex(NamedTuple):
    """The part of a box that lies behind some planes, each a normal and its offset."""

    lower: NDArray[np.float64] = np.full(3, -np.inf)
    upper: NDArray[np.float64] = np.full(3, np.inf)
    planes: NDArray[np.float64] = np.empty((0, 4))


_ALL, _NOTHING = _Convex(), _Convex(np.full(3, np.inf), np.full(3, -np.inf))


def bounds(root: ShapeNode) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The (lower, upper) corners of a box around a shape: ±∞ if unknown, lower > upper if empty."""
    stack: list[tuple[_Convex, _Convex]] = []  # around the inside, and around the outside
    for node, motion, _ in walk(root, marks=False):
        match node.operation:
            case Operation.PRIMITIVE:
                stack.append(_around(node.data, motion))
            case Operation.SURFACE:
                points = node.data.outline(motion)
                stack.append((_Convex(points.min(axis=0), points.max(axis=0)), _ALL))
            case Operation.NOT:
                stack.append(stack.pop()[::-1])
            case Operation.AND | Operation.OR:
                insides, outsides = zip(stack.pop(), stack.pop(), strict=True)
                is_and = node.operation is Operation.AND
                first, second = (_common, _hull) if is_and else (_hull, _common)
                stack.append((first(*insides), second(*outsides)))
            case _:
                stack.append((_ALL, _ALL))
    return _boxed(stack.pop()[0])[:2]


def _around(primitive: Primitive, motion: Motion) -> tuple[_Convex, _Convex]:
    if len(primitive.hull):
        points, margin = motion.apply(primitive.hull), motion.scale * primitive.margin
        return _Convex(points.min(axis=0) - margin, points.max(axis=0) + margin), _ALL
    (row,) = moved(primitive.surfaces, motion)
    plane = np.append(row[AXIS], row[AXIS] @ row[ORIGIN])[None]
    return _Convex(planes=plane), _Convex(planes=-plane)


def _common(a: _Convex, b: _Convex) -> _Convex:
    if a is _ALL or b is _ALL:
        return b if a is _ALL else a
    planes = np.concatenate([a.planes, b.planes])
    return _Convex(np.maximum(a.lower, b.lower), np.minimum(a.upper, b.upper), planes)


def _hull(a: _Convex, b: _Convex) -> _Convex:
    if a is _ALL or b is _ALL:
        return _ALL
    a, b = _boxed(a), _boxed(b)
    return _Convex(np.minimum(a.lower, b.lower), np.maximum(a.upper, b.upper))


def _boxed(convex: _Convex) -> _Convex:
    """The smallest box around a convex set, by a linear program for each direction."""
    if (convex.lower > convex.upper).any():
        return _NOTHING
    if not len(convex.planes):
        return convex
    from scipy.optimize import linprog  # slow to import, and seldom needed

    # The tolerances of linprog are absolute, so lengths are scaled.
    limits = np.column_stack([convex.lower, convex.upper])
    size = np.abs(np.append(convex.planes[:, 3], limits[np.isfinite(limits)])).max() or 1.0
    extremes = np.full(6, np.inf)
    for i, direction in enumerate(np.vstack([-np.eye(3), np.eye(3)])):
        result = linprog(
            -direction,
            convex.planes[:, :3],
            convex.planes[:, 3] / size,
            bounds=limits / size,
            options={"presolve": False},  # which cannot tell unbounded from infeasible
        )
        if result.status == 2:
            return _NOTHING
        if result.success:
            extremes[i] = -result.fun * size
    return _Convex(-extremes[:3], extremes[3:])
