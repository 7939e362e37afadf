"""Takes points from the flat cut to where they are once its subfacets are bent onto true faces."""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .._active.mesh import ActiveMesh
from .._base.arrays import NONE, consecutive_ranges
from .._base.cells import barycentric, cell_corners, cell_of
from .._base.matrices import inverse
from .._bending.bends import ON_EDGE, Bends
from .._parallel import least_per_row
from .._regions.bent import onto_true_faces
from .._sides.boundary import Boundary
from .native import find_feet, number_points
from .points import Points

# A point follows the boundary if it is nearer to it than this many times the boundary's shift.
REACH = 4.0
_FARTHEST = 0.3  # in cell heights: no shift is so large that it would reach further
_AT_ONCE = 10_000


def bent_on_boundary(points: Points, subfacets: Boundary) -> Points:
    """Move points onto the true faces, given the subfacet that each lies on."""
    if not points.domain.active.geometry.bends:
        return points
    coordinates, normals = _moved(points.domain.active, subfacets.rows, points.coordinates)
    return points._replace(coordinates=coordinates, normals=normals * subfacets.signs[:, None])


def bent_in_domain(points: Points) -> Points:
    """Move the points that are on the boundary with it, and those near it less. Collective.

    Points that coincide move alike, even if just one of their cells has the boundary.
    """
    active = points.domain.active
    if not active.geometry.bends:
        return points
    comm, x = active.mesh.comm, points.straight_positions()
    places = number_points(comm, x)
    leaders, distances, shifts = _shifts(points, x, places)
    known = places[leaders]
    if comm.size > 1:  # a point on the boundary has it in all its cells, but another may not
        rows = np.column_stack([distances, x[leaders], shifts])
        is_inner = distances > 1e-6 * np.linalg.norm(shifts, axis=1)
        rows = np.concatenate([rows, *comm.allgather(rows[is_inner])])
        positions, shifts = np.hsplit(rows[:, 1:], 2)
        places, known = np.split(number_points(comm, np.concatenate([x, positions])), [len(x)])
        known, best, _ = least_per_row(known, rows[:, 0])
        shifts = shifts[best]
    entries = np.full(len(x) + len(known), NONE)
    entries[known] = np.arange(len(known))
    moving = np.flatnonzero(entries[places] != NONE)
    inverses = inverse(_jacobians(active, points.cells))[points.hosts[moving]]
    coordinates = points.coordinates.copy()
    coordinates[moving] += np.einsum("nja,na->nj", inverses, shifts[entries[places[moving]]])
    return points._replace(coordinates=coordinates)


def quadratic_shifts(bends: Bends, rows: NDArray) -> NDArray[np.float64]:
    """(n, 6, 3) the shifts of some subfacets, at their corners and then opposite those."""
    nodes, shifts = np.vstack([np.eye(3), (1 - np.eye(3)) / 2]), np.zeros((len(rows), 6, 3))
    for some in _batches(bends.patch[rows] != NONE):
        shifts[some] = bends.own_shifts(rows[some], np.broadcast_to(nodes, (len(some), 6, 3)))
    return shifts


