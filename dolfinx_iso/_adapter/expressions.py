"""What UFL keeps private about its expressions, integrals and algorithms."""

from collections.abc import Iterable
from functools import singledispatchmethod
from typing import Any, Self

import basix.ufl
import ufl
from ufl import classes
from ufl.core.expr import Expr
from ufl.corealg.dag_traverser import DAGTraverser
from ufl.measure import MeasureSum

type Element = basix.ufl._ElementBase


def with_operands(node: Expr, operands: Iterable[Expr]) -> Expr:
    """The same operation on other operands."""
    return node._ufl_expr_reconstruct_(*operands)


def operation_name(node: Expr) -> str:
    """The name of a mathematical function, such as "ln", or the symbol of a comparison."""
    return node._name


def summands(measure: MeasureSum) -> tuple[ufl.Measure, ...]:
    """The measures in a sum of measures."""
    return measure._measures


class WatchedIntegral(ufl.Integral):
    """An integral that notices `ufl.derivative`, and keeps its class in UFL's algorithms.

    `ufl.derivative` wraps the integrand and calls `reconstruct`. That is the one moment at which
    the derivative is sure to be seen, as `action` and `replace` expand it.
    """

    __slots__ = ()

    @classmethod
    def like(cls, integral: ufl.Integral) -> Self:
        """The same integral in this class."""
        return cls(
            integral.integrand(),
            integral.integral_type(),
            integral.ufl_domain(),
            integral.subdomain_id(),
            integral.metadata(),
            integral.subdomain_data(),
            integral.extra_domain_integral_type_map(),
        )

    def differentiated(self, derivative: classes.CoefficientDerivative) -> Expr:
        """A hook for subclasses: the integrand to use for the one that `ufl.derivative` made."""
        return derivative

    def reconstruct(self, integrand: Expr | None = None, *args: Any, **kwargs: Any) -> Self:
        if (
            isinstance(integrand, classes.CoefficientDerivative)
            and integrand.ufl_operands[0] is self.integrand()
        ):
            integrand = self.differentiated(integrand)
        return self.like(super().reconstruct(integrand, *args, **kwargs))


class RefusedByStockForm:
    """A mixin for Constants and measures' metadata, which makes `dolfinx.fem.form` raise `refusal`.

    It would otherwise take the Constant for a number, and integrate over whole cells. As FFCx
    dispatches on a class's first base, this one must come after `ufl.Constant`.
    """

    refusal: str

    @property
    def ufl_signature(self) -> str:
        raise TypeError(self.refusal)

    _cpp_object = ufl_signature


def forget_traversed_forms(cls: type[object] = DAGTraverser) -> None:
    """Clear the caches in which Python 3.13.0 to 3.13.2 keep every form that `ufl.lhs` has seen."""
    for member in vars(cls).values():
        if isinstance(member, singledispatchmethod) and getattr(member, "_method_cache", None):
            member._method_cache.clear()  # type: ignore[attr-defined]
    for subclass in cls.__subclasses__():
        forget_traversed_forms(subclass)
