"""What UFL asks of a complex integrand, with errors that name the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_type
from ufl.algorithms.check_arities import ArityMismatch
from ufl.algorithms.comparison_checker import ComplexComparisonError
from ufl.classes import Derivative
from ufl.core.expr import Expr

from .graph import NOT_MULTILINEAR
from .scalars import COMPLEX, IS_COMPLEX, has_complex_terminal
from .traversal import rewritten


class SesquilinearityError(ArityMismatch, ValueError):
    """UFL's error for a form that is not multilinear, in a type that `except Exception` catches."""


class UnorderedError(ComplexComparisonError, ValueError):
    """UFL's error for comparing complex values, in a type that `except Exception` catches."""


class RealFormError(NotImplementedError, ValueError):
    """Complex data in a real form: DOLFINx raises ValueError; programs may catch either."""


NEEDS_COMPLEX = "Complex data and ufl.imag need a complex form. " + (
    "Leave out dtype, or pass numpy.complex128."
    if IS_COMPLEX
    else "To solve with it, use the complex build of DOLFINx (the extra wheels-complex). To "
    "assemble it without PETSc, pass dtype=numpy.complex128 to iso.form."
)
UNORDERED = (
    "Complex values have no order, so they cannot be compared, or given to min_value, max_value or "
    "sign. Take ufl.real, ufl.imag or abs of them first."
)
_NOT_SESQUILINEAR = (
    "Each term of a complex form must have the conjugate of its test function v: write "
    "inner(f, v) or f * conj(v), not f * v or dot(f, v), and derivative(J, w, conj(v)). The trial "
    "function must not be conjugated, and neither can go into real, imag or abs. So abs(w), "
    "conj(w) and inner(w, w) have no derivative by w: write the gradient of |w|² as "
    "2 * inner(w, v), and in a Jacobian hold |w| fixed, in a copy of w."
)


@contextmanager
def explained_checks(dtype: np.dtype) -> Iterator[None]:
    """Re-raise the errors of UFL's arity and comparison checks with a remedy in the message."""
    try:
        yield
    except ArityMismatch as error:
        remedies = [_NOT_SESQUILINEAR] * (dtype == COMPLEX) + [NOT_MULTILINEAR]
        raise SesquilinearityError(" ".join([f"{str(error).rstrip('.')}.", *remedies])) from None
    except ComplexComparisonError:
        raise UnorderedError(UNORDERED) from None


def along_conjugates(derivative: ufl.classes.CoefficientDerivative) -> Expr:
    """A derivative, expanded if a direction is `conj(v)`, which UFL cannot put under a grad."""
    f, variables, directions, changes = derivative.ufl_operands
    bare = [d.ufl_operands[0] if isinstance(d, ufl.classes.Conj) else d for d in directions]
    tests = {v for v, d in zip(bare, directions, strict=True) if v is not d}
    if not tests or not all(isinstance(v, ufl.Argument) for v in tests):
        return derivative
    plain = type(derivative)(f, variables, ufl.classes.ExprList(*bare), changes)
    result = with_conjugates(plain, tests)
    return derivative if isinstance(result, ufl.classes.Zero) else result  # a Zero would lose v


def with_conjugates(expression: Expr, functions: set[Expr]) -> Expr:
    """The expression with conj(w) in place of each w in `functions`."""
    if extract_type(expression, ufl.classes.CoefficientDerivative):
        expression = expand_derivatives(with_exact_moduli(expression))
    return rewritten(expression, lambda t: ufl.conj(t) if t in functions else t)


def with_exact_moduli(expression: Expr) -> Expr:
    """Spell out each complex `abs` under a derivative, as UFL's rule holds for real ones only."""

    def outside(node: Expr) -> Expr:
        return rewritten(node, inside, everywhere=True) if isinstance(node, Derivative) else node

    def inside(node: Expr) -> Expr:
        is_modulus = isinstance(node, ufl.classes.Abs) and has_complex_terminal(node)
        return _modulus(*node.ufl_operands) if is_modulus else node

    if not has_complex_terminal(expression):
        return expression
    return rewritten(expression, outside, everywhere=True)


def _modulus(f: Expr) -> Expr:
    if f.ufl_free_indices:
        raise NotImplementedError(
            "The derivative of abs of a complex expression with free indices is not supported. "
            "Take abs of the whole tensor, and index that."
        )
    if f.ufl_shape:
        return ufl.as_tensor([_modulus(f[i, ...]) for i in range(f.ufl_shape[0])])
    square = ufl.real(f * ufl.conj(f))
    return ufl.conditional(ufl.eq(square, 0), 0, ufl.sqrt(square))
