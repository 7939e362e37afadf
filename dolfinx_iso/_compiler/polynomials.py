"""Recognises the integrands that a rule fitted to polynomial moments can integrate."""

from typing import NamedTuple

import ufl
from ufl import classes
from ufl.core.expr import Expr

from .markers import NormalDerivative, PlanarNormal, ShapeMarker
from .signature import Integrand
from .traversal import fixed_operand, operands_to_visit, postorder

_LINEAR = (
    *(classes.Sum, classes.IndexSum, classes.Indexed, classes.ListTensor, classes.ComponentTensor),
    *(classes.Sym, classes.Skew, classes.Trace, classes.Deviatoric, classes.Transposed),
    *(classes.Perp, classes.Variable, classes.Conj, classes.Real, classes.Imag),
)
_DERIVATIVES = (classes.Grad, classes.Div, classes.Curl, classes.NablaGrad, classes.NablaDiv)
_PRODUCTS = (classes.Product, classes.Inner, classes.Dot, classes.Outer, classes.Cross)
_OTHER = 100  # in place of a degree, for what is no polynomial


class _Kind(NamedTuple):
    varies: bool  # within a straight cell
    degree: int  # in the normal
    is_bare: bool = False  # made of nothing but the planar normal and the inverse Jacobian


def is_polynomial_and_linear_in_normal(integrand: Integrand) -> bool:
    """Whether an integrand is polynomial on straight cells, and at most linear in the normal."""
    kinds: dict[int, _Kind] = {}
    for node in postorder(integrand.expression, operands_to_visit):
        operands = [kinds[id(operand)] for operand in operands_to_visit(node)]
        kind = _of_operator(node, operands) if operands else _of_terminal(node, integrand)
        kinds[id(node)] = kind
    return kinds[id(integrand.expression)].degree <= 1


def _of_terminal(node: Expr, integrand: Integrand) -> _Kind:
    if isinstance(node, PlanarNormal | ufl.FacetNormal) and node in integrand.normals:
        return _Kind(False, 1, isinstance(node, PlanarNormal))
    if isinstance(node, NormalDerivative | ShapeMarker | classes.GeometricFacetQuantity):
        return _Kind(True, _OTHER)
    if isinstance(node, classes.FormArgument):
        return _Kind(node.ufl_element().embedded_superdegree != 0, 0)
    varies = isinstance(node, classes.SpatialCoordinate | classes.CellCoordinate)
    return _Kind(varies, 0, isinstance(node, classes.JacobianInverse | classes.MultiIndex))


def _of_operator(node: Expr, operands: list[_Kind]) -> _Kind:
    varies, degrees = any(o.varies for o in operands), [o.degree for o in operands]
    is_bare = all(operand.is_bare for operand in operands)
    if isinstance(node, _LINEAR):
        return _Kind(varies, max(degrees), is_bare)
    if isinstance(node, _PRODUCTS):
        return _Kind(varies, sum(degrees), is_bare)
    if isinstance(node, classes.Sqrt) and is_bare:  # the length that omega.normal is divided by
        return _Kind(False, 0)
    if isinstance(node, classes.Division) and operands[1][:2] == (False, 0):
        return _Kind(varies, degrees[0])
    exponent = fixed_operand(node) if isinstance(node, classes.Power) else None
    if isinstance(exponent, classes.IntValue) and int(exponent) > 0:
        return _Kind(varies, degrees[0] * int(exponent))
    is_harmless = not any(degrees) and (not varies or isinstance(node, _DERIVATIVES))
    return _Kind(varies, 0 if is_harmless else _OTHER)
