"""Joins kernels and regions into a form that the stock assemblers take."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any
from weakref import WeakKeyDictionary

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import EntityMap, Mesh
from numpy.typing import NDArray

from .._adapter.forms import INTEGRAL_TYPES, Form, FormBuilder, without_mesh
from .._base.arrays import NONE
from .._base.cells import cell_of, lagrange_element
from .._parallel import RowGroups
from .._quadrature.region import Region
from .._quadrature.rules import Rule
from . import native
from .kernel import Kernel
from .layout import PADDING, WATERMARK
from .scalars import REAL
from .signature import Integrand

_term_numbers = count(1)
_index_functions: WeakKeyDictionary[Mesh, dict[np.dtype, object]] = WeakKeyDictionary()


@dataclass
class Term:
    """A kernel on a region, whose entities are those of the form's mesh."""

    integrand: Integrand  # from `packable`, so that its data has the form's scalar type
    kernel: Kernel
    region: Region
    rules: tuple[Rule, Rule]  # for the pieces in straight cells, and in curved ones
    mesh: Mesh  # supplies the geometry
    cells: NDArray[np.int32]  # the cell of `mesh` for each cell of the form's mesh
    curved: NDArray[np.bool_]  # which cells of `mesh` are curved
    values: NDArray[np.float64] | None = None  # if given, receives the values at all points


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
    """One DOLFINx form with the terms and the integrals of the FFCx form `stock`. Collective."""
    memory, builder = native.Memory(), FormBuilder(dtype, stock)
    table = memory.structs("Terms", [{"cells": len(mesh.geometry.dofmaps[0])}])
    # The table's address goes in two halves, as a double cannot hold every 64-bit address.
    locator = [*divmod(native.address(table), 2**32), WATERMARK]
    index_position, index_offset = builder.coefficient(_cell_indices(mesh, terms, dtype))
    key, recipe = native.runtime_recipe(
        "types.h",
        "dispatch.c",
        DIM=mesh.topology.dim,
        CONSTANT=builder.constant(locator).start,
        COEFFICIENT=index_offset,
        WIDTH=dtype.itemsize // REAL.itemsize,
    )
    dispatch, _ = native.load(jit_comm or mesh.comm, {key: recipe}, jit_options)[key]

    visits: dict[str, tuple[NDArray[np.int32], set[int]]] = {}
    for kind, name in enumerate(INTEGRAL_TYPES):  # dispatch.c has this order
        group = [t for t in terms if t.integrand.support.integral_type == name]
        if not group:
            continue
        # One visit per entity, however many terms it has: inserting costs more than integrating.
        entities = np.concatenate([term.region.entities for term in group])
        entities = entities[RowGroups(entities[:, :3]).first]
        branching = (np.diff(_entity_keys(mesh, entities)) == 0).any()
        structs = [s for t in group for s in _term_structs(mesh, t, branching, builder, memory)]
        table[0].count[kind], table[0].terms[kind] = len(structs), memory.structs("Term", structs)
        active = {index_position} | {
            builder.coefficient(function)[0]
            for term in group
            for function, _ in term.kernel.functions_read(term.integrand)
        }
        visits[name] = entities, active
    if len(arguments) == 2 and not entity_maps and visits.keys() >= {"cell", "interior_facet"}:
        (cells, of_cells), (facets, of_facets) = visits["cell"], visits["interior_facet"]
        hosts = _hosts(facets, table[0].cells)
        table[0].guests = _guests(hosts, arguments, dtype, builder.offsets(), memory)
        visits["cell"] = cells[hosts[cells[:, 0], 0] == NONE], of_cells
        visits["interior_facet"] = facets, of_facets | of_cells
    for name, (entities, active) in visits.items():
        builder.add_kernel(name, native.address(getattr(dispatch, name)), entities, sorted(active))

    form = builder.build(mesh, arguments, entity_maps, memory)
    form._is_real = dtype == REAL or (stock is None and all(t.kernel.plan.is_real for t in terms))
    return form


