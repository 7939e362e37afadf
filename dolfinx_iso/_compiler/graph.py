"""Scalar expressions as a graph in which equal subexpressions are one node."""

from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any, NamedTuple

from .layout import Leaf


class Node(NamedTuple):
    """An operation on earlier nodes, or a leaf with its data."""

    operation: str
    operands: tuple[int, ...] = ()
    data: Any = None


class Graph:
    """Builds nodes, named by integers, and folds what is trivial.

    The operations are "number", "uniform", "weight", "leaf", "select", "call" (a C function)
    and C's infix operators.
    """

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._names: dict[Node, int] = {}
        self._derivatives: dict[int | None, dict[int, int]] = {}
        self.zero, self.one = self.number(0.0), self.number(1.0)

    def node(self, operation: str, *operands: int, data: Any = None) -> int:
        """The node for exactly this operation."""
        node = Node(operation, operands, data)
        if node not in self._names:
            self._names[node] = len(self.nodes)
            self.nodes.append(node)
        return self._names[node]

    def number(self, value: float) -> int:
        """A literal."""
        return self.node("number", data=float(value))

    def value(self, a: int) -> float | None:
        """The value of a literal, and None for other nodes."""
        return self.nodes[a].data if self.nodes[a].operation == "number" else None

    def add(self, a: int, b: int) -> int:
        """a + b."""
        x, y = self.value(a), self.value(b)
        if x is not None and y is not None:
            return self.number(x + y)
        if self.zero in (a, b):
            return b if a == self.zero else a
        return self.node("+", *sorted((a, b)))

    def sum(self, terms: Iterable[int]) -> int:
        """The sum of any number of nodes."""
        return reduce(self.add, terms, self.zero)

    def multiply(self, a: int, b: int) -> int:
        """a b."""
        x, y = self.value(a), self.value(b)
        if x is not None and y is not None:
            return self.number(x * y)
        if self.zero in (a, b):
            return self.zero
        if self.one in (a, b):
            return b if a == self.one else a
        return self.node("*", *sorted((a, b)))

    def subtract(self, a: int, b: int) -> int:
        """a - b."""
        return self.add(a, self.multiply(self.number(-1), b))

    def divide(self, a: int, b: int) -> int:
        """a / b, through the reciprocal, which many quotients share."""
        return self.multiply(a, self.one if b == self.one else self.node("/", self.one, b))

    def power(self, a: int, b: int) -> int:
        """a to the power b."""
        exponent = self.value(b)
        if exponent == 0.5:
            return self.call("sqrt", a)
        if exponent is None or not exponent.is_integer() or abs(exponent) > 16:
            return self.call("pow", a, b)
        product = reduce(self.multiply, [a] * abs(int(exponent)), self.one)
        return product if exponent >= 0 else self.divide(self.one, product)

    def call(self, function: str, *operands: int) -> int:
        """A function of the C library."""
        return self.node("call", *operands, data=function)

    def select(self, condition: int, a: int, b: int) -> int:
        """a if the condition holds, else b."""
        return a if a == b else self.node("select", condition, a, b)

    def reachable(self, roots: Iterable[int]) -> list[int]:
        """All nodes that the roots depend on, operands first."""
        seen = set(roots)
        pending = list(seen)
        while pending:
            fresh = set(self.nodes[pending.pop()].operands) - seen
            seen |= fresh
            pending.extend(fresh)
        return sorted(seen)

    def differentiate(self, root: int, axis: int | None) -> int:
        """The derivative along a reference axis, or along the physical normal for None."""
        known = self._derivatives.setdefault(axis, {})
        if root not in known:
            for name in self.reachable([root]):
                if name not in known:
                    known[name] = self._derivative(name, axis, known.__getitem__)
        return known[root]

    def _derivative(self, name: int, axis: int | None, derivative: Callable[[int], int]) -> int:
        operation, operands, data = self.nodes[name]
        if operation == "leaf":
            return self._leaf_derivative(data, axis)
        slopes = [derivative(operand) for operand in operands]
        if operation == "select":
            return self.select(operands[0], *slopes[1:])
        if operation not in ("+", "*", "/", "call") or set(slopes) == {self.zero}:
            return self.zero
        if operation == "+":
            return self.add(*slopes)
        if operation == "*":
            return self.sum(map(self.multiply, slopes, operands[::-1]))
        if operation == "/":
            return self.subtract(self.zero, self.multiply(self.multiply(name, name), slopes[1]))
        if set(slopes[1:]) - {self.zero}:
            raise NotImplementedError(_NO_RULE.format(data))
        return self.multiply(self._outer_derivative(name), slopes[0])

    def _leaf_derivative(self, leaf: Leaf, axis: int | None) -> int:
        if axis is None:
            higher = self.node("leaf", data=leaf._replace(order=leaf.order + 1))
            return self.multiply(self.number(leaf.order + 1), higher)
        counts = tuple(count + (i == axis) for i, count in enumerate(leaf.derivative))
        return self.node("leaf", data=leaf._replace(derivative=counts))

    def _outer_derivative(self, name: int) -> int:
        _, (a, *others), function = self.nodes[name]
        match function:
            case "sqrt":
                return self.divide(self.number(0.5), name)
            case "pow":
                return self.multiply(others[0], self.power(a, self.subtract(others[0], self.one)))
            case "exp":
                return name
            case "log":
                return self.divide(self.one, a)
            case "sin":
                return self.call("cos", a)
            case "cos":
                return self.subtract(self.zero, self.call("sin", a))
            case "fabs":
                return self.call("copysign", self.one, a)
            case "copysign":
                return self.zero
        raise NotImplementedError(_NO_RULE.format(function))


_NO_RULE = (
    "normal_derivative cannot differentiate the function '{}'. Interpolate that part of its "
    "operand into a Function."
)


def factorise(graph: Graph, root: int) -> dict[tuple[Leaf, ...], int]:
    """Write a multilinear expression as a sum of (factor without arguments) * (arguments)."""
    sums: dict[int, dict[tuple[Leaf, ...], int]] = {}
    for name in graph.reachable([root]):
        operation, operands, data = graph.nodes[name]
        parts = [sums[operand] for operand in operands]
        terms: dict[tuple[Leaf, ...], int] = {}
        if operation == "leaf" and data.kind == "argument":
            terms = {(data,): graph.one}
        elif not any(key for part in parts for key in part):
            terms = {} if name == graph.zero else {(): name}
        elif operation == "*":
            for left, a in parts[0].items():
                for right, b in parts[1].items():
                    key = tuple(sorted(left + right))
                    terms[key] = graph.add(terms.get(key, graph.zero), graph.multiply(a, b))
        else:
            # UFL's arity check leaves only sums and conditionals.
            for key in parts[-2] | parts[-1]:
                a, b = (part.get(key, graph.zero) for part in parts[-2:])
                terms[key] = (
                    graph.add(a, b) if operation == "+" else graph.select(operands[0], a, b)
                )
        sums[name] = terms
    return {key: factor for key, factor in sums[root].items() if factor != graph.zero}
