"""Describes a compiled integrand to the C runtime."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl

from .._adapter.expressions import Element
from .._quadrature.region import Support
from . import native
from .codegen import generate
from .layout import LANES, Leaf, Plan
from .signature import Integrand
from .tables import (
    ComponentDofs,
    Table,
    component_dofs,
    count_monomials,
    derivative_table,
    monomial_recursion,
)


class Kernel:
    """A loaded kernel. It refers to no mesh or function, so any form may share it.

    Attributes:
        plan: The inputs and outputs of the generated C function.
        struct: The C struct `Kernel`.
        run: The runtime's C function `integrate`.
        field_dofs: Where the dofs lie, for each index of `plan.fields` that is a coefficient.
    """

    def __init__(self, integrand: Integrand, plan: Plan, pointwise: Any, runtime: Any) -> None:
        self.plan, self.run = plan, runtime.integrate
        self._memory = memory = native.Memory()
        self._geometry = integrand.coordinate_element.sub_elements[0]
        self._linear = basix.ufl.element("P", self._geometry.cell_type, 1)
        self._sides, self._width = integrand.support.sides, integrand.width
        dim = self._geometry.cell.topological_dimension
        self._monomials = [count_monomials(dim, 1) * (frame % 2 == 0) for frame in range(4)]

        self.field_dofs = {
            i: component_dofs(integrand.coefficients[leaf.number].ufl_element(), leaf.component)
            for i, leaf in enumerate(plan.fields)
            if leaf.kind == "coefficient"
        }
        fields = [self._field(leaf, self.field_dofs.get(i)) for i, leaf in enumerate(plan.fields)]
        self._bases: dict[tuple, int] = {}
        blocks = self._blocks([argument.ufl_element() for argument in integrand.arguments])
        bases = [
            {"table": self._table(derivative_table(*key), frame), "frame": frame, "order": order}
            for *key, frame, order in self._bases
        ]
        derivatives = np.eye(dim + 1, dtype=int)[:, 1:].tolist()
        geometry = [derivative_table(self._geometry, 0, tuple(d)) for d in derivatives]
        max_monomials = max(*self._monomials, geometry[0].end)

        constants = sum(int(np.prod(constant.ufl_shape)) for constant in integrand.constants)
        members = {
            "pointwise": pointwise,
            "rank": len(integrand.arguments),
            "sides": self._sides,
            "patch": integrand.support is Support.PATCH,
            "orders": max((item["order"] for item in fields + bases), default=0),
            "num_fields": len(fields),
            "num_bases": len(bases),
            "num_factors": plan.num_factors,
            "num_blocks": len(blocks),
            "num_constants": self._width * (len(integrand.literals) + constants),
            "fields": memory.structs("Field", fields),
            "bases": memory.structs("Basis", bases),
            "blocks": memory.structs("Block", blocks),
            "geometry": [self._table(table) for table in geometry],
            "monomials": self._monomials,
            "max_monomials": max_monomials,
            "max_rows": -(-max((b["table"]["rows"] for b in bases), default=0) // LANES) * LANES,
            "max_products": max((block["num_products"] for block in blocks), default=0),
            "placed": memory.array("int64_t", np.zeros(3)),
            "recursion": memory.array("int", monomial_recursion(dim, max_monomials)),
        }
        self.struct = memory.structs("Kernel", [members])
        work = np.zeros(runtime.work_size(self.struct) + 8)
        self.struct[0].work = memory.array("double", work[-work.ctypes.data % 64 // 8 :])

    def functions_read(self, integrand: Integrand) -> list[tuple[ufl.Coefficient, int]]:
        """The Functions that the kernel evaluates, each with its side: 0 for "+", 1 for "-"."""
        leaves = [self.plan.fields[i] for i in self.field_dofs]
        return [(integrand.coefficients[leaf.number], leaf.frame // 2) for leaf in leaves]

    def _table(self, table: Table, frame: int | None = None) -> dict:
        if frame is not None:
            dim = self._geometry.cell.topological_dimension
            self._monomials[frame] = max(self._monomials[frame], table.end, count_monomials(dim, 1))
        matrix, count = self._memory.array("double", table.matrix), len(table.matrix)
        return {"matrix": matrix, "rows": table.rows, "first": table.first, "count": count}

    def _field(self, leaf: Leaf, dofs: ComponentDofs | None) -> dict:
        field = {"frame": leaf.frame, "order": leaf.order}
        if leaf.kind == "normal":
            return field | {"axis": 2 * len(leaf.derivative) + leaf.component}
        if dofs is None:
            physical = leaf.component < len(leaf.derivative)
            elements = (self._linear, self._geometry if physical else self._linear)
            tables = [self._table(derivative_table(e, 0, leaf.derivative)) for e in elements]
            return field | {"table": tables, "axis": leaf.component, "stride": 1}
        basis = derivative_table(dofs.element, dofs.component, leaf.derivative)
        table = self._table(basis, leaf.frame)
        return field | {"table": [table, table], "axis": -1, "stride": self._width * dofs.stride}

    def _blocks(self, elements: list[Element]) -> list[dict]:
        """Divide the element tensor into blocks of dofs: a dictionary for each C struct `Block`."""
        columns = self._sides * elements[1].dim if len(elements) == 2 else 1
        groups = defaultdict(list)
        for factor, leaves, part in self.plan.products:
            # A vector is a matrix with one column.
            start, sizes, strides, bases = part, [1, 1], [0, 0], [0, 0]
            for i, (leaf, element) in enumerate(zip(leaves, elements, strict=True)):
                dofs = component_dofs(element, leaf.component)
                key = (dofs.element, dofs.component, leaf.derivative, leaf.frame, leaf.order)
                bases[i] = self._bases.setdefault(key, len(self._bases))
                pitch = self._width * (columns if i == 0 else 1)
                start += (leaf.frame // 2 * element.dim + dofs.offset) * pitch
                sizes[i], strides[i] = dofs.element.dim, dofs.stride * pitch
            groups[start, *sizes, *strides].append((*bases, factor))

        # Equal blocks, as of a vector's components, and transposed ones are computed once.
        copies: dict[tuple, list] = {}
        for (start, rows, cols, down, across), products in groups.items():
            direct = rows, cols, tuple(sorted(products))
            transposed = cols, rows, _transposed(products)
            if len(elements) == 2 and direct not in copies and transposed in copies:
                copies[transposed].append((start, across, down))
            else:
                copies.setdefault(direct, []).append((start, down, across))
        return [
            {
                "rows": rows,
                "cols": cols,
                "symmetric": products == _transposed(products),
                "num_products": len(products),
                "num_copies": len(places),
                "products": self._memory.array("int", products),
                "copies": self._memory.array("int", places),
            }
            for (rows, cols, products), places in copies.items()
        ]


def _transposed(products: Sequence[tuple]) -> tuple:
    return tuple(sorted((trial, test, factor) for test, trial, factor in products))


# The loaded kernels, keyed by library, since each compiler and set of flags has its own.
_kernels: dict[Any, Kernel] = {}


def load_kernels(
    comm: MPI.Comm, dim: int, integrands: Sequence[Integrand], jit_options: dict | None
) -> list[Kernel]:
    """The kernel of each integrand: from memory, from disk, or newly compiled. Collective."""
    files = "types.h", "algebra.h", "frames.h", "integrate.c"
    runtime, recipe = native.runtime_recipe(*files, DIM=dim)
    recipes = {runtime: recipe} | {i.signature: partial(_recipe, i) for i in integrands}
    libraries = native.load(comm, recipes, jit_options)
    for integrand in integrands:
        library, data = libraries[integrand.signature]
        if library not in _kernels:
            plan = Plan.from_json(data)
            _kernels[library] = Kernel(integrand, plan, library.pointwise, libraries[runtime][0])
    return [_kernels[libraries[integrand.signature].library] for integrand in integrands]


def _recipe(integrand: Integrand) -> tuple[str, dict]:
    source, plan = generate(integrand)
    return source, asdict(plan)
