"""Brings the MeshTags of a background to a domain's mesh, or to a refined background."""

import numpy as np
from dolfinx import common
from dolfinx.mesh import Mesh, MeshTags, meshtags
from numpy.typing import NDArray

from .._adapter.meshes import same_topology
from .._background.background import Background
from .._background.origins import keep_with_tags, meshes_of_tags
from .._base.cells import cell_entities, cell_of, owned_cells
from .._meshing.locate import Locator, straight_corners
from .._parallel import Route, collective_errors, global_count
from .._regions.ufl_domain import active_mesh_of
from .cells import background_of, require_comparable


def transfer_tags(tags: MeshTags, mesh: Mesh) -> MeshTags:
    """Tags for the entities of `mesh` that lie in tagged ones, ghosts included. Collective."""
    background, active = background_of(mesh), active_mesh_of(mesh.ufl_domain())
    source = next((m for m in (mesh, background) if same_topology(tags, m)), None)
    source = source or _other_background(tags, background)
    entities, index_map = _entities(source, tags.dim)
    size = index_map.size_local + index_map.num_ghosts
    tagged, values = np.zeros(size, dtype=bool), np.zeros(size, dtype=tags.values.dtype)
    with collective_errors(mesh.comm):
        if ((tags.indices < 0) | (tags.indices >= size)).any():
            raise ValueError(
                f"The MeshTags list entities of dimension {tags.dim} that their mesh does not "
                "have. Were they made with the numbers of another mesh or dimension?"
            )
    tagged[tags.indices], values[tags.indices] = True, tags.values
    _share(index_map, tagged, values)

    # By way of the cells, since an entity of the background may have several copies.
    tagged, values = tagged[entities], values[entities]
    if active and source is background:
        tagged, values = tagged[active.parents], values[active.parents]
    elif source is not mesh:
        tagged, values = _inherit(source, mesh, tags.dim, tagged, values)

    entities, index_map = _entities(mesh, tags.dim)
    size = index_map.size_local + index_map.num_ghosts
    chosen, new_values = np.zeros(size, dtype=bool), np.zeros(size, dtype=values.dtype)
    chosen[entities[tagged]], new_values[entities[tagged]] = True, values[tagged]
    _share(index_map, chosen, new_values)
    mesh.topology.create_connectivity(tags.dim, mesh.topology.dim)  # for locate_dofs_topological
    result = meshtags(mesh, tags.dim, np.flatnonzero(chosen), new_values[chosen])
    result.name = tags.name
    if not active:
        keep_with_tags(mesh, result)
    return result


def _other_background(tags: MeshTags, background: Mesh) -> Mesh:
    with collective_errors(background.comm):
        if not (found := meshes_of_tags(tags)):
            raise ValueError(
                "The mesh of these MeshTags no longer exists, and they have no coordinates of "
                "their own. Keep the old mesh in a variable until its tags are transferred."
            )
    if any(active_mesh_of(mesh.ufl_domain()) for mesh in found):
        raise ValueError(
            "These are MeshTags of a domain's mesh. Tag the background, and transfer those tags."
        )
    require_comparable(found[0], background)
    return found[0]


def _entities(mesh: Mesh, dim: int) -> tuple[NDArray[np.int32], common.IndexMap]:
    """The entities of each owned cell, in the order of the reference cell, and their index map."""
    mesh.topology.create_entities(dim)
    return cell_entities(mesh, dim)[owned_cells(mesh)], mesh.topology.index_map(dim)


def _share(index_map: common.IndexMap, tagged: NDArray[np.bool_], values: NDArray) -> None:
    """Give all ranks the tag that any has for an entity. The owner's prevails."""
    route, ghosts = Route(index_map.comm, index_map.owners), slice(index_map.size_local, None)
    rows = route.send(index_map.ghosts) - index_map.local_range[0]
    new = route.send(tagged[ghosts]) & ~tagged[rows]
    tagged[rows[new]], values[rows[new]] = True, route.send(values[ghosts])[new]
    tagged[ghosts], values[ghosts] = route.reply(tagged[rows]), route.reply(values[rows])


def _inherit(
    source: Mesh, mesh: Mesh, dim: int, tagged: NDArray[np.bool_], values: NDArray
) -> tuple[NDArray[np.bool_], NDArray]:
    """Pass tags from the coarser `source` to the entities of each cell of `mesh`: mask, values."""
    corners = straight_corners(mesh)
    parents, supports = Locator(source).simplices(corners)
    if count := global_count(mesh.comm, ~parents.found):
        where = Background(source).first_location(corners[~parents.found].mean(axis=1))
        raise ValueError(
            "Tags go to a mesh with the same background, or a refined or repartitioned one. But "
            f"{count} cells, such as that at {where}, lie in no single cell of the tags' mesh. "
            "Transfer them from a mesh that this one was refined from, or tag it anew."
        )
    vertices = cell_of(mesh).entities(dim)
    entity_with_bits = np.full(2 ** corners.shape[1], -1)
    entity_with_bits[(1 << vertices).sum(axis=1)] = np.arange(len(vertices))
    # A bit stands for a vertex of the parent. An entity inside a larger one has too many bits.
    within = entity_with_bits[np.bitwise_or.reduce(supports[:, vertices], axis=2)]
    tagged, values = (np.take_along_axis(parents.fetch(a), within, 1) for a in (tagged, values))
    return tagged & (within >= 0), values
