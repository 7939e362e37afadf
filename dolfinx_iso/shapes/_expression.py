"""The nodes of a shape's expression, and a walk through them that needs no recursion."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from ufl.core.expr import Expr

from ._motion import REST, Motion

type LevelSetLike = Callable[[NDArray[np.float64]], ArrayLike] | Expr


class Operation(Enum):
    """The kinds of node in a shape's expression. The comments say what data each carries."""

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
    """A solid that is the intersection of the negative sides of a few analytic surfaces."""

    surfaces: NDArray[np.float64]  # one row of _analytic.py for each face
    names: tuple[str, ...]  # the name of each face
    hull: NDArray[np.float64]  # (n, 3) points; none if the solid is unbounded
    margin: float = 0.0  # the solid lies within this distance of the points' convex hull
    is_square: bool = False  # whether the faces meet at right angles
    frame: object = None  # the `VoxelFrame` whose box it is


class Visit(NamedTuple):
    """A node, with the motion and the prefix for names that the nodes above it give it."""

    node: ShapeNode
    motion: Motion
    prefix: str | None  # None within the shape that says where a mark is, whose faces get no names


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
    """The names of an expression's faces and marks, each once, in the order of its walk."""
    found: list[str | None] = []
    for node, _, prefix in walk(root, marks=True):
        match node.operation:
            case Operation.PRIMITIVE:
                found += [joined(prefix, name) for name in node.data.names]
            case Operation.SURFACE:
                aliases = chain.from_iterable(node.data.aliases.values())
                names = *node.data.names, *(alias.name for alias in aliases if alias.is_listed)
                found += [joined(prefix, name) for name in names]
            case Operation.MARK | Operation.LOCATE:
                name = node.data if node.operation is Operation.MARK else node.data[0]
                found.append(joined(prefix, name))
            case Operation.LEVEL_SET:
                found.append(prefix)
    return tuple(dict.fromkeys(filter(None, found)))


def joined(prefix: str | None, name: str) -> str | None:
    """A prefix and a name joined by a dot. Either may be empty. None if the prefix is None."""
    return None if prefix is None else ".".join(filter(None, (prefix, name)))


def moved_function(function: Callable, motion: Motion) -> Callable:
    """A function of (3, N) points that has moved with its shape."""
    return function if motion is REST else lambda x: function(motion.undo(x))
