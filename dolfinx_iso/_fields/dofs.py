"""Makes a Function from values at the interpolation points of each cell."""

from collections.abc import Callable, Iterator

import basix
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray

from .._base.matrices import determinant, inverse
from .._compiler.scalars import COMPLEX, DEFAULT, parts
from .._compiler.stand_ins import check_element
from .._parallel import sum_over_ranks
from .cells import sampler_for


def require_space(V: fem.FunctionSpace, shape: tuple[int, ...]) -> None:
    """Raise unless `from_values` can fill this space with values of that shape."""
    if V.component():
        raise ValueError(
            "V is a part of another space, but a whole (collapsed) space is needed. Use "
            "W, dofs = V.collapse(), and copy the result's array to those dofs."
        )
    if shape != V.value_shape:
        raise ValueError(
            f"The values have shape {shape}, so they need a whole (collapsed) space of that "
            f"shape, but got {V.value_shape}. A mixed space takes one flat vector of all its parts."
        )
    check_element(V.ufl_element())


def from_values(
    V: fem.FunctionSpace,
    cells: NDArray,
    values_at: Callable[[NDArray], NDArray],
    weights: NDArray | None = None,
) -> fem.Function:
    """A Function that interpolates values on each cell, averaged between neighbours. Collective.

    NaN stands for no value. It stays out of the averages, and fills the dofs that get none. The
    result is complex if the values or PETSc's scalars are.

    Args:
        V: The space of the result.
        cells: The n owned cells of V's mesh that have values.
        values_at: Gives (n, m, ...) physical values for (m, d) reference points.
        weights: The weight of each cell in the averages; equal by default.
    """
    index_map, width = V.dofmap.index_map, V.dofmap.index_map_bs
    totals = np.zeros((index_map.size_local + index_map.num_ghosts) * width)
    sums: NDArray = np.zeros_like(totals)
    start = 0
    for space in simple_spaces(V):
        points = np.asarray(space.element.basix_element.points)
        values = values_at(points).reshape(len(cells), len(points), ufl.product(V.value_shape))
        if np.iscomplexobj(values):
            sums = sums.astype(COMPLEX, copy=False)
        size, block = ufl.product(space.value_shape), space.dofmap.bs
        jacobians = _jacobians(space, cells, points)
        own = parts(values[..., start : start + size])
        local = np.stack([_cell_dofs(space, cells, real, jacobians).ravel() for real in own])
        start += size
        dofs = (space.dofmap.list[cells][..., None] * block + np.arange(block)).ravel()
        shares = None
        if weights is not None:
            shares = np.repeat(weights, space.dofmap.list.shape[1] * block)
            local = local * shares
        if (unknown := np.isnan(local).any(axis=0)).any():
            dofs, local = dofs[~unknown], local[:, ~unknown]
            shares = None if shares is None else shares[~unknown]
        for row, terms in [*zip(parts(sums), local, strict=True), (totals, shares)]:
            row += np.bincount(dofs, terms, minlength=len(row))

    result = fem.Function(V, dtype=np.result_type(sums, DEFAULT))
    result.x.array[:] = sum_over_ranks(index_map, sums, width)
    totals = sum_over_ranks(index_map, totals, width)
    for component in parts(result.x.array):
        component /= np.where(totals > 0, totals, np.nan)
    return result


def simple_spaces(space: fem.FunctionSpace) -> Iterator[fem.FunctionSpace]:
    """The subspaces of a mixed space that are not mixed themselves; or else the space itself."""
    if not space.ufl_element().is_mixed:
        yield space
        return
    for i in range(space.num_sub_spaces):
        yield from simple_spaces(space.sub(i))


def _jacobians(space: fem.FunctionSpace, cells: NDArray, points: NDArray) -> tuple[NDArray, ...]:
    """J, det J and J⁻¹ at the points of each cell, or nothing if the element needs none."""
    if space.element.basix_element.map_type == basix.MapType.identity:
        return ()
    sampler, dim = sampler_for(space.mesh, ufl.Jacobian(space.mesh), cells), space.mesh.topology.dim
    J = sampler.on_cells(cells, points).reshape(-1, dim, dim)
    return J, determinant(J), inverse(J)


def _cell_dofs(
    space: fem.FunctionSpace, cells: NDArray, values: NDArray, jacobians: tuple[NDArray, ...]
) -> NDArray:
    """Each cell's dofs, from (cells, points, components) physical values."""
    element = space.element.basix_element
    if space.ufl_element().is_symmetric:
        size = space.value_shape[0]
        values = values[..., np.ravel_multi_index(np.tril_indices(size), (size, size))]
    if jacobians:
        flat = np.ascontiguousarray(values.reshape(len(jacobians[0]), 1, values.shape[2]))
        values = np.reshape(element.pull_back(flat, *jacobians), values.shape)
    if element.value_size > 1:
        values = values.transpose(0, 2, 1).reshape(len(cells), values.shape[1] * values.shape[2], 1)
    dofs = values if element.interpolation_is_identity else element.interpolation_matrix @ values
    if space.element.needs_dof_transformations:
        dofs = np.ascontiguousarray(dofs)
        space.mesh.topology.create_entity_permutations()
        permutations = space.mesh.topology.get_cell_permutation_info()[cells]
        if len(cells):
            space.element.Tt_inv_apply(dofs.reshape(-1), permutations, 1)
    return dofs
