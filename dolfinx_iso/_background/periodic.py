"""A background whose opposite walls are identified."""

from collections.abc import Sequence
from functools import cached_property
from numbers import Integral

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .._parallel import SharedEntities
from .background import Background
from .origins import fitted_backgrounds

# Relative to the box, and to the coordinates: how far a vertex may be from its image.
_TOLERANCE, _ROUNDING = 1e-8, 32 * np.finfo(np.float64).eps
# Relative to the variation of φ on a cell: values on opposite walls this close are meant to agree.
_ALIKE = 1e-6
# The bits of the upper walls in `PeriodicBackground.walls`.
UPPER = 0b111

_NO_MATCH = (
    "The background does not match across its periodic walls: {}. Opposite walls of its bounding "
    "box need the same vertices and facets. Use dolfinx.mesh.create_box, create_rectangle or "
    "iso.create_background with periodic=True. Local refinement makes walls that differ, but "
    "iso.refine keeps them alike for an indicator on a periodic domain."
)


def create_snapshot(mesh: Mesh, periodic: bool | Sequence[int]) -> Background:
    """The snapshot of a mesh, with the walls joined that `periodic` names. Collective."""
    if periodic and mesh in fitted_backgrounds:
        raise ValueError(
            "A mesh from iso.create_background reaches beyond the shape, so its walls are not "
            "those of the periodic cell. Give it the cell as a box, with periodic=True. Or use "
            "dolfinx.mesh.create_box or create_rectangle, with just the cell's size."
        )
    if isinstance(periodic, bool | np.bool_):
        return PeriodicBackground(mesh, None) if periodic else Background(mesh)
    if not isinstance(periodic, tuple | list | range) or not all(
        isinstance(axis, Integral) and not isinstance(axis, bool) for axis in periodic
    ):
        raise TypeError(
            "periodic must be True, False or a tuple of the axes' numbers, such as (0,) for x "
            f"alone, not {periodic!r}."
        )
    return PeriodicBackground(mesh, periodic) if periodic else Background(mesh)


