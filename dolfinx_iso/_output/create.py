"""The set behind a measure as Lagrange cells, whose number follows the cells and not the cut."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._active.mesh import ActiveMesh
from .._base.arrays import NONE, consecutive_ranges, equal_rows
from .._base.cells import barycentric, cell_corners, cell_of, owned_cells
from .._base.matrices import determinant
from .._cut.cut import Cut, Subfacets
from .._forms.measures import CutMeasure
from .._forms.relations import orientation_on
from .._quadrature.region import Region
from .._regions.regions import RegionKind
from .._regions.tags import tagged_entities
from .bending import bent_in_domain, bent_on_boundary, quadratic_shifts
from .grid import LagrangeGrid
from .lagrange import Lagrange, lagrange
from .merging import Merged, Tetrahedra, TriangleGroups, merge
from .native import find_unfolded
from .points import Points
from .seams import merge_seamlessly
from .trimmed import Trimmed, boundary_of, checked, degree_for, faces_of, trim

# A cut with no more subfacets than this in the average cut cell is shown piece by piece.
_FEW_SUBFACETS = 5
_PIECES_AT_ONCE = 100_000


def create_grid(measure: ufl.Measure, fields: Sequence[Expr]) -> LagrangeGrid:
    """The grid of a measure, with the degree that the geometry and the fields need. Collective."""
    measure = checked(measure)
    active = measure.ufl_domain().active
    degree = degree_for(active, fields)
    if not _needs_merging(active):
        pieces = trim(measure)
        element = lagrange(pieces.dim, degree)
        size = len(element.nodes)
        connectivity = np.arange(len(pieces.cells) * size).reshape(-1, size)
        return LagrangeGrid(element, pieces.points(element.nodes), connectivity, pieces.faces)
    if measure.kind is RegionKind.VOLUME:
        return _merged_volume(measure, lagrange(3, degree))
    if measure.kind is RegionKind.INTERFACE:
        return _merged_boundary(measure, lagrange(2, degree))
    return _merged_facets(trim(measure), lagrange(2, degree))


def _needs_merging(active: ActiveMesh) -> bool:
    """Whether surfaces of triangles have left many pieces, or slivers that bending would fold."""
    cut = active.geometry.cut
    if not cut.has_shells or cut.background.dim != 3:
        return False
    if active.geometry.bends:
        return True
    excess = len(cut.subfacets.face) - _FEW_SUBFACETS * len(cut.cut_cells)
    return active.mesh.comm.allreduce(excess) > 0


def _merged_boundary(measure: CutMeasure, element: Lagrange) -> LagrangeGrid:
    domain, active = measure.ufl_domain(), measure.ufl_domain().active
    boundary = boundary_of(measure)
    chosen = equal_rows(boundary.cells, cells_of(measure))[1]
    boundary = boundary.take(chosen)
    changes = np.diff(boundary.cells, prepend=NONE) | np.diff(boundary.across, prepend=NONE)
    first = np.flatnonzero(changes)
    cells, across = (column[first].astype(np.int32) for column in (boundary.cells, boundary.across))
    counts = np.diff(first, append=len(chosen))
    triangles = _subfacets(boundary.table, counts, boundary.rows, boundary.signs < 0)
    merged = merge_seamlessly(active, cells, element, triangles)

    orientation = orientation_on(active, measure.kind.support)
    normals = boundary.take(merged.sources).normals
    points = Points(domain, cells, across, orientation, merged.groups, merged.coordinates, normals)
    points = bent_on_boundary(points, boundary.take(merged.sources))
    faces = faces_of(measure, chosen[merged.sources[merged.connectivity[:, 0]]])
    return LagrangeGrid(element, points, merged.connectivity, faces)


def _merged_facets(pieces: Trimmed, element: Lagrange) -> LagrangeGrid:
    assert pieces.normals is not None
    count, ranges = len(pieces.cells), consecutive_ranges(pieces.counts)
    plain = np.arange(count), np.zeros(count, dtype=bool), np.zeros(count, dtype=np.int32)
    triangles = TriangleGroups(ranges, *plain, barycentric(pieces.vertices), pieces.normals)
    domain, cells = pieces.domain, pieces.cells[ranges[:, 0]]
    merged = merge(domain.active, cells, element, triangles)
    where = merged.groups, merged.coordinates, pieces.normals[merged.sources]
    points = bent_in_domain(Points(domain, cells, None, pieces.orientation, *where))
    return LagrangeGrid(element, points, merged.connectivity, None)


def _merged_volume(measure: CutMeasure, element: Lagrange) -> LagrangeGrid:
    domain, active = measure.ufl_domain(), measure.ufl_domain().active
    selection, cells = active.selection, cells_of(measure)
    whole, trimmed = cells[selection.untrimmed[cells]], cells[~selection.untrimmed[cells]]
    rows = equal_rows(selection.parts[1], trimmed)[1]
    parts, hosts = (column[rows] for column in selection.parts)
    merged = _merged_parts(active, element, parts, hosts)

    size, corners = len(element.nodes), cell_corners(active.mesh, whole)
    is_mirrored = determinant(corners[:, 1:] - corners[:, :1]) < 0
    vertices = cell_of(active.mesh).simplices[0]
    nodes = (element.nodes @ np.stack([vertices, vertices[[1, 0, 2, 3]]]))[is_mirrored.astype(int)]
    points = Points(
        domain,
        np.concatenate([whole, hosts]).astype(np.int32),
        None,
        None,
        np.concatenate([np.repeat(np.arange(len(whole)), size), len(whole) + merged.groups]),
        np.concatenate([nodes.reshape(-1, 3), merged.coordinates]),
        None,
    )
    own = np.arange(len(whole) * size).reshape(-1, size)
    grid = LagrangeGrid(
        element, points, np.concatenate([own, own.size + merged.connectivity]), None
    )
    return _bent(grid) if active.geometry.bends else grid


def _merged_parts(active: ActiveMesh, element: Lagrange, parts: NDArray, cells: NDArray) -> Merged:
    """Merge parts in batches, as the cut makes their pieces only on request. Collective."""
    cut, bends, found = active.geometry.cut, active.geometry.bends, []
    batches = np.cumsum(cut.parts.count[parts], dtype=np.int64) // _PIECES_AT_ONCE
    around = _around(cut, parts)
    shifts = quadratic_shifts(bends, around.rows) if bends else None
    for batch in range(active.mesh.comm.allreduce(int(batches.max(initial=0)), op=MPI.MAX) + 1):
        some = np.flatnonzero(batches == batch)
        pieces = cut.parts.pieces(parts[some])
        ranges = consecutive_ranges(np.bincount(pieces.parent, minlength=len(some)))
        volumes = Tetrahedra(ranges, pieces.vertices)
        triangles = around._replace(ranges=around.ranges[some])
        merged = merge(active, cells[some], element, triangles, volumes, shifts=shifts)
        found.append(merged._replace(groups=some[merged.groups]))
    return found[0].joined(*found[1:])


def _bent(flat: LagrangeGrid) -> LagrangeGrid:
    """A volume's grid on the true faces, without the few crumbs that this folds. Collective."""
    points = bent_in_domain(flat.points)
    has_moved = (points.coordinates != flat.points.coordinates).any(axis=1)
    stays = ~has_moved[flat.connectivity].any(axis=1)
    comm, x = points.domain.active.mesh.comm, points.straight_positions()
    stays[~stays] = find_unfolded(comm, flat.element, x, flat.connectivity[~stays])
    return flat._replace(points=points).select(stays)


