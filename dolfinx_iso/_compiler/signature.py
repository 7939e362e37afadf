"""Separates what an integrand computes from the objects that it is applied to.

UFL's own signature changes with every float in the form, and with the order in which it
happens to sort operands. The signature here does neither, so that a new mesh, radius or time
reuses the kernel. It also runs no UFL algorithm: those leave reference cycles, which keep old
meshes and their communicators alive.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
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
    indices = sorted({count for node in nodes for count in _index_counts(node)})
    index_numbers = {count: number for number, count in enumerate(indices)}

    digests: dict[int, str] = {}

    def ordered_operands(node: Expr) -> list[Expr]:
        operands = list(operands_to_visit(node))
        if isinstance(node, classes.Sum | classes.Product):
            operands.sort(key=lambda operand: digests[id(operand)])
        return operands

    for node in nodes:
        if isinstance(node, classes.Terminal) and node in normals:
            text = f"{normals[node]} {type(node).__name__}"
        elif isinstance(node, classes.Terminal):
            text = _describe(node, labels, straight, index_numbers)
        else:
            text = type(node).__name__ + repr(fixed_operand(node))
            text += "".join(digests[id(operand)] for operand in ordered_operands(node))
        digests[id(node)] = sha256(text.encode()).hexdigest()

    # The digests are blind to floats. Say where each occurs, in the order just established.
    literals: dict[complex, int] = {}
    shapes: dict[tuple, int] = {}
    shape_of: dict[int, int] = {}
    for node in postorder(expression, ordered_operands):
        slots = [shape_of[id(operand)] for operand in ordered_operands(node)]
        if isinstance(node, _LITERALS):
            slots = [literals.setdefault(node.value(), len(literals))]
        shape_of[id(node)] = shapes.setdefault((digests[id(node)], *slots), len(shapes))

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
        list(literals),
        sha256(f"{support}{dtype}{element!r}{list(shapes)}".encode()).hexdigest(),
    )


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
