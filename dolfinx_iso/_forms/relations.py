"""How the meshes in one form relate to each other."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import mesh as dmesh
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._active.mesh import ActiveMesh
from .._active.twins import cell_map
from .._adapter.meshes import mesh_under, same_topology
from .._base.arrays import NONE
from .._compiler.signature import Orientation
from .._compiler.traversal import mesh_of
from .._geometry.geometry import Geometry
from .._parallel import global_count
from .._quadrature.region import Support
from .._regions.ufl_domain import active_mesh_of
from .joint_mesh import create_joint_mesh

WRONG_MESH = (
    "The form mixes meshes that do not belong to one LevelSetGeometry. Build spaces on omega.mesh "
    "or on its background, and take measures, x, omega.normal and omega.h from the same geometry. "
    "To bring a Function over from an earlier geometry, use iso.transfer."
)


def orientation_on(active: ActiveMesh, support: Support) -> Orientation | None:
    """A function from a mesh to its normal's sign on a boundary of `active`; None elsewhere."""

    def on_interface(domain: ufl.Mesh) -> int:
        return active.side.orientation((active_mesh_of(domain) or active).side)

    def on_wall(domain: ufl.Mesh) -> int:
        return int(active.side.has_volume and (active_mesh_of(domain) or active).side.has_volume)

    return {Support.INTERFACE: on_interface, Support.EXTERIOR_FACET: on_wall}.get(support)


class _Meetings(NamedTuple):
    """Multipart cells of an active mesh, each of which gets an extra cell in the form's mesh."""

    source: ActiveMesh
    cells: NDArray[np.int32]
    across: NDArray | None  # on an interface, the part beyond it in each cell


