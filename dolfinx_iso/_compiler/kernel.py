"""Describes a compiled integrand to the C runtime."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl

from .._quadrature.region import Support
from . import native
from .codegen import generate
from .layout import Leaf, Plan, padded
from .signature import Integrand
from .tables import (
    ComponentDofs,
    Table,
    component_dofs,
    count_monomials,
    derivative_table,
    monomial_recursion,
)
from .tensor import ElementTensor
from .traversal import nodes_of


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
        self._width = integrand.width
        dim = self._geometry.cell.topological_dimension
        self._monomials = [count_monomials(dim, 1) * (frame % 2 == 0) for frame in range(4)]

        self.field_dofs = {
            i: component_dofs(integrand.coefficients[leaf.number].ufl_element(), leaf.component)
            for i, leaf in enumerate(plan.fields)
            if leaf.kind == "coefficient"
        }
        fields = [self._field(leaf, self.field_dofs.get(i)) for i, leaf in enumerate(plan.fields)]
        tensor = ElementTensor(integrand, plan, memory)
        bases: list[dict] = [
            {"table": self._table(table, frame), "frame": frame, "order": order}
            for table, frame, order in tensor.bases
        ]
        derivatives = np.eye(dim + 1, dtype=int)[:, 1:].tolist()
        geometry = [derivative_table(self._geometry, 0, tuple(d)) for d in derivatives]
        max_monomials = max(*self._monomials, geometry[0].end)

        constants = sum(int(np.prod(constant.ufl_shape)) for constant in integrand.constants)
        members = {
            "pointwise": pointwise,
            "rank": len(integrand.arguments),
            "sides": integrand.support.sides,
            "patch": integrand.support is Support.PATCH,
            "orders": max((item["order"] for item in fields + bases), default=0),
            "num_fields": len(fields),
            "num_bases": len(bases),
            "num_factors": plan.num_factors,
            "is_constant": _is_constant(integrand, fields, bases),
            "num_constants": self._width * (len(integrand.literals) + constants),
            "fields": memory.structs("Field", fields),
            "bases": memory.structs("Basis", bases),
            "geometry": [self._table(table) for table in geometry],
            "monomials": self._monomials,
            "max_monomials": max_monomials,
            "max_rows": padded(max((b["table"]["rows"] for b in bases), default=0)),
            "placed": memory.array("int64_t", np.zeros(4)),
            "recursion": memory.array("int", monomial_recursion(dim, max_monomials)),
        }
        self.struct = memory.structs("Kernel", [members | tensor.members])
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


def _is_constant(integrand: Integrand, fields: Sequence[dict], bases: Sequence[dict]) -> bool:
    """Whether the factors on a straight cell are the weight times constants, for fixed bases."""
    return (
        integrand.support.sides == 1
        and not any(item["order"] for item in (*fields, *bases))
        and all("table" in field and field["table"][0]["first"] == 0 for field in fields)
        and not any(
            isinstance(n, ufl.classes.QuadratureWeight) for n in nodes_of(integrand.expression)
        )
    )


# The loaded kernels, keyed by library, since each compiler and set of flags has its own.
_kernels: dict[Any, Kernel] = {}


def load_kernels(
    comm: MPI.Comm, dim: int, integrands: Sequence[Integrand], jit_options: dict | None
) -> list[Kernel]:
    """The kernel of each integrand: from memory, from disk, or newly compiled. Collective."""
    files = "../../_native/simd.h", "types.h", "algebra.h", "frames.h", "tensors.h", "integrate.c"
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
