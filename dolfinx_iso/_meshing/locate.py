"""Finds points and simplices among the straight cells of a mesh, on whichever rank they are."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from dolfinx import geometry
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from .._base.cells import cell_corners, owned_cells
from .._base.matrices import inverse
from .._parallel import Route, least_per_row, route_to_boxes

# In barycentric coordinates: what is off a facet by no more than this lies on it.
_TOLERANCE = 1e-6
_POINTS_AT_ONCE = 20_000


@dataclass
class Places:
    """The result of a search: for each point or simplex sought, its cell and that cell's rank."""

    comm: MPI.Comm
    ranks: NDArray[np.intp]  # the owner of each cell, and -1 where there is none
    cells: NDArray[np.intp]  # its number there

    @property
    def found(self) -> NDArray[np.bool_]:
        """Which queries have a cell."""
        return self.ranks >= 0

    def __getitem__(self, rows: NDArray) -> "Places":
        return Places(self.comm, self.ranks[rows], self.cells[rows])

    def __setitem__(self, rows: NDArray, other: "Places") -> None:
        self.ranks[rows], self.cells[rows] = other.ranks, other.cells

    def ask(self, answer: Callable[..., NDArray], *data: NDArray, default: float = 0) -> NDArray:
        """Have each cell's owner compute `answer(cells, *data)`; return the rows. Collective."""
        found = self.found
        route = Route(self.comm, self.ranks[found])
        rows = route.reply(answer(*(route.send(a[found]) for a in (self.cells, *data))))
        result = np.full((len(found), *rows.shape[1:]), default, dtype=rows.dtype)
        result[found] = rows
        return result

    def fetch(self, table: NDArray) -> NDArray:
        """`table[cell]` from each cell's owner, or zero where none was found. Collective."""
        return self.ask(table.__getitem__)


def straight_corners(mesh: Mesh) -> NDArray[np.float64]:
    """(n, d + 1, d) coordinates of the owned cells' vertices. Θ_h moves none of them."""
    return np.ascontiguousarray(cell_corners(mesh, owned_cells(mesh)))


def barycentric_gradients(corners: NDArray[np.float64]) -> NDArray[np.float64]:
    """(n, d + 1, d) gradients of the barycentric coordinates of n simplices."""
    rows = inverse((corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1))
    return np.concatenate([-rows.sum(axis=1, keepdims=True), rows], axis=1)


class Locator:
    """Searches the owned cells of all ranks, as they were before Θ_h curved them."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh, self._corners = mesh, straight_corners(mesh)
        self._gradients = barycentric_gradients(self._corners)
        self._sizes = np.ptp(self._corners, axis=1).max(axis=1)
        # The error that the rounding of x causes in barycentric coordinates.
        scale = np.abs(self._corners).max(axis=(1, 2)) * np.abs(self._gradients).max(axis=(1, 2))
        self._rounding = 32 * np.finfo(np.float64).eps * scale
        self._trees: dict[float, list[geometry.BoundingBoxTree]] = {}

    def coordinates(self, cells: NDArray, x: NDArray) -> NDArray[np.float64]:
        """(n, ..., d + 1) barycentric coordinates of (n, ..., d) points in cells of this rank."""
        origins = np.expand_dims(self._corners[cells, 0], tuple(range(1, x.ndim - 1)))
        result = np.einsum("nia,n...a->n...i", self._gradients[cells], x - origins)
        result[..., 0] += 1
        return result

    def points(
        self, x: NDArray, reach: float = 0.0, facing: tuple[NDArray, NDArray] | None = None
    ) -> Places:
        """The cell that contains each of (n, d) points, or else the nearest. Collective.

        Args:
            reach: How far a point may lie outside its cell, in barycentric coordinates.
            facing: A direction for each point, and one for each owned cell. A point takes no
                cell whose direction is opposed to its own.
        """
        comm, dim = self._mesh.comm, x.shape[1]
        reach += _TOLERANCE
        padding = reach * self._sizes.max(initial=0)
        asked, route = route_to_boxes(comm, x, self._corners.reshape(-1, dim), padding)
        arrived = route.send(x[asked])
        directions = route.send(facing[0][asked]) if facing else arrived
        cells, misfits = np.zeros(len(arrived), dtype=np.intp), np.full(len(arrived), np.inf)
        for rows, candidates in self._candidates(arrived, reach):
            misfit = -self.coordinates(candidates, arrived[rows]).min(axis=1)
            good = misfit <= np.minimum(reach + self._rounding[candidates], misfits[rows])
            if facing:
                good &= (directions[rows] * facing[1][candidates]).sum(axis=1) >= 0
            rows, best, misfit = least_per_row(rows[good], misfit[good])
            cells[rows], misfits[rows] = candidates[good][best], misfit

        rows, best, misfit = least_per_row(asked, route.reply(misfits))
        owners = np.where(np.isfinite(misfits), comm.rank, -1)
        places = Places(comm, np.full(len(x), -1), np.zeros(len(x), dtype=np.intp))
        places[rows] = Places(comm, route.reply(owners)[best], route.reply(cells)[best])
        return places

    def simplices(self, corners: NDArray) -> tuple[Places, NDArray[np.uint8]]:
        """The cell that contains all of each of (n, d + 1, d) simplices, if any. Collective.

        Returns:
            The cells, and for each corner the smallest entity of the cell that contains it, as
            one bit for each of the entity's vertices.
        """
        places = self.points(corners.mean(axis=1))
        supports = places.ask(self._supports, corners)
        places.ranks[~supports.all(axis=1)] = -1
        return places, supports

    def _supports(self, cells: NDArray, corners: NDArray) -> NDArray[np.uint8]:
        local = self.coordinates(cells, corners)
        size = np.ptp(local, axis=1).max(axis=1)
        tolerance = (_TOLERANCE * size + self._rounding[cells])[:, None, None]
        bits = (local > tolerance) @ (1 << np.arange(local.shape[2], dtype=np.uint8))
        return bits * (local >= -tolerance).all(axis=2)

    def _candidates(self, x: NDArray, reach: float) -> Iterator[tuple[NDArray, NDArray]]:
        """Batches of pairs: the row of a point in x, and an owned cell near it."""
        x = np.pad(x, ((0, 0), (0, 3 - x.shape[1])))
        if len(x) and reach not in self._trees:
            self._trees[reach] = list(self._build_trees(reach))
        for start in range(0, len(x), _POINTS_AT_ONCE):
            for tree in self._trees[reach]:
                hits = geometry.compute_collisions_points(tree, x[start : start + _POINTS_AT_ONCE])
                counts = np.diff(hits.offsets)
                yield start + np.repeat(np.arange(len(counts)), counts), hits.array

    def _build_trees(self, reach: float) -> Iterator[geometry.BoundingBoxTree]:
        """Yield a bounding-box tree for each size of cell, so small cells get a small padding."""
        levels, dim = np.ceil(np.log2(self._sizes)), self._mesh.topology.dim
        for level in np.unique(levels):
            cells = np.flatnonzero(levels == level).astype(np.int32)
            if len(cells) == 1:  # DOLFINx reads out of bounds in a tree of one leaf
                cells = np.repeat(cells, 2)
            padding = reach * self._sizes[cells].max()
            yield geometry.bb_tree(self._mesh, dim, entities=cells, padding=padding)
