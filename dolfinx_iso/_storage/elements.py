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


def from_coefficients(space: fem.FunctionSpace, table: NDArray, vertices: NDArray) -> fem.Function:
    """Make a Function from a `table` that `cell_coefficients` gave. Collective.

    What was vertex i when row c was saved is now the local vertex `vertices[c, i]` of cell c.
    """
    result = fem.Function(space, dtype=np.result_type(table.dtype, default_scalar_type))
    values, known = np.zeros_like(result.x.array), np.zeros(len(result.x.array))
    orders, of_cell = np.unique(vertices, axis=0, return_inverse=True)
    start = 0
    for part, dofs in _subspace_dofs(space, len(table)):
        block = table[:, start : start + dofs.shape[1]].copy()
        start += dofs.shape[1]
        for number, order in enumerate(orders):
            if (np.diff(order) < 0).any() and not part.ufl_element().is_real:
                rows, matrix = of_cell == number, _change_of_basis(part, order)
                old = block[rows].reshape(rows.sum(), len(matrix), -1)
                block[rows] = (matrix @ old).reshape(len(old), -1)
        _transform(part, "Tt_inv_apply", block)
        values[dofs], known[dofs] = block, 1

    # A dof's owner may have it in a ghost cell only.
    index_map, size = space.dofmap.index_map, space.dofmap.index_map_bs
    counts = np.maximum(sum_over_ranks(index_map, known, size), 1)
    result.x.array[:] = sum_over_ranks(index_map, values, size)
    for component in parts(result.x.array):  # a complex division would spread NaN and infinity
        component /= counts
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
