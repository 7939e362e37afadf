"""Restricts a region to tagged cells or facets."""

import numpy as np
from dolfinx.mesh import MeshTags

from .._active.mesh import ActiveMesh
from .._parallel import sum_over_ranks
from .._quadrature.region import Region
from .regions import RegionKind, named_region, region


def tagged_region(
    cells: ActiveMesh,
    kind: RegionKind,
    facets: str,
    faces: tuple[str, ...],
    tags: MeshTags | None,
    tag: int | str,
) -> Region:
    """A set, or its part with a tag of the background or active mesh. Collective."""
    if kind is RegionKind.BOUNDARY and not isinstance(tag, str):
        kind = RegionKind.WALLS  # a tag names a wall, also where that is a part of Γ_h
    whole = named_region(cells, faces) if faces else region(cells, kind, facets)
    return whole if isinstance(tag, str) else tagged_part(cells, whole, tags, tag)


def tagged_part(cells: ActiveMesh, region: Region, tags: MeshTags | None, tag: int) -> Region:
    """The entities of a region that have a tag. Collective."""
    if not isinstance(tags, MeshTags):
        raise ValueError(
            f"The measure asks for subdomain {tag}, but has no MeshTags object. Give one as in "
            f"omega.ds(subdomain_data=tags)({tag})."
        )
    background = cells.geometry.background.mesh.topology
    on_background = tags._cpp_object.topology is background._cpp_object
    if not on_background and tags._cpp_object.topology is not cells.mesh.topology._cpp_object:
        raise ValueError(
            "The MeshTags are from another mesh. Tag the background mesh, or the measure's mesh."
        )
    topology = background if on_background else cells.mesh.topology
    entities = region.entities
    dim = topology.dim - (entities.shape[1] > 1)
    if tags.dim != dim:
        raise ValueError(
            f"This measure needs tags on entities of dimension {dim}, not {tags.dim}. "
            "dx and dGamma take cell tags; ds, dS, dGhost and dPatch take facet tags."
        )

    if entities.shape[1] == 4:  # one of the two cells is owned
        entities = np.where(entities[:, :1] < len(cells.parents), entities[:, :2], entities[:, 2:])
    chosen = cells.parents[entities[:, 0]] if on_background else entities[:, 0]
    if dim < topology.dim:
        topology.create_connectivity(topology.dim, dim)
        facets = topology.connectivity(topology.dim, dim).array.reshape(-1, topology.dim + 1)
        chosen = facets[chosen, entities[:, 1]]

    # The rank that integrates over a facet need not be the one that has tagged it.
    index_map = topology.index_map(dim)
    marked = np.zeros(index_map.size_local + index_map.num_ghosts)
    marked[tags.find(tag)] = 1
    return region.select(sum_over_ranks(index_map, marked)[chosen] > 0)
