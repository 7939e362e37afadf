"""Values at physical points."""

from typing import Literal

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike, NDArray
from ufl.algorithms import extract_type
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from .._active.search import as_points, search, tolerance_of
from .._forms.samplers import sampler_on
from .._parallel import collective_errors, global_count
from .._regions.ufl_domain import active_mesh_of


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
    x, tolerance = as_points(active, points), tolerance_of(active)
    hits = search(active, x, trimmed=outside != "extend")
    found = hits.misfit <= tolerance
    sampled = _sample(domains[0], u, hits.cells[found], hits.coordinates[found], hits.shifts[found])
    unknown = complex(np.nan, np.nan) if np.iscomplexobj(sampled) else np.nan
    values, result = (np.full((n, *u.ufl_shape), unknown) for n in (len(found), len(x)))
    values[found] = sampled

    answered, best, misfit = hits.best_answers()
    result[answered] = hits.route.reply(values)[best]
    with collective_errors(active.mesh.comm):
        lost = np.setdiff1d(np.arange(len(x)), answered[misfit <= tolerance])
        if len(lost) and outside == "raise":
            raise ValueError(
                f"{len(lost)} of the points lie outside the domain, such as {x[lost[0]]}. Pass "
                "outside='nan' to get NaN there, or outside='extend' for points just beyond Γ_h."
            )
    return result[0] if np.ndim(points) == 1 and len(x) else result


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
