"""Hands the integrals with ordinary measures to FFCx, around its faults with complex scalars."""

import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import compute_form_data
from ufl.core.expr import Expr

from .._compiler.complex_rules import along_conjugates, explained_checks, with_exact_moduli
from .._compiler.scalars import COMPLEX, converted, has_complex_terminal
from .._compiler.traversal import rewritten

_checked: set[tuple] = set()


def stock_form(form: ufl.Form, options: dict) -> fem.Form:
    """`fem.form`, with copies of the data that has another type. Collective."""
    dtype, integrals = options["dtype"], []
    for integral in form.integrals():
        integrand = converted(integral.integrand(), dtype)
        if dtype == COMPLEX:
            integrand = rewritten(with_exact_moduli(integrand), _mended, everywhere=True)
        integrals.append(integral.reconstruct(integrand))
    form = ufl.Form(integrals)
    if dtype == COMPLEX or form.ufl_domains()[0].ufl_cargo().comm.size > 1:
        _check(form, options)
    return fem.form(form, **options)


def _mended(node: Expr) -> Expr:
    if type(node) is classes.CoefficientDerivative:
        return along_conjugates(node)
    # FFCx takes the real power of a real base, and UFL's check of it never ends for a Function.
    if isinstance(node, classes.Power) and has_complex_terminal(node.ufl_operands[1]):
        base, exponent = node.ufl_operands
        power = ufl.exp(exponent * ufl.ln(base))
        return (
            power
            if isinstance(base, classes.ScalarValue)
            else ufl.conditional(ufl.eq(base, 0), 0, power)
        )
    return node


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
