"""Chooses the old cell whose polynomial gives the value at each point of a new mesh."""

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from .._active.mesh import ActiveMesh
from .._base.arrays import equal_rows
from .._base.cells import cell_entities, owned_cells
from .._meshing.locate import Locator, Places, barycentric_gradients, straight_corners
from .._parallel import global_indices, least_per_row
from .._regions.ufl_domain import active_mesh_of
from .._sides.containment import distances_outside

# Two meshes see one boundary differently, so a domain may exceed the old mesh by this much of a
# cell, whose polynomial is then extended.
_REACH = 0.5
# A point on a facet moves this much towards its cell's centre, to be found on the right side.
_NUDGE = 1e-4
# A walk leaves each cell by this much, in barycentric coordinates.
_OVERSHOOT = 1e-2


class Sources:
    """Finds the old cell around each new cell, or else around each point. Always collective."""

    def __init__(self, old: Mesh, new: Mesh) -> None:
        self.locator, self.corners = Locator(old), straight_corners(new)
        self._parents, _ = self.locator.simplices(self.corners)
        active = active_mesh_of(new.ufl_domain())
        self._background = active.background if active else None

    def of_points(self, x: NDArray) -> Places:
        """Find the old mesh's cell for (n, m, d) points, m in each new cell, as one flat list."""
        cells = np.repeat(np.arange(len(x)), x.shape[1])
        places = self._parents[cells]
        rows = np.flatnonzero(~places.found)
        x = self.nudged(cells[rows], x.reshape(-1, x.shape[2])[rows])
        places[rows] = self._search(cells[rows], x)
        return places

    def reaches(self, cells: NDArray, x: NDArray) -> NDArray[np.bool_]:
        """Whether the old mesh has a cell for each of (n, d) points, which lie in new `cells`."""
        return self._search(cells, self.nudged(cells, x)).found

    def nudged(self, cells: NDArray, x: NDArray) -> NDArray[np.float64]:
        """(n, d) points, each a little further inside its new cell."""
        if box := self._background:  # Θ_h bends periodic walls
            x = np.where(box.periods, np.clip(x, box.lower, box.lower + box.periods), x)
        return x + _NUDGE * (self.corners[cells].mean(axis=1) - x)

    def _search(self, cells: NDArray, x: NDArray) -> Places:
        return self.locator.points(x)


