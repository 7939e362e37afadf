"""Spells out a lowered UFL expression, component by component, in a scalar graph."""

from functools import cache

import basix
import numpy as np
import ufl
from ufl import classes
from ufl.core.expr import Expr

from .._quadrature.region import Support
from .._quadrature.rules import SIMPLEX
from . import layout
from .complex_graph import ComplexGraph
from .layout import Leaf
from .lowering import Lowered
from .markers import NormalDerivative, ShapeMarker, shape_derivative_parts
from .traversal import mesh_of

Component = tuple[int, ...]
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
    """Translates the components of one lowered expression."""

    def __init__(self, lowered: Lowered, support: Support, dim: int) -> None:
        self.graph = ComplexGraph()
        self._lowered, self._support, self._dim = lowered, support, dim
        self._done: dict[tuple, int] = {}

    def components(self) -> list[int]:
        """A node for each component of the expression."""
        expression = self._lowered.expression
        return [self._visit(expression, c, {}, 0) for c in np.ndindex(expression.ufl_shape)]

    def _visit(self, node: Expr, component: Component, bound: Bindings, side: int) -> int:
        key = (id(node), component, side, *(bound[i] for i in node.ufl_free_indices))
        if key not in self._done:
            if node._ufl_is_terminal_:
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
                counts = (index.count() for index in operands[1])
                return self._visit(
                    first, (), bound | dict(zip(counts, component, strict=True)), side
                )
            case classes.IndexSum():
                count = node.index().count()
                choices = range(node.dimension())
                return graph.sum(
                    [self._visit(first, component, bound | {count: i}, side) for i in choices]
                )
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
            case classes.Product() if parts := shape_derivative_parts(node):
                direction, _, f = parts
                return self._shape_derivative(
                    *(self._visit(o, (), bound, side) for o in (f, direction))
                )
            case classes.Product() if any(isinstance(o, NormalDerivative) for o in operands):
                marker, operand = (
                    operands if isinstance(first, NormalDerivative) else operands[::-1]
                )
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
                return graph.compare(node._name, *values)
            case classes.Conj():
                return graph.conjugate(*values)
            case classes.Real() | classes.Imag():
                return graph.parts(*values)[isinstance(node, classes.Imag)]
            case classes.MathFunction():
                return graph.call(_C_FUNCTIONS.get(node._name, node._name), *values)
            case classes.BesselJ() | classes.BesselY() if float(node.ufl_operands[0]).is_integer():
                return graph.call(_C_FUNCTIONS[node._name], *values)
        if type(node) in _C_FUNCTIONS:
            return graph.call(_C_FUNCTIONS[type(node)], *values)
        raise NotImplementedError(
            f"The UFL operator {type(node).__name__} is not supported on cut geometry; of the "
            "Bessel functions, J and Y of whole order are. Interpolate its values into a Function."
        )

    def _shape_derivative(self, value: int, direction: int) -> int:
        """Move the points along the direction, and the Functions with them."""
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
        """The node for a terminal, from where its two parts would be found."""
        graph = self.graph
        value = graph.node(operation, data=real)
        if terminal not in self._lowered.complex:
            return value
        return graph.pair(value, graph.node(operation, data=imaginary))

    def _terminal(self, node: Expr, component: Component, side: int) -> int:
        graph = self.graph
        match node:
            case classes.Zero() | NormalDerivative():  # a lone marker is the derivative of one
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
                return graph.pair(
                    graph.number(complex(node).real), graph.number(complex(node).imag)
                )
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
        return self._geometry(node, component, side)

    def _inverse(self, jacobian: Expr, component: Component, side: int) -> int:
        """By cofactors. All entries share one reciprocal, as division is slow."""
        graph, dim = self.graph, self._dim

        def entry(row: int, column: int) -> int:
            return self._geometry(jacobian, (row % dim, column % dim), side)

        def cofactor(i: int, j: int) -> int:
            if dim == 2:
                return graph.multiply(graph.number((-1) ** (i + j)), entry(i + 1, j + 1))
            return graph.subtract(
                graph.multiply(entry(i + 1, j + 1), entry(i + 2, j + 2)),
                graph.multiply(entry(i + 1, j + 2), entry(i + 2, j + 1)),
            )

        determinant = graph.sum(graph.multiply(entry(0, j), cofactor(0, j)) for j in range(dim))
        return graph.multiply(cofactor(*component[::-1]), graph.divide(graph.one, determinant))

    def _geometry(self, node: Expr, component: Component, side: int) -> int:
        graph, dim, cell = self.graph, self._dim, SIMPLEX[self._dim]
        topology, corners = basix.topology(cell), np.asarray(basix.geometry(cell))

        def uniform(offset: int) -> int:
            return graph.node("uniform", data=side * layout.PER_SIDE + offset)

        def vertex(index: int, axis: int) -> int:  # measured from vertex 0
            return uniform(layout.EDGES + (index - 1) * dim + axis) if index else graph.zero

        def edge(start: int, end: int) -> int:
            # From the end to the start, as in FFCx.
            return graph.subtract(vertex(start, component[1]), vertex(end, component[1]))

        def reference_edge(start: int, end: int) -> int:
            return graph.number(corners[end, component[1]] - corners[start, component[1]])

        def position() -> int:  # measured from vertex 0
            return graph.node("leaf", data=Leaf("geometry", 0, component[0], (0,) * dim, 2 * side))

        def by_facet(options: list[int]) -> int:
            result = options[0]
            for facet, option in enumerate(options[1:], 1):
                here = graph.node("==", uniform(layout.FACET), graph.number(facet))
                result = graph.select(here, option, result)
            return result

        on_facet = self._support in (Support.EXTERIOR_FACET, Support.INTERIOR_FACET)
        match node:
            case classes.SpatialCoordinate():
                return graph.add(uniform(layout.ORIGIN + component[0]), position())
            case classes.Jacobian() if mesh_of(node) == self._lowered.straight_mesh:
                return vertex(component[1] + 1, component[0])
            case classes.Jacobian():
                return graph.differentiate(position(), component[1])
            case classes.JacobianInverse():
                return self._inverse(ufl.Jacobian(mesh_of(node)), component, side)
            case classes.CellCoordinate():
                leaf = Leaf("geometry", 0, dim + component[0], (0,) * dim, 2 * side)
                return graph.node("leaf", data=leaf)
            case classes.ReferenceNormal():
                return uniform(layout.NORMAL + component[0])
            case classes.CellOrigin():
                return uniform(layout.ORIGIN + component[0])
            case classes.CellVertices():
                return graph.add(uniform(layout.ORIGIN + component[1]), vertex(*component))
            case classes.CellEdgeVectors():
                return edge(*topology[1][component[0]])
            case classes.ReferenceCellEdgeVectors():
                return reference_edge(*topology[1][component[0]])
            case classes.CellOrientation():  # of a manifold in its space, and the mesh is none
                return graph.one
            case classes.ReferenceCellVolume():
                return graph.number(basix.cell.volume(cell))
            case classes.ReferenceFacetVolume() if on_facet:
                return graph.number(basix.cell.volume(SIMPLEX[dim - 1]))
            case classes.CellFacetJacobian() if on_facet:
                axis, j = component
                slopes = [corners[f[j + 1], axis] - corners[f[0], axis] for f in topology[dim - 1]]
                return by_facet([graph.number(slope) for slope in slopes])
            case classes.FacetEdgeVectors() if on_facet:
                start, end = basix.topology(SIMPLEX[dim - 1])[1][component[0]]
                return by_facet([edge(f[start], f[end]) for f in topology[dim - 1]])
            case classes.ReferenceFacetEdgeVectors() if on_facet:
                start, end = basix.topology(SIMPLEX[dim - 1])[1][component[0]]
                return by_facet([reference_edge(f[start], f[end]) for f in topology[dim - 1]])
            case classes.FacetOrientation() if on_facet:
                return by_facet([graph.number(o) for o in basix.cell.facet_orientations(cell)])
        raise NotImplementedError(
            f"The geometric quantity {type(node).__name__} (part of FacetArea and the like) is not "
            f"supported on a measure of the kind '{self._support}'. For a length, use omega.h."
        )
