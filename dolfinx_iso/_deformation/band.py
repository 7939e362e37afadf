"""The cells around the zero set, and the entities that they share."""

from functools import cached_property
from math import comb

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._base.matrices import determinant, inverse
from .._parallel import SharedEntities, global_count
from .basis import HierarchicalBasis

_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


class Band:
    """The cells that may share an edge with a cut cell. Construction is collective.

    Here each cell has its vertices sorted by global number. Neighbours then see a shared edge or
    facet in the same orientation, and its hierarchical coefficients in the same order.

    Attributes:
        cells: (n,) the background cells.
        order: (n, d + 1) each cell's local vertex numbers, in sorted order.
        vertices: (n, d + 1) each cell's sorted vertices.
        is_cut: (n,) which of the cells are cut.
        near: Which of the background's vertices belong to a cut cell.
        jacobians: (n, d, d) the Jacobians, for the sorted vertices. `inverses` has their inverses.
        sizes: (n,) the side of the cube that d! such cells fill.
    """

    def __init__(
        self, background: Background, basis: HierarchicalBasis, cut_cells: NDArray
    ) -> None:
        self.basis, self.comm, dim = basis, background.comm, background.dim
        near = background.mark_vertices(background.cells[cut_cells])
        self.cells = background.cells_with_an_edge_in(near)
        unsorted = background.cells[self.cells]
        self.order = np.argsort(background.global_vertices[unsorted], axis=1)
        self.vertices = np.take_along_axis(unsorted, self.order, axis=1)
        self.is_cut = np.isin(self.cells, cut_cells, kind="table")
        self.jacobians = background.jacobians(self.vertices)
        determinants = determinant(self.jacobians)
        background.require_volumes(self.vertices, determinants)
        self.inverses = inverse(self.jacobians)
        self.sizes = np.abs(determinants) ** (1 / dim)

        self.background, self.near = background, near
        self._entities: dict[int, SharedEntities] = {}

    @cached_property
    def beside_cut(self) -> NDArray[np.bool_]:
        """(n,) which cells share an edge with a cut cell: the paper's T_h^{Γ,+}. Collective."""
        num_edges = comb(self.basis.dim + 1, 2)
        is_cut = np.repeat(self.is_cut[:, None], num_edges, axis=1)
        return self.share(np.logical_or, 1, is_cut).any(axis=1)

    @cached_property
    def on_boundary(self) -> NDArray[np.bool_]:
        """(n, d + 1) which facets near the cut lie on the background's boundary. Collective."""
        near, dim = self.near[self.vertices], self.basis.dim
        if dim == 3 and not self._reaches_boundary(near):
            return np.zeros_like(near)
        # Other facets may lack their second cell just because it is not in the band.
        complete = near.sum(axis=1, keepdims=True) - near >= 2
        neighbours = self.share(np.add, dim - 1, np.ones(self.vertices.shape, dtype=np.int32))
        return complete & (neighbours == 1)

    def share(self, operation: np.ufunc, dim: int, values: NDArray) -> NDArray:
        """Reduce (n, entities of `dim`, ...) values over the cells that share each. Collective."""
        if dim == self.basis.dim:
            return values
        rows = values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])
        return self._shared(dim).reduce(operation, rows).reshape(values.shape)

    def entity_numbers(self, dim: int) -> tuple[NDArray[np.intp], int]:
        """(n, entities) local numbers of each cell's entities of `dim`, and how many there are."""
        if dim == self.basis.dim:
            return np.arange(len(self.cells))[:, None], len(self.cells)
        groups = self._shared(dim).groups
        return groups.group.reshape(-1, comb(self.basis.dim + 1, dim + 1)), len(groups.first)

    def combine(self, operation: np.ufunc, dim: int, values: NDArray) -> NDArray:
        """Reduce over all ranks, in place, a row for each local entity of `dim`. Collective."""
        return values if dim == self.basis.dim else self._shared(dim).combine(operation, values)

    def share_coefficients(self, operation: np.ufunc, values: NDArray) -> NDArray:
        """Reduce (n, m, c) values over all cells that share each of the m basis functions."""
        result = np.empty_like(values)
        for dim, own in self.basis.slices.items():
            count = len(self.basis.entities[dim])
            part = values[:, own]
            by_entity = part.reshape(len(part), count, part.shape[1] // count * part.shape[2])
            result[:, own] = self.share(operation, dim, by_entity).reshape(part.shape)
        return result

    def _reaches_boundary(self, near: NDArray[np.bool_]) -> bool:
        """Whether an edge near the cut is on the background's boundary. This test needs no facets.

        Around an inner edge the tetrahedra form a ring, so each opposite vertex occurs twice.
        """
        edges = self.background.cell.edges
        hashes = (self.background.global_vertices.astype(np.uint64) + np.uint64(1)) * _SCRAMBLE
        own = (hashes ^ hashes >> np.uint64(29))[self.vertices]
        opposite = own[:, edges[::-1, 0]] ^ own[:, edges[::-1, 1]]
        is_open = self.share(np.bitwise_xor, 1, opposite) != 0
        return global_count(self.comm, is_open & near[:, edges[:, 0]] & near[:, edges[:, 1]]) > 0

    def _shared(self, dim: int) -> SharedEntities:
        if dim not in self._entities:
            corners = self.background.cell.entities(dim)
            vertices = self.vertices[:, corners].reshape(-1, dim + 1)
            self._entities[dim] = self.background.entities(vertices, is_sorted=True)
        return self._entities[dim]
