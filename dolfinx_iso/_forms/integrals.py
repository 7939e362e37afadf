"""UFL integrals that notice derivatives, and UFL forms that an expression can scale."""

from typing import Any

import ufl
from ufl import classes
from ufl.algorithms import extract_arguments, extract_type
from ufl.checks import is_scalar_constant_expression
from ufl.core.expr import Expr

from .._adapter.expressions import WatchedIntegral
from .._compiler.complex_rules import with_exact_moduli
from .._compiler.markers import shape_derivative
from .variation import refuse_mixed_derivative, with_variation


class CutIntegral(WatchedIntegral):
    """An integral over a set that depends on the geometry, so that a derivative may move it."""

    __slots__ = ()

    def differentiated(self, derivative: classes.CoefficientDerivative) -> Expr:
        derivative, domain = with_exact_moduli(derivative), self.ufl_domain()
        if not isinstance(derivative, classes.CoordinateDerivative):
            return with_variation(derivative, domain)
        refuse_mixed_derivative(derivative, domain)
        return shape_derivative(derivative, domain, _sides(self))


def _sides(integral: ufl.Integral) -> int:
    return 2 if integral.integral_type() == "interior_facet" else 1


class ScalableForm(ufl.Form):
    """A form that a scalar expression may multiply, for terms whose measures users do not see.

    The factor goes under the integrals. Between two cells it is averaged, unless it is restricted.
    """

    __slots__ = ()

    def __rmul__(self, factor: Any) -> Any:
        if not isinstance(factor, Expr):
            return ScalableForm([factor * integral for integral in self.integrals()])
        if (
            isinstance(factor, classes.Condition)
            or factor.ufl_shape
            or factor.ufl_free_indices
            or extract_arguments(factor)
        ):
            raise ValueError(
                "These terms can be multiplied by a scalar only, without test or trial functions. "
                "For an indicator, use ufl.conditional(condition, 1, 0), or a measure with tags."
            )
        is_constant = is_scalar_constant_expression(factor)
        one_value = is_constant or extract_type(factor, classes.Restricted)
        factors = {1: factor, 2: factor if one_value else ufl.avg(factor)}
        scaled = [i.reconstruct(factors[_sides(i)] * i.integrand()) for i in self.integrals()]
        return ScalableForm(scaled)

    def __neg__(self) -> "ScalableForm":
        return ScalableForm([-integral for integral in self.integrals()])

    def __add__(self, other: Any) -> Any:
        if isinstance(other, ScalableForm):
            return ScalableForm([*self.integrals(), *other.integrals()])
        return super().__add__(other)

    def equals(self, other: Any) -> bool:
        """Whether a form has the same integrals. UFL's own comparison rejects subclasses."""
        return isinstance(other, ufl.Form) and self.integrals() == other.integrals()
