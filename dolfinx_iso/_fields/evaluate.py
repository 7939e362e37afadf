"""Values at physical points."""

from typing import Literal

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, geometry
from numpy.typing import ArrayLike, NDArray
from ufl.algorithms import extract_type
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from .._active.mesh import ActiveMesh
from .._base.cells import cell_of, owned_cells
from .._compiler.scalars import real_values
from .._forms.samplers import sampler_on
from .._parallel import collective_errors, global_count, least_per_row, route_to_boxes
from .._regions.ufl_domain import active_mesh_of
from .._sides.containment import distances_outside, unbent
from .pullback import pull_back

# A point of the true boundary may miss Ω_h. This much, in cell sizes, still counts as inside.
_TOLERANCE, _TOLERANCE_IF_PLANAR = 0.02, 0.2


def evaluate(
    u: Expr, points: ArrayLike, *, outside: Literal["raise", "nan", "extend"] = "raise"
) -> NDArray:
    """The values of a Function or UFL expression on a domain, at physical points. Collective.

    Each rank gets the values for the points that it passes, whichever rank has their cells. On a
    periodic geometry, the domain and its Functions repeat beyond the box.

    A point within 2% of a cell from Ω_h counts as inside; 20% for curved faces at degree 1.

    Args:
        u: A Function or expression on `omega.mesh`. It may also use Functions on the background.
        points: (n, d) or (n, 3) coordinates, or one point.
        outside: What happens at a point outside Ω_h: an error, NaN, or the value that u has
            on the rest of the active cells (and NaN beyond those).

    Returns:
        An array of shape `(n, *u.ufl_shape)`; for one point, without the first axis. It is complex
        if u may have an imaginary part.
    """
    if outside not in ("raise", "nan", "extend"):
        raise ValueError(f"outside must be 'raise', 'nan' or 'extend', not {outside!r}.")
    domains = [d for d in extract_domains(ufl.as_ufl(u)) if active_mesh_of(d)]
    if not domains:
        raise ValueError("evaluate needs a Function or expression that lives on omega.mesh.")
    # Where inside and outside meet, only their common cells will do; `sampler_on` checks that.
    active = domains[0].active
    comm, dim = active.mesh.comm, active.mesh.topology.dim
    with collective_errors(comm):
        given = real_values(MPI.COMM_SELF, np.asarray(points), "A point").astype(np.float64)
        x = np.atleast_2d(given) if given.size else np.empty((0, dim))
        has_rows = x.ndim == 2 and x.shape[1] in (dim, 3)
        if not has_rows or not np.isfinite(x).all() or x[:, dim:].any():
            raise ValueError(
                f"The points must be finite, with one row of {dim} coordinates each (or a "
                f"zero third one). Their shape is {given.shape}."
            )
    x = x[:, :dim]

    owned = owned_cells(active.mesh)
    padding = 0.25 * active.mesh.h(dim, owned).max(initial=0)
    originals, images = _images(active, x, padding)
    sent, route = route_to_boxes(comm, images, active.mesh.geometry.x[:, :dim], padding)
    asked, arrived = originals[sent], route.send(images[sent])
    cells, coordinates, misfit = _locate(active, arrived, padding, outside != "extend")
    is_planar = active.degree == 1 and not active.geometry.cut.is_exact
    tolerance = _TOLERANCE_IF_PLANAR if is_planar else _TOLERANCE
    found = misfit <= tolerance
    shifts = route.send((x[originals] - images)[sent])
    sampled = _sample(domains[0], u, cells[found], coordinates[found], shifts[found])
    unknown = complex(np.nan, np.nan) if np.iscomplexobj(sampled) else np.nan
    values, result = (np.full((n, *u.ufl_shape), unknown) for n in (len(cells), len(x)))
    values[found] = sampled

    answered, best, misfit = least_per_row(asked, route.reply(misfit))
    result[answered] = route.reply(values)[best]
    with collective_errors(comm):
        lost = np.setdiff1d(np.arange(len(x)), answered[misfit <= tolerance])
        if len(lost) and outside == "raise":
            raise ValueError(
                f"{len(lost)} of the points lie outside the domain, such as {x[lost[0]]}. Pass "
                "outside='nan' to get NaN there, or outside='extend' for points just beyond Γ_h."
            )
    return result[0] if given.ndim == 1 and given.size else result


def _images(active: ActiveMesh, x: NDArray, padding: float) -> tuple[NDArray, NDArray]:
    """The periodic images to search for points: each one's row in x, and its place. Collective."""
    background, periods = active.background, active.background.periods
    x = x - periods * np.floor((x - background.lower) / np.where(periods, periods, 1))
    # Θ_h bends periodic walls, so a point beside one may lie in a cell of the other.
    return background.images_near(x, background.comm.allreduce(padding, op=MPI.MAX))


def _sample(
    domain: ufl.Mesh, u: Expr, cells: NDArray, coordinates: NDArray, shifts: NDArray
) -> NDArray:
    """The values of u at points in cells, with x shifted by (n, d) whole periods. Collective."""
    background, positions = domain.active.background, extract_type(u, ufl.SpatialCoordinate)
    if not positions or not global_count(background.comm, shifts):
        return sampler_on(domain, u, cells).at_points(cells, coordinates)
    steps = np.rint(shifts / np.where(background.periods, background.periods, 1))
    shift = fem.Constant(domain, np.zeros(background.dim))
    moved = ufl.replace(u, {x: x + shift for x in positions})
    values = np.empty((len(cells), *u.ufl_shape), sampler_on(domain, moved, cells[:0]).dtype)
    for step in np.unique(np.vstack(background.comm.allgather(np.unique(steps, axis=0))), axis=0):
        rows, shift.value = (steps == step).all(axis=1), step * background.periods
        sampler = sampler_on(domain, moved, cells[rows])
        values[rows] = sampler.at_points(cells[rows], coordinates[rows])
    return values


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