def _hosts(facets: NDArray[np.int32], num_cells: int) -> NDArray[np.int32]:
    """`Guests.hosts` for a form that visits these (n, 4) facets; NONE for a cell without one."""
    hosts = np.full(num_cells, NONE)
    hosts[facets[:, ::2].ravel()] = np.arange(2 * len(facets))
    cells, (rows, sides) = hosts != NONE, np.divmod(hosts[hosts != NONE], 2)
    table = np.full((num_cells, 2), NONE, dtype=np.int32)
    table[cells, 0], table[cells, 1] = (
        2 * facets[rows, 2 * sides + 1] + sides,
        facets[rows, 2 - 2 * sides],
    )
    return table


def _guests(
    hosts: NDArray,
    arguments: Sequence[ufl.Argument],
    dtype: np.dtype,
    offsets: list[int],
    memory: native.Memory,
) -> Any:
    """The C struct `Guests`."""
    width, (test, trial) = dtype.itemsize // REAL.itemsize, (a.ufl_element().dim for a in arguments)
    members = {
        "hosts": memory.array("int32_t", hosts),
        "rows": test,
        "cols": width * trial,
        "num_coefficients": len(offsets) - 1,
        "offsets": memory.array("int", width * np.array(offsets)),
        "work": memory.array("double", np.zeros(width * (test * trial + offsets[-1]))),
    }
    return memory.structs("Guests", [members])


def _term_structs(
    mesh: Mesh, term: Term, branching: bool, builder: FormBuilder, memory: native.Memory
) -> Iterator[dict]:
    """Yield the members of C structs `Term` for one term, in each of which no entity repeats.

    `branching` says that some facet of a cell has several cells beyond it.
    """
    region, common = term.region, _common_members(term, builder, memory)
    keys = _entity_keys(mesh, region.entities)
    size = len(term.cells) * (1 if region.entities.shape[1] == 1 else cell_of(mesh).num_facets)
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


def _common_members(term: Term, builder: FormBuilder, memory: native.Memory) -> dict:
    integrand, region = term.integrand, term.region
    sides, width = integrand.support.sides, integrand.width
    field_offsets = np.zeros(len(term.kernel.plan.fields))
    for i, dofs in term.kernel.field_dofs.items():
        leaf = term.kernel.plan.fields[i]
        function = integrand.coefficients[leaf.number]
        start = sides * builder.coefficient(function)[1]
        start += leaf.frame // 2 * function.ufl_element().dim + dofs.offset
        field_offsets[i] = width * start + leaf.part
    constants = [*integrand.constants, *([integrand.literals] if integrand.literals else [])]
    places = np.array([i for constant in constants for i in builder.constant(constant)])

    dofmap, spare = term.mesh.geometry.dofmaps[0], np.zeros(PADDING)
    return {
        "run": term.kernel.run,
        "kernel": term.kernel.struct,
        "number": next(_term_numbers),
        "cells": memory.array("int32_t", term.cells),
        "corners": region.corners.shape[1],
        "vertices": memory.array("double", region.corners),
        "measures": memory.array("double", region.measures),
        "normals": memory.array("double", region.normals),
        "rules": [
            [
                len(weights),
                *(memory.array("double", np.append(a, spare)) for a in (points.T, weights)),
            ]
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
    return cells if entities.shape[1] == 1 else cells * cell_of(mesh).num_facets + entities[:, 1]


def _cell_indices(mesh: Mesh, terms: Sequence[Term], dtype: np.dtype) -> object:
    """The hidden DG0 coefficient that tells a kernel its cell: the local index plus WATERMARK."""
    known = _index_functions.setdefault(mesh, {})
    if dtype not in known:
        element = lagrange_element(mesh.topology.dim, 0, ())
        # A new space would take as long as the rest of a small form.
        spaces = (f.function_space for term in terms for f in term.integrand.coefficients)
        space = next((V for V in spaces if V.mesh is mesh and V.ufl_element() is element), None)
        function = fem.Function(space or fem.functionspace(mesh, element), dtype=dtype)
        dofs = function.function_space.dofmap.list[:, 0]
        function.x.array[dofs] = np.arange(len(dofs)) + WATERMARK
        known[dtype] = without_mesh(function)  # or the key would never be freed
    return known[dtype]
