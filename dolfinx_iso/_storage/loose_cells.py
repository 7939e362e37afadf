"""Cells as a file has them: by their corners and their cut, without a topology."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .._base.arrays import equal_rows
from .._base.matrices import determinant
from .._meshing.locate import barycentric_gradients
from .container import Tables
from .places import roundoff

_CANDIDATES = 24  # of each size, copies apart; in a grid of tetrahedra, those within a cube
_ROUNDING = 1e-9  # of a fraction


class LooseCells:
    """The n rows of some tables such as `cell_tables` gives, which can be searched by position.

    Attributes:
        corners: (n, d + 1, d) the straight cells' vertices.
        middles: (n, d) their means.
        bulges: (n, d) how far Θ_h moves the nodes, on average.
        fractions: (n,) the share of each cell that lies in the domain.
        anchors: (n, d) the centre of that share; in a strip, that of the nearest cut cell.
        sizes: (n,) the spacing of a grid whose cells have the same volume.
        in_strip: (n,) which cells lie beyond the domain.
    """

    def __init__(self, tables: Tables) -> None:
        self.corners = corners = tables["corners"]
        self.middles = corners.mean(axis=1)
        self.bulges = tables.get("centres", self.middles) - self.middles
        self.fractions = tables.get("fractions", np.ones(len(corners)))
        self.anchors = tables.get("anchors", self.middles)
        self.sizes = np.abs(determinant(corners[:, 1:] - corners[:, :1])) ** (1 / corners.shape[2])
        self.gradients = barycentric_gradients(corners)
        self.in_strip = self.fractions == 0

    def __len__(self) -> int:
        return len(self.corners)

    @property
    def probes(self) -> NDArray[np.float64]:
        """(n, d) a point in each cell, within its share of the domain if that is convex."""
        return np.where(
            (self.in_strip | (self.fractions == 1))[:, None], self.middles, self.anchors
        )

    @cached_property
    def parents(self) -> NDArray[np.intp]:
        """(n,) the first of each cell's copies."""
        if not len(self):
            return np.empty(0, dtype=np.intp)
        distances, cells = KDTree(self.middles).query(self.middles, _CANDIDATES)
        return np.where(distances <= roundoff(self.corners)[:, None], cells, len(self)).min(axis=1)

    @cached_property
    def shares(self) -> NDArray[np.float64]:
        """(n,) the sum of the fractions of each cell's copies."""
        return np.bincount(self.parents, self.fractions, len(self))[self.parents]

    @property
    def is_full(self) -> NDArray[np.bool_]:
        """(n,) which cells are filled by the domain, in one piece."""
        return self.fractions > 1 - _ROUNDING

    def near(self, x: NDArray) -> NDArray[np.intp]:
        """(m, k) cells of each size near (m, d) points, with all their copies and some repeats."""
        found = [np.empty((len(x), 0), dtype=np.intp)]
        for cells, tree in self._trees:
            count = min(_CANDIDATES, len(cells))
            found.append(cells[tree.query(x, count)[1].reshape(len(x), count)])
        near = np.hstack(found)
        rows, copies = self.copies_of(near.ravel())
        rows, copies = (
            a[copies != self.parents[copies]] for a in (rows // max(near.shape[1], 1), copies)
        )
        places = np.arange(len(rows)) - np.searchsorted(rows, rows)
        more = np.repeat(near[:, :1], places.max(initial=-1) + 1, axis=1)
        more[rows, places] = copies
        return np.hstack([near, more])

    def copies_of(self, parents: NDArray) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """All pairs of an index into some `parents`, and a copy of that cell."""
        rows, places = equal_rows(self.parents[self._by_parent], parents)
        return rows, self._by_parent[places]

    def coordinates(self, cells: NDArray, x: NDArray) -> NDArray[np.float64]:
        """(..., d + 1) barycentric coordinates of (..., d) points, each in one of the `cells`."""
        result = np.einsum("...ia,...a->...i", self.gradients[cells], x - self.corners[cells, 0])
        result[..., 0] += 1
        return result

    def gaps(self, cells: NDArray, x: NDArray) -> NDArray[np.float64]:
        """(m, k) how far (m, d) points lie beyond the facets of (m, k) cells; negative within."""
        return -(self.coordinates(cells, x[:, None]) * self._heights[cells]).min(axis=2)

    @cached_property
    def _by_parent(self) -> NDArray[np.intp]:
        return np.argsort(self.parents, kind="stable")

    @cached_property
    def _heights(self) -> NDArray[np.float64]:
        return 1 / np.linalg.norm(self.gradients, axis=2)

    @cached_property
    def _trees(self) -> list[tuple[NDArray[np.intp], KDTree]]:
        """One for each size, or the many small cells would hide a large one."""
        levels = np.floor(np.log2(self.sizes) + 0.123)  # round sizes are not at the steps
        is_first = self.parents == np.arange(len(self))
        groups = [
            np.flatnonzero(is_first & (levels == level)) for level in np.unique(levels[is_first])
        ]
        return [(cells, KDTree(self.middles[cells])) for cells in groups]
