"""Makes a Function from values at the interpolation points of each cell."""

from collections.abc import Callable, Iterator

import basix
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray

from .._compiler.scalars import COMPLEX, DEFAULT, parts
from .._compiler.stand_ins import check_element
from .._parallel import sum_over_ranks
from .._quadrature.matrices import determinant, inverse
from .._quadrature.rules import barycentric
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
    """Interpolate on each cell, and average between neighbours. Collective.

    NaN stands for no value. It stays out of the averages, and fills the dofs that get none. The
    result is complex if the values or PETSc's scalars are.

    Args:
        V: The space.
        cells: n of its owned cells.
        values_at: Gives (n, m, ...) physical values for (m, d + 1) barycentric points.
        weights: Of the cells in the averages; equal by default.
    """
    index_map, width = V.dofmap.index_map, V.dofmap.index_map_bs
    # The real part, the imaginary part, and the weights.
    sums = np.zeros((3, (index_map.size_local + index_map.num_ghosts) * width))
    start, is_complex = 0, False
    for part in simple_spaces(V):
        points = barycentric(np.asarray(part.element.basix_element.points))
        values = values_at(points).reshape(len(cells), len(points), ufl.product(V.value_shape))
        size, block = ufl.product(part.value_shape), part.dofmap.bs
        own = parts(values[..., start : start + size])
        local = np.stack([_cell_dofs(part, cells, points, real).ravel() for real in own])
        start, is_complex = start + size, len(own) == 2
        dofs = (part.dofmap.list[cells][..., None] * block + np.arange(block)).ravel()
        shares = None
        if weights is not None:
            shares = np.repeat(weights, part.dofmap.list.shape[1] * block)
            local = local * shares
        if (unknown := np.isnan(local).any(axis=0)).any():
            dofs, local = dofs[~unknown], local[:, ~unknown]
            shares = None if shares is None else shares[~unknown]
        for row, terms in [*zip(sums, local, strict=False), (sums[2], shares)]:
            row += np.bincount(dofs, terms, minlength=len(row))

    result = fem.Function(V, dtype=COMPLEX if is_complex else DEFAULT)
    totals = sum_over_ranks(index_map, sums[2], width)
    for part, row in zip(parts(result.x.array), sums, strict=False):
        part[:] = sum_over_ranks(index_map, row, width) / np.where(totals > 0, totals, np.nan)
    return result


def simple_spaces(space: fem.FunctionSpace) -> Iterator[fem.FunctionSpace]:
    """The parts of a mixed space that are not mixed themselves."""
    if not space.ufl_element().is_mixed:
        yield space
        return
    for i in range(space.num_sub_spaces):
        yield from simple_spaces(space.sub(i))


def _cell_dofs(
    space: fem.FunctionSpace, cells: NDArray, points: NDArray, values: NDArray
) -> NDArray:
    """Each cell's dofs, from (cells, points, components) physical values."""
    element, dim = space.element.basix_element, space.mesh.topology.dim
    if space.ufl_element().is_symmetric:
        size = space.value_shape[0]
        values = values[..., np.ravel_multi_index(np.tril_indices(size), (size, size))]
    if element.map_type != basix.MapType.identity:
        jacobian = sampler_for(space.mesh, ufl.Jacobian(space.mesh), cells)
        J = jacobian.on_cells(cells, points).reshape(-1, dim, dim)
        flat = np.ascontiguousarray(values.reshape(len(J), 1, values.shape[2]))
        values = np.reshape(element.pull_back(flat, J, determinant(J), inverse(J)), values.shape)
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
