"""Rewrites an integrand on the reference cell, with UFL's own algorithms."""

from dataclasses import dataclass

import ufl
from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.apply_function_pullbacks import apply_function_pullbacks
from ufl.algorithms.apply_geometry_lowering import apply_geometry_lowering
from ufl.algorithms.apply_restrictions import apply_restrictions
from ufl.algorithms.check_arities import check_integrand_arity
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.core.expr import Expr

from .._quadrature.region import Support
from .complex_rules import explained_checks
from .degrees import default_degrees
from .scalars import COMPLEX
from .signature import Integrand
from .stand_ins import StandIns, measure_scale
from .traversal import postorder

# The scalarizer has shorter formulas for these quantities than UFL.
_KEPT = (classes.Jacobian, classes.JacobianInverse, classes.CellCoordinate)


@dataclass
class Lowered:
    """An integrand rewritten on the reference cell, with stand-ins for meshes and Functions."""

    expression: Expr  # includes the quadrature weight and the change of measure
    straight_mesh: ufl.Mesh | None  # stands in for the background, if the geometry is curved
    numbers: dict[Expr, int]  # the position of each coefficient, and the offset of each constant
    complex: set[Expr]  # the coefficients and constants that have an imaginary part
    width: int  # how many doubles each packed value takes
    degrees: tuple[int, int]  # the default quadrature degrees on straight and on curved cells


def lower(integrand: Integrand) -> Lowered:
    """Expand derivatives, pull back functions and scale the integrand."""
    stand_ins = StandIns(integrand)
    expression = stand_ins.rewrite(integrand.expression)
    is_real = integrand.dtype != COMPLEX
    expression = apply_algebra_lowering(expression)
    expression = apply_derivatives(remove_complex_nodes(expression) if is_real else expression)
    if not is_real and integrand.arguments and not isinstance(expression, classes.Zero):
        with explained_checks(COMPLEX):
            check_integrand_arity(expression, stand_ins.arguments, complex_mode=True)
    if integrand.support is Support.PATCH:
        _require_restrictions(expression)
    geometry_degree = integrand.coordinate_element.embedded_superdegree
    rank = len(integrand.arguments)
    degrees = default_degrees(expression, rank, stand_ins.curved, stand_ins.straight)

    expression = apply_function_pullbacks(expression)
    if integrand.support.is_integral:
        weight = classes.QuadratureWeight(stand_ins.curved)
        expression = (weight * measure_scale(integrand.support, stand_ins.curved)) * expression
    # Lowering the geometry and applying derivatives can each leave work for the other.
    for _ in range(2):
        expression = apply_derivatives(apply_geometry_lowering(expression, _KEPT))
    if is_real:
        expression = remove_complex_nodes(expression)

    side = "+" if integrand.support.sides == 2 else None
    expression = apply_restrictions(expression, {stand_ins.curved: side, stand_ins.straight: side})
    straight_mesh = stand_ins.straight if geometry_degree > 1 else None
    return Lowered(
        expression, straight_mesh, stand_ins.numbers, stand_ins.complex, integrand.width, degrees
    )


def _require_restrictions(expression: Expr) -> None:
    """Raise for a Function without "+" or "-". UFL allows a continuous one, but a patch cannot."""

    def unrestricted(node: Expr) -> tuple[Expr, ...]:
        return () if isinstance(node, classes.Restricted) else node.ufl_operands

    for node in postorder(expression, unrestricted):
        if isinstance(node, ufl.Coefficient) and not node.ufl_element().is_real:
            raise ValueError(
                "On dPatch a Function must be restricted, even a continuous one, as the two cells' "
                "polynomials differ there. Write w('+'), w('-') or ufl.avg(w)."
            )
