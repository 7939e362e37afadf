"""The sets that measures integrate over, as pieces in the cells of an active mesh."""

from collections.abc import Callable
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from .._active.facets import joined_facets, plain_facets, sorted_corners
from .._active.mesh import ActiveMesh
from .._base.arrays import NONE, expand_ranges
from .._base.cells import cell_of, owned_cells
from .._parallel import RowGroups
from .._quadrature.pieces import whole_facets
from .._quadrature.region import Region, Support
from .._sides.boundary import Boundary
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
    SMALL_CUTS = "dS at small cuts"
    POINTS = "dPoint"
    WHOLE_CELLS = "cell"
    WHOLE_BOUNDARY = "exterior_facet"
    WHOLE_FACETS = "interior_facet"

    @property
    def support(self) -> Support:
        """The kind of kernel that integrates over the set."""
        if self in (self.VOLUME, self.POINTS, self.WHOLE_CELLS):
            return Support.VOLUME
        if self in (self.BOUNDARY, self.WALLS, self.WHOLE_BOUNDARY):
            return Support.EXTERIOR_FACET
        others = {self.INTERFACE: Support.INTERFACE, self.PATCHES: Support.PATCH}
        return others.get(self, Support.INTERIOR_FACET)


class Regions:
    """Makes and caches this rank's `Region` for each measure of a mesh. All calls are collective.

    The pieces are those of the planar cut. Where that is bent, shell_rules.py has the points.

    Attributes:
        active: The mesh.
        names: The names of the boundary.
    """

    def __init__(self, active: ActiveMesh, stabilisation: Stabilisation) -> None:
        self.active, self._stabilisation = active, stabilisation
        self.names = BoundaryNames(active.geometry.names, active.side, active.selection)
        self._made: dict[tuple, Region] = {}

    def of(self, kind: RegionKind, facets: str = "cut", faces: tuple[str, ...] = ()) -> Region:
        """The region of a `kind`, or of the named `faces`. `facets` picks the ghost facets."""
        check_facets(facets)
        if faces:
            return self.kept(faces, lambda: self.interface(self.names.select(faces)))
        return self.kept((kind, facets, None), lambda: self._create(kind, facets))

    def volume(self, chosen: NDArray[np.bool_]) -> Region:
        """The region of the side in a mask of the owned cells."""
        mesh, selection = self.active.mesh, self.active.selection
        owned, untrimmed = owned_cells(mesh)[:, None], selection.untrimmed
        trimmed = Region.of_pieces(owned, selection.part_pieces(chosen & ~untrimmed))
        return Region.of_cells(cell_of(mesh), owned[chosen & untrimmed]).joined(trimmed)

    def interface(self, chosen: NDArray | slice) -> Region:
        """The region of the `chosen` subfacets of the side's `Boundary`: a piece each, in order."""
        boundary = self.active.selection.boundary.take(chosen)
        found = Region.of_pieces(self.interface_keys(boundary), boundary.pieces)
        cells, across = found.entities[:, :1], found.entities[:, 1]
        return found._replace(entities=cells, normals=boundary.normals, across=across)

    def interface_keys(self, boundary: Boundary) -> NDArray[np.intp]:
        """(n, 2) the cell of each subfacet, and its `Region.across`."""
        selection = self.active.selection
        multipart = selection.cut.multipart[selection.parents[boundary.cells]]
        return np.column_stack([boundary.cells, np.where(multipart, boundary.across, NONE)])

    def kept(self, key: tuple, create: Callable[[], Region]) -> Region:
        """The region that `create` makes, which is called only the first time for each key."""
        if key not in self._made:
            self._made[key] = create()
        return self._made[key]

    def _create(self, kind: RegionKind, facets: str) -> Region:
        active, selection, cell = self.active, self.active.selection, cell_of(self.active.mesh)
        owned = owned_cells(active.mesh)[:, None]
        match kind:
            case RegionKind.VOLUME:
                return self.volume(np.ones(len(owned), dtype=bool))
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
            case RegionKind.SMALL_CUTS:
                return self._small_cuts(facets)
        return Region.of_cells(cell, self._stabilisation.ghost_facets(facets))

    def _small_cuts(self, facets: str) -> Region:
        """What the domain has of the facets at small cuts, with the weight of the whole facets."""
        entities, mortars = joined_facets(self.active, self.active.selection.joins[0])
        chosen = self._stabilisation.at_small_cuts(entities, facets)
        region = self._cut_facets(entities[chosen], mortars[chosen])
        owners, wholes = expand_ranges(*region.ranges.T)[0], self._whole(region.entities).measures
        shares = np.bincount(owners, region.measures) / wholes
        return region._replace(measures=region.measures / np.maximum(shares, 1e-300)[owners])

    def _trimmed_facets(self, sides: int, entities: NDArray, mortars: NDArray) -> Region:
        """The region of all facets with only covered cells, and of the mortars on `entities`."""
        whole = self._whole(plain_facets(self.active, sides, self.active.covered))
        return whole.joined(self._cut_facets(entities, mortars))

    def _cut_facets(self, entities: NDArray, mortars: NDArray) -> Region:
        """The region of some mortars, each on one of the `entities`."""
        order = RowGroups(entities).order
        corners = sorted_corners(self.active, entities[order])
        pieces = self.active.selection.mortar_pieces(mortars[order], corners)
        return Region.of_pieces(entities[order], pieces)

    def _whole(self, facets: NDArray) -> Region:
        return Region.of_pieces(facets, whole_facets(sorted_corners(self.active, facets)))
