"""Brings a Function to a mesh with another background."""

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from .._active.pullback import pull_back
from .._background.background import Background
from .._base.cells import owned_cells
from .._meshing.locate import Locator
from .._regions.ufl_domain import active_mesh_of
from .cells import background_of, physical_points, sampler_for
from .continuation import continue_into
from .dofs import from_values
from .sources import DomainSources, Sources

# A cell of the strip counts in an average only if no cell of the domain does.
_STRIP_WEIGHT = 2.0**-100


def transfer_remeshed(u: fem.Function, V: fem.FunctionSpace) -> fem.Function:
    """Interpolate u in a space on another background, or on one of its domains. Collective."""
    source, target = u.function_space.mesh, V.mesh
    old, new = active_mesh_of(source.ufl_domain()), active_mesh_of(target.ufl_domain())
    sources = DomainSources(old, new) if old and new else Sources(source, target)
    sampler, cells = sampler_for(source, u, owned_cells(source)), owned_cells(target)
    incomplete = np.zeros(len(cells), dtype=bool)

    def sample(old_cells: NDArray, x: NDArray) -> NDArray:
        if old:
            return sampler.at_points(old_cells, pull_back(old, old_cells, x))
        return sampler.at_points(old_cells, sources.locator.coordinates(old_cells, x)[:, 1:])

    def values_at(points: NDArray) -> NDArray:
        x = physical_points(target, cells, points)
        places = sources.of_points(x)
        incomplete[~places.found.reshape(x.shape[:2]).all(axis=1)] = True
        return places.ask(sample, x.reshape(-1, x.shape[2]), default=np.nan)

    if not new:
        result = from_values(V, cells, values_at)
        # Beyond u's domain the result is NaN, but u's background has to cover the new one.
        corners = sources.corners[incomplete]
        rows = np.repeat(np.flatnonzero(incomplete), corners.shape[1])
        x = sources.nudged(rows, corners.reshape(-1, corners.shape[2]))
        _require_none(target, x[~Locator(background_of(source)).points(x).found] if old else x)
        return result

    covered = new.selection.covered
    needed = covered | new.is_cut[cells]
    result = from_values(V, cells, values_at, np.where(needed, 1, _STRIP_WEIGHT))
    rows = np.flatnonzero(incomplete & needed)
    x = new.selection.inner_points(rows)
    _require_none(target, x[covered[rows] | ~sources.reaches(rows, x)])
    continue_into(result, np.flatnonzero(incomplete), verify=True)
    return result


def _require_none(mesh: Mesh, uncovered: NDArray) -> None:
    if mesh.comm.allreduce(len(uncovered)):
        raise ValueError(
            "The Function's mesh does not cover the new one, for instance near "
            f"{Background(background_of(mesh)).first_location(uncovered)}. transfer needs the "
            "same background, or one of the same region, such as a refined or repartitioned one. "
            "If the domain has moved too, transfer from omega.extended(distance)."
        )
