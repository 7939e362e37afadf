"""Separates what an integrand computes from the objects that it is applied to.

UFL's own signature changes with every float in the form, and with the order in which it
happens to sort operands. The signature here does neither, so that a new mesh, radius or time
reuses the kernel. It also runs no UFL algorithm: those leave reference cycles, which keep old
meshes and their communicators alive.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from hashlib import sha256

import numpy as np
import ufl
from ufl import classes
from ufl.core.expr import Expr

from .._quadrature.region import Support
from .complex_rules import with_exact_moduli
from .markers import NormalDerivative, PlanarNormal, ShapeMarker
from .scalars import COMPLEX, REAL, in_type, is_complex, supported
from .traversal import fixed_operand, mesh_of, operands_to_visit, postorder

_LITERALS = (classes.FloatValue, classes.ComplexValue)
_COMMUTATIVE = classes.Sum.__name__, classes.Product.__name__

# A node: what it is, its number if it is a literal, and the places of its operands among the nodes.
type _Step = tuple[str, int | None, *tuple[int, ...]]

# Gives 1 if a mesh's domain has the same outward normal as the set that is integrated over, -1 if
# it has the opposite one, and 0 if that set is not on its boundary.
type Orientation = Callable[[ufl.Mesh], int]


@dataclass
class Integrand:
    """An expression, and its terminals in the order in which a kernel expects them."""

    expression: Expr  # as the user wrote it
    support: Support  # the kind of set that it is integrated over
    dtype: np.dtype  # the scalar type of the form that it goes into
    coordinate_element: ufl.AbstractFiniteElement  # of the mesh that it is integrated on
    straight: set[Expr]  # the coefficients and arguments that live on the straight background
    normals: dict[Expr, int]  # the terminals that stand for the support's normal, with their signs
    arguments: list[ufl.Argument]  # the test and the trial function, as far as present
    coefficients: list[ufl.Coefficient]
    constants: list[ufl.Constant]
    literals: list[complex]  # the numbers that are not whole, passed at run time like constants
    signature: str  # equal for integrands that can share a kernel

    @property
    def width(self) -> int:
        """How many doubles a scalar takes."""
        return self.dtype.itemsize // REAL.itemsize

    def packable(self) -> "Integrand":
        """A copy whose Functions and Constants all have `dtype`, as DOLFINx needs. Collective."""
        return replace(
            self,
            coefficients=[in_type(function, self.dtype) for function in self.coefficients],
            constants=[in_type(constant, self.dtype) for constant in self.constants],
        )


def analyse(
    expression: Expr,
    support: Support,
    dtype: np.dtype,
    domain: ufl.Mesh,
    is_straight: Callable[[ufl.Mesh], bool],
    orientation: Orientation | None = None,
) -> Integrand:
    """An expression as an `Integrand`, with its terminals in order and its signature.

    Args:
        support: The kind of set that the expression is integrated over.
        dtype: The type to compute in. If that is real, so are all Functions and Constants.
        domain: The mesh that the expression is integrated on.
        is_straight: True for the background, False for a mesh curved like `domain`; else raises.
        orientation: If the support is a boundary, how each mesh's normal relates to it.
    """
    if dtype == COMPLEX:
        expression = with_exact_moduli(expression)
    nodes = postorder(expression, operands_to_visit)
    terminals = [node for node in nodes if isinstance(node, classes.Terminal)]
    straight = {
        t for t in terminals if isinstance(t, classes.FormArgument) and is_straight(mesh_of(t))
    }
    for terminal in terminals:
        if isinstance(terminal, classes.GeometricQuantity):
            is_straight(mesh_of(terminal))
        if hasattr(terminal, "dtype"):
            supported(terminal.dtype)

    normals = {
        t: sign
        for t in terminals
        if isinstance(t, PlanarNormal | ufl.FacetNormal | classes.ReferenceNormal)
        and orientation
        and (sign := orientation(mesh_of(t)))
    }

    labels = _label_counted([t for t in terminals if t not in normals], straight, dtype)
    indices = sorted({count for terminal in terminals for count in _index_counts(terminal)})
    index_numbers = {count: number for number, count in enumerate(indices)}
    literals: dict[complex, int] = {}
    places = {id(node): place for place, node in enumerate(nodes)}
    steps: list[_Step] = []
    for node in nodes:
        if node.ufl_operands:
            operands = operands_to_visit(node)
            fixed = "" if operands is node.ufl_operands else repr(fixed_operand(node))
            steps.append((type(node).__name__ + fixed, None, *[places[id(o)] for o in operands]))
        elif node in normals:
            steps.append((f"{normals[node]} {type(node).__name__}", None))
        else:
            is_literal = isinstance(node, _LITERALS)
            literal = literals.setdefault(node.value(), len(literals)) if is_literal else None
            steps.append((_describe(node, labels, straight, index_numbers), literal))
    digest, order = _canonical(tuple(steps))
    values = list(literals)

    element = domain.ufl_coordinate_element()
    counted = sorted(labels, key=labels.__getitem__)
    return Integrand(
        expression,
        support,
        dtype,
        element,
        straight,
        normals,
        sorted({t for t in terminals if isinstance(t, ufl.Argument)}, key=ufl.Argument.number),
        [t for t in counted if isinstance(t, ufl.Coefficient)],
        [t for t in counted if isinstance(t, ufl.Constant)],
        [values[number] for number in order],
        sha256(f"{support}{dtype}{element!r}{digest}".encode()).hexdigest(),
    )


@lru_cache(maxsize=256)
def _canonical(steps: tuple[_Step, ...]) -> tuple[str, tuple[int, ...]]:
    """A digest that the order of terms and factors does not change, and its order of the literals.

    Its result is kept, as each time step has the same expression with other terminals.
    """
    digests: list[str] = []
    operands: list[list[int]] = []
    for text, _, *own in steps:
        operands.append(sorted(own, key=digests.__getitem__) if text in _COMMUTATIVE else own)
        digests.append(
            sha256("".join([text, *(digests[i] for i in operands[-1])]).encode()).hexdigest()
        )

    # The digests are blind to floats. Say where each occurs, in the order just established.
    literals: dict[int, int] = {}
    shapes: dict[tuple, int] = {}
    shape_of: dict[int, int] = {}
    places = list(range(len(steps)))  # `postorder` tells nodes apart by their identity
    for place in postorder(places[-1], lambda place: [places[i] for i in operands[place]]):
        slots, literal = [shape_of[i] for i in operands[place]], steps[place][1]
        if literal is not None:
            slots = [literals.setdefault(literal, len(literals))]
        shape_of[place] = shapes.setdefault((digests[place], *slots), len(shapes))
    return sha256(str(list(shapes)).encode()).hexdigest(), tuple(literals)


def _label_counted(terminals: list[Expr], straight: set[Expr], dtype: np.dtype) -> dict[Expr, str]:
    """A text to identify each Function, Constant and Label by: its kind and order of creation."""
    counted = {
        t
        for t in terminals
        if isinstance(t, ufl.Coefficient | ufl.Constant | classes.Label)
        and not isinstance(t, NormalDerivative | ShapeMarker)
    }
    labels, seen = {}, Counter[str]()
    for terminal in sorted(counted, key=lambda t: t.count()):
        if isinstance(terminal, ufl.Coefficient):
            kind = f"coefficient {terminal.ufl_element()!r} {terminal in straight}"
        elif isinstance(terminal, ufl.Constant):
            kind = f"constant {terminal.ufl_shape}"
        else:
            kind = "label"
        kind += " complex" * (dtype == COMPLEX and is_complex(terminal))
        labels[terminal] = f"{kind} {seen[kind]:06}"
        seen[kind] += 1
    return labels


def _index_counts(node: Expr) -> Iterable[int]:
    if isinstance(node, classes.MultiIndex):
        return [index.count() for index in node if isinstance(index, classes.Index)]
    return node.ufl_free_indices if isinstance(node, classes.Zero) else ()


def _describe(
    terminal: Expr, labels: dict[Expr, str], straight: set[Expr], indices: dict[int, int]
) -> str:
    match terminal:
        case NormalDerivative():
            return f"normal derivative {terminal.order}"
        case ShapeMarker():
            return f"shape {terminal.role} {terminal.ufl_shape}"
        case ufl.Coefficient() | ufl.Constant() | classes.Label():
            return labels[terminal]
        case ufl.Argument():
            return f"argument {terminal.number()} {terminal.ufl_element()!r} {terminal in straight}"
        case classes.MultiIndex():
            entries = [
                f"i{indices[i.count()]}" if isinstance(i, ufl.Index) else int(i) for i in terminal
            ]
            return str(entries)
        case classes.Zero():
            free = [indices[count] for count in terminal.ufl_free_indices]
            return f"zero {terminal.ufl_shape} {free} {terminal.ufl_index_dimensions}"
        case classes.FloatValue() | classes.ComplexValue() | classes.GeometricQuantity():
            return type(terminal).__name__
    return repr(terminal)