def _shifts(points: Points, x: NDArray, places: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """For each place that moves: a point there, its distance from the boundary, and its shift."""
    active, cells = points.domain.active, points.cells[points.hosts]
    boundary = active.selection.boundary
    boundary = boundary.take(~active.selection.untrimmed[boundary.cells])
    counts = np.bincount(boundary.cells, minlength=len(active.covered))
    simplices = boundary.table.corners[boundary.rows] @ cell_corners(active.mesh, boundary.cells)
    own = np.flatnonzero(counts[cells])
    others, beside = _beside_hollows(active, boundary, simplices, x, places)
    asking, asked = np.concatenate([own, others]), np.concatenate([cells[own], beside])
    ranges = consecutive_ranges(counts)
    found, feet = find_feet(active.mesh.comm, x[asking], asked, ranges, simplices)
    _, best, distances = least_per_row(places[asking], np.linalg.norm(feet - x[asking], axis=1))
    is_near = distances < _FARTHEST * active.heights[asked[best]]
    best, distances = best[is_near], distances[is_near]

    leaders, corners = asking[best], cell_corners(active.mesh, asked[best])
    jacobians = cell_of(active.mesh).jacobians(corners)
    feet = np.einsum("nja,na->nj", inverse(jacobians), feet[best] - corners[:, 0])
    shifts = _moved(active, boundary.rows[found[best]], feet)[0] - feet
    shifts = np.einsum("naj,nj->na", jacobians, shifts)
    reaches = REACH * np.linalg.norm(shifts, axis=1)
    moves = distances < reaches
    shifts[moves] *= (1 - distances[moves] / reaches[moves])[:, None]

    leaders = leaders[moves]
    return leaders, distances[moves], _within_walls(points, leaders, x[leaders], shifts[moves])


def _beside_hollows(
    active: ActiveMesh, boundary: Boundary, simplices: NDArray, x: NDArray, places: NDArray
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Pairs of a point and a cell nearby whose boundary is bent inwards, and so might pass it."""
    bends, dim = active.geometry.bends, x.shape[1]
    assert bends
    shifts = bends.own_shifts(boundary.rows, np.full((len(boundary.rows), 1, dim), 1 / dim))[:, 0]
    depths = -boundary.signs * np.vecdot(shifts, bends.flat_normals(boundary.rows))
    heights = active.heights[boundary.cells]
    hollow = np.flatnonzero(depths > 1e-4 * heights)
    rows = np.unique(places, return_index=True)[1]
    tree, reach = KDTree(simplices[hollow].mean(axis=1)), heights[hollow].max(initial=0) / 2
    nearest = np.asarray(tree.query(x[rows], 3, distance_upper_bound=reach)[1])
    pairs = np.nonzero(nearest < len(hollow))
    keys = np.unique(boundary.cells[hollow[nearest[pairs]]] * len(x) + rows[pairs[0]])
    cells, points = np.divmod(keys, max(len(x), 1))
    return points, cells


def _within_walls(points: Points, rows: NDArray, x: NDArray, shifts: NDArray) -> NDArray:
    """Shifts of the points `rows` at x, so that none leaves a wall or the background's box."""
    active, cells = points.domain.active, points.cells[points.hosts[rows]]
    selection, walls = active.selection, active.selection.walls()
    is_wall = np.zeros((len(active.covered), x.shape[1] + 1), dtype=bool)
    is_wall[selection.of_mortar[walls], selection.cut.mortars.facet[walls]] = True
    on_walls = is_wall[cells] & (np.abs(barycentric(points.coordinates[rows])) < ON_EDGE)
    for on_wall, normal in zip(on_walls.T, cell_of(active.mesh).facet_normals, strict=True):
        normals = normal @ inverse(_jacobians(active, cells[on_wall]))
        shares = np.vecdot(shifts[on_wall], normals) / np.vecdot(normals, normals)
        shifts[on_wall] -= shares[:, None] * normals
    low, high = active.background.boxes
    least = np.vstack([low, -high]).min(axis=1, initial=np.inf)
    active.mesh.comm.Allreduce(MPI.IN_PLACE, least, op=MPI.MIN)
    return shifts.clip(least[: len(low)] - x, -least[len(low) :] - x)


def _moved(active: ActiveMesh, rows: NDArray, points: NDArray) -> tuple[NDArray, NDArray]:
    """As `onto_true_faces`, but quick where nothing is bent, and in little memory."""
    bends = active.geometry.bends
    assert bends
    moved, normals = points.copy(), bends.cut.subfacets.normal[rows]
    has_ribbon = np.isin(bends.cells_of(rows), bends.cells_of(bends.ribbons.rows))
    for some in _batches((bends.patch[rows] != NONE) | has_ribbon):
        moved[some], normals[some] = onto_true_faces(active, rows[some], points[some])
    return moved, normals


def _batches(mask: NDArray[np.bool_]) -> list[NDArray[np.intp]]:
    rows = np.flatnonzero(mask)
    return [rows[start : start + _AT_ONCE] for start in range(0, len(rows), _AT_ONCE)]


def _jacobians(active: ActiveMesh, cells: NDArray) -> NDArray[np.float64]:
    return cell_of(active.mesh).jacobians(cell_corners(active.mesh, cells))