def cells_of(measure: CutMeasure) -> NDArray[np.int32]:
    """The owned cells that have the tags of `dx` or `dGamma`, if it asks for any. Collective."""
    active, tags = measure.ufl_domain().active, measure.subdomain_id()
    if isinstance(tags, str):
        return owned_cells(active.mesh)
    region = Region.of_cells(cell_of(active.mesh), owned_cells(active.mesh)[:, None])
    regions = [
        tagged_entities(active, region, measure.subdomain_data(), tag)
        for tag in (tags if isinstance(tags, tuple) else [tags])
    ]
    return np.unique(np.concatenate([region.entities[:, 0] for region in regions]))


def _around(cut: Cut, parts: NDArray) -> TriangleGroups:
    """The subfacets around each of some parts."""
    table = cut.subfacets
    groups = np.full(len(cut.parts.cell) + 1, NONE, dtype=np.int32)  # the last is for NONE
    groups[parts] = np.arange(len(parts))
    beside = groups[np.column_stack([table.behind, table.ahead]).ravel()]
    found = np.flatnonzero(beside != NONE)
    found = found[np.argsort(beside[found], kind="stable")]
    counts = np.bincount(beside[found], minlength=len(parts))
    return _subfacets(table, counts, found // 2, found % 2 == 1)


def _subfacets(
    table: Subfacets, counts: NDArray, rows: NDArray, is_reversed: NDArray
) -> TriangleGroups:
    """Groups of subfacets, with labels that change with the face, the names and the parts."""
    labels = np.zeros(len(rows), dtype=np.int32)
    for column in table.face, table.name_set, table.behind + table.ahead:
        labels = (labels + column[rows]) * np.int32(0x5BD1E995) & np.int32(2**31 - 1)  # a hash
    ranges = consecutive_ranges(counts)
    return TriangleGroups(ranges, rows, is_reversed, labels, table.corners, table.normal)
