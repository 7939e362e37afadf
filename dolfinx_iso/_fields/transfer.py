"""Brings a Function or tags from one mesh to another."""

from typing import overload

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh, MeshTags
from numpy.typing import NDArray

from .._active.mesh import ActiveMesh
from .._active.twins import cell_map
from .._compiler.scalars import in_type, supported
from .._parallel import global_count, marked_on_any_rank
from .._regions.ufl_domain import active_mesh_of
from .._sides.boundary import face_each_other
from .cells import background_of, require_comparable
from .continuation import continue_into
from .dofs import require_space
from .interpolate import from_domain, interpolate
from .remeshed import transfer_remeshed
from .tags import transfer_tags


@overload
def transfer(u: fem.Function, V: fem.FunctionSpace) -> fem.Function: ...
@overload
def transfer(u: MeshTags, V: Mesh) -> MeshTags: ...  # type: ignore[overload-cannot-match]
def transfer(u: fem.Function | MeshTags, V: fem.FunctionSpace | Mesh) -> fem.Function | MeshTags:
    """A Function in another space, or MeshTags on another mesh, with its name and type. Collective.

    `transfer(u, V)` has u's values at the same physical points. u and V may each be on a background
    or on a domain, and the backgrounds may differ. Each cell interpolates the polynomial that u has
    on the same cell, or on the one that it was refined from, and neighbours average (Lou and
    Lehrenfeld). Beyond the mesh of u's domain, a new domain's strip gets the continuation that
    minimises the patch penalty, and a background gets NaN.

    `transfer(tags, mesh)` takes tags of a background to a domain's mesh, to a refined or
    repartitioned background, or to one of its domains. The entities that a tagged one was divided
    into get its tag, on all ranks that have them.

    Args:
        u: A Function, or MeshTags of any dimension.
        V: For a Function, a space with values of the same shape. For tags, a mesh.

    Raises:
        ValueError: If the old mesh does not cover the new domain or background.
    """
    if isinstance(u, MeshTags) and isinstance(V, Mesh):
        return transfer_tags(u, V)
    if not isinstance(u, fem.Function) or not isinstance(V, fem.FunctionSpace):
        raise TypeError(
            "transfer takes a Function and a space, or MeshTags and a mesh such as omega.mesh, not "
            f"{type(u).__name__} and {type(V).__name__}. For an expression, use iso.interpolate."
        )
    require_space(V, u.ufl_shape)
    supported(u.dtype)
    meshes = u.function_space.mesh, V.mesh
    old, new = map(background_of, meshes)
    if old is not new:
        require_comparable(old, new)
        result = transfer_remeshed(u, V)
    elif all(active_mesh_of(mesh.ufl_domain()) for mesh in meshes):
        result = between_domains(u, V)
    else:
        result = interpolate(u, V)
    result = in_type(result, u.dtype)
    result.name = u.name
    return result


def between_domains(u: fem.Function, V: fem.FunctionSpace, may_grow: bool = False) -> fem.Function:
    """A Function from one domain on another of the same background. Collective.

    With `may_grow`, it is continued also into cut cells that its own mesh does not have. It is then
    zero in new cells that are not cut, and on new pieces of the domain.
    """
    domain = u.function_space.mesh.ufl_domain()
    old, new = domain.active, V.mesh.ufl_domain().active
    old_cells = cell_map(new, old)[: len(new.parents)]
    missing = old_cells < 0
    needed = (new.covered | new.is_cut)[: len(missing)] & (not may_grow)
    if count := global_count(V.mesh.comm, missing & needed):
        if old.geometry is new.geometry:
            raise ValueError(
                f"A Function on '{old.side.name}' has no values in {count} cells of "
                f"'{new.side.name}'. The two share the cut cells only: transfer it to "
                "geometry.surface, or to the background."
            )
        raise ValueError(
            f"The new domain has left the old extended one, in {count} cells. Shorten the time "
            "step, or widen the strip: omega.extended(distance) must cover the boundary's travel "
            "in all steps that a Function is carried through."
        )
    if old.side == new.side and old.geometry is not new.geometry:
        rows = np.flatnonzero(~missing & ~new.selection.covered)
        missing[rows] = _across_a_gap(new, rows, old, old_cells[rows])
    cells = np.flatnonzero(~missing)
    result = from_domain(u, domain, old_cells[cells], V, cells)
    if may_grow:
        count, pieces = new.components
        is_known = V.mesh.comm.allreduce(np.bincount(pieces[cells], minlength=count)) > 0
        is_lost = missing & (new.covered[: len(missing)] | ~is_known[pieces])
        _zero_unknown(result, np.flatnonzero(is_lost))
    continue_into(result, np.flatnonzero(missing))
    return result


def _zero_unknown(u: fem.Function, cells: NDArray) -> None:
    """Replace NaN by zero in some owned cells. Collective."""
    dofmap = u.function_space.dofmap
    is_chosen = marked_on_any_rank(dofmap.index_map, dofmap.list[cells]).repeat(dofmap.index_map_bs)
    u.x.array[is_chosen & np.isnan(u.x.array)] = 0


def _across_a_gap(
    new: ActiveMesh, cells: NDArray, old: ActiveMesh, twins: NDArray
) -> NDArray[np.bool_]:
    """Which new `cells` would get values from across a gap, from their old cells `twins`."""
    here, before = new.selection.centroids, old.selection.centroids
    normals, old_normals = here.normals[cells], before.normals[twins]
    ahead = np.vecdot(before.volume[twins] - here.boundary[cells], normals) > 0
    # A boundary that has drawn back leaves the old domain ahead too, but faces the same way.
    turned = (np.vecdot(normals, old_normals) < 0.25) & (np.vecdot(normals, normals) > 0.5)
    return np.where(new.is_cut[cells], ahead & turned, face_each_other(normals, old_normals))
