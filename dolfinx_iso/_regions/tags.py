"""Restricts a region to tagged cells or facets."""

import numpy as np
from dolfinx.mesh import MeshTags

from .._active.mesh import ActiveMesh
from .._adapter.meshes import same_topology
from .._base.cells import cell_entities
from .._parallel import marked_on_any_rank
from .._quadrature.region import Region
from .regions import RegionKind
from .ufl_domain import ActiveDomain


def tagged_region(
    domain: ActiveDomain,
    kind: RegionKind,
    facets: str,
    faces: tuple[str, ...],
    tags: MeshTags | None,
    tag: int | str,
) -> Region:
    """The region of a measure, restricted to a `tag` unless that is a string. Collective."""
    if kind is RegionKind.BOUNDARY and not isinstance(tag, str):
        kind = RegionKind.WALLS  # a tag names a wall, also where that is a part of Γ_h
    whole = domain.regions.of(kind, facets, faces)
    return whole if isinstance(tag, str) else tagged_entities(domain.active, whole, tags, tag)


def tagged_entities(active: ActiveMesh, region: Region, tags: MeshTags | None, tag: int) -> Region:
    """A region restricted to the entities with a tag of the background or mesh. Collective."""
    if not isinstance(tags, MeshTags):
        raise ValueError(
            f"The measure asks for subdomain {tag}, but has no MeshTags object. Give one as in "
            f"omega.ds(subdomain_data=tags)({tag})."
        )
    on_background = same_topology(tags, active.background.mesh)
    if not on_background and not same_topology(tags, active.mesh):
        raise ValueError(
            "The MeshTags are from another mesh. Tag the background mesh, or the measure's mesh."
        )
    mesh, entities = active.background.mesh if on_background else active.mesh, region.entities
    dim = mesh.topology.dim - (entities.shape[1] > 1)
    if tags.dim != dim:
        raise ValueError(
            f"This measure needs tags on entities of dimension {dim}, not {tags.dim}. "
            "dx and dGamma take cell tags; ds, dS, dGhost and dPatch take facet tags."
        )

    if entities.shape[1] == 4:  # one of the two cells is owned
        entities = np.where(entities[:, :1] < len(active.parents), entities[:, :2], entities[:, 2:])
    chosen = active.parents[entities[:, 0]] if on_background else entities[:, 0]
    if entities.shape[1] > 1:
        chosen = cell_entities(mesh, dim)[chosen, entities[:, 1]]

    # The rank that integrates over a facet need not be the one that has tagged it.
    return region.select(marked_on_any_rank(mesh.topology.index_map(dim), tags.find(tag))[chosen])
