"""What UFL asks of a complex integrand, with errors that name the remedy."""

from collections.abc import Sequence

import ufl
from ufl.algorithms import expand_derivatives, extract_type
from ufl.algorithms.check_arities import ArityMismatch, check_integrand_arity
from ufl.algorithms.comparison_checker import ComplexComparisonError
from ufl.core.expr import Expr

from .graph import NOT_MULTILINEAR
from .traversal import rewritten


class SesquilinearityError(ArityMismatch, ValueError):
    """UFL's error, but one that `except Exception` catches."""


class UnorderedError(ComplexComparisonError, ValueError):
    """Likewise."""


class RealFormError(NotImplementedError, ValueError):
    """DOLFINx raises the second of these types, and programs may expect the first."""

    def __init__(
        self,
        message: str = "Complex numbers and ufl.imag need a complex form. Use the complex build "
        "of DOLFINx (the extra wheels-complex), or pass dtype=numpy.complex128 to iso.form.",
    ) -> None:
        super().__init__(message)


def require_sesquilinear(expression: Expr, arguments: Sequence[ufl.Argument]) -> None:
    """Raise unless each term has the test function conjugated, and the trial function not."""
    try:
        check_integrand_arity(expression, arguments, complex_mode=True)
    except ArityMismatch as error:
        raise SesquilinearityError(
            f"{str(error).rstrip('.')}. Each term of a complex form must have the conjugate of its "
            "test function v: write inner(f, v) or f * conj(v), not f * v or dot(f, v), and "
            "derivative(J, w, conj(v)) for a gradient. The trial function must not be conjugated, "
            f"and neither can go into real, imag or abs. {NOT_MULTILINEAR}"
        ) from None


def along_conjugates(derivative: ufl.classes.CoefficientDerivative) -> Expr:
    """The same, expanded if a direction is `conj(v)`, which UFL cannot put under a gradient."""
    f, variables, directions, changes = derivative.ufl_operands
    bare = [d.ufl_operands[0] if isinstance(d, ufl.classes.Conj) else d for d in directions]
    tests = {v for v, d in zip(bare, directions, strict=True) if v is not d}
    if not tests or not all(isinstance(v, ufl.Argument) for v in tests):
        return derivative
    plain = type(derivative)(f, variables, ufl.classes.ExprList(*bare), changes)
    result = with_conjugates(plain, tests)
    return derivative if isinstance(result, ufl.classes.Zero) else result  # which keeps v


def with_conjugates(expression: Expr, functions: set[Expr]) -> Expr:
    """With conj(w) in place of each of these functions w."""
    if extract_type(expression, ufl.classes.CoefficientDerivative):
        expression = expand_derivatives(expression)
    return rewritten(expression, lambda t: ufl.conj(t) if t in functions else t)


def differentiable_modulus(f: Expr) -> Expr:
    """|f|. UFL's derivative of `abs` holds for real f only."""
    if f.ufl_free_indices:
        raise NotImplementedError(
            "The derivative of abs of a complex expression with free indices is not supported. "
            "Take abs of the whole tensor, and index that."
        )
    if f.ufl_shape:
        return ufl.as_tensor([differentiable_modulus(f[i, ...]) for i in range(f.ufl_shape[0])])
    square = ufl.real(f * ufl.conj(f))
    return ufl.conditional(ufl.eq(square, 0), 0, ufl.sqrt(square))
