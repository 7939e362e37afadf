"""Carries the polynomials that an earlier release saved over to the cells of today's mesh.

It works on the straight cells, as a file does not say how Θ_h curved the saved ones.
"""

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from .._base.arrays import NONE
from .._base.cells import barycentric
from .._base.matrices import determinant
from .._parallel import global_count, warn
from .elements import cell_coefficients, columns, from_coefficients, reordered
from .likeness import share_of_others
from .places import roundoff
from .predecessors import Predecessors, batches

# Over a cell's size: up to this shift a cell takes its twin's polynomial, and no warning is due.
_UNNOTICED = 0.02
_FEW = 0.15  # likewise, the share of the cells that may be new
# A point on a facet moves this much towards its cell's centre, to be found on the right side.
_NUDGE = 1e-4
# A cell counts in a mean only if no better one does. The domain comes before a strip, in each a
# cell with a twin comes first, and the last are those without a saved cell on their side.
_WORSE = 2.0**-100
_SLIVER = 0.1  # a smaller fraction may go unmentioned


def migrate(V: fem.FunctionSpace, cells: Predecessors, values: NDArray, file: str) -> fem.Function:
    """The Function in V, from the `values` of the saved cells that this rank read. Collective."""
    new, values, shift = cells.new, cells.fetch(values), np.abs(cells.shift).max()
    twins = np.where(shift <= _UNNOTICED * new.sizes, cells.twins, NONE)
    table = np.empty((len(new), values.shape[1]), dtype=values.dtype)
    in_strip = new.in_strip.copy()
    in_strip[twins != NONE] |= cells.old.in_strip[twins[twins != NONE]]
    ranks = (twins == NONE) + 2 * in_strip

    is_kept = (twins != NONE) & (shift <= roundoff(new.corners))
    gaps = cells.old.corners[twins[is_kept], :, None] - new.corners[is_kept, None]
    table[is_kept] = reordered(V, values[twins[is_kept]], np.abs(gaps).max(axis=3).argmin(axis=2))

    rows = np.flatnonzero(~is_kept)
    for part, own in columns(V):
        if part.ufl_element().is_real:
            table[rows, own] = values[:1, own]
            continue
        element = part.element.basix_element
        for batch in batches(len(rows), len(element.points)):
            chosen = rows[batch]
            x = barycentric(element.points) @ new.corners[chosen]
            sources = np.repeat(twins[chosen, None], x.shape[1], axis=1)
            is_new = twins[chosen] == NONE
            inner = (x + _NUDGE * (new.middles[chosen, None] - x))[is_new]
            sources[is_new], is_joined = cells.sources(chosen[is_new], inner)
            ranks[chosen[is_new][~is_joined.all(axis=1)]] = 4
            with np.errstate(invalid="ignore"):  # the values may be infinite
                found = _interpolated(element, cells, chosen, x, sources, values[sources, own])
            table[chosen, own] = found
    result = from_coefficients(V, table, _WORSE**ranks)
    _warn_of_changes(cells, file, _have_disagreed(result, table, ranks == 0, shift / cells.spacing))
    return result


def _have_disagreed(u: fem.Function, table: NDArray, has_twin: NDArray, shift: float) -> bool:
    """Whether twins gave one dof different values, beyond what a shift in cells explains."""
    comm, found = u.function_space.mesh.comm, cell_coefficients(u, len(table))[has_twin]
    with np.errstate(invalid="ignore"):
        change, size = (
            comm.allreduce(np.abs(a[np.isfinite(a)]).max(initial=0), MPI.MAX)
            for a in (found - table[has_twin], found)
        )
    return bool(change > (1e-6 + 20 * shift) * size)


def _interpolated(
    element: basix.finite_element.FiniteElement,
    cells: Predecessors,
    rows: NDArray,
    x: NDArray,
    sources: NDArray,
    coefficients: NDArray,
) -> NDArray:
    """The coefficients of n owned cells, from the saved polynomials at their element's m points.

    Args:
        x: (n, m, d) those points.
        sources: (n, m) the saved cell for each.
        coefficients: (n, m, …) that cell's coefficients for the element.
    """
    (count, m, dim), sources = x.shape, sources.ravel()
    points = cells.old.coordinates(sources, x.reshape(-1, dim))[:, 1:]
    basis = element.tabulate(0, np.ascontiguousarray(points))[0]
    if element.map_type != basix.MapType.identity:
        # One Piola map leads from the saved reference cell to the present one.
        old, new, owners = cells.old, cells.new, np.repeat(rows, m)
        J = new.gradients[owners, 1:] @ (old.corners[sources, 1:] - old.corners[sources, :1]).mT
        K = old.gradients[sources, 1:] @ (new.corners[owners, 1:] - new.corners[owners, :1]).mT
        basis = element.push_forward(np.ascontiguousarray(basis), J, determinant(J), K)
    values = basis.mT @ coefficients.reshape(count * m, element.dim, -1)
    values = values.reshape(count, m, basis.shape[2], -1).transpose(0, 2, 1, 3)
    values = values.reshape(count, m * basis.shape[2], -1)
    dofs = values if element.interpolation_is_identity else element.interpolation_matrix @ values
    return dofs.reshape(count, -1)


def _warn_of_changes(cells: Predecessors, file: str, were_averaged: bool) -> None:
    comm, old, new = cells.comm, cells.old, cells.new
    rows = np.flatnonzero((cells.twins != NONE) & (new.fractions > _SLIVER))
    twins, start = cells.twins[rows], f"{file} was saved by an earlier release,"
    moves = np.linalg.norm(new.bulges[rows] - old.bulges[twins], axis=1)
    if share_of_others(cells) > _FEW or np.abs(cells.shift).max() > _UNNOTICED * cells.spacing:
        warn(
            comm,
            f"{start} whose cells for this part lay elsewhere. Its values were interpolated, which "
            "adds an error like that of the discretisation; beside curved primitives, like that of "
            "degree 1. Solve again if you need the solution of the present mesh.",
        )
    elif count := global_count(comm, moves > _UNNOTICED / 10 * new.sizes[rows]):
        warn(
            comm,
            f"{start} which curved {count} cells otherwise, where the part meets another curved "
            "face. The saved values have moved with their nodes, by a small share of a cell. Solve "
            "again if you need the full accuracy there.",
        )
    is_surface = cells.active and not cells.active.side.has_volume
    if were_averaged or (is_surface and global_count(comm, cells.strays > cells.share.sizes)):
        warn(
            comm,
            f"{start} which kept pieces apart that are now joined. Their values were averaged "
            "where they meet, and those on a wall between them were dropped. Solve again for the "
            "joined pieces.",
        )
