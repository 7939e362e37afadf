"""Walks through UFL expressions, without the reference cycles that UFL's algorithms leave."""

from collections.abc import Callable, Iterable

import ufl
from ufl import classes
from ufl.core.expr import Expr

from .._adapter.expressions import with_operands

_SPECIAL = classes.BaseFormOperator, classes.Power, classes.BesselFunction


def mesh_of(terminal: Expr) -> ufl.Mesh:
    """The mesh of a function or geometric quantity."""
    (domain,) = terminal.ufl_domains()
    return domain


def fixed_operand(node: Expr) -> Expr | None:
    """A node's literal exponent or Bessel order, or None. It shapes the code, so it is no data."""
    if isinstance(node, classes.Power) and isinstance(node.ufl_operands[1], classes.RealValue):
        return node.ufl_operands[1]
    return node.ufl_operands[0] if isinstance(node, classes.BesselFunction) else None


def operands_to_visit(node: Expr) -> tuple[Expr, ...]:
    """The operands of a node, except a literal exponent or a Bessel order."""
    if not isinstance(node, _SPECIAL):
        return node.ufl_operands
    if isinstance(node, classes.BaseFormOperator):
        raise NotImplementedError(
            f"{type(node).__name__} is not supported on cut geometry. Interpolate it into a "
            "Function first."
        )
    if fixed_operand(node) is None:
        return node.ufl_operands
    return node.ufl_operands[:1] if isinstance(node, classes.Power) else node.ufl_operands[1:]


def postorder[T](root: T, operands: Callable[[T], Iterable[T]]) -> list[T]:
    """Each node under `root` once, after the nodes that `operands` gives for it."""
    result, seen, stack = [], {id(root)}, [(root, iter(operands(root)))]
    while stack:
        for child in stack[-1][1]:
            if id(child) not in seen:
                seen.add(id(child))
                stack.append((child, iter(operands(child))))
                break
        else:
            result.append(stack.pop()[0])
    return result


def nodes_of(expression: Expr) -> list[Expr]:
    """All nodes of an expression, each after its operands."""
    return postorder(expression, lambda node: node.ufl_operands)


def rewritten(
    expression: Expr, stand_in: Callable[[Expr], Expr], *, everywhere: bool = False
) -> Expr:
    """The expression with `stand_in` applied to each terminal, or `everywhere` to each node.

    Unlike `ufl.replace`, this expands no derivative.
    """
    done: dict[int, Expr] = {}
    for node in nodes_of(expression):
        operands = [done[id(operand)] for operand in node.ufl_operands]
        is_same = all(new is old for new, old in zip(operands, node.ufl_operands, strict=True))
        result = node if is_same else with_operands(node, operands)
        is_replaced = everywhere or isinstance(node, classes.Terminal)
        done[id(node)] = stand_in(result) if is_replaced else result
    return done[id(expression)]
