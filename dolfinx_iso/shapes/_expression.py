"""The nodes of a shape's expression, and a walk through them that needs no recursion."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from ufl.core.expr import Expr

from ._motion import REST, Motion

type LevelSetLike = Callable[[NDArray[np.float64]], ArrayLike] | Expr


class Operation(Enum):
    """What a node does, and with which data."""

    PRIMITIVE = auto()  # a Primitive
    LEVEL_SET = auto()  # a LevelSetLike
    SURFACE = auto()  # Triangles
    NOT = auto()
    AND = auto()
    OR = auto()
    MOVE = auto()  # a Motion
    NAME = auto()  # a prefix for the names
    MARK = auto()  # a name; the second operand says where
    LOCATE = auto()  # a name and a locator


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class ShapeNode:
    """An operation on other nodes."""

    operation: Operation
    operands: tuple["ShapeNode", ...] = ()
    data: Any = None


class Primitive(NamedTuple):
    """The intersection of a few surfaces.

    Attributes:
        surfaces: Their rows.
        names: Of their faces.
        hull: (n, 3) points, within `margin` of whose convex hull it lies; none if unbounded.
        margin: See `hull`.
        is_square: Whether the faces meet at right angles.
    """

    surfaces: NDArray[np.float64]
    names: tuple[str, ...]
    hull: NDArray[np.float64]
    margin: float = 0.0
    is_square: bool = False


@dataclass(frozen=True, eq=False)
class ImageLevelSet:
    """A level set from an image, and what the user wants done if the domain falls into pieces."""

    function: Callable[[NDArray[np.float64]], NDArray[np.float64]]
    pieces: str | None

    def __call__(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.function(x)


class Visit(NamedTuple):
    """A node, with what the nodes above it do to it. Where a mark is, there are no names."""

    node: ShapeNode
    motion: Motion
    prefix: str | None


def walk(root: ShapeNode, marks: bool) -> Iterator[Visit]:
    """All nodes but motions and prefixes, each after its operands; marks only if asked."""
    stack = [(Visit(root, REST, ""), False)]
    while stack:
        visit, is_done = stack.pop()
        node, motion, prefix = visit
        if is_done or not node.operands:
            yield visit
            continue
        if node.operation is Operation.MOVE:
            motion = motion.after(node.data)
        elif node.operation is Operation.NAME:
            prefix = joined(prefix, node.data)
        elif marks or node.operation not in (Operation.MARK, Operation.LOCATE):
            stack.append((visit, True))
            for other in node.operands[1:]:
                where = node.operation is Operation.MARK
                stack.append((Visit(other, motion, None if where else prefix), False))
        stack.append((Visit(node.operands[0], motion, prefix), False))


def face_names(root: ShapeNode) -> tuple[str, ...]:
    """Each name once, in the order of the expression."""
    found: list[str | None] = []
    for node, _, prefix in walk(root, marks=True):
        match node.operation:
            case Operation.PRIMITIVE | Operation.SURFACE:
                found += [joined(prefix, name) for name in node.data.names]
            case Operation.MARK | Operation.LOCATE:
                found.append(
                    joined(prefix, node.data if node.operation is Operation.MARK else node.data[0])
                )
            case Operation.LEVEL_SET:
                found.append(prefix)
    return tuple(dict.fromkeys(filter(None, found)))


def joined(prefix: str | None, name: str) -> str | None:
    """A name below a prefix. Either may be empty."""
    return None if prefix is None else ".".join(filter(None, (prefix, name)))


def moved_function(function: Callable, motion: Motion) -> Callable:
    """A function of (3, N) points that has moved with its shape."""
    return function if motion is REST else lambda x: function(motion.undo(x))
