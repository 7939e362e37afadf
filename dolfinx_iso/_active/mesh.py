"""What a mesh of active cells remembers of where it came from."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from .._geometry.geometry import Geometry
from .._quadrature.pieces import reference_normal
from .._sides.centroids import Centroids, find_centroids
from .._sides.names import FaceNames
from .._sides.selection import Selection
from .._sides.sides import Side
from .topology import GhostLayer


@dataclass(eq=False)
class ActiveMesh:
    """What is known about each cell of an active mesh, owned cells first.

    Attributes:
        geometry: What it was made from.
        side: Which part of it the mesh is for.
        mesh: The curved mesh, under a plain UFL domain: the real one points here.
        selection: Its owned cells.
        layer: Its ghost cells.
        ghost_parents: The global number of the background cell of each ghost cell.
        faces: The names of its boundary.
        curved: Whether Θ_h moves the cell.
        covered: Whether it lies in the domain altogether, and carries none of its boundary.
        is_cut: Whether it carries some of the boundary.
        in_strip: Whether it is cut, or within the extension distance of the interface.
        strip_centroids: The centroids, if there is such a distance.
        has_copies: Whether any rank has a background cell more than once.
        regions: The sets to integrate over, as far as they have been needed.
    """

    geometry: Geometry
    side: Side
    mesh: Mesh
    selection: Selection
    layer: GhostLayer
    ghost_parents: NDArray[np.int64]
    faces: FaceNames
    curved: NDArray[np.bool_]
    covered: NDArray[np.bool_]
    is_cut: NDArray[np.bool_]
    in_strip: NDArray[np.bool_]
    strip_centroids: Centroids | None
    has_copies: bool
    regions: dict[Any, Any] = field(default_factory=dict)

    @property
    def parents(self) -> NDArray[np.intp]:
        """The background cell of each owned cell."""
        return self.selection.parents

    @property
    def is_extended(self) -> bool:
        """Whether the mesh has a strip beyond the domain."""
        return self.strip_centroids is not None

    @property
    def has_tree(self) -> bool:
        """Whether some of the ghost facets are enough. A strip and a surface need all."""
        return not self.is_extended and not self.side.is_surface

    @cached_property
    def centroids(self) -> Centroids:
        """Where each owned cell's piece of the domain is."""
        geometry = self.geometry
        return self.strip_centroids or find_centroids(
            geometry.background, geometry.division, self.selection
        )

    @cached_property
    def input_indices(self) -> NDArray[np.int64]:
        """(n, d + 1) numbers of the vertices that no partition changes. Collective at first."""
        background = self.geometry.background
        return self.layer.extend(background.input_indices[background.cells[self.parents]])

    @cached_property
    def multipart(self) -> NDArray[np.bool_]:
        """Which cells have copies in some mesh of the geometry. The first use is collective."""
        return self.layer.extend(self.geometry.division.multipart[self.parents])

    @cached_property
    def beside_cut(self) -> NDArray[np.bool_]:
        """Which cells share an edge with a cut cell. The first use is collective."""
        return self.layer.extend(
            self.geometry.deformation.on_owned_cells(self.geometry.deformation.band.beside_cut)[
                self.parents
            ]
        )

    @cached_property
    def volume_fractions(self) -> NDArray[np.float64]:
        """The share of each straight cell that lies in the domain. The first use is collective."""
        if self.side.is_surface:
            return np.ones(len(self.covered))
        parts, cells = self.selection.parts
        fractions = self.selection.covered.astype(np.float64)
        np.add.at(fractions, cells, self.geometry.division.parts.fractions[parts])
        return self.layer.extend(fractions)

    @cached_property
    def level_set(self) -> NDArray[np.float64] | None:
        """(n, d + 1) φ̂_h on the owned cells, negative in the domain, if there is just one."""
        cut = self.geometry.cut
        if cut.values is None or cut.material_behind is None:
            return None
        sign = 1 if cut.material_behind in self.side.materials else -1
        return sign * cut.values[cut.background.cells[self.parents]]

    def planar_normals(self) -> NDArray[np.float64]:
        """(n, d) on the reference cell: of φ̂_h, or else of a cell's largest subfacet. Collective."""
        if self.level_set is not None:
            return self.layer.extend(reference_normal(self.level_set))
        selection, subfacets = self.selection, self.geometry.division.subfacets
        normals = np.zeros((len(self.parents), self.geometry.background.dim))
        normals[:, 0] = 1
        sizes, largest = subfacets.measure[selection.subfacets], np.zeros(len(self.parents))
        np.maximum.at(largest, selection.subfacet_cells, sizes)
        best = np.flatnonzero(sizes == largest[selection.subfacet_cells])
        normals[selection.subfacet_cells[best]] = (
            subfacets.normal[selection.subfacets[best]] * selection.subfacet_signs[best, None]
        )
        return self.layer.extend(normals)


class ActiveDomain(ufl.Mesh):
    """The UFL domain of an active mesh: the way from a form back to the geometry."""

    cells: ActiveMesh


def active_mesh_of(domain: ufl.Mesh) -> ActiveMesh | None:
    """The record of an active mesh, and None for any other."""
    return domain.cells if isinstance(domain, ActiveDomain) else None
