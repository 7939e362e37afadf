"""Replaces the user's meshes, functions and numbers by objects that the kernel can keep."""

import basix
import basix.ufl
import ufl
from ufl import classes
from ufl.core.expr import Expr

from .._adapter.expressions import Element, with_operands
from .._quadrature.region import Support
from .complex_rules import NEEDS_COMPLEX, RealFormError
from .markers import NormalDerivative, ShapeMarker, shape_derivative, shape_derivative_parts
from .scalars import COMPLEX, is_complex
from .signature import Integrand
from .traversal import fixed_operand, operands_to_visit, postorder

# UFL defines these sizes on straight cells only, so they measure the cell before it was curved.
CELL_SIZES = (
    classes.CellVolume,
    classes.Circumradius,
    classes.CellDiameter,
    classes.MinCellEdgeLength,
    classes.MaxCellEdgeLength,
    classes.FacetArea,
    classes.MinFacetEdgeLength,
    classes.MaxFacetEdgeLength,
)


def measure_scale(support: Support, mesh: ufl.Mesh) -> Expr:
    """The ratio of the physical measure to the measure on the reference cell."""
    # On a patch, the runtime knows which cell a point is in, and scales it.
    if support is Support.PATCH or not support.is_integral:
        return ufl.as_ufl(1)
    scale = abs(ufl.JacobianDeterminant(mesh))
    if support.has_normal:  # Nanson's formula
        i, j = ufl.indices(2)
        inverse, reference = ufl.JacobianInverse(mesh), classes.ReferenceNormal(mesh)
        normal = ufl.as_vector(inverse[j, i] * reference[j], i)
        scale *= ufl.sqrt(normal[i] * normal[i])
    return scale("+") if support.sides == 2 else scale


class StandIns:
    """Moves an expression from any related meshes onto one curved and one straight mesh."""

    def __init__(self, integrand: Integrand) -> None:
        element = integrand.coordinate_element
        self.curved = self.straight = ufl.Mesh(element)
        if element.embedded_superdegree > 1:
            shape = element.reference_value_shape
            self.straight = ufl.Mesh(basix.ufl.element("P", element.cell_type, 1, shape=shape))
        self.numbers: dict[Expr, int] = {}
        self._functions: dict[Expr, Expr] = {}
        self._literals: dict[complex, Expr] = {}
        self._done: dict[int, Expr] = {}
        self._integrand = integrand

        def space(function: Expr) -> ufl.FunctionSpace:
            check_element(function.ufl_element())
            mesh = self.straight if function in integrand.straight else self.curved
            return ufl.FunctionSpace(mesh, function.ufl_element())

        for argument in integrand.arguments:
            self._functions[argument] = ufl.Argument(space(argument), argument.number())
        for number, coefficient in enumerate(integrand.coefficients):
            self._functions[coefficient] = ufl.Coefficient(space(coefficient))
            self.numbers[self._functions[coefficient]] = number
        offset = 0
        for constant in integrand.constants:
            self._functions[constant] = ufl.Constant(self.curved, constant.ufl_shape)
            self.numbers[self._functions[constant]] = offset
            offset += ufl.product(constant.ufl_shape)
        for number, value in enumerate(integrand.literals, offset):
            self._literals[value] = ufl.Constant(self.curved)
            self.numbers[self._literals[value]] = number

        self.arguments = [self._functions[argument] for argument in integrand.arguments]
        self.complex: set[Expr] = set()
        if integrand.dtype == COMPLEX:
            self.complex |= {new for old, new in self._functions.items() if is_complex(old)}
            self.complex |= {new for old, new in self._literals.items() if old.imag}

    def rewrite(self, node: Expr) -> Expr:
        if id(node) not in self._done:
            visit = self._terminal if isinstance(node, classes.Terminal) else self._operator
            self._done[id(node)] = visit(node)
        return self._done[id(node)]

    def _operator(self, node: Expr) -> Expr:
        if isinstance(node, classes.Imag) and self._integrand.dtype != COMPLEX:
            raise RealFormError(NEEDS_COMPLEX)
        if isinstance(node, classes.CellAvg | classes.FacetAvg):
            raise NotImplementedError(
                f"{type(node).__name__} (cell_avg, facet_avg) is not supported on cut geometry. "
                "Project onto a DG0 Function instead."
            )
        fixed = fixed_operand(node)
        operands = [o if o is fixed else self.rewrite(o) for o in node.ufl_operands]
        result = with_operands(node, operands)
        support = self._integrand.support
        if isinstance(result, classes.CoordinateDerivative):
            result = shape_derivative(result, self.curved, support.sides)
            self._check_shape_derivative(node)
            if isinstance(result, classes.Sum):
                return sum(map(self._with_measure, result.ufl_operands))
        elif shape_derivative_parts(node):
            self._check_shape_derivative(node)
        return self._with_measure(result)

    def _with_measure(self, node: Expr) -> Expr:
        """If the node is a shape derivative, make it differentiate `measure_scale` as well."""
        if not (factors := shape_derivative_parts(node)):
            return node
        direction, body, f = factors
        scale = measure_scale(self._integrand.support, self.curved)
        return direction * (body * (f * scale)) / scale

    def _check_shape_derivative(self, node: Expr) -> None:
        if self._integrand.support is Support.PATCH or any(
            isinstance(t, NormalDerivative) or t in self._integrand.straight
            for t in postorder(node, operands_to_visit)
            if isinstance(t, classes.Terminal)
        ):
            raise NotImplementedError(
                "A shape derivative (CoordinateDerivative) of a ghost penalty, a normal_derivative "
                "or a background Function is not supported. Leave such terms out of it, write data "
                "in terms of x, and take the direction from a space on omega.mesh."
            )

    def _terminal(self, node: Expr) -> Expr:
        if node in self._integrand.normals:
            kind = ufl.FacetNormal if isinstance(node, ufl.FacetNormal) else classes.ReferenceNormal
            return self._integrand.normals[node] * kind(self.curved)
        match node:
            case NormalDerivative():
                return NormalDerivative(self.curved, node.order)
            case ShapeMarker():
                return ShapeMarker(self.curved, node.role, node.ufl_shape)
            case classes.FormArgument() | ufl.Constant():
                return self._functions[node]
            case classes.ComplexValue() if self._integrand.dtype != COMPLEX:
                raise RealFormError(NEEDS_COMPLEX)
            case classes.FloatValue() | classes.ComplexValue():
                return self._literals[node.value()]
            case classes.GeometricQuantity():
                return type(node)(self.straight if isinstance(node, CELL_SIZES) else self.curved)
        return node


def check_element(element: Element) -> None:
    """Raise unless the element can be evaluated anywhere in a cell."""
    for sub_element in element.sub_elements:
        check_element(sub_element)
    if element.is_quadrature:
        raise NotImplementedError(
            "A quadrature element has no values at the points of cut cells. Use a discontinuous "
            "Lagrange element instead."
        )
    if not element.sub_elements and element.polyset_type != basix.PolysetType.standard:
        raise NotImplementedError(
            f"The macro element {element} is not supported on cut geometry, as it is no polynomial "
            "on the cell. Use a Lagrange element on a refined mesh."
        )
