"""Scalar expressions as a graph in which equal subexpressions are one node."""

from collections.abc import Callable, Iterable
from functools import reduce
from math import pi, sqrt
from typing import Any, NamedTuple

from .layout import Leaf

NOT_MULTILINEAR = (
    "Each term of a form must be linear in each of its test and trial functions. Separate a "
    "residual with ufl.lhs and ufl.rhs, or use a Function and ufl.derivative if it is nonlinear. "
    "In iso.nitsche, a nonlinear law needs flux=(law(u), ufl.derivative(law(u), u, v))."
)


class Node(NamedTuple):
    """An operation on earlier nodes, or a leaf with its data."""

    operation: str
    operands: tuple[int, ...] = ()
    data: Any = None


class Graph:
    """Builds nodes, named by integers, and folds what is trivial.

    The operations are "number", "uniform", "weight", "leaf", "select", "call" (a C function),
    "symbol" (a variable to differentiate by) and C's infix operators. Folding changes no
    rounding, since a comparison in the integrand could expose that.
    """

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._names: dict[Node, int] = {}
        self._derivatives: dict[int | None, dict[int, int]] = {}
        self.zero, self.one = self.number(0.0), self.number(1.0)

    def node(self, operation: str, *operands: int, data: Any = None) -> int:
        """The node for exactly this operation, without folding. It is added if it is new."""
        node = Node(operation, operands, data)
        if node not in self._names:
            self._names[node] = len(self.nodes)
            self.nodes.append(node)
        return self._names[node]

    def number(self, value: float) -> int:
        """The node for a literal number."""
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
        """a * b."""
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
        """a / b."""
        return a if a == self.zero or b == self.one else self.node("/", a, b)

    def power(self, a: int, b: int) -> int:
        """a to the power b."""
        simple = {0.0: self.one, 1.0: a}
        exponent = self.value(b)
        return simple[exponent] if exponent in simple else self.call("pow", a, b)

    def call(self, function: str, *operands: int) -> int:
        """The node that calls a function of the C library."""
        return self.node("call", *operands, data=function)

    def select(self, condition: int, a: int, b: int) -> int:
        """a if the condition holds, else b."""
        return a if a == b else self.node("select", condition, a, b)

    def compare(self, operator: str, a: int, b: int) -> int:
        """The node that applies one of C's comparisons or logical operators to a and b."""
        return self.node(operator, a, b)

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
        """The derivative of `root` along a reference axis, or for None the physical normal."""

        def slope(name: int) -> int:
            operation, _, leaf = self.nodes[name]
            if operation != "leaf" or leaf.kind == "normal":
                return self.zero
            if axis is None:
                higher = self.node("leaf", data=leaf._replace(order=leaf.order + 1))
                return self.multiply(self.number(leaf.order + 1), higher)
            counts = tuple(count + (i == axis) for i, count in enumerate(leaf.derivative))
            return self.node("leaf", data=leaf._replace(derivative=counts))

        return self.chain_rule(root, slope, self._derivatives.setdefault(axis, {}))

    def chain_rule(self, root: int, slope: Callable[[int], int], known: dict[int, int]) -> int:
        """Differentiate `root`, given the derivative `slope(a)` of each leaf a. `known` caches."""
        if root not in known:
            for name in self.reachable([root]):
                if name not in known:
                    slopes = [known[operand] for operand in self.nodes[name].operands]
                    known[name] = self._derivative(name, slopes) if slopes else slope(name)
        return known[root]

    def _derivative(self, name: int, slopes: list[int]) -> int:
        operation, operands, _ = self.nodes[name]
        if set(slopes) == {self.zero}:
            return self.zero
        match operation:
            case "select":
                return self.select(operands[0], *slopes[1:])
            case "+":
                return self.add(*slopes)
            case "*":
                return self.sum(map(self.multiply, slopes, operands[::-1]))
            case "/":
                numerator = self.subtract(slopes[0], self.multiply(name, slopes[1]))
                return self.divide(numerator, operands[1])
            case "call":
                return self.sum(map(self.multiply, self._partial_derivatives(name), slopes))
        return self.zero  # a comparison

    def _partial_derivatives(self, name: int) -> list[int]:
        """The derivatives of a call to a C function, by each of its operands."""
        _, operands, function = self.nodes[name]
        a, b, zero, one = operands[0], operands[-1], self.zero, self.one
        square = self.multiply(a, a)
        match function:
            case "sqrt":
                return [self.divide(self.number(0.5), name)]
            case "pow":
                by_base = self.multiply(b, self.power(a, self.subtract(b, one)))
                return [by_base, self.multiply(name, self.call("log", a))]
            case "exp":
                return [name]
            case "log":
                return [self.divide(one, a)]
            case "sin" | "sinh" | "cosh":
                return [self.call({"sin": "cos", "sinh": "cosh", "cosh": "sinh"}[function], a)]
            case "cos":
                return [self.subtract(zero, self.call("sin", a))]
            case "tan":
                return [self.add(one, self.multiply(name, name))]
            case "tanh":
                return [self.subtract(one, self.multiply(name, name))]
            case "asin" | "acos":
                sign = self.number(1 if function == "asin" else -1)
                return [self.divide(sign, self.call("sqrt", self.subtract(one, square)))]
            case "atan":
                return [self.divide(one, self.add(one, square))]
            case "atan2":
                length = self.add(square, self.multiply(b, b))
                return [self.divide(b, length), self.divide(self.subtract(zero, a), length)]
            case "erf":
                bell = self.call("exp", self.subtract(zero, square))
                return [self.multiply(self.number(2 / sqrt(pi)), bell)]
            case "fabs":
                return [self.subtract(self.node(">", a, zero), self.node("<", a, zero))]
            case "hypot":
                at_origin = self.node("==", name, zero)
                return [self.select(at_origin, zero, self.divide(x, name)) for x in operands]
            case "fmin" | "fmax":
                first = self.node("<" if function == "fmin" else ">", a, b)
                return [first, self.subtract(one, first)]
            case "jn" | "yn":
                orders = (self.add(a, self.number(step)) for step in (-1, 1))
                lower, higher = (self.call(function, order, b) for order in orders)
                return [zero, self.multiply(self.number(0.5), self.subtract(lower, higher))]
        raise NotImplementedError(f"The derivative of the function '{function}' is not supported.")


