"""Estimates the error of a solution in energy, and that of its flux at points."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._base.cells import cell_corners, cell_of
from .._base.matrices import determinant
from .._compiler.scalars import REAL
from .._forms.domain import Domain, require_domain
from .._parallel import global_count, sum_over_ranks
from .._results.estimate import integrals_by_cell, squared_errors
from .meshed import Member, MeshedPart


def energy_errors(
    part: MeshedPart, member: Member, flux: Expr, residual: Expr, busy: Sequence[str]
) -> NDArray[np.float64]:
    """The squared error in energy, in each owned cell of a member. Collective.

    Args:
        part: The part.
        member: Its member.
        flux: A vector whose square is twice the density of energy.
        residual: The flux through the boundary, in the same scale.
        busy: The faces with supports or loads. On the others, the true `residual` is zero.
    """
    omega, domain = member.omega, require_domain(member.omega)
    errors = squared_errors(flux, omega)
    is_thin = (domain.stabilisation.trace_lengths < domain.active.heights)[: len(errors)]
    if not global_count(part.comm, is_thin) or (free := _free_faces(part, member, busy)) is None:
        return errors
    # Across a wall within one cell, no neighbour shows the error. The flux through its faces does.
    square = omega._trace_length / (2 * part.degree) ** 2 * ufl.inner(residual, residual)
    across = integrals_by_cell(omega, square, free(degree=2 * part.degree))
    return np.maximum(errors, across * is_thin)


def on_background(part: MeshedPart, values: Sequence[NDArray], operation: np.ufunc) -> NDArray:
    """Reduce values in the owned cells of each member to one in each cell of the background."""
    result = np.zeros(len(part.background.cells))
    for member, own in zip(part.members, values, strict=True):
        operation.at(result, require_domain(member.omega).active.parents, own)
    return result


def error_density(omega: Domain, errors: NDArray) -> fem.Function:
    """The root of the squared error per volume around each vertex, in P1. Collective."""
    active, space = require_domain(omega).active, fem.functionspace(omega.mesh, ("P", 1))
    cells = np.arange(len(errors))
    sizes = np.abs(determinant(cell_of(omega.mesh).jacobians(cell_corners(omega.mesh, cells))))
    volumes = sizes * cell_of(omega.mesh).volume * active.volume_fractions[cells]
    result, sums = fem.Function(space, dtype=REAL), []
    nodes = space.dofmap.list[cells]
    for values in errors, volumes:
        own = np.bincount(nodes.ravel(), values.repeat(nodes.shape[1]), len(result.x.array))
        sums.append(sum_over_ranks(space.dofmap.index_map, own))
    result.x.array[:] = np.sqrt(sums[0] / np.where(sums[1] > 0, sums[1], np.inf))
    return result


def _free_faces(part: MeshedPart, member: Member, busy: Sequence[str]) -> ufl.Measure | None:
    """The measure on a member's faces that have no condition, if there are any. Collective."""
    names = require_domain(member.omega).regions.names
    titles, numbers = names.of_subfacets()
    is_busy = np.zeros(len(titles), dtype=bool)
    if (measure := part.surface(member, busy)) is not None:
        is_busy[numbers[names.select(measure.faces)] if measure.faces else slice(None)] = True
    part.comm.Allreduce(MPI.IN_PLACE, is_busy, op=MPI.LOR)
    return part.surface(member, [title for title, b in zip(titles, is_busy, strict=True) if not b])
