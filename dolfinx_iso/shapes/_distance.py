"""The signed distance from a shape."""

import numpy as np
from numpy.typing import NDArray
from ufl.core.expr import Expr

from ._analytic import distances, moved
from ._expression import Operation, Primitive, ShapeNode, walk
from ._motion import Motion


def distance(root: ShapeNode, x: NDArray[np.float64]) -> NDArray[np.float64]:
    """The signed distance from a shape's expression, at the columns of a (3, N) array."""
    stack: list[NDArray[np.float64]] = []
    for node, motion, _ in walk(root, marks=False):
        match node.operation:
            case Operation.PRIMITIVE:
                stack.append(_from_primitive(node.data, motion, x))
            case Operation.SURFACE:
                stack.append(motion.scale * node.data.distances(motion.undo(x)[: node.data.dim].T))
            case Operation.LEVEL_SET if isinstance(node.data, Expr):
                raise TypeError(
                    "This shape has a UFL expression or a Function in it, which has no values "
                    "without its mesh. Give that level set as a callable on a (3, N) array."
                )
            case Operation.LEVEL_SET:
                stack.append(motion.scale * np.reshape(node.data(motion.undo(x)), x.shape[1]))
            case Operation.NOT:
                stack.append(-stack.pop())
            case _:
                combine = np.maximum if node.operation is Operation.AND else np.minimum
                stack.append(combine(stack.pop(), stack.pop()))
    return stack.pop()


def _from_primitive(primitive: Primitive, motion: Motion, x: NDArray) -> NDArray[np.float64]:
    values = distances(moved(primitive.surfaces, motion).T[..., None], x)
    highest = values.max(axis=0)
    if not primitive.is_square:
        return highest
    return np.linalg.norm(np.maximum(values, 0), axis=0) + np.minimum(highest, 0)
