"""A Function as the coefficients of each cell's basis, which no numbering of the mesh changes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from dolfinx import default_scalar_type, fem
from numpy.typing import NDArray

from .._base.matrices import determinant, inverse
from .._compiler.scalars import parts
from .._compiler.stand_ins import check_element
from .._fields.dofs import simple_spaces
from .._parallel import sum_over_ranks


def describe(space: fem.FunctionSpace) -> list[dict[str, Any]]:
    """For each unmixed subspace, its element in words and numbers that identify its basis."""
    if space.component():
        raise ValueError("This is a part of a mixed or vector space. Use its collapse().")
    check_element(space.ufl_element())
    return [_describe(part) for part in simple_spaces(space)]


def _describe(space: fem.FunctionSpace) -> dict[str, Any]:
    element = space.ufl_element()
    scalar = element.sub_elements[0] if element.sub_elements else element
    words = "real" if element.is_real else f"{scalar.family_name} of degree {scalar.degree}"
    words += ", discontinuous" * (not element.is_real and scalar.discontinuous)
    words += f", shape {space.value_shape}" * bool(space.value_shape)
    words += ", symmetric" * element.is_symmetric
    if element.is_real:
        return {"element": words, "basis": []}
    point = np.array([[0.13, 0.21, 0.34][: space.mesh.topology.dim]])
    values = space.element.basix_element.tabulate(0, point)[0, 0]
    return {"element": words, "basis": (values @ np.sqrt(1 + np.arange(values.shape[1]))).tolist()}


def require_same(saved: list[dict[str, Any]], ours: list[dict[str, Any]], file: str) -> None:
    """Raise unless two results of `describe` are for one element."""
    names = [" + ".join(part["element"] for part in parts) for parts in (saved, ours)]
    bases = [np.concatenate([part["basis"] for part in parts]) for parts in (saved, ours)]
    remedy = "Load it into the space that it was saved from, and then use iso.transfer."
    if names[0] != names[1]:
        raise ValueError(f"{file} is for the element {names[0]}, but V has {names[1]}. {remedy}")
    if len(bases[0]) != len(bases[1]) or not np.allclose(bases[0], bases[1], 1e-8, 1e-8):
        raise ValueError(f"{file} is for another variant of the element {names[0]}. {remedy}")


def cell_coefficients(u: fem.Function, count: int) -> NDArray:
    """(count, m) u's coefficients in the first cells, by subspace, then dof, then component."""
    u.x.scatter_forward()
    blocks = []
    for part, dofs in _subspace_dofs(u.function_space, count):
        blocks.append(u.x.array[dofs].astype(np.result_type(u.dtype, np.float64)))
        _transform(part, "Tt_apply", blocks[-1])
    return np.hstack(blocks)


def columns(space: fem.FunctionSpace) -> Iterator[tuple[fem.FunctionSpace, slice]]:
    """Each unmixed subspace, and its columns in a table that `cell_coefficients` gave."""
    end = 0
    for part, dofs in _subspace_dofs(space, 0):
        yield part, slice(end, end := end + dofs.shape[1])


def reordered(space: fem.FunctionSpace, table: NDArray, vertices: NDArray) -> NDArray:
    """A `table` of coefficients, for cells c whose vertex i has become `vertices[c, i]`."""
    result = table.copy()
    orders, of_cell = np.unique(vertices, axis=0, return_inverse=True)
    for part, own in columns(space):
        for number, order in enumerate(orders):
            if (np.diff(order) < 0).any() and not part.ufl_element().is_real:
                rows, matrix = of_cell == number, _change_of_basis(part, order)
                old = table[rows, own].reshape(rows.sum(), len(matrix), -1)
                result[rows, own] = (matrix @ old).reshape(len(old), -1)
    return result


def from_coefficients(
    space: fem.FunctionSpace, table: NDArray, weights: NDArray | None = None
) -> fem.Function:
    """Make a Function from a `table` such as `cell_coefficients` gives. Collective.

    If cells may disagree about a dof, give each a weight. NaN then stays out of the means.
    """
    result = fem.Function(space, dtype=np.result_type(table.dtype, default_scalar_type))
    blocks = [table[:, own].astype(result.dtype, order="C") for _, own in columns(space)]
    for part, block in zip(simple_spaces(space), blocks, strict=True):
        _transform(part, "Tt_inv_apply", block)
    values = np.hstack(blocks)
    dofs = np.hstack([dofs for _, dofs in _subspace_dofs(space, len(table))])
    if weights is None:
        dofs, first = np.unique(dofs, return_index=True)
        values, weights = values.ravel()[first], np.ones(len(dofs))
    else:
        known = np.nonzero(~np.isnan(values))
        dofs, values, weights = dofs[known], values[known], weights[known[0]]

    def sums(terms: NDArray) -> NDArray[np.float64]:
        # A dof's owner may have it in a ghost cell only.
        own = np.bincount(dofs, terms, len(result.x.array)).astype(float)
        return sum_over_ranks(space.dofmap.index_map, own, space.dofmap.index_map_bs)

    totals = sums(weights)
    # Complex arithmetic would spread NaN and infinity.
    with np.errstate(invalid="ignore"):
        for means, terms in zip(parts(result.x.array), parts(values), strict=True):
            means[:] = sums(weights * terms) / totals
            # Without its rounding error, the mean of equal values is that value.
            means += np.nan_to_num(sums(weights * (terms - means[dofs])) / totals)
    return result


def _subspace_dofs(
    space: fem.FunctionSpace, count: int
) -> Iterator[tuple[fem.FunctionSpace, NDArray]]:
    for part in simple_spaces(space):
        nodes, size = part.dofmap.list[:count], part.dofmap.bs
        dofs = nodes[..., None] * size + np.arange(size)
        yield part, dofs.reshape(count, nodes.shape[1] * size)


def _transform(space: fem.FunctionSpace, operation: str, block: NDArray) -> None:
    """Map in place between DOLFINx's dofs, oriented by global vertex numbers, and Basix's."""
    if not space.element.needs_dof_transformations:
        return
    space.mesh.topology.create_entity_permutations()
    if len(block):
        permutations = space.mesh.topology.get_cell_permutation_info()[: len(block)]
        words = block.view(np.float64).reshape(-1)
        getattr(space.element, operation)(words, permutations, block.itemsize // 8)


def _change_of_basis(space: fem.FunctionSpace, order: NDArray) -> NDArray[np.float64]:
    """The matrix that converts a cell's coefficients when its vertex i becomes `order[i]`."""
    element, dim = space.element.basix_element, len(order) - 1
    corners = np.eye(dim + 1, dim, -1)[order]
    J = (corners[1:] - corners[0]).T[None].copy()
    K = inverse(J)
    values = element.tabulate(0, (element.points - corners[0]) @ K[0].T)[0]
    flat = values.reshape(1, -1, values.shape[2])
    mapped = element.push_forward(flat, J, determinant(J), K).reshape(values.shape)
    return element.interpolation_matrix @ mapped.transpose(2, 0, 1).reshape(-1, element.dim)
