"""Joins kernels and regions into a form that the stock assemblers take."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import EntityMap, Mesh
from numpy.typing import NDArray

from .._parallel import RowGroups
from .._quadrature.region import Region
from .._quadrature.rules import Rule
from . import native
from .kernel import Kernel
from .layout import WATERMARK
from .packing import Packing, cell_indices, compiled_constant
from .scalars import REAL
from .signature import Integrand

_INTEGRAL_TYPES = ("cell", "exterior_facet", "interior_facet")  # in the order of dispatch.c
_term_numbers = count(1)


@dataclass
class Term:
    """A kernel on a region.

    Attributes:
        integrand: Names the functions and constants, which must be `packable`.
        kernel: Computes it.
        region: Its entities are those of the form's mesh.
        rules: For straight and for curved cells.
        mesh: Supplies the geometry.
        cells: The cell of `mesh` for each cell of the form's mesh.
        curved: Which cells of `mesh` are curved.
        values: If given, it receives the values at all points, entity by entity.
    """

    integrand: Integrand
    kernel: Kernel
    region: Region
    rules: tuple[Rule, Rule]
    mesh: Mesh
    cells: NDArray[np.int32]
    curved: NDArray[np.bool_]
    values: NDArray[np.float64] | None = None


class Form(fem.Form):
    """A DOLFINx form that owns the tables its kernels read."""

    # Whether its entries are sure to be real. Not public, though `integrate` reads it.
    _is_real = False

    def __init__(
        self, compiled: Any, arguments: Sequence[ufl.Argument], held: object, *ffcx: Any
    ) -> None:
        super().__init__(compiled, *ffcx)
        self._arguments, self._held = tuple(arguments), held

    @classmethod
    def around(cls, stock: fem.Form, arguments: Sequence[ufl.Argument]) -> "Form":
        """A form that FFCx compiled, with its arguments."""
        form = cls(stock._cpp_object, arguments, stock, stock.ufcx_form, stock.code, stock.module)
        form._is_real = stock.dtype == REAL
        return form

    def arguments(self) -> tuple[ufl.Argument, ...]:
        """The test and trial function. `LinearProblem` asks for them to create its solution."""
        return self._arguments


def link(
    mesh: Mesh,
    arguments: Sequence[ufl.Argument],
    terms: Sequence[Term],
    dtype: np.dtype,
    entity_maps: Sequence[EntityMap] = (),
    stock: fem.Form | None = None,
    jit_options: dict | None = None,
    jit_comm: MPI.Comm | None = None,
) -> Form:
    """Make one form of the terms, and of the integrals of `stock`. Collective."""
    memory, packing = native.Memory(), Packing()
    integrals: dict[Any, list[tuple]] = {}
    if stock is not None:  # FFCx's kernels expect their data to come first
        packing = Packing(list(stock._cpp_object.coefficients), list(stock._cpp_object.constants))
        integrals = _stock_integrals(stock, dtype)

    table = memory.structs("Terms", [{"cells": len(mesh.geometry.dofmaps[0])}])
    # In two halves, as a double cannot hold every 64-bit address.
    locator = compiled_constant([*divmod(native.address(table), 2**32), WATERMARK], dtype)
    index_position, index_offset = packing.coefficient(cell_indices(mesh, dtype))
    key, recipe = native.runtime_recipe(
        "types.h",
        "dispatch.c",
        DIM=mesh.topology.dim,
        CONSTANT=packing.constant(locator).start,
        COEFFICIENT=index_offset,
        WIDTH=dtype.itemsize // REAL.itemsize,
    )
    dispatch, _ = native.load(jit_comm or mesh.comm, {key: recipe}, jit_options)[key]

    for kind, name in enumerate(_INTEGRAL_TYPES):
        group = [t for t in terms if t.integrand.support.integral_type == name]
        if not group:
            continue
        # One visit per entity, however many terms it has: inserting costs more than integrating.
        entities = np.concatenate([term.region.entities for term in group])
        entities = entities[RowGroups(entities[:, :3]).first]
        branching = (np.diff(_entity_keys(mesh, entities)) == 0).any()
        structs = [s for t in group for s in _term_structs(mesh, t, branching, packing, memory)]
        table[0].count[kind], table[0].terms[kind] = len(structs), memory.structs("Term", structs)
        active = {index_position} | {
            packing.coefficient(function._cpp_object)[0]
            for term in group
            for function, _ in term.kernel.functions_read(term.integrand)
        }
        integrals.setdefault(fem.IntegralType[name], []).append(
            (native.address(getattr(dispatch, name)), entities, sorted(active))
        )

    if len(packing.coefficients) > np.iinfo(np.int8).max:
        raise NotImplementedError("A form can have 126 Functions at most. Split it in two.")
    compiled = fem.form_cpp_class(dtype)(
        [argument.ufl_function_space()._cpp_object for argument in arguments],
        {
            kind: [
                (i, kernel, np.array(entities, np.int32).ravel(), np.array(active, np.int8))
                for i, (kernel, entities, active) in enumerate(rows)
            ]
            for kind, rows in integrals.items()
        },
        packing.coefficients,
        packing.constants,
        stock is not None and stock._cpp_object.needs_facet_permutations,
        [entity_map._cpp_object for entity_map in entity_maps],
        mesh._cpp_object,
    )
    form = Form(compiled, arguments, (memory, stock))
    form._is_real = dtype == REAL or (stock is None and all(t.kernel.plan.is_real for t in terms))
    return form


def _term_structs(
    mesh: Mesh, term: Term, branching: bool, packing: Packing, memory: native.Memory
) -> Iterator[dict]:
    """A term's tables, in layers that have each cell or facet once.

    If the form is `branching`, a facet of one cell leads to several others.
    """
    region, common = term.region, _common_members(term, packing, memory)
    keys = _entity_keys(mesh, region.entities)
    size = len(term.cells) * (1 if region.entities.shape[1] == 1 else mesh.topology.dim + 1)
    counts = region.ranges[:, 1].astype(np.int64) * len(term.rules[0].weights)

    def table(ctype: str, values: NDArray, rows: NDArray) -> Any:
        result = np.zeros((size, *values.shape[1:]), dtype=values.dtype)
        result[keys[rows]] = values[rows]
        return memory.array(ctype, result)

    rest, last = np.arange(len(keys)), np.empty(size, dtype=np.intp)
    while len(rest):
        last[keys[rest]] = rest
        taken = last[keys[rest]] == rest
        rows, rest = rest[taken], rest[~taken]
        layer = {"ranges": table("int32_t", region.ranges, rows)}
        if branching:
            layer["partners"] = table("int32_t", region.entities[:, 2], rows)
        if term.values is not None:
            layer["value_offsets"] = table("int64_t", np.cumsum(counts) - counts, rows)
        yield common | layer


def _common_members(term: Term, packing: Packing, memory: native.Memory) -> dict:
    integrand, region = term.integrand, term.region
    sides, width = integrand.support.sides, integrand.width
    field_offsets = np.zeros(len(term.kernel.plan.fields))
    for i, dofs in term.kernel.field_dofs.items():
        leaf = term.kernel.plan.fields[i]
        function = integrand.coefficients[leaf.number]
        start = sides * packing.coefficient(function._cpp_object)[1]
        start += leaf.frame // 2 * function.ufl_element().dim + dofs.offset
        field_offsets[i] = width * start + leaf.part
    constants = [constant._cpp_object for constant in integrand.constants]
    if integrand.literals:
        constants.append(compiled_constant(integrand.literals, integrand.dtype))
    places = np.array([i for constant in constants for i in packing.constant(constant)])

    dofmap = term.mesh.geometry.dofmaps[0]
    return {
        "run": term.kernel.run,
        "kernel": term.kernel.struct,
        "number": next(_term_numbers),
        "cells": memory.array("int32_t", term.cells),
        "corners": region.vertices.shape[1],
        "vertices": memory.array("double", region.vertices),
        "measures": memory.array("double", region.measures),
        "normals": memory.array("double", region.normals),
        "rules": [
            [len(weights), memory.array("double", points), memory.array("double", weights)]
            for points, weights in term.rules
        ],
        "x": memory.array("double", term.mesh.geometry.x),
        "dofmap": memory.array("int32_t", dofmap),
        "nodes_per_cell": dofmap.shape[1],
        "curved": memory.array("uint8_t", term.curved),
        "field_offsets": memory.array("int", field_offsets),
        "constant_offsets": memory.array("int", width * places[:, None] + np.arange(width)),
        "values": memory.array("double", term.values),
    }


def _entity_keys(mesh: Mesh, entities: NDArray[np.int32]) -> NDArray[np.int64]:
    cells = entities[:, 0].astype(np.int64)
    return cells if entities.shape[1] == 1 else cells * (mesh.topology.dim + 1) + entities[:, 1]


def _stock_integrals(stock: fem.Form, dtype: np.dtype) -> dict[Any, list[tuple]]:
    """The kernel, entities and active coefficients of each integral that FFCx compiled."""
    ufcx, interface = stock.ufcx_form, stock.module.ffi  # type: ignore[union-attr]
    integrals: dict[Any, list[tuple]] = {}
    for number in range(len(fem.IntegralType)):
        kind = fem.IntegralType(number)
        start, end = (ufcx.form_integral_offsets[i] for i in (number, number + 1))
        if end > start and kind.name not in _INTEGRAL_TYPES:
            raise NotImplementedError(
                f"A {kind.name} integral cannot share a form with cut measures. Compile and "
                "assemble it by itself, with dolfinx.fem.form."
            )
        for i in range(start, end):
            integral = ufcx.form_integrals[i]
            kernel = int(interface.cast("uintptr_t", getattr(integral, f"tabulate_tensor_{dtype}")))
            active = [j for j in range(ufcx.num_coefficients) if integral.enabled_coefficients[j]]
            entities = stock._cpp_object.domains(kind, i - start)
            integrals.setdefault(kind, []).append((kernel, entities, active))
    return integrals
