"""Where DOLFINx puts the data of a form, and the hidden data by which the kernels find theirs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from dolfinx import cpp, fem
from dolfinx.mesh import Mesh

from .layout import WATERMARK


@dataclass
class Packing:
    """The coefficients and constants of a form, and their offsets once DOLFINx has packed them."""

    coefficients: list[Any] = field(default_factory=list)
    constants: list[Any] = field(default_factory=list)

    def coefficient(self, function: Any) -> tuple[int, int]:
        """The position of a compiled Function, and the offset of its dofs."""
        position = _position(self.coefficients, function)
        earlier = self.coefficients[:position]
        return position, sum(f.function_space.element.space_dimension for f in earlier)

    def constant(self, constant: Any) -> range:
        """The offsets of the values of a compiled Constant."""
        start = sum(c.value.size for c in self.constants[: _position(self.constants, constant)])
        return range(start, start + constant.value.size)


def _position(items: list[Any], item: Any) -> int:
    """Where an object is in a list, to which it is added if new."""
    if not any(known is item for known in items):
        items.append(item)
    return next(i for i, known in enumerate(items) if known is item)


def compiled_constant(values: Sequence[complex], dtype: np.dtype) -> Any:
    return getattr(cpp.fem, f"Constant_{dtype}")(np.array(values, dtype=dtype))


# Holds compiled objects only: a Python Function would keep its mesh, the key, alive.
_index_functions: WeakKeyDictionary[Mesh, dict[np.dtype, Any]] = WeakKeyDictionary()


def cell_indices(mesh: Mesh, dtype: np.dtype) -> Any:
    """The compiled DG0 Function whose value is the local index of the cell, watermarked."""
    known = _index_functions.setdefault(mesh, {})
    if dtype not in known:
        function = fem.Function(fem.functionspace(mesh, ("DG", 0)), dtype=dtype)
        dofs = function.function_space.dofmap.list[:, 0]
        function.x.array[dofs] = np.arange(len(dofs)) + WATERMARK
        known[dtype] = function._cpp_object
    return known[dtype]
