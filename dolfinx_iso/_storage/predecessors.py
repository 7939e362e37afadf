"""Relates the cells that an earlier release saved to those that the same program makes today.

A saved cell's *twin* is the same cell of today's mesh, but for a shift, with the same piece of
the domain. Its *home* is that twin, or else the cell whose piece is nearest. A file has no
topology, so the homes tell which saved cells are connected to a cell, and which lie across a gap.
"""

from collections.abc import Iterator

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from .._base.arrays import NONE
from .._base.cells import cell_entities
from .._parallel import global_indices, least_per_row, route_to_boxes
from .._regions.ufl_domain import active_mesh_of
from .._sides.boundary import face_each_other
from .._sides.containment import distances_outside
from .container import Tables
from .loose_cells import LooseCells
from .places import cell_tables, roundoff
from .revisions import Drift

_REACH = 3  # in the largest cells: from how far a rank gets saved cells
_POINTS_AT_ONCE = 4000
# Anchors that are closer than this, over the cell's size, are of the same piece.
_SAME_PIECE = 0.15
# In cells: the distance that counts against a saved cell if its home is in doubt, or is not joined.
_DOUBTFUL, _APART = 2, 100


class Predecessors:
    """The m saved cells that are near the n owned cells of a mesh. Construction is collective.

    Attributes:
        new: The owned cells.
        share: The saved cells that this rank has read. Each is on just one rank.
        old: The m saved cells.
        spacing: The size of the smallest cell, saved or not, on any rank.
        shift: (d,) the way from today's grid to the saved one, less any multiple of half a cube.
        same: (n,) a saved cell with the same corners but for that shift, or NONE.
        twins: (n,) the copy of that cell which has the same piece of the domain, or NONE.
        strays: For each of `share`, the distance from its probe to today's domain or strip.
        has_twin: For each of `share`, whether it is the twin of a cell on any rank.
    """

    def __init__(self, mesh: Mesh, saved: Tables, drift: Drift) -> None:
        self.comm, self.drift = mesh.comm, drift
        self.active = active_mesh_of(mesh.ufl_domain())
        self.new, self.share = new, share = LooseCells(cell_tables(mesh)), LooseCells(saved)
        sizes = np.concatenate([new.sizes, share.sizes])
        self.spacing = float(self.least(sizes))
        extents = np.ptp(np.concatenate([new.corners, share.corners]), axis=1).max(axis=1)
        reach = _REACH * -float(self.least(-extents))
        self._rows, self._route = route_to_boxes(self.comm, share.middles, new.middles, reach)
        self.old = LooseCells(
            {name: self.fetch(saved[name]) for name in sorted(saved) if name != "values"}
        )
        numbers = global_indices(mesh.topology.index_map(0))
        self._vertices = numbers[cell_entities(mesh, 0)[: len(new)]]

        self.shift = self._find_shift()
        self.same = self._find_same()
        cells, rows, costs = self._pair_copies()
        # Pieces whose anchors have moved further are twins only if their homes say so.
        is_sure = costs < _SAME_PIECE
        distances, homes = self._find_homes(rows[is_sure], cells[is_sure])
        read, best, least = least_per_row(self._rows, self._route.reply(distances))
        self.strays = np.full(len(share), np.inf)
        self.strays[read] = least
        vertices = np.full((len(share), homes.shape[1]), NONE, dtype=np.int64)
        vertices[read] = self._route.reply(homes)[best]
        self._homes = self.fetch(vertices)

        self.twins = np.full(len(new), NONE)
        is_sure &= ~self.old.in_strip[rows] | self.new.in_strip[cells]
        is_twin = is_sure | self._are_joined(rows[:, None], cells)[:, 0]
        self.twins[cells[is_twin]] = rows[is_twin]
        is_taken = np.isin(np.arange(len(self.old)), self.twins)
        self.has_twin = self.least_of_saved(np.where(is_taken, 0.0, 1.0)) == 0
        self._in_doubt = self._find_doubtful() & ~self.fetch(self.has_twin)

    def least(self, values: NDArray) -> NDArray[np.float64]:
        """The least of the rows of all ranks. Collective."""
        result = np.array(values.min(axis=0, initial=np.inf))
        self.comm.Allreduce(MPI.IN_PLACE, result, op=MPI.MIN)
        return result

    def fetch(self, table: NDArray) -> NDArray:
        """The rows for `old` of a table for `share`. Collective."""
        return self._route.send(table[self._rows])

    def least_of_saved(self, values: NDArray) -> NDArray[np.float64]:
        """For each of `share`, the least value for `old` on any rank, or infinity. Collective."""
        result = np.full(len(self.share), np.inf)
        np.minimum.at(result, self._rows, self._route.reply(values))
        return result

    def sources(self, cells: NDArray, x: NDArray) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
        """The saved cells whose polynomials suit (n, k, d) points of n owned cells.

        Returns:
            (n, k) the nearest saved cell on the same side of any gap, and whether there is one.
        """
        result, is_joined = np.empty(x.shape[:2], dtype=np.intp), np.empty(x.shape[:2], dtype=bool)
        for rows in batches(len(cells), x.shape[1]):
            own, count = cells[rows], x.shape[1]
            probes = self.new.probes[own]
            # A point may lie far beyond the domain, with only cells from across a gap around it.
            first = self._best(own, probes, self.old.near(probes))[0]
            points = x[rows].reshape(-1, x.shape[2])
            candidates = np.column_stack([np.repeat(first, count), self.old.near(points)])
            found = self._best(np.repeat(own, count), points, candidates)
            result[rows], is_joined[rows] = (a.reshape(-1, count) for a in found)
        return result, is_joined

    def _best(self, cells: NDArray, x: NDArray, candidates: NDArray) -> tuple[NDArray, NDArray]:
        old, sizes = self.old, self.new.sizes[cells, None]
        # A larger cell may be far from its home, but has no gap if it is full.
        is_joined = self._are_joined(candidates, cells) | (
            old.is_full[candidates]
            & (old.sizes[candidates] > 1.1 * sizes)
            & (old.gaps(candidates, self.new.probes[cells]) <= 0)
        )
        costs = np.maximum(old.gaps(candidates, x), 0) / sizes
        costs += _DOUBTFUL * self._in_doubt[candidates] + _APART * ~is_joined
        # A saved strip may belong to another piece, so the domain keeps to the saved domain.
        costs += _DOUBTFUL * (old.in_strip[candidates] & ~self.new.in_strip[cells, None])
        # Among copies, and the cells that touch a point, the choice must not follow the partition.
        offsets = old.anchors[candidates] - self.new.anchors[cells, None]
        costs += 1e-6 * np.linalg.norm(offsets + _askew(x) * sizes[..., None], axis=2) / sizes
        best = np.arange(len(x)), costs.argmin(axis=1)
        return candidates[best], is_joined[best]

    def _are_joined(self, rows: NDArray, cells: NDArray) -> NDArray[np.bool_]:
        """Which of (n, k) saved cells have a home that shares a vertex with one of n cells each."""
        if not self.active:
            return np.ones(rows.shape, dtype=bool)
        homes, result = self._homes[rows], np.zeros(rows.shape, dtype=bool)
        for vertices in self._vertices[cells].T:
            result |= (homes == vertices[:, None, None]).any(axis=2)
        # Where the strips of two sides meet, the home may be in either.
        outwards = (self.old.middles[rows] - self.old.anchors[rows]) * self.old.in_strip[rows, None]
        outwards /= np.maximum(np.linalg.norm(outwards, axis=2, keepdims=True), 1e-300)
        normals = np.repeat(self.active.selection.centroids.normals[cells], rows.shape[1], axis=0)
        return result & ~face_each_other(outwards.reshape(normals.shape), normals).reshape(
            rows.shape
        )

    def _find_shift(self) -> NDArray[np.float64]:
        dim = self.new.middles.shape[1]
        if self.drift.grid is None:
            return np.zeros(dim)
        then, now = (self.least(cells.corners.reshape(-1, dim)) for cells in (self.share, self.new))
        h = self.drift.grid.h
        step = h / 2 ** max(np.ceil(np.log2(h / self.spacing) - 1e-3), 1)  # between all vertices
        return then - now - step * np.round((then - now) / step)

    def _find_same(self) -> NDArray[np.intp]:
        result = np.full(len(self.new), NONE)
        for rows in batches(len(result) if len(self.old) else 0):
            corners = self.new.corners[rows] + self.shift
            middles = corners.mean(axis=1)
            near = self.old.near(middles)
            offsets = np.abs(self.old.middles[near] - middles[:, None]).max(axis=2)
            found = near[np.arange(len(near)), offsets.argmin(axis=1)]
            gaps = np.abs(self.old.corners[found, :, None] - corners[:, None]).max(axis=3)
            is_same = gaps.min(axis=2).max(axis=1) <= roundoff(corners)
            result[rows] = np.where(is_same, self.old.parents[found], NONE)
        return result

    def _pair_copies(self) -> tuple[NDArray, NDArray, NDArray]:
        """The owned and saved copies of a cell that are each other's nearest, and how near."""
        new, old = self.new, self.old
        cells, rows = old.copies_of(self.same)
        costs = np.linalg.norm(old.anchors[rows] - new.anchors[cells], axis=1) / new.sizes[cells]
        costs += np.abs(old.fractions[rows] - new.fractions[cells])
        pairs = np.intersect1d(least_per_row(cells, costs)[1], least_per_row(rows, costs)[1])
        return cells[pairs], rows[pairs], costs[pairs]

    def _find_homes(self, rows: NDArray, twins: NDArray) -> tuple[NDArray, NDArray]:
        """For each of `old`, the distance to its best home on this rank, and that cell's vertices.

        Some `rows` have `twins` already, which count as nearer than any other home.
        """
        new, old, probes = self.new, self.old, self.old.probes
        distances, homes = np.full(len(old), -1.0), np.zeros(len(old), dtype=np.intp)
        homes[rows] = twins
        others = np.setdiff1d(np.arange(len(old)), rows)
        for batch in batches(len(others)):
            own = others[batch]
            near = new.near(probes[own])
            gaps = np.maximum(new.gaps(near, probes[own]), 0)
            if self.active:
                # A strip is at home in the whole of a cell, and the domain only in the domain.
                gaps += new.sizes[near] * (new.in_strip[near] & ~old.in_strip[own, None])
                is_close = gaps <= gaps.min(axis=1, keepdims=True) + new.sizes[near] / 4
                is_cut = ~new.is_full[near] & ~new.in_strip[near]
                has_copies = new.shares[near] > new.fractions[near]
                is_cut &= has_copies | ~old.in_strip[own, None]
                gaps += new.sizes[near] * (is_cut & ~is_close)
                i, j = np.nonzero(is_cut & is_close)
                cells = near[i, j]
                points = new.coordinates(cells, old.anchors[own[i]])[:, 1:]
                within = distances_outside(self.active.selection, cells, points)
                gaps[i, j] += new.sizes[cells] * within
            best = np.arange(len(own)), gaps.argmin(axis=1)
            distances[own], homes[own] = gaps[best], near[best]
        return distances, self._vertices[homes]

    def _find_doubtful(self) -> NDArray[np.bool_]:
        """Which saved copies have the same home as another copy of their cell.

        The centre of a hollow piece, as of a bore, may lie in another piece, as of the pin in it.
        """
        rows, others = self.old.copies_of(self.old.parents)
        is_shared = (rows != others) & (self._homes[rows] == self._homes[others]).all(axis=1)
        return np.bincount(rows, is_shared, len(self.old)) > 0


def batches(count: int, points: int = 1) -> Iterator[slice]:
    """Slices of `count` rows with some points each, whose candidates take little memory."""
    step = max(_POINTS_AT_ONCE // points, 1)
    return (slice(start, start + step) for start in range(0, count, step))


def _askew(x: NDArray) -> NDArray[np.float64]:
    """A short vector that breaks the ties of a symmetric grid."""
    return np.array([0.013, 0.007, 0.003])[: x.shape[1]]