class Relations:
    """Maps the cells of a form's mesh to those of the other meshes of a geometry.

    Args:
        geometry: The geometry that all the meshes belong to.
        domain: The form's mesh: the background, or an active mesh. `base` is its DOLFINx mesh.
        user_maps: Entity maps between that mesh and submeshes of the user's own.
    """

    def __init__(
        self, geometry: Geometry, domain: ufl.Mesh, user_maps: Sequence[dmesh.EntityMap] = ()
    ) -> None:
        self._geometry, self._domain, self._user_maps = geometry, domain, user_maps
        self._background = geometry.cut.background.mesh
        self._active = self._lookup(domain)
        self.base = self._active.mesh if isinstance(self._active, ActiveMesh) else self._active
        self._maps: dict[tuple[ActiveMesh | None, ufl.Mesh], NDArray[np.int32]] = {}
        self._meetings: list[_Meetings] = []

    @cached_property
    def mesh(self) -> dmesh.Mesh:
        """The mesh to assemble on, once all entities have been placed. Collective."""
        if not self._meetings:
            return self.base
        return create_joint_mesh(self.base, self.cells_in(self._domain))

    def is_straight(self, domain: ufl.Mesh) -> bool:
        """Whether a mesh has the cells that Θ_h has not curved. Raises if it is unrelated."""
        if self._user_map(domain) is not None:
            return self.base is self._background
        return self._lookup(domain) is self._background

    def cells_in(self, domain: ufl.Mesh) -> NDArray[np.int32]:
        """For each cell of the form's mesh, the same cell in another mesh, or -1. Collective."""
        if (user_map := self._user_map(domain)) is not None:
            inverse = same_topology(user_map.topology, self.base)
            cells = user_map.sub_topology_to_topology(self.cells_in(self._domain), inverse)
            return np.asarray(cells, dtype=np.int32)
        found, target = [self._map(None, domain)], active_mesh_of(domain)
        for source, cells, across in self._meetings:
            twins = self._map(source, domain)[cells]
            if target and across is not None:
                (parts, owners), first = source.selection.parts, np.full(len(source.parents), NONE)
                first[owners[::-1]] = parts[::-1]
                own = target.selection.of_part[first[cells]]
                beyond = target.selection.of_part[across]
                twins = np.where((own == NONE) & (beyond != NONE), beyond, twins)
            found.append(twins)
        return np.concatenate(found, dtype=np.int32)

    def place(
        self,
        active: ActiveMesh,
        entities: NDArray[np.int32],
        across: NDArray | None,
        functions: Iterable[Expr],
    ) -> NDArray[np.int32]:
        """Renumber the entities of a `Region` on `active` for the form's mesh. Collective.

        `across` is that of the `Region`, and `functions` are to be evaluated on the entities.
        A multipart cell that may meet copies in another mesh adds a cell to the form's mesh.
        """
        own, placed = entities[:, ::2], entities.copy()
        if active is not self._active:
            placed[:, ::2] = self._map(active, self._domain)[own]
            self._require(placed[:, ::2], self._domain)
        elif across is None or {active_mesh_of(mesh_of(f)) for f in functions} <= {active, None}:
            return entities
        if global_count(self.base.comm, multipart := active.multipart[own]):
            count = len(self.base.geometry.dofmaps[0]) + sum(len(m.cells) for m in self._meetings)
            placed[:, ::2][multipart] = count + np.arange(multipart.sum())
            across = None if across is None else across[multipart[:, 0]]
            self._meetings.append(_Meetings(active, own[multipart], across))
        return placed

    def require_defined(self, functions: Iterable[Expr], cells: NDArray[np.int32]) -> None:
        """Raise unless all functions have values on these cells of the form's mesh. Collective."""
        for domain in dict.fromkeys(map(mesh_of, functions)):
            if domain != self._domain:
                self._require(self.cells_in(domain)[cells], domain)

    def entity_maps(self, functions: Iterable[Expr]) -> list[dmesh.EntityMap]:
        """The maps that DOLFINx needs to reach these functions, including the user's own."""
        domains = dict.fromkeys(map(mesh_of, functions))
        if self.mesh is self.base:
            maps = list(self._user_maps)
            others = [d for d in domains if d != self._domain and self._user_map(d) is None]
        else:
            maps, others = [], list(domains | {self._domain: None})
        for domain in others:
            topology, cells = mesh_under(domain).topology, self.cells_in(domain)
            maps.append(dmesh.entity_map(topology, self.mesh.topology, topology.dim, cells))
        return maps

    def _map(self, source: ActiveMesh | None, domain: ufl.Mesh) -> NDArray[np.int32]:
        if (source, domain) not in self._maps:
            self._maps[source, domain] = cell_map(source or self._active, self._lookup(domain))
        return self._maps[source, domain]

    def _lookup(self, domain: ufl.Mesh) -> ActiveMesh | dmesh.Mesh:
        active = active_mesh_of(domain)
        if active is not None and active.geometry is self._geometry:
            return active
        if domain == self._background.ufl_domain():
            return self._background
        raise ValueError(WRONG_MESH)

    def _user_map(self, domain: ufl.Mesh) -> dmesh.EntityMap | None:
        if not self._user_maps or active_mesh_of(domain) or domain == self._background.ufl_domain():
            return None
        for entity_map in self._user_maps:
            ends = entity_map.topology, entity_map.sub_topology
            if any(
                same_topology(a, domain) and same_topology(b, self.base)
                for a, b in (ends, ends[::-1])
            ):
                if domain.topological_dimension != self.base.topology.dim:
                    raise NotImplementedError(
                        "A function on a submesh of facets cannot appear under a cut measure. "
                        "Integrate it with an ordinary measure."
                    )
                return entity_map
        return None

    def _require(self, cells: NDArray[np.int32], domain: ufl.Mesh) -> None:
        if not (count := global_count(self.base.comm, cells < 0)):
            return
        if domain == self._background.ufl_domain():
            raise ValueError(
                "This integral over interior facets needs the background's cells on both sides, "
                "but the background has no ghost cells. Create or read it with "
                "ghost_mode=GhostMode.shared_facet, or interpolate its Functions onto omega.mesh. "
                "Across periodic walls, only the latter helps."
            )
        raise ValueError(
            f"A function or space on the mesh '{mesh_under(domain).name}' is used on {count} cells "
            "that this mesh does not have: the measure is from the wrong mesh. Inside and outside "
            "meet on dGamma only."
        )
