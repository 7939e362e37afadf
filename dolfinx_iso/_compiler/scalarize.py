"""Spells out a lowered UFL expression, component by component, in a scalar graph."""

from functools import cache

import numpy as np
import ufl
from ufl import classes
from ufl.core.expr import Expr

from .._adapter.expressions import operation_name
from .._quadrature.region import Support
from . import layout
from .complex_graph import ComplexGraph
from .layout import Leaf
from .lowering import Lowered
from .markers import NormalDerivative, ShapeMarker, shape_derivative_parts
from .quantities import Component, Quantities
from .traversal import mesh_of

Bindings = dict[int, int]

_C_FUNCTIONS = {
    "ln": "log",
    "cyl_bessel_j": "jn",
    "cyl_bessel_y": "yn",
    classes.Abs: "fabs",
    classes.Atan2: "atan2",
    classes.MinValue: "fmin",
    classes.MaxValue: "fmax",
}


class Scalarizer:
    """Translates the components of one lowered expression into nodes of its `graph`."""

    def __init__(self, lowered: Lowered, support: Support, dim: int) -> None:
        self.graph = ComplexGraph()
        self._lowered, self._support, self._dim = lowered, support, dim
        self._quantities = Quantities(self.graph, support, dim, lowered.straight_mesh)
        self._done: dict[tuple, int] = {}

    def components(self) -> list[int]:
        """A node for each component of the expression."""
        expression = self._lowered.expression
        return [self._visit(expression, c, {}, 0) for c in np.ndindex(expression.ufl_shape)]

    def _visit(self, node: Expr, component: Component, bound: Bindings, side: int) -> int:
        key = (id(node), component, side, *(bound[i] for i in node.ufl_free_indices))
        if key not in self._done:
            if isinstance(node, classes.Terminal):
                self._done[key] = self._terminal(node, component, side)
            else:
                self._done[key] = self._operator(node, component, bound, side)
        return self._done[key]

    def _operator(self, node: Expr, component: Component, bound: Bindings, side: int) -> int:
        graph, operands = self.graph, node.ufl_operands
        first = operands[0]
        match node:
            case classes.Indexed():
                chosen = [
                    bound[i.count()] if isinstance(i, ufl.Index) else int(i) for i in operands[1]
                ]
                return self._visit(first, (*chosen, *component), bound, side)
            case classes.ComponentTensor():
                indices = {i.count(): c for i, c in zip(operands[1], component, strict=True)}
                return self._visit(first, (), bound | indices, side)
            case classes.IndexSum():
                count = node.index().count()
                bindings = [bound | {count: i} for i in range(node.dimension())]
                return graph.sum([self._visit(first, component, b, side) for b in bindings])
            case classes.ListTensor():
                return self._visit(operands[component[0]], component[1:], bound, side)
            case classes.Restricted():
                return self._visit(first, component, bound, int(node.side() == "-"))
            case classes.Variable():
                return self._visit(first, component, bound, side)
            case classes.ReferenceValue():
                return self._function(first, component, node.ufl_shape, side)
            case classes.ReferenceGrad():
                inner = self._visit(first, component[:-1], bound, side)
                return graph.differentiate(inner, component[-1])
            case classes.Product() if factors := shape_derivative_parts(node):
                direction, _, f = factors
                value = self._visit(f, (), bound, side)
                return self._shape_derivative(value, self._visit(direction, (), bound, side))
            case classes.Product() if any(isinstance(o, NormalDerivative) for o in operands):
                marker_leads = isinstance(first, NormalDerivative)
                marker, operand = operands if marker_leads else operands[::-1]
                return self._normal_derivative(self._visit(operand, (), bound, side), marker.order)
        values = [self._visit(o, component if o.ufl_shape else (), bound, side) for o in operands]
        return self._arithmetic(node, values)

    def _arithmetic(self, node: Expr, values: list[int]) -> int:
        graph = self.graph
        match node:
            case classes.Sum():
                return graph.add(*values)
            case classes.Product():
                return graph.multiply(*values)
            case classes.Division():
                return graph.divide(*values)
            case classes.Power():
                return graph.power(*values)
            case classes.Conditional():
                return graph.select(*values)
            case classes.NotCondition():
                return graph.node("==", values[0], graph.zero)
            case classes.BinaryCondition():
                return graph.compare(operation_name(node), *values)
            case classes.Conj():
                return graph.conjugate(*values)
            case classes.Real() | classes.Imag():
                return graph.parts(*values)[isinstance(node, classes.Imag)]
            case classes.MathFunction():
                name = operation_name(node)
                return graph.call(_C_FUNCTIONS.get(name, name), *values)
            case classes.BesselJ() | classes.BesselY() if float(node.ufl_operands[0]).is_integer():
                return graph.call(_C_FUNCTIONS[operation_name(node)], *values)
        if type(node) in _C_FUNCTIONS:
            return graph.call(_C_FUNCTIONS[type(node)], *values)
        raise NotImplementedError(
            f"The UFL operator {type(node).__name__} is not supported on cut geometry; of the "
            "Bessel functions, J and Y of whole order are. Interpolate its values into a Function."
        )

    def _shape_derivative(self, value: int, direction: int) -> int:
        """The derivative of `value` as points move along `direction`, carrying the Functions."""
        graph = self.graph

        @cache
        def velocity(side: int, axis: int) -> int:
            symbol = graph.node("symbol", data=(side, axis))
            return graph.chain_rule(direction, lambda n: graph.number(n == symbol), {})

        def slope(name: int) -> int:
            operation, _, leaf = graph.nodes[name]
            if operation != "leaf" or leaf.kind != "geometry" or leaf.component >= self._dim:
                return graph.zero
            result = velocity(leaf.frame // 2, leaf.component)
            for axis, count in enumerate(leaf.derivative):
                for _ in range(count):
                    result = graph.differentiate(result, axis)
            return result

        return graph.chain_rule(value, slope, {})

    def _normal_derivative(self, value: int, order: int) -> int:
        if not self._support.has_normal:
            raise ValueError(
                "normal_derivative needs a measure that has a normal: dGhost, dS, ds or dGamma. "
                "In a volume, use dot(grad(u), omega.normal)."
            )
        for _ in range(order):
            value = self.graph.differentiate(value, None)
        return value

    def _function(self, function: Expr, component: Component, shape: Component, side: int) -> int:
        flat = int(np.ravel_multi_index(component, shape)) if shape else 0
        frame = 2 * side + (mesh_of(function) == self._lowered.straight_mesh)
        if isinstance(function, ufl.Argument):
            kind, number = "argument", function.number()
        else:
            kind, number = "coefficient", self._lowered.numbers[function]
        leaf = Leaf(kind, number, flat, (0,) * self._dim, frame)
        return self._stored(function, "leaf", leaf, leaf._replace(part=1))

    def _stored(self, terminal: Expr, operation: str, real: object, imaginary: object) -> int:
        """The node for a Function or Constant, given where its real and imaginary parts lie."""
        graph = self.graph
        value = graph.node(operation, data=real)
        if terminal not in self._lowered.complex:
            return value
        return graph.pair(value, graph.node(operation, data=imaginary))

    def _terminal(self, node: Expr, component: Component, side: int) -> int:
        graph = self.graph
        match node:
            case classes.Zero() | NormalDerivative():  # a lone marker is the derivative of 1
                return graph.zero
            case ShapeMarker(role="axes"):
                return graph.node("symbol", data=component)
            case ShapeMarker(role="unit"):
                return graph.one
            case ShapeMarker():
                raise NotImplementedError(
                    "This operation on a shape derivative is not supported. Take the shape "
                    "derivative of the finished form."
                )
            case classes.RealValue():
                return graph.number(float(node))
            case classes.ComplexValue():
                value = complex(node)
                return graph.pair(graph.number(value.real), graph.number(value.imag))
            case classes.Identity() | classes.PermutationSymbol():
                return graph.number(float(node[component]))
            case ufl.Constant():
                flat = int(np.ravel_multi_index(component, node.ufl_shape)) if component else 0
                place = self._lowered.width * (self._lowered.numbers[node] + flat)
                place += layout.CONSTANTS
                return self._stored(node, "uniform", place, place + 1)
            case classes.QuadratureWeight():
                return graph.node("weight")
            case classes.GeometricFacetQuantity() if not self._support.has_normal:
                raise ValueError(
                    "Facet quantities like FacetNormal mean nothing in a volume or at a point. "
                    "For the normal of the level set, use omega.normal."
                )
        return self._quantities.component(node, component, side)