class DomainSources(Sources):
    """`Sources` between two domains, which avoids the old cells that lie across a narrow gap."""

    def __init__(self, old: ActiveMesh, new: ActiveMesh) -> None:
        super().__init__(old.mesh, new.mesh)
        self._new, self._covered, self._new_slopes = new, new.selection.covered, _slopes(new)
        self._old, self._old_slopes = old, _slopes(old)
        self._boundary_slopes = self._old_slopes * ~old.selection.covered[:, None]
        self._old_inner = old.selection.inner_points(owned_cells(old.mesh))
        vertex_numbers = global_indices(old.mesh.topology.index_map(0))
        self._old_vertices = vertex_numbers[cell_entities(old.mesh, 0)]
        self._choose_copies(self._parents, new.selection.inner_points(owned_cells(new.mesh)))
        self._parents.ranks[self._opposed(self._parents, owned_cells(new.mesh))] = -1

    def _search(self, cells: NDArray, x: NDArray) -> Places:
        places = self._nearest(cells, x)
        # A cell at the boundary may span much of a gap, so walk from a point in the domain.
        rows = np.flatnonzero(~self._covered[cells])
        distinct, of_row = np.unique(cells[rows], return_inverse=True)
        inner = self.nudged(distinct, self._new.selection.inner_points(distinct))
        starts = self._nearest(distinct, inner)
        places[rows] = self._walk(starts[of_row], inner[of_row], places[rows], x[rows])
        return places

    def _nearest(self, cells: NDArray, x: NDArray) -> Places:
        """The old cells around the points, or within reach, unless they are across a gap."""
        places = self.locator.points(x)
        beyond = ~places.found
        places[beyond] = self.locator.points(x[beyond], _REACH)
        self._choose_copies(places, x)

        # Across a gap, the boundary faces the opposite way. It also does across a rib, whose cells
        # are joined, and at times in the right cell, whose share of the domain is then the nearer.
        rows = np.flatnonzero(self._opposed(places, cells))
        facing = self._new_slopes[cells[rows]], self._old_slopes
        first, second = places[rows], self.locator.points(x[rows], _REACH, facing)
        first_distance, second_distance = (
            np.linalg.norm(p.fetch(self._old_inner) - x[rows], axis=1) for p in (first, second)
        )
        better = ~self._joined(first, second) & (second_distance < first_distance)
        change = np.where(second.found, better, beyond[rows])
        places[rows[change]] = second[change]
        return places

    def _choose_copies(self, places: Places, x: NDArray) -> None:
        """Where an old cell has copies, take the one whose part of the domain is nearest."""

        def nearest(cells: NDArray, x: NDArray) -> NDArray:
            parents = self._old.parents
            rows, copies = equal_rows(parents, parents[cells])
            rows, copies = (a[np.bincount(rows)[rows] > 1] for a in (rows, copies))
            points = self.locator.coordinates(copies, x[rows])[:, 1:]
            distances = distances_outside(self._old.selection, copies, points)
            rows, best, _ = least_per_row(rows, distances)
            cells[rows] = copies[best]
            return cells

        if self._old.has_copies:
            places.cells = places.ask(nearest, x)

    def _walk(self, current: Places, start: NDArray, goal: Places, end: NDArray) -> Places:
        """Follow straight lines through the old mesh, as far as its cells hang together.

        Returns:
            For each line its `goal` if it gets there; else its last cell, if `end` is in reach.
        """
        progress, rows = np.zeros(len(start)), np.flatnonzero(current.found)
        arrived = np.zeros(len(start), dtype=bool)
        while current.comm.allreduce(len(rows)):
            arrived[rows] = self._joined(current[rows], goal[rows])
            rows = rows[~arrived[rows]]
            exits = current[rows].ask(self._exits, start[rows], end[rows])
            onward = (progress[rows] < exits) & (exits < 1)
            rows, exits = rows[onward], exits[onward]
            beyond = self.locator.points(start[rows] + exits[:, None] * (end - start)[rows])
            self._choose_copies(beyond, start[rows])
            joined = self._joined(current[rows], beyond)
            rows = rows[joined]
            current[rows], progress[rows] = beyond[joined], exits[joined]
        current.ranks[current.ask(self.locator.coordinates, end).min(axis=1) < -_REACH] = -1
        current[arrived] = goal[arrived]
        return current

    def _exits(self, cells: NDArray, start: NDArray, end: NDArray) -> NDArray[np.float64]:
        """The fraction of each line from `start` to `end` at which it has left its cell."""
        first, last = (self.locator.coordinates(cells, x) for x in (start, end))
        never = np.full(first.shape, np.inf)
        return np.divide(first + _OVERSHOOT, first - last, never, where=last < first).min(axis=1)

    def _opposed(self, places: Places, cells: NDArray) -> NDArray[np.bool_]:
        return (places.fetch(self._boundary_slopes) * self._new_slopes[cells]).sum(axis=1) < 0

    def _joined(self, first: Places, second: Places) -> NDArray[np.bool_]:
        ours, theirs = first.fetch(self._old_vertices), second.fetch(self._old_vertices)
        return first.found & second.found & (ours[:, :, None] == theirs[:, None]).any(axis=(1, 2))


def _slopes(active: ActiveMesh) -> NDArray[np.float64]:
    """For each owned cell, a vector that points out of the domain, where that is defined."""
    if (values := active.selection.level_set) is None:
        return active.selection.centroids.normals
    values = values / np.abs(values).max(axis=1, keepdims=True, initial=np.finfo(np.float64).tiny)
    gradients = barycentric_gradients(straight_corners(active.mesh))
    return np.einsum("ni,nia->na", values - values[:, :1], gradients)
