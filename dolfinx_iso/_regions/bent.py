"""The bent pieces of a side's boundary, sorted into the cells and facets that integrate them."""

import numpy as np
from numpy.typing import NDArray

from .._active.mesh import ActiveMesh
from .._base.arrays import NONE
from .._base.cells import cell_corners, cell_of
from .._base.matrices import inverse
from .._base.patches import patch_basis
from .._bending.bends import ON_EDGE, Bends, Ribbons
from .._bending.ridges import SIDES
from .._parallel import RowGroups
from .._quadrature.bent import BentPieces, Patches
from .._sides.boundary import Boundary


def onto_true_faces(active: ActiveMesh, rows: NDArray, points: NDArray) -> tuple[NDArray, NDArray]:
    """Move (n, d) reference points that lie on the flat subfacets `rows` onto the true faces.

    Returns the points, which may be a little outside their cells, and the (n, d) unit normals
    there. Those are on the reference cell too, and point from behind the subfacet to ahead of it.
    """
    bends, subfacets = active.geometry.bends, active.geometry.cut.subfacets
    return bends.moved(rows, points) if bends else (points, subfacets.normal[rows])


def bent_boundary(
    active: ActiveMesh, bends: Bends, boundary: Boundary, keys: NDArray
) -> BentPieces:
    """The bent pieces of some of a side's boundary. Its subfacets have the entities `keys`."""
    patches, pieces, owners = bends.pieces(boundary.rows)
    pieces["share"] *= boundary.signs[owners]
    pieces["normal"] *= boundary.signs[owners, None]
    return _grouped(active, patches, pieces, keys[owners])


def rims(active: ActiveMesh, bends: Bends, entities: NDArray) -> BentPieces:
    """The walls in which the lenses end on some facets, given as in a `Region`.

    With them, the boundary of what each cell integrates over is closed. They are on the facet if
    that is a wall of the background, and otherwise just beside it.
    """
    boundary, dim = active.selection.boundary, active.background.dim
    corners = boundary.table.corners[boundary.rows] < ON_EDGE
    is_on = corners[:, SIDES[dim]].all(axis=2) & ~corners.all(axis=1)[:, None]
    # A side along an edge of the cell belongs to neither facet.
    owners, sides, facets = np.nonzero(is_on & (is_on.sum(axis=2, keepdims=True) == 1))
    places = np.full((len(active.parents), dim + 1), NONE)
    own = np.flatnonzero(entities[:, 0] < len(places))
    places[entities[own, 0], entities[own, 1]] = own
    places = places[boundary.cells[owners], facets]
    owners, sides, facets, places = (a[places != NONE] for a in (owners, sides, facets, places))

    rows, ends = boundary.rows[owners], np.eye(dim)[SIDES[dim][sides]]
    points = patch_basis(1, bends.patches.basis.degree).nodes @ ends
    shifts = bends.shifts(np.repeat(rows, points.shape[1]), points.reshape(-1, dim))
    shifts, own_shifts = shifts.reshape(points.shape), bends.own_shifts(rows, points)
    # A side that only ends on a ridge must not leap there.
    is_ridge = np.abs(shifts - own_shifts)[:, 2:].any(axis=(1, 2))
    shifts[~is_ridge] = own_shifts[~is_ridge]
    signs = bends.side_signs(rows, sides) * boundary.signs[owners]
    patches, pieces, ribbons = bends.ribbon_pieces(Ribbons(rows, ends, signs, shifts, 0 * shifts))
    outward = cell_of(active.mesh).facet_normals[facets]
    pieces["normal"] = np.einsum("nja,nj->na", inverse(bends.jacobians(rows)), outward)[ribbons]
    kept = shifts.any(axis=(1, 2))[ribbons]
    return _grouped(active, patches, pieces[kept], entities[places[ribbons[kept]]])


def _grouped(active: ActiveMesh, patches: Patches, pieces: NDArray, keys: NDArray) -> BentPieces:
    groups = RowGroups(keys - NONE)
    pieces["entity"], entities = groups.group, keys[groups.first].astype(np.int32)
    jacobians = cell_of(active.mesh).jacobians(cell_corners(active.mesh, entities[:, 0]))
    pieces = pieces[np.argsort(groups.group, kind="stable")]
    return BentPieces(active.mesh.comm, patches, pieces, entities, jacobians)
