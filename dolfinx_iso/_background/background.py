"""The background mesh as plain arrays."""

from functools import cached_property
from itertools import product

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import CellType, Mesh
from numpy.typing import NDArray

from .._adapter.meshes import original_cell_numbers
from .._adapter.registry import record
from .._base.cells import cell_entities, cell_of
from .._parallel import (
    Pairing,
    SharedEntities,
    global_indices,
    marked_on_any_rank,
    shared_indices,
    sum_over_ranks,
)


class Background:
    """A snapshot of the owned cells of a mesh. `PeriodicBackground` adds periodic walls.

    Attributes:
        cell: The reference cell.
        cells: (n, d + 1) vertices of the owned cells.
        x: (vertices, 3) coordinates.
        input_indices: The number of each vertex in the input, whatever the partition.
        lower: (d,) the lowest corner of the periodic box.
        periods: (d,) the lengths of that box; 0 along each axis that is not periodic.
        wall_vertices: The vertices on its periodic walls.
    """

    def __init__(self, mesh: Mesh) -> None:
        _check(mesh)
        record(mesh)
        self.mesh, self.comm, self.dim = mesh, mesh.comm, mesh.topology.dim
        self.vertex_map = mesh.topology.index_map(0)
        self.cell_map = mesh.topology.index_map(self.dim)
        self.cell, all_cells = cell_of(mesh), cell_entities(mesh, 0)
        self.cells = all_cells[: self.cell_map.size_local]
        nodes = np.zeros(self.vertex_map.size_local + self.vertex_map.num_ghosts, dtype=np.int32)
        nodes[all_cells] = mesh.geometry.dofmaps[0]
        self.x = mesh.geometry.x[nodes]
        self.input_indices = mesh.geometry.input_global_indices[nodes]
        self.global_vertices = global_indices(self.vertex_map)
        self.lower, self.periods = np.zeros((2, self.dim))
        self.wall_vertices = np.empty(0, dtype=np.intp)
        # Reductions over the vertices of each cell are several times faster in this layout.
        self._columns = np.ascontiguousarray(self.cells.T, dtype=np.intp)

    @cached_property
    def original_cells(self) -> NDArray[np.int64]:
        """The number of each cell in the input; for a submesh, which has none, the global one."""
        numbers = original_cell_numbers(self.mesh)
        return np.arange(*self.cell_map.local_range) if numbers is None else numbers

    @cached_property
    def shared_vertices(self) -> NDArray[np.bool_]:
        """Which vertices other ranks have too. Collective."""
        return shared_indices(self.vertex_map)

    def on_cells(self, vertex_values: NDArray) -> NDArray:
        """(d + 1, n) values at the vertices of each cell."""
        return vertex_values[self._columns]

    def over_cells(self, operation: np.ufunc, vertex_values: NDArray) -> NDArray:
        """(n,) reduction of the values at the vertices of each cell."""
        result = vertex_values[self._columns[0]]
        for column in self._columns[1:]:
            operation(result, vertex_values[column], out=result)
        return result

    def mark_vertices(self, vertices: NDArray) -> NDArray[np.bool_]:
        """A mask of the vertices that any rank lists. Collective."""
        return marked_on_any_rank(self.vertex_map, vertices)

    def cells_with_an_edge_in(self, vertices: NDArray[np.bool_]) -> NDArray[np.intp]:
        """The cells that have two or more of a mask of vertices."""
        return np.flatnonzero(self.over_cells(np.add, vertices.view(np.uint8)) >= 2)

    def sum_at_vertices(self, values: NDArray) -> NDArray[np.float64]:
        """Add up the rows of (vertices, w) values that the ranks have for a vertex. Collective."""
        sums = sum_over_ranks(self.vertex_map, values.ravel(), values.shape[1])
        return sums.reshape(values.shape)

    def equalised(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Vertex values, made equal on periodic images where they almost agree. Collective."""
        return values

    def joined(self, vertices: NDArray) -> NDArray:
        """The given vertices, with one local number for a vertex and all its periodic images."""
        return vertices

    def wall_roundoff(self, cells: NDArray, corners: NDArray) -> NDArray[np.float64]:
        """Each facet's relative roundoff, if it is on a periodic wall, and else zero."""
        return np.zeros(len(cells))

    def images_near(self, points: NDArray, distance: float) -> tuple[NDArray[np.intp], NDArray]:
        """Add to (n, d) points in the box their periodic images within a distance of the box.

        Returns:
            For each point or image, the row in `points` that it came from, and its coordinates.
        """
        rows, images = [], []
        above, below = points - self.lower, self.lower + self.periods - points
        for step in np.array(list(product(*((0, 1, -1) if p else (0,) for p in self.periods)))):
            near = (above[:, step > 0] <= distance).all(axis=1)
            rows.append(np.flatnonzero(near & (below[:, step < 0] <= distance).all(axis=1)))
            images.append(points[rows[-1]] + step * self.periods)
        return np.concatenate(rows), np.concatenate(images)

    def entities(self, vertices: NDArray, is_sorted: bool = False) -> SharedEntities:
        """Match up the edges or facets with equal (n, m) vertices, on all ranks. Collective."""
        keys = self.global_vertices[vertices]
        shared = self.shared_vertices[vertices.T].all(axis=0) if self.comm.size > 1 else keys[:0]
        return SharedEntities(self.comm, keys if is_sorted else np.sort(keys, axis=1), shared)

    def sorted_facets(self, cells: NDArray) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The vertices of all facets of n cells, sorted by input index.

        Returns:
            Two (d, n (d + 1)) arrays: their local numbers in the cell, and the background's.
        """
        vertices = self._columns.take(cells, axis=1)
        numbers = self.input_indices[vertices]
        places = (numbers[:, None] > numbers).sum(axis=1, dtype=np.int8)
        width, columns = self.dim + 1, np.arange(len(cells))
        order, ordered = np.empty((2, width, len(cells)), dtype=np.intp)
        order[places, columns], ordered[places, columns] = np.arange(width)[:, None], vertices
        # Facet i lacks vertex i, so those after it move up one place.
        after = (np.arange(self.dim)[:, None, None] >= places.T).reshape(self.dim, -1)
        repeated = (np.repeat(a, width, axis=1) for a in (order, ordered))
        corners, vertices = (np.where(after, a[1:], a[:-1]) for a in repeated)
        return corners, vertices

    def pairing(self, vertices: NDArray, *numbers: NDArray) -> Pairing:
        """Pair the facets that have equal (n, d) sorted vertices and `numbers`. Collective."""
        vertices = self.joined(vertices)
        if self.comm.size == 1:
            return Pairing(self.comm, np.stack([*vertices.T, *numbers]).T, np.zeros(0, dtype=bool))
        keys = np.stack([*self.global_vertices[vertices.T], *numbers]).T
        return Pairing(self.comm, keys, self.shared_vertices[vertices.T].all(axis=0))

    def jacobians(self, vertices: NDArray) -> NDArray[np.float64]:
        """(n, d, d) Jacobians of the cells with these (n, d + 1) vertices."""
        return self.cell.jacobians(self.axes.take(vertices.T, axis=1).T)

    @cached_property
    def axes(self) -> NDArray[np.float64]:
        """(d, vertices) the coordinates `x`, in the layout that is fastest to gather from."""
        return np.ascontiguousarray(self.x.T[: self.dim])

    @cached_property
    def boxes(self) -> NDArray[np.float64]:
        """(2, d, n) the lowest and highest coordinates of each cell."""
        extremes = np.minimum, np.maximum
        return np.array([[self.over_cells(f, x) for x in self.axes] for f in extremes])

    def centres(self, cells: NDArray) -> NDArray[np.float64]:
        """(n, 3) centres of some cells."""
        return self.x[self.cells[cells]].mean(axis=1)

    @cached_property
    def reach(self) -> float:
        """The largest absolute coordinate, which sets the size of rounding errors. Collective."""
        return self.comm.allreduce(float(np.abs(self.x).max(initial=0)), op=MPI.MAX)

    def require_volumes(self, vertices: NDArray, determinants: NDArray) -> None:
        """Raise if a cell with these (n, d + 1) vertices is flat. Collective."""
        if where := self.first_location(self.x[vertices[determinants == 0, 0]]):
            raise ValueError(
                f"The background has a cell without volume at {where}. Repair the mesh."
            )

    def first_location(self, points: NDArray) -> str | None:
        """The least of all ranks' (n, 3) points, as text; None if there is none. Collective."""
        own = [tuple(points[np.lexsort(points.T[::-1])[0]])] if len(points) else []
        found = self.comm.allreduce(own, op=MPI.SUM)
        return f"({', '.join(f'{c:.6g}' for c in min(found)[: self.dim])})" if found else None


def _check(mesh: Mesh) -> None:
    if not isinstance(mesh, Mesh):
        raise TypeError(f"The background must be a dolfinx.mesh.Mesh, not {type(mesh).__name__}.")
    cell_types = mesh.topology.entity_types[-1]
    if cell_types not in ([CellType.triangle], [CellType.tetrahedron]):
        raise ValueError(
            f"The background mesh has {' and '.join(c.name for c in cell_types)} cells. Only "
            "triangles and tetrahedra are supported: create it with cell_type=CellType.triangle "
            "or CellType.tetrahedron."
        )
    if mesh.geometry.dim != mesh.topology.dim:
        raise ValueError(
            f"The background is a manifold mesh: {mesh.topology.dim}D cells in "
            f"{mesh.geometry.dim}D space. Read a flat mesh with gdim=2, or for a PDE on a surface "
            "use tetrahedra and geometry.surface."
        )
    if mesh.geometry.x.dtype != np.float64:
        raise NotImplementedError(
            "Single-precision meshes are not supported. Create the mesh with dtype=np.float64."
        )
    if mesh.geometry.cmaps[0].degree != 1:
        raise ValueError(
            f"The background mesh has curved cells of degree {mesh.geometry.cmaps[0].degree}. "
            "Use a first-order mesh: the level set supplies the curvature."
        )
