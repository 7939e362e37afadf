"""Subclasses of UFL's terminals that have a special meaning to this compiler."""

import ufl
from ufl import classes
from ufl.core.expr import Expr

from .._adapter.expressions import RefusedByStockForm
from .scalars import GeometryData


class PlanarNormal(GeometryData):
    """The normal of a domain's boundary on the reference cell, as a DG0 Function.

    In an integral over the boundary, the normal of each piece of the region takes its place.
    """


class CutData(GeometryData):
    """A Function that changes with the level set in a way that cannot be differentiated."""


class NormalDerivative(ufl.Constant, RefusedByStockForm):
    """A factor that stands for an operator: `marker * f` is a normal derivative of f.

    The operator is linear, like the product, and UFL never regroups products. So `derivative`,
    `action`, `lhs` and `extract_blocks` all treat it correctly without knowing about it.
    """

    refusal = "A form with normal_derivative must be compiled by dolfinx_iso.form."

    def __init__(self, domain: ufl.Mesh, order: int) -> None:
        super().__init__(domain)
        self.order = order


class ShapeMarker(ufl.Constant):
    """A factor in a shape derivative, which is spelled `inner(axes, V) * (body * (unit * f))`.

    The derivative is linear in the direction V and in the integrand f, like this product. So it
    survives `action`, `replace` and `lhs`, which refuse UFL's own node. The `role` is "axes",
    "body" or "unit". The unit keeps UFL from simplifying the innermost product away if f is 1.
    """

    def __init__(self, domain: ufl.Mesh, role: str, shape: tuple[int, ...] = ()) -> None:
        super().__init__(domain, shape)
        self.role = role


class VariationMarker(ufl.Constant):
    """`change * (marker * (unit * f))` is what f's integral gains as a face's level set changes.

    Like a `ShapeMarker` it survives UFL's algorithms. `form` turns it into boundary integrals.
    The marker has the number of that face as its `face`, and the unit has None.
    """

    def __init__(self, domain: ufl.Mesh, face: int | None = None) -> None:
        super().__init__(domain)
        self.face = face


def shape_derivative(node: classes.CoordinateDerivative, domain: ufl.Mesh, sides: int) -> Expr:
    """UFL's shape derivative in terms of `ShapeMarker`s, for a measure with 1 or 2 `sides`."""
    f, _, (direction,), changes = node.ufl_operands
    by_side = [direction] if sides == 1 else [direction("+"), direction("-")]
    axes = ShapeMarker(domain, "axes", (sides, *direction.ufl_shape))
    body = ShapeMarker(domain, "body") * (ShapeMarker(domain, "unit") * f)
    result = sum(ufl.dot(axes[side, :], w) for side, w in enumerate(by_side)) * body
    if pairs := changes.ufl_operands:  # Functions whose values change as they move
        result += ufl.derivative(f, pairs[::2], pairs[1::2])
    return result


def shape_derivative_parts(node: Expr) -> tuple[Expr, Expr, Expr] | None:
    """The factors `inner(axes, V)`, `body` and `unit * f` of a shape derivative; else None."""
    for direction, product in _factors(node):
        for marker, f in _factors(product):
            if isinstance(marker, ShapeMarker) and marker.role == "body":
                return direction, marker, f
    return None


def _factors(node: Expr) -> list[tuple[Expr, ...]]:
    return [node.ufl_operands, node.ufl_operands[::-1]] if isinstance(node, classes.Product) else []