def factorise(graph: Graph, root: int) -> dict[tuple[Leaf, ...], int]:
    """A multilinear expression as {a product of argument leaves: its argument-free factor}."""
    sums: dict[int, dict[tuple[Leaf, ...], int]] = {}
    for name in graph.reachable([root]):
        operation, operands, data = graph.nodes[name]
        inputs = [sums[operand] for operand in operands]
        terms: dict[tuple[Leaf, ...], int] = {}
        if operation == "leaf" and data.kind == "argument":
            terms = {(data,): graph.one}
        elif not any(key for summands in inputs for key in summands):
            terms = {} if name == graph.zero else {(): name}
        elif operation == "*":
            for left, a in inputs[0].items():
                for right, b in inputs[1].items():
                    key = tuple(sorted(left + right))
                    terms[key] = graph.add(terms.get(key, graph.zero), graph.multiply(a, b))
        elif operation == "/" and not any(inputs[1]):
            terms = {key: graph.divide(a, operands[1]) for key, a in inputs[0].items()}
        elif operation == "+" or (operation == "select" and not any(inputs[0])):
            for key in inputs[-2] | inputs[-1]:
                pair = [summands.get(key, graph.zero) for summands in inputs[-2:]]
                is_sum = operation == "+"
                terms[key] = graph.add(*pair) if is_sum else graph.select(operands[0], *pair)
        else:
            raise ValueError(NOT_MULTILINEAR)
        sums[name] = terms
    return {key: factor for key, factor in sums[root].items() if factor != graph.zero}
