"""Hands integrals with ordinary measures to FFCx, and avoids its faults with complex scalars."""

import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import compute_form_data, expand_derivatives
from ufl.core.expr import Expr

from .._adapter.meshes import mesh_under
from .._compiler.complex_rules import along_conjugates, explained_checks, with_exact_moduli
from .._compiler.scalars import COMPLEX, converted, has_complex_terminal
from .._compiler.traversal import fixed_operand, nodes_of, rewritten

_checked: set[tuple] = set()


def stock_form(form: ufl.Form, options: dict) -> fem.Form:
    """Compile a form with `fem.form`, copying data that has another scalar type. Collective."""
    dtype, integrals = options["dtype"], []
    for integral in form.integrals():
        integrand = converted(integral.integrand(), dtype, with_geometry=True)
        if dtype == COMPLEX:
            # FFCx stores this zero as a complex number, while UFL lets it be compared.
            zero = abs(fem.Constant(integral.ufl_domain(), COMPLEX.type(0)))
            integrand = _mended(integrand, zero)
        integrals.append(integral.reconstruct(integrand))
    form = ufl.Form(integrals)
    if dtype == COMPLEX or mesh_under(form.ufl_domains()[0]).comm.size > 1:
        _check(form, options)
    return fem.form(form, **options)


def _mended(integrand: Expr, zero: Expr) -> Expr:
    """The integrand with the complex `zero` added to the argument of each branch-cut function.

    Otherwise FFCx takes the real power of a real base, and the wrong side of the cut for −0i.
    """

    def mend(node: Expr) -> Expr:
        if type(node) is classes.CoefficientDerivative:
            return along_conjugates(node)
        if _has_branch_cut(node) and has_complex_terminal(node):
            argument, *others = node.ufl_operands
            return type(node)(argument + zero, *others)
        return node

    integrand = rewritten(with_exact_moduli(integrand), mend, everywhere=True)
    if not any(map(_has_complex_exponent, nodes_of(integrand))):
        return integrand
    # The derivatives of a power hold at a zero base, but not those of its exponential form.
    expanded = expand_derivatives(integrand)
    integrand = integrand if isinstance(expanded, classes.Zero) else expanded  # Zero loses v
    return rewritten(integrand, _as_exponential, everywhere=True)


def _has_branch_cut(node: Expr) -> bool:
    if isinstance(node, classes.Power):
        exponent = fixed_operand(node)
        return exponent is None or not float(exponent).is_integer()
    return isinstance(node, classes.Sqrt | classes.Ln | classes.Asin | classes.Acos)


def _has_complex_exponent(node: Expr) -> bool:
    return isinstance(node, classes.Power) and has_complex_terminal(node.ufl_operands[1])


def _as_exponential(node: Expr) -> Expr:
    """a**b as exp(b ln a) for a complex b. UFL's check of a power hangs if b has a Function."""
    if not _has_complex_exponent(node):
        return node
    base, exponent = node.ufl_operands
    if_not_positive = ufl.conditional(ufl.eq(exponent, 0), 1, 1 / base)
    at_zero = ufl.conditional(ufl.real(exponent) > 0, 0, if_not_positive)
    return ufl.conditional(ufl.eq(base, 0), at_zero, ufl.exp(exponent * ufl.ln(base)))


def _check(form: ufl.Form, options: dict) -> None:
    """Run UFL's checks on all ranks. In FFCx, a failure hangs the others and locks its cache."""
    key = form.signature(), options["dtype"]
    if key not in _checked:
        with explained_checks(options["dtype"]):
            compute_form_data(
                form,
                do_apply_function_pullbacks=True,
                do_apply_integral_scaling=True,
                do_apply_geometry_lowering=True,
                preserve_geometry_types=(classes.Jacobian,),
                do_append_everywhere_integrals=False,
                complex_mode=options["dtype"] == COMPLEX,
            )
        _checked.add(key)