class PeriodicBackground(Background):
    """A background with periodic walls across `axes`, or all for None. Construction is collective.

    A vertex on such a wall shares its global numbers and its marks with its images, so whatever is
    matched by numbers is matched across the walls. The images keep their own rows in `x`, and each
    cell its place.

    Attributes:
        walls: For each vertex, bit a if it is on the upper wall of axis a, and a + 3 for the lower.
    """

    def __init__(self, mesh: Mesh, axes: Sequence[int] | None) -> None:
        super().__init__(mesh)
        axes = range(self.dim) if axes is None else axes
        if not set(axes) <= set(range(self.dim)) or len(set(axes)) < len(axes):
            raise ValueError(
                f"The periodic axes must be different numbers from 0 to {self.dim - 1}, not {axes}."
            )
        x = self.x[:, : self.dim]
        extremes = np.array([(-x).max(axis=0, initial=-np.inf), x.max(axis=0, initial=-np.inf)])
        self.comm.Allreduce(MPI.IN_PLACE, extremes, op=MPI.MAX)
        self.lower, upper = -extremes[0], extremes[1]
        self.periods = (upper - self.lower) * np.isin(np.arange(self.dim), axes)
        tolerance = _TOLERANCE * (upper - self.lower).min() + _ROUNDING * self.reach

        self.walls = np.zeros(len(x), dtype=np.uint8)
        for axis in axes:
            self.walls[x[:, axis] >= upper[axis] - tolerance] |= 1 << int(axis)
            self.walls[x[:, axis] <= self.lower[axis] + tolerance] |= 8 << int(axis)
        self.wall_vertices = np.flatnonzero(self.walls)
        self._join_vertices(upper, tolerance)

        cells = np.flatnonzero(self.over_cells(np.bitwise_or, self.walls))
        edges = self.cells[cells][:, self.cell.edges].reshape(-1, 2)
        self._require_distinct(edges)
        self._require_matching_facets(cells)
        lengths = np.linalg.norm(self.x[edges[:, 1]] - self.x[edges[:, 0]], axis=1)
        shortest = self.comm.allreduce(lengths[lengths > 0].min(initial=np.inf), op=MPI.MIN)
        self._roundoff = max(1e-10, 4 * _ROUNDING * self.reach / shortest)

    @cached_property
    def shared_vertices(self) -> NDArray[np.bool_]:
        """Which vertices other ranks have too, or an image of them. Collective."""
        shared = super().shared_vertices
        ranks = np.tile([self.comm.rank, -self.comm.rank], (len(self.wall_vertices), 1))
        shared[self.wall_vertices] = self.over_images(np.maximum, ranks).sum(axis=1) > 0
        return shared

    def mark_vertices(self, vertices: NDArray) -> NDArray[np.bool_]:
        """A mask of the vertices that any rank lists, and of their images. Collective."""
        marked = super().mark_vertices(vertices)
        marked[self.wall_vertices] = self.over_images(np.logical_or, marked[self.wall_vertices])
        return marked

    def sum_at_vertices(self, values: NDArray) -> NDArray[np.float64]:
        sums, walls = super().sum_at_vertices(values), self.wall_vertices
        owned = (walls < self.vertex_map.size_local)[:, None]
        sums[walls] = self.over_images(np.add, sums[walls] * owned)
        return sums

    def equalised(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        # Where the values are not alike, φ need not be periodic: only its zero set has to match.
        cells = self.cells[self.over_cells(np.bitwise_or, self.walls) > 0]
        variation, values, walls = np.zeros(len(values)), values.copy(), self.wall_vertices
        np.maximum.at(variation, cells, np.ptp(values[cells], axis=1, keepdims=True))
        own = np.column_stack([values[walls], -values[walls], variation[walls]])
        highest, lowest, variation = (self.over_images(np.maximum, own) * [1, -1, 1]).T
        alike = highest - lowest <= _ALIKE * variation
        values[walls[alike]] = np.clip(0, lowest, highest)[alike]
        return values

    def joined(self, vertices: NDArray) -> NDArray:
        return self._representatives[vertices]

    def wall_roundoff(self, cells: NDArray, corners: NDArray) -> NDArray[np.float64]:
        return np.where(self.common_walls(self.cells[cells[:, None], corners]), self._roundoff, 0.0)

    def over_images(self, operation: np.ufunc, values: NDArray) -> NDArray:
        """Reduce `values`, a row per wall vertex, over each vertex's images. Collective."""
        return self._images.reduce(operation, values)

    def common_walls(self, vertices: NDArray) -> NDArray[np.uint8]:
        """For each row of (..., m) vertices, the `walls` bits that all m of them have."""
        return np.bitwise_and.reduce(self.walls[vertices], axis=-1)

    def folded(self, points: NDArray, walls: NDArray) -> NDArray:
        """(n, d) the points, moved to the lower wall of each axis that their `walls` bits name."""
        return np.where(self.axes_across(walls), self.lower, points[:, : self.dim])

    def axes_across(self, walls: NDArray) -> NDArray[np.bool_]:
        """(n, d) which axes are normal to a wall, for n sets of walls that are given as bits."""
        return (walls | walls >> 3)[:, None] >> np.arange(self.dim) & 1 > 0

    def _join_vertices(self, upper: NDArray, tolerance: float) -> None:
        """Give each vertex the numbers of its image on the lower walls. All ranks see all walls."""
        own = self.wall_vertices
        owned = own[own < self.vertex_map.size_local]
        x, walls, numbers, input_indices = (
            np.concatenate(self.comm.allgather(array[owned]))
            for array in (self.x, self.walls, self.global_vertices, self.input_indices)
        )
        folded = self.folded(x, walls)
        originals = np.flatnonzero(walls & UPPER == 0)
        tree = KDTree(folded[originals])
        distances, found = tree.query(folded, distance_upper_bound=2 * tolerance)
        complete = np.bincount(found)[found] == 2 ** self.axes_across(walls).sum(axis=1)
        if where := self.first_location(x[np.isinf(distances) | ~complete]):
            raise ValueError(_NO_MATCH.format(f"the vertex at {where} has none opposite"))

        found = originals[tree.query(self.folded(self.x[own], self.walls[own]))[1]]
        self.global_vertices[own], self.input_indices[own] = numbers[found], input_indices[found]
        on_upper = self.axes_across(self.walls[own] & UPPER)
        self.x[own, : self.dim] = np.where(on_upper, upper, folded[found])
        self._images = SharedEntities(self.comm, found[:, None], np.ones(len(own), dtype=bool))
        self._representatives = np.arange(len(self.x), dtype=np.int32)
        self._representatives[own] = own[self._images.groups.first[self._images.groups.group]]

    def _require_distinct(self, edges: NDArray) -> None:
        """Raise if a period has so few cells that distinct edges get the same two vertices."""
        numbers = self.global_vertices[edges]
        for axis in np.flatnonzero(self.periods):
            sides = (self.walls[edges] >> axis & 1).astype(np.int32)
            steps = np.where(numbers[:, 0] < numbers[:, 1], 1, -1) * (sides[:, 1] - sides[:, 0])
            spread = self.entities(edges).reduce(np.maximum, np.column_stack([steps, -steps]))
            loops = (numbers[:, 0] == numbers[:, 1]) & (steps != 0)
            clashing = edges[loops | (spread.sum(axis=1) > 0)]
            if where := self.first_location(self.x[clashing].mean(axis=1)):
                raise ValueError(
                    f"The background has only one or two cells across its period in {'xyz'[axis]}, "
                    f"as at {where}. A periodic axis needs at least three."
                )

    def _require_matching_facets(self, cells: NDArray) -> None:
        facets = self.sorted_facets(cells)[1].T
        walls = self.common_walls(facets)
        facets = facets[walls > 0]
        if where := self.first_location(self.x[facets[~self.pairing(facets).paired]].mean(axis=1)):
            raise ValueError(_NO_MATCH.format(f"the facet at {where} has none opposite"))
        present = self.comm.allreduce(int(np.bitwise_or.reduce(walls)), op=MPI.BOR)
        for axis in np.flatnonzero(self.periods):
            if not present >> axis & 1:
                wall = f"{'xyz'[axis]} = {self.lower[axis]:.6g}"
                raise ValueError(_NO_MATCH.format(f"it has no facet in the plane {wall}"))
