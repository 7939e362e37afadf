"""The set behind a measure, as curved simplices that can be drawn."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from .._active.mesh import ActiveMesh
from .._base.arrays import expand_ranges
from .._base.cells import cell_corners, cell_of
from .._base.matrices import determinant
from .._compiler.signature import Orientation
from .._forms.measures import CutMeasure
from .._forms.relations import orientation_on
from .._quadrature.region import Region
from .._regions.regions import RegionKind
from .._regions.tags import tagged_entities, tagged_region
from .._regions.ufl_domain import ActiveDomain
from .._sides.boundary import Boundary
from .bending import bent_in_domain, bent_on_boundary
from .points import Points

# The names of faces, and for each piece an index into them.
type Faces = tuple[list[str], NDArray[np.intp]]

_NOT_SHOWN = RegionKind.PATCHES, RegionKind.POINTS


class Trimmed(NamedTuple):
    """This rank's n pieces of a set, which are simplices of dimension m."""

    domain: ActiveDomain
    counts: NDArray[np.int32]  # how many consecutive pieces each cell or facet has
    cells: NDArray[np.int32]  # (n,) the cell of each piece
    vertices: NDArray[np.float64]  # (n, m + 1, d) reference coordinates in that cell
    normals: NDArray[np.float64] | None  # (n, d) outward, on the reference cell; none in a volume
    orientation: Orientation | None  # on a boundary, how each mesh's normal relates to it
    across: NDArray[np.int32] | None  # (n,) on an interface, the part beyond each piece, or NONE
    subfacets: Boundary | None  # on an interface, the subfacet that each piece is
    faces: Faces | None

    @property
    def dim(self) -> int:
        """The dimension m of the pieces."""
        return self.vertices.shape[1] - 1

    def take(self, rows: NDArray[np.intp]) -> "Trimmed":
        """Some of the pieces, each as a set of its own and without the names of its faces."""
        normals = None if self.normals is None else self.normals[rows]
        across = None if self.across is None else self.across[rows]
        subfacets = None if self.subfacets is None else self.subfacets.take(rows)
        own = np.ones(len(rows), dtype=np.int32), self.cells[rows], self.vertices[rows], normals
        return Trimmed(self.domain, *own, self.orientation, across, subfacets, None)

    def points(self, nodes: NDArray) -> Points:
        """The points with (p, m + 1) barycentric coordinates in each piece. Collective.

        With (n, p, m + 1) coordinates, each piece has its own.
        """
        coordinates = (nodes @ self.vertices).reshape(-1, self.vertices.shape[2])
        hosts = np.repeat(np.arange(len(self.cells)), nodes.shape[-2])
        normals = None if self.normals is None else self.normals[hosts]
        points = Points(
            self.domain, self.cells, self.across, self.orientation, hosts, coordinates, normals
        )
        if self.subfacets is None:
            return bent_in_domain(points)
        return bent_on_boundary(points, self.subfacets.take(hosts))


def degree_for(active: ActiveMesh, fields: Sequence[Expr]) -> int:
    """The highest degree among the geometry and the Functions in these fields."""
    functions = [f for field in fields for f in extract_coefficients(ufl.as_ufl(field))]
    return max([active.degree, *(f.ufl_element().embedded_superdegree for f in functions)])


def checked(measure: ufl.Measure) -> CutMeasure:
    """The measure, if its set can be shown. Raises otherwise."""
    if not isinstance(measure, CutMeasure) or measure.kind in _NOT_SHOWN:
        raise TypeError(
            "Say where by a measure: omega.dx for the domain, or omega.dGamma for its boundary."
        )
    return measure


def trim(measure: ufl.Measure, within: NDArray[np.bool_] | None = None) -> Trimmed:
    """The pieces of `omega.dx`, `omega.dGamma`, `omega.ds` or `omega.dS`. Collective.

    With a mask of the cells, only those pieces are made that lie `within` them.
    """
    measure = checked(measure)
    domain, active = measure.ufl_domain(), measure.ufl_domain().active
    regions = _regions_of(measure, within)
    first, count = np.concatenate([region.ranges for region in regions]).T
    entities = np.repeat(np.concatenate([region.entities for region in regions]), count, axis=0)
    pieces = expand_ranges(first, count)[1]
    cells, vertices = entities[:, 0], regions[0].corners[pieces]
    normals = None if regions[0].normals is None else regions[0].normals[pieces]
    if entities.shape[1] > 1:
        normals = cell_of(active.mesh).facet_normals[entities[:, 1]]
    flip = _handedness(active, cells, vertices, normals) < 0
    vertices[flip, :2] = vertices[flip, 1::-1]
    beyond = [region.across for region in regions if region.across is not None]
    across = np.repeat(np.concatenate(beyond), count) if beyond else None
    orientation = orientation_on(active, measure.kind.support)
    subfacets = boundary_of(measure).take(pieces) if measure.kind is RegionKind.INTERFACE else None
    faces = faces_of(measure, pieces)
    return Trimmed(domain, count, cells, vertices, normals, orientation, across, subfacets, faces)


def _regions_of(measure: CutMeasure, within: NDArray[np.bool_] | None) -> list[Region]:
    """A region for each of a measure's tags. They share their pieces. Collective."""
    domain, given, data = measure.ufl_domain(), measure.subdomain_id(), measure.subdomain_data()
    tags = given if isinstance(given, tuple) else [given]
    if within is not None and measure.kind is RegionKind.VOLUME:  # all pieces may be too many
        some = domain.regions.volume(within[: len(domain.active.parents)])
        if isinstance(given, str):
            return [some]
        return [tagged_entities(domain.active, some, data, tag) for tag in tags]
    facets = measure.metadata().get("facets", "cut")
    regions = [tagged_region(domain, measure.kind, facets, measure.faces, data, t) for t in tags]
    return regions if within is None else [r.select(within[r.entities[:, 0]]) for r in regions]


def boundary_of(measure: CutMeasure) -> Boundary:
    """The subfacets of `omega.dGamma`, or of the faces that it names."""
    domain = measure.ufl_domain()
    boundary = domain.active.selection.boundary
    return boundary.take(domain.regions.names.select(measure.faces)) if measure.faces else boundary


def faces_of(measure: CutMeasure, pieces: NDArray) -> Faces | None:
    """The faces of some of a measure's subfacets; None unless it is an interface with names."""
    if measure.kind is not RegionKind.INTERFACE:
        return None
    faces = measure.ufl_domain().regions.names
    names, numbers = faces.of_subfacets()
    numbers = numbers[faces.select(measure.faces)] if measure.faces else numbers
    return (names, numbers[pieces]) if len(names) > 1 else None


def _handedness(
    active: ActiveMesh, cells: NDArray, vertices: NDArray, normals: NDArray | None
) -> NDArray:
    """1 for each piece that is right-handed, or whose corners give the outward normal; else -1."""
    corners, edges = cell_corners(active.mesh, cells), vertices[:, 1:] - vertices[:, :1]
    if normals is not None:
        edges = np.concatenate([normals[:, None], edges], axis=1)
    return np.sign(determinant(edges)) * np.sign(determinant(corners[:, 1:] - corners[:, :1]))
