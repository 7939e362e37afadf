"""Brings a Function from one geometry to the next."""

from collections.abc import Iterator

import basix
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from numpy.typing import NDArray
from petsc4py import PETSc

from .._compiler.lowering import check_element
from .._forms.form import form
from .._forms.measures import CutMeasure
from .._geometry.active_mesh import ActiveCells, active_cells, cell_map
from .._geometry.matrices import determinant, inverse
from .._geometry.regions import Kind, covered_cells
from .._parallel import global_count, sum_over_ranks
from .._quadrature.rules import barycentric
from .._solvers.direct import use_cholesky
from .pullback import pull_back, sampler_on


def transfer(u: fem.Function, V: fem.FunctionSpace) -> fem.Function:
    """The Function in V that has u's values at the same physical points. Collective.

    The two geometries deform the mesh differently. So each cell interpolates the polynomial that
    u has on the same background cell, and neighbours average (Lou and Lehrenfeld). Where V's
    extension reaches past u's mesh, u is continued smoothly, by the patch penalty.

    Args:
        u: On an earlier domain, usually an extended one.
        V: A space with values of the same shape, on a domain of the same background.

    Raises:
        ValueError: If the new domain has left the old mesh.
    """
    if not isinstance(u, fem.Function) or not isinstance(V, fem.FunctionSpace):
        raise TypeError("transfer takes a Function on the old domain and a space on the new one.")
    old, new = (active_cells(space.mesh.ufl_domain()) for space in (u.function_space, V))
    if not old or not new or old.cut.background.mesh is not new.cut.background.mesh:
        raise ValueError(
            "transfer needs a Function and a space on the meshes of two domains that have the same "
            "background mesh."
        )
    if u.ufl_shape != V.value_shape or V.component():
        raise ValueError(
            f"The Function has values of shape {u.ufl_shape}, so it needs a whole (collapsed) "
            f"space of that shape, but got {V.value_shape}."
        )
    check_element(V.ufl_element())
    old_cells = cell_map(new, old)[: len(new.parents)]
    missing = old_cells < 0
    needed = (covered_cells(new) | new.is_cut)[: len(missing)]
    if count := global_count(V.mesh.comm, missing & needed):
        raise ValueError(
            f"The new domain has left the old extended one, in {count} cells. Shorten the time "
            "step, or widen the strip: omega.extended(distance) must cover the boundary's travel "
            "in all steps that a Function is carried through."
        )

    result = fem.Function(V, name=u.name)
    cells = np.flatnonzero(~missing)
    sums, counts = np.zeros((2, len(result.x.array)))
    source = sampler_on(u.function_space.mesh.ufl_domain(), u, old_cells[cells])
    start = 0
    for part in _parts(V):
        points = barycentric(np.asarray(part.element.basix_element.points))
        rows, coordinates = _old_coordinates(old, new, old_cells[cells], cells, points)
        values = source.on_cells(old_cells[cells], points).reshape(
            len(cells), len(points), ufl.product(u.ufl_shape)
        )
        moved = source.at_points(np.repeat(old_cells[cells[rows]], len(points)), coordinates)
        values[rows] = moved.reshape(len(rows), *values.shape[1:])
        size = ufl.product(part.value_shape)
        local = _interpolate(part, cells, points, values[..., start : start + size]).ravel()
        start += size
        dofs = (
            part.dofmap.list[cells][..., None] * part.dofmap.bs + np.arange(part.dofmap.bs)
        ).ravel()
        sums += np.bincount(dofs, local, minlength=len(sums))
        counts += np.bincount(dofs, minlength=len(sums))

    sums, counts = (
        sum_over_ranks(V.dofmap.index_map, a, V.dofmap.index_map_bs) for a in (sums, counts)
    )
    result.x.array[:] = sums / np.maximum(counts, 1)
    if global_count(V.mesh.comm, counts == 0):
        _continue(result, counts == 0, np.flatnonzero(missing))
    return result


def _parts(space: fem.FunctionSpace) -> Iterator[fem.FunctionSpace]:
    if not space.ufl_element().is_mixed:
        yield space
        return
    for i in range(space.num_sub_spaces):
        yield from _parts(space.sub(i))


def _old_coordinates(
    old: ActiveCells, new: ActiveCells, old_cells: NDArray, cells: NDArray, points: NDArray
) -> tuple[NDArray, NDArray]:
    """The rows of `cells` that either geometry curves, and where their points lie in the old."""
    rows = np.flatnonzero(old.curved[old_cells] | new.curved[cells])
    geometry, dim = new.mesh.geometry, new.mesh.topology.dim
    element = new.mesh.ufl_domain().ufl_coordinate_element().basix_element
    basis = element.tabulate(0, np.ascontiguousarray(points[:, 1:]))[0, :, :, 0]
    x = basis @ geometry.x[geometry.dofmaps[0][cells[rows]], :dim]
    return rows, pull_back(old, np.repeat(old_cells[rows], len(points)), x.reshape(-1, dim))


def _interpolate(
    space: fem.FunctionSpace, cells: NDArray, points: NDArray, values: NDArray
) -> NDArray:
    """Each cell's dofs, from (cells, points, components) physical values."""
    element, dim = space.element.basix_element, space.mesh.topology.dim
    if space.ufl_element().is_symmetric:
        size = space.value_shape[0]
        values = values[..., np.ravel_multi_index(np.tril_indices(size), (size, size))]
    if element.map_type != basix.MapType.identity:
        domain = space.mesh.ufl_domain()
        J = (
            sampler_on(domain, ufl.Jacobian(domain), cells)
            .on_cells(cells, points)
            .reshape(-1, dim, dim)
        )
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


def _continue(u: fem.Function, unknown: NDArray[np.bool_], cells: NDArray) -> None:
    """Give the unknown dofs, all in these cells, the values that minimise the patch penalty."""
    V, topology = u.function_space, u.function_space.mesh.topology
    topology.create_connectivity(topology.dim, topology.dim - 1)
    facets = mesh.compute_incident_entities(
        topology, cells.astype(np.int32), topology.dim, topology.dim - 1
    )
    tags = mesh.meshtags(V.mesh, topology.dim - 1, np.sort(facets), 1)
    patches = CutMeasure(Kind.PATCHES, V.mesh.ufl_domain(), subdomain_id=1, subdomain_data=tags)
    trial, test = (w("+") - w("-") for w in (ufl.TrialFunction(V), ufl.TestFunction(V)))
    matrix = petsc.assemble_matrix(form(ufl.inner(trial, test) * patches))
    matrix.assemble()

    first, end = matrix.getOwnershipRange()
    rows = np.flatnonzero(unknown[: end - first])
    chosen = PETSc.IS().createGeneral((rows + first).astype(PETSc.IntType), comm=V.mesh.comm)
    block = matrix.createSubMatrix(chosen, chosen)
    known, load = matrix.createVecs()
    known.array[:] = u.x.array[: end - first]
    matrix.mult(known, load)
    x, b = block.createVecs()
    b.array[:] = -load.array_r[rows]
    ksp = PETSc.KSP().create(V.mesh.comm)
    ksp.setOptionsPrefix("iso_transfer_")
    ksp.setOperators(block)
    use_cholesky(ksp, dissect=False)
    ksp.setErrorIfNotConverged(True)
    ksp.solve(b, x)
    u.x.array[rows] = x.array_r
    u.x.scatter_forward()
    for item in (ksp, x, b, known, load, block, chosen, matrix):
        item.destroy()
