"""Finds the active cells that hold physical points, on any rank."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import geometry
from numpy.typing import ArrayLike, NDArray

from .._base.cells import cell_of, owned_cells
from .._compiler.scalars import real_values
from .._parallel import Route, collective_errors, least_per_row, route_to_boxes
from .._sides.containment import are_surely_inside, distances_outside, unbent
from .mesh import ActiveMesh
from .pullback import pull_back

# A point of the true boundary may miss Ω_h. This much, in cell sizes, still counts as inside.
_TOLERANCE, _TOLERANCE_IF_PLANAR = 0.02, 0.2
_ROUNDING = 1e-13


class PointSearch(NamedTuple):
    """The m questions that this rank has sent out about its points, and the n that it has got."""

    route: Route
    asked: NDArray[np.intp]  # (m,) the point that each question is about
    cells: NDArray[np.int32]  # (n,) the best owned cell for each question that came here
    coordinates: NDArray[np.float64]  # (n, d) the point on that reference cell
    misfit: NDArray[np.float64]  # (n,) how far it is outside the domain, in cell sizes
    shifts: NDArray[np.float64]  # (n, d) the whole periods from there to the point itself

    def best_answers(self) -> tuple[NDArray, NDArray, NDArray]:
        """The points that got an answer, the best question for each, and its misfit. Collective."""
        return least_per_row(self.asked, self.route.reply(self.misfit))


def as_points(active: ActiveMesh, points: ArrayLike) -> NDArray[np.float64]:
    """(n, d) coordinates from what a user gave as one point or several. Collective."""
    dim = active.mesh.topology.dim
    with collective_errors(active.mesh.comm):
        given = real_values(MPI.COMM_SELF, np.asarray(points), "A point").astype(np.float64)
        x = np.atleast_2d(given) if given.size else np.empty((0, dim))
        has_rows = x.ndim == 2 and x.shape[1] in (dim, 3)
        if not has_rows or not np.isfinite(x).all() or x[:, dim:].any():
            raise ValueError(
                f"The points must be finite, with one row of {dim} coordinates each (or a "
                f"zero third one). Their shape is {given.shape}."
            )
    return x[:, :dim]


def tolerance_of(active: ActiveMesh) -> float:
    """The largest `PointSearch.misfit` that a point of the true boundary may have."""
    is_planar = active.degree == 1 and not active.geometry.cut.is_exact
    return _TOLERANCE_IF_PLANAR if is_planar else _TOLERANCE


def search(active: ActiveMesh, x: NDArray, trimmed: bool = True) -> PointSearch:
    """Ask all ranks that may have this rank's (n, d) points for their cells. Collective.

    Unless the cells are `trimmed`, the misfit is the distance from a whole cell.
    """
    mesh, dim = active.mesh, x.shape[1]
    padding = 0.25 * mesh.h(dim, owned_cells(mesh)).max(initial=0)
    originals, images = _images(active, x, padding)
    sent, route = route_to_boxes(mesh.comm, images, mesh.geometry.x[:, :dim], padding)
    found = _locate(active, route.send(images[sent]), padding, trimmed)
    return PointSearch(route, originals[sent], *found, route.send((x[originals] - images)[sent]))


def _images(active: ActiveMesh, x: NDArray, padding: float) -> tuple[NDArray, NDArray]:
    """The periodic images to search for points: each one's row in x, and its place. Collective."""
    background, periods = active.background, active.background.periods
    x = x - periods * np.floor((x - background.lower) / np.where(periods, periods, 1))
    # Θ_h bends periodic walls, so a point beside one may lie in a cell of the other.
    return background.images_near(x, background.comm.allreduce(padding, op=MPI.MAX))


def _locate(
    active: ActiveMesh, x: NDArray, padding: float, trimmed: bool
) -> tuple[NDArray, NDArray, NDArray]:
    """For each point the best owned cell, its coordinates there, and how far it is outside."""
    dim = x.shape[1]
    cells, coordinates = np.zeros(len(x), dtype=np.int32), np.zeros((len(x), dim))
    misfit = np.full(len(x), np.inf)
    owned = owned_cells(active.mesh)
    # On a graded mesh the padding takes in many small cells, so it is the second resort.
    for pad in (0.0, padding):
        rows = np.flatnonzero(misfit > 1e-10)
        if not len(rows) or not len(owned):
            break
        tree = geometry.bb_tree(active.mesh, dim, entities=owned, padding=pad)
        hits = geometry.compute_collisions_points(tree, np.pad(x[rows], ((0, 0), (0, 3 - dim))))
        rows, candidates = np.repeat(rows, np.diff(hits.offsets)), hits.array
        local = pull_back(active, candidates, x[rows])
        excess = cell_of(active.mesh).distances_outside(local)
        close = np.flatnonzero(excess <= _TOLERANCE_IF_PLANAR)
        if not active.geometry.bends:  # most points are plainly in one cell, and need no distances
            within = np.flatnonzero(excess <= _ROUNDING)
            within = within[are_surely_inside(active.selection, candidates[within], local[within])]
            is_found = np.bincount(rows[within], minlength=len(x)) > 0
            is_open, own = ~is_found[rows], excess[within]
            close, excess = close[is_open[close]], np.where(is_open, excess, np.inf)
            excess[within] = own
        flat = local[close]
        if bends := active.geometry.bends:
            flat = unbent(active.selection, bends, candidates[close], flat)
            excess[close] = np.minimum(excess[close], cell_of(active.mesh).distances_outside(flat))
        beyond = distances_outside(active.selection, candidates[close], flat)
        if not trimmed:  # the distance from the domain then only chooses among copies of a cell
            beyond = 1e-11 * np.minimum(beyond, 2)
        excess[close] = np.maximum(excess[close], beyond)
        rows, best, excess = least_per_row(rows, excess)
        cells[rows], coordinates[rows], misfit[rows] = candidates[best], local[best], excess
    return cells, coordinates, misfit
