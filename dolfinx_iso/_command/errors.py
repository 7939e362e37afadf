"""Estimates the error of a solution in energy, and that of its flux at points."""

from collections.abc import Sequence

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
from .._results.estimate import squares_by_cell
from .._results.recovery import in_volume
from .meshed import Member, MeshedPart


class ErrorEstimator:
    """Estimates the errors of solutions on one member. Construction and all methods are collective.

    Args:
        part: The part.
        member: Its member.
        busy: The faces with supports or loads. No flux passes through the others.

    Attributes:
        omega: The member's domain.
        degree: That of the solutions.
        recover: Gives a better flux in the volume, for a solution's.
    """

    def __init__(self, part: MeshedPart, member: Member, busy: Sequence[str]) -> None:
        self.omega, self.degree, domain = member.omega, part.degree, require_domain(member.omega)
        self.recover = in_volume(member.omega, part.degree)
        is_thin = domain.stabilisation.trace_lengths < domain.active.heights
        self._is_thin = is_thin[: len(domain.active.parents)]
        has_thin_cells = global_count(part.comm, self._is_thin)
        self._free = part.by_conditions(member, [busy]).get(()) if has_thin_cells else None

    def in_energy(self, error: Expr, residual: Expr) -> NDArray[np.float64]:
        """The squared error in energy, in each owned cell.

        Args:
            error: A flux less the recovered one, such that its square is twice a density of energy.
            residual: The flux through the boundary, in the same scale.
        """
        omega, degree = self.omega, 2 * self.degree
        errors = squares_by_cell(omega, error, omega.dx(degree=degree))
        if self._free is None:
            return errors
        # Across a wall within one cell no neighbour shows the error, but the flux through it does.
        residual = ufl.sqrt(omega._trace_length) / degree * residual
        across = squares_by_cell(omega, residual, self._free(degree=degree))
        return np.maximum(errors, across * self._is_thin)


def on_background(part: MeshedPart, values: Sequence[NDArray], operation: np.ufunc) -> NDArray:
    """Reduce values in the owned cells of each member to one in each cell of the background."""
    result = np.zeros(len(part.background.cells))
    for member, own in zip(part.members, values, strict=True):
        operation.at(result, require_domain(member.omega).active.parents, own)
    return result


def error_density(omega: Domain, errors: NDArray) -> fem.Function:
    """The root of the squared error per volume around each vertex, in P1. Collective."""
    cell, cells = cell_of(omega.mesh), np.arange(len(errors))
    sizes = np.abs(determinant(cell.jacobians(cell_corners(omega.mesh, cells)))) * cell.volume
    volumes = sizes * require_domain(omega).active.volume_fractions[cells]
    return root_of_ratio(omega, errors, volumes)


def root_of_ratio(omega: Domain, above: NDArray, below: NDArray) -> fem.Function:
    """In P1, that of the sums of two values in the owned cells around each vertex. Collective."""
    space = fem.functionspace(omega.mesh, ("P", 1))
    result, nodes = fem.Function(space, dtype=REAL), space.dofmap.list[: len(above)]
    sums = np.zeros((len(result.x.array), 2))
    np.add.at(sums, nodes, np.column_stack([above, below])[:, None])
    sums = sum_over_ranks(space.dofmap.index_map, sums.ravel(), 2).reshape(-1, 2)
    result.x.array[:] = np.sqrt(sums[:, 0] / np.where(sums[:, 1] > 0, sums[:, 1], np.inf))
    return result
