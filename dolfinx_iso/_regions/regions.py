"""The sets that measures integrate over, as pieces in the cells of an active mesh."""

from collections.abc import Callable
from enum import StrEnum
from functools import partial

import numpy as np
from numpy.typing import NDArray

from .._active.facets import joined_facets, plain_facets, sorted_corners
from .._active.mesh import ActiveMesh
from .._base.arrays import NONE
from .._base.cells import cell_corners, cell_of, owned_cells
from .._parallel import RowGroups
from .._quadrature.compression import compressed, fitted_boundary
from .._quadrature.pieces import whole_facets
from .._quadrature.region import Region, Support
from .._sides.names import BoundaryNames
from .._stabilisation.stabilisation import Stabilisation, check_facets


class RegionKind(StrEnum):
    """The sets to integrate over, named like their measures. WHOLE_* are UFL's own measures."""

    VOLUME = "dx"
    INTERFACE = "dGamma"
    BOUNDARY = "ds"
    WALLS = "ds, with the part of dGamma that lies there"
    FACETS = "dS"
    GHOST_FACETS = "dGhost"
    PATCHES = "dPatch"
    SLIVER_FACETS = "dGhost at slivers"
    WHOLE_CELLS = "cell"
    WHOLE_BOUNDARY = "exterior_facet"
    WHOLE_FACETS = "interior_facet"

    @property
    def support(self) -> Support:
        """The kind of kernel that integrates over the set."""
        if self in (self.VOLUME, self.WHOLE_CELLS):
            return Support.VOLUME
        if self in (self.BOUNDARY, self.WALLS, self.WHOLE_BOUNDARY):
            return Support.EXTERIOR_FACET
        others = {self.INTERFACE: Support.INTERFACE, self.PATCHES: Support.PATCH}
        return others.get(self, Support.INTERIOR_FACET)


class Regions:
    """Makes and caches this rank's `Region` for each measure of a mesh. All calls are collective.

    Attributes:
        names: The names of the boundary.
    """

    def __init__(self, active: ActiveMesh, stabilisation: Stabilisation) -> None:
        self._active, self._stabilisation = active, stabilisation
        self.names = BoundaryNames(active.geometry.names, active.side, active.selection)
        self._made: dict[tuple, Region] = {}

    def of(self, kind: RegionKind, facets: str = "cut", faces: tuple[str, ...] = ()) -> Region:
        """The region of a `kind`, or of the named `faces`. `facets` picks the ghost facets."""
        check_facets(facets)
        if faces:
            return self._kept(faces, lambda: self.interface(self.names.select(faces)))
        return self._kept((kind, facets, None), lambda: self._create(kind, facets))

    def interface(self, chosen: NDArray | slice) -> Region:
        """The region of the `chosen` subfacets of the side's `Boundary`: a piece each, in order."""
        selection = self._active.selection
        boundary = selection.boundary.take(chosen)
        multipart = selection.cut.multipart[selection.parents[boundary.cells]]
        keys = np.column_stack([boundary.cells, np.where(multipart, boundary.across, NONE)])
        found = Region.of_pieces(keys, boundary.pieces)
        cells, across = found.entities[:, :1], found.entities[:, 1]
        return found._replace(entities=cells, normals=boundary.normals, across=across)

    def compressed_volume(self, degree: int, scheme: str) -> Region:
        """A cheaper rule for the volume, in just those straight cells with very many pieces."""
        whole, comm = self.of(RegionKind.VOLUME), self._active.mesh.comm
        straight = ~self._active.curved[whole.entities[:, 0]]
        create = partial(compressed, comm, whole, straight, degree, scheme)
        return self._kept((compressed, degree, scheme), create)

    def fitted_interface(self, degree: int, faces: tuple[str, ...]) -> Region:
        """The cheaper rule of `fitted_boundary`, for straight cut cells with very many pieces."""
        whole, mesh = self.of(RegionKind.INTERFACE, faces=faces), self._active.mesh
        cells = whole.entities[:, 0]
        jacobians = cell_of(mesh).jacobians(cell_corners(mesh, cells))
        straight = ~self._active.curved[cells]
        create = partial(fitted_boundary, mesh.comm, whole, straight, degree, jacobians)
        return self._kept((fitted_boundary, degree, faces), create)

    def _kept(self, key: tuple, create: Callable[[], Region]) -> Region:
        if key not in self._made:
            self._made[key] = create()
        return self._made[key]

    def _create(self, kind: RegionKind, facets: str) -> Region:
        active, selection, cell = self._active, self._active.selection, cell_of(self._active.mesh)
        owned = owned_cells(active.mesh)[:, None]
        match kind:
            case RegionKind.VOLUME:
                trimmed = Region.of_pieces(owned, selection.part_pieces(~selection.untrimmed))
                return Region.of_cells(cell, owned[selection.untrimmed]).joined(trimmed)
            case RegionKind.WHOLE_CELLS:
                return Region.of_cells(cell, owned)
            case RegionKind.INTERFACE:
                return self.interface(slice(None))
            case RegionKind.BOUNDARY | RegionKind.WALLS:
                rows = selection.walls(with_faces=kind is RegionKind.WALLS)
                rows = rows[~selection.covered[selection.of_mortar[rows]]]
                sides = selection.of_mortar[rows], selection.cut.mortars.facet[rows]
                # Beside an uncut cell, the mesh ends only where the background does.
                return self._trimmed_facets(1, np.column_stack(sides), rows)
            case RegionKind.FACETS:
                return self._trimmed_facets(2, *joined_facets(active, selection.joins[0]))
            case RegionKind.WHOLE_FACETS if active.has_copies:
                joined = self._stabilisation.ghost_facets("cut")
                joined = joined[~active.covered[joined[:, ::2]].all(axis=1)]
                inner = plain_facets(active, 2, active.covered)
                return self._whole(np.concatenate([inner, joined]))
            case RegionKind.WHOLE_BOUNDARY | RegionKind.WHOLE_FACETS:
                return self._whole(plain_facets(active, kind.support.sides))
            case RegionKind.GHOST_FACETS:
                return self._whole(self._stabilisation.ghost_facets(facets))
            case RegionKind.SLIVER_FACETS:
                return self._whole(self._stabilisation.sliver_facets(facets))
        return Region.of_cells(cell, self._stabilisation.ghost_facets(facets))

    def _trimmed_facets(self, sides: int, entities: NDArray, mortars: NDArray) -> Region:
        """The region of all facets with only covered cells, and of the mortars on `entities`."""
        active, order = self._active, RowGroups(entities).order
        corners = sorted_corners(active, entities[order])
        pieces = active.selection.mortar_pieces(mortars[order], corners)
        whole = self._whole(plain_facets(active, sides, active.covered))
        return whole.joined(Region.of_pieces(entities[order], pieces))

    def _whole(self, facets: NDArray) -> Region:
        return Region.of_pieces(facets, whole_facets(sorted_corners(self._active, facets)))
