"""Marks in an integrand that a derivative varies a face's level set, and finds those markers."""

from collections.abc import Iterator
from typing import NamedTuple

import ufl
from ufl import classes
from ufl.algorithms import extract_arguments, extract_type
from ufl.core.expr import Expr

from .._compiler.complex_rules import along_conjugates
from .._compiler.markers import ShapeMarker, VariationMarker
from .._compiler.traversal import nodes_of

_SECOND = (
    "A derivative by the level set cannot be combined with another by the level set or by the "
    "coordinates. Use finite differences of the first derivative."
)


class Variation(NamedTuple):
    """What the integral of `integrand` gains as the level set of a face gains `change`."""

    face: int
    change: Expr
    integrand: Expr


def with_variation(derivative: classes.CoefficientDerivative, domain: ufl.Mesh) -> Expr:
    """UFL's derivative of an integrand, plus a marked term for each face that it moves."""
    f, variables, directions, _ = derivative.ufl_operands
    result = along_conjugates(derivative)
    for number, level_set in _moved_level_sets(derivative, domain):
        if extract_type(f, VariationMarker) or extract_type(f, ShapeMarker):
            raise NotImplementedError(_SECOND)
        change = classes.CoefficientDerivative(level_set, *derivative.ufl_operands[1:])
        if variables.ufl_operands == (level_set,):
            change = directions[0]
        result += change * (VariationMarker(domain, number) * (VariationMarker(domain) * f))
    return result


def refuse_mixed_derivative(derivative: classes.CoordinateDerivative, domain: ufl.Mesh) -> None:
    """Raise if a derivative by the coordinates also has one by the level set."""
    if extract_type(derivative, VariationMarker) or any(_moved_level_sets(derivative, domain)):
        raise NotImplementedError(_SECOND)


def _moved_level_sets(derivative: Expr, domain: ufl.Mesh) -> Iterator[tuple[int, Expr]]:
    f, variables, directions, changes = derivative.ufl_operands
    varied = [v for v in (*variables, *changes.ufl_operands[::2]) if isinstance(v, ufl.Coefficient)]
    for number, face in domain.active.geometry.movable.items():
        if any(v in face.functions and not _is_jacobian(f, v, directions) for v in varied):
            yield number, face.level_set


def _is_jacobian(residual: Expr, unknown: ufl.Coefficient, directions: Expr) -> bool:
    """Whether this is Newton's matrix for an equation in the level set's own space.

    Such a derivative moves no face: the geometry is a snapshot, and stays fixed during the solve.
    """
    arguments = map(extract_arguments, (residual, directions))
    spaces = [[a.ufl_function_space() for a in found] for found in arguments]
    is_gradient = extract_type(residual, VariationMarker)
    return spaces == [[unknown.ufl_function_space()]] * 2 and not is_gradient


def split_variations(integrand: Expr) -> tuple[Expr, list[Variation]]:
    """The integrand without its `VariationMarker` terms, and a `Variation` for each of those."""
    marked: set[int] = set()
    for node in nodes_of(integrand):
        if isinstance(node, VariationMarker) or any(id(o) in marked for o in node.ufl_operands):
            marked.add(id(node))

    def split(node: Expr) -> tuple[list[Expr], list[Variation]]:
        if id(node) not in marked:
            return [node], []
        first, *others = operands = node.ufl_operands
        if isinstance(node, classes.Sum):
            (a, left), (b, right) = map(split, operands)
            return a + b, left + right
        if isinstance(node, classes.Product):
            if found := _marked_product(node):
                return [], [found]
            inner, factor = operands if id(first) in marked else operands[::-1]
            if id(factor) not in marked:
                rest, variations = split(inner)
                scaled = [v._replace(change=factor * v.change) for v in variations]
                return [factor * term for term in rest], scaled
        if type(node) is classes.CoefficientDerivative:
            rest, variations = split(first)
            return [type(node)(term, *others) for term in rest], [
                variation._replace(**{name: type(node)(getattr(variation, name), *others)})
                for variation in variations
                for name in ("change", "integrand")
                if extract_type(getattr(variation, name), ufl.Coefficient)
            ]
        raise NotImplementedError(
            f"The operation {type(node).__name__} on a derivative by the level set is not "
            "supported. Differentiate the finished form."
        )

    rest, variations = split(integrand)
    return sum(rest, classes.Zero()), variations


def _marked_product(node: Expr) -> Variation | None:
    """The `Variation` that a node `marker * (unit * f)` stands for, and None for other nodes."""
    for marker, product in (node.ufl_operands, node.ufl_operands[::-1]):
        if isinstance(marker, VariationMarker) and marker.face is not None:
            return Variation(marker.face, ufl.as_ufl(1), _without_unit(product))
    return None


def _without_unit(node: Expr) -> Expr:
    if isinstance(node, VariationMarker):
        return ufl.as_ufl(1)
    a, b = node.ufl_operands
    return b if isinstance(a, VariationMarker) else a
