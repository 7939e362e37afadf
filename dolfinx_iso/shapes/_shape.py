"""A solid as a value: combined, moved and named."""

from collections.abc import Callable
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray
from ufl.core.expr import Expr

from ._checks import common_dimension, number, positive, unit, valid_name, vectors
from ._distance import distance
from ._expression import LevelSetLike, Operation, ShapeNode, face_names
from ._motion import Motion, turn
from ._nearest_face import nearest_face
from ._triangles import Triangles


class Shape:
    """An immutable solid, the set where φ < 0. It is accepted wherever a level set φ is.

    `a & b`, `a | b`, `a - b` and `~a` are the intersection, union, difference and complement.
    Unlike `max` and `min` of level sets, they keep edges and corners sharp, at full order.

    Args:
        level_set: A callable on a (3, N) array, or a UFL expression or continuous Function on the
            background. Or a Shape, to give it a name.
        name: The boundary's name, for `omega.dGamma(name)`. A Shape's faces get it as a prefix.

    Example:
        >>> from dolfinx_iso.shapes import Shape, box
        >>> wavy = Shape(lambda x: x[1] - 0.8 - 0.1 * np.sin(6 * x[0]), name="top")
        >>> (box((0, 0), (2, 1)) & wavy).distance([[0.5], [0.25], [0]])
        array([-0.25])
    """

    __slots__ = ("_dim", "_node")
    _node: ShapeNode
    _dim: int | None

    def __init__(self, level_set: "LevelSetLike | Shape", name: str | None = None) -> None:
        if isinstance(level_set, Shape):
            self._node, self._dim = level_set._node, level_set._dim
        elif isinstance(level_set, Expr) or callable(level_set):
            self._node, self._dim = ShapeNode(Operation.LEVEL_SET, data=level_set), None
        else:
            raise TypeError(
                "The level set must be a Shape, a callable on a (3, N) array, a UFL expression or "
                f"a Function, not {type(level_set).__name__}."
            )
        if name is not None:
            self._node = ShapeNode(Operation.NAME, (self._node,), valid_name(name))

    def __and__(self, other: "Shape | LevelSetLike") -> "Shape":
        return _combined(Operation.AND, self, Shape(other))

    def __or__(self, other: "Shape | LevelSetLike") -> "Shape":
        return _combined(Operation.OR, self, Shape(other))

    def __sub__(self, other: "Shape | LevelSetLike") -> "Shape":
        return self & ~Shape(other)

    def __invert__(self) -> "Shape":
        return _combined(Operation.NOT, self)

    def __rsub__(self, other: LevelSetLike) -> "Shape":
        return Shape(other) - self

    __rand__, __ror__ = __and__, __or__

    def __add__(self, other: object) -> NoReturn:
        raise TypeError("Shapes are not added. Use a | b for a union, and a.translated(offset).")

    def __bool__(self) -> bool:
        raise TypeError("A Shape is neither true nor false. Use &, | and ~ for and, or and not.")

    def __repr__(self) -> str:
        return f"<Shape in {self._dim}D>" if self._dim else "<Shape>"

    @property
    def faces(self) -> tuple[str, ...]:
        """The names of the shape's faces and marks, even of those that Booleans have removed."""
        return face_names(self._node)

    def translated(self, offset: ArrayLike) -> "Shape":
        """A copy, moved by a vector."""
        return _combined(Operation.MOVE, self, data=Motion(offset=self._vector(offset=offset)))

    def rotated(self, angle: float, axis: ArrayLike = (0, 0, 1), centre: ArrayLike = 0) -> "Shape":
        """A copy, turned anticlockwise by an angle in radians about an axis through a point."""
        direction = unit(vectors(axis=axis)[1][0], "axis")
        if self._dim == 2 and direction[:2].any():
            raise ValueError(
                "A 2D shape turns about the axis (0, 0, 1) only. For a point, use centre=."
            )
        if isinstance(centre, Real):
            centre = (float(centre),) * (self._dim or 3)
        motion = turn(number(angle, "angle"), direction, self._vector(centre=centre))
        return _combined(Operation.MOVE, self, data=motion)

    def scaled(self, factor: float) -> "Shape":
        """A copy, enlarged about the origin by a positive factor."""
        return _combined(Operation.MOVE, self, data=Motion(scale=positive(factor, "factor")))

    def marked(self, name: str, where: "Shape | Callable[[NDArray], ArrayLike]") -> "Shape":
        """A copy in which a part of the boundary has one more name.

        Args:
            name: The new name, for `omega.dGamma(name)`.
            where: A Shape that contains this part; its outline keeps the full order. Or a locator
                as in DOLFINx, which says for each column of a (3, N) array whether it belongs.
        """
        if isinstance(where, Shape):
            return _combined(Operation.MARK, self, where, data=valid_name(name))
        if isinstance(where, Expr) or not callable(where):
            raise TypeError(
                "where must be a Shape, or a locator such as lambda x: x[0] > 1, not "
                f"{type(where).__name__}. Wrap a level set in Shape(...)."
            )
        return _combined(Operation.LOCATE, self, data=(valid_name(name), where))

    def distance(self, x: ArrayLike) -> NDArray[np.float64]:
        """The signed distance at the columns of a (3, N) array, negative inside.

        It is exact for each primitive but the cone. Booleans take the larger or smaller value,
        which has the right sign. A level set of your own gives its value, distance or not.
        """
        points = np.asarray(x, dtype=np.float64)
        if points.ndim != 2 or len(points) not in (self._dim or 2, 3):
            raise ValueError(f"The points must have the shape (3, N), not {points.shape}.")
        points = points[: self._dim]
        return distance(self._node, np.pad(points, ((0, 3 - len(points)), (0, 0))))

    def face_at(self, point: ArrayLike) -> str:
        """The name of the face that is nearest to a point, which may be inside or outside.

        A face counts only where it is boundary, and not where a Boolean has removed or buried it.
        A mark counts only on a face that has no name of its own.

        Example:
            >>> from dolfinx_iso.shapes import ball, box
            >>> (box((0, 0), (2, 1)) - ball((2, 1), 0.8, name="notch")).face_at((2, 0.9))
            'notch'
        """
        dim, _ = vectors(point=point)
        return nearest_face(self._node, self._dim or dim, self._vector(point=point))

    def _vector(self, **given: ArrayLike) -> NDArray[np.float64]:
        dim, (vector,) = vectors(**given)
        if (self._dim == 3 and dim == 2) or (self._dim == 2 and vector[2]):
            raise ValueError(
                f"The dimensions are mixed: the shape is {self._dim}D, but the "
                f"{next(iter(given))} has {dim} components."
            )
        return vector


def from_triangles(triangles: Triangles, name: str | None) -> Shape:
    """The shape within a closed surface."""
    return Shape(from_node(ShapeNode(Operation.SURFACE, data=triangles), triangles.dim), name)


def from_node(node: ShapeNode, dim: int | None) -> Shape:
    """The shape of an expression."""
    shape = Shape.__new__(Shape)
    shape._node, shape._dim = node, dim
    return shape


def _combined(operation: Operation, *operands: Shape, data: Any = None) -> Shape:
    node = ShapeNode(operation, tuple(operand._node for operand in operands), data)
    return from_node(node, common_dimension(*(operand._dim for operand in operands)))
