"""Which changes of the cut lie between a file and this release, and how they can move a mesh."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from .._background.leeway import NO_LEEWAY, Leeway, widest
from .._background.origins import CubeGrid, grid_of, has_only_near_cubes, refinement_leeway
from .._fields.cells import background_of
from .._forms.domain import create_domain
from .._geometry.geometry import create_geometry
from .._meshing.lattices import cubes_across
from .._meshing.locate import Locator
from .._parallel import global_count, warn
from .._regions.ufl_domain import active_mesh_of
from .container import Tables

# For each kind of face in a `Leeway`, how many releases have changed its box or its cut. A file
# that does not list a kind has 0. The "primitives" are those that get triangles.
REVISIONS = {"curved": 1, "triangles": 1, "primitives": 1, "images": 1}
_SLIVER = 0.01  # a smaller fraction of a new cell goes unmentioned


class Drift(NamedTuple):
    """How the mesh that a program made in an earlier release may differ from today's."""

    distance: float  # of the boundary, and of the grid unless it has jumped
    grid: CubeGrid | None  # None unless the grid can have moved

    def jumps(self) -> NDArray[np.bool_]:
        """Along which axes the grid may have had one cube more or less, half a cube from these."""
        if self.grid is None:
            return np.zeros(1, dtype=bool)
        h, extent, _ = self.grid
        least, most = (cubes_across(extent + sign * self.distance, h) for sign in (-2, 2))
        return least != most


def drift_since(mesh: Mesh, revisions: Mapping[str, int]) -> Drift | None:
    """How a mesh may have changed since a file with these revisions, if at all. Collective."""

    def changed(leeway: Leeway) -> Leeway:
        return {kind: leeway[kind] for kind in leeway if revisions.get(kind, 0) != REVISIONS[kind]}

    background, active = background_of(mesh), active_mesh_of(mesh.ufl_domain())
    grid = grid_of(background)
    of_grid = changed(grid.leeway if grid else NO_LEEWAY)
    of_cut = changed(active.geometry.leeway if active else NO_LEEWAY)
    leeway = mesh.comm.bcast(widest(of_grid, of_cut, changed(refinement_leeway(background))))
    if not leeway:
        return None
    return Drift(max(leeway.values()), grid if of_grid else None)


def former_space(V: fem.FunctionSpace, revisions: Mapping[str, int]) -> fem.FunctionSpace | None:
    """V on the cells that Θ_h curved, if a file is from before its shape got triangles.

    Collective.
    """
    active = active_mesh_of(V.mesh.ufl_domain())
    if not active or not (program := active.geometry.replaced):
        return None
    if ("images" if program.images else "primitives") in revisions:
        return None
    geometry = create_geometry(active.background, program, active.degree, is_as_given=True)
    former = create_domain(geometry, active.side, active.distance)
    return fem.functionspace(former.mesh, V.ufl_element())


def within_sparse_scan(mesh: Mesh, saved: Tables) -> Tables:
    """Saved cells, but for those far from a scan, which its background once had. Collective."""
    background = background_of(mesh)
    if not has_only_near_cubes(background):
        return saved
    is_kept = Locator(background).points(saved["corners"].mean(axis=1)).found
    return {name: table[is_kept] for name, table in saved.items()}


def warn_of_new_detail(former: Mesh, mesh: Mesh, file: str) -> None:
    """Warn if a domain has cells that it once lacked, and not just slivers. Collective."""
    old, new = (each.ufl_domain().active for each in (former, mesh))
    fractions = new.selection.fractions
    is_new = ~np.isin(new.parents, old.parents) & (fractions > _SLIVER)
    what = "image" if new.geometry.replaced.images else "shape"
    if what == "shape":  # its cut cells are continued well, so only those that get zeros count
        (total, pieces), was_there = new.components, np.isin(new.parents, old.parents)
        is_known = mesh.comm.allreduce(np.bincount(pieces[was_there], minlength=total)) > 0
        is_new &= new.selection.covered | ~is_known[pieces]
    if count := global_count(mesh.comm, is_new):
        warn(
            mesh.comm,
            f"{file} was saved by an earlier release, which lost the details of the {what} that "
            f"were finer than the cells. Its values are continued into {count} new cells, and are "
            f"zero on new pieces. Solve again for the solution on the whole {what}.",
        )
