"""The faces of the primitives."""

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._parallel import chunks
from ..shapes._analytic import AXIAL, AXIS, OFFSET, ORIGIN, RADIAL, RING, WIDEST, distances
from .face import AHEAD, BEHIND, CROSSED, SNAP, Face, InCells, enclosing_balls, sides_of_vertices


class AnalyticFaces(Face):
    """Planes, spheres, cylinders, cones and tori, given as rows of `shapes._analytic`."""

    def __init__(self, rows: NDArray[np.float64], background: Background | None) -> None:
        self._columns, self._background = np.ascontiguousarray(rows.T), background
        self.count, self.extent = len(rows), np.abs(rows[:, :WIDEST]).max()

    def are_flat(self, members: NDArray) -> NDArray[np.bool_]:
        return self._columns[RADIAL, members] == 0

    def sides_of_balls(self, members: NDArray, centres: NDArray, radii: NDArray) -> NDArray:
        heights = distances(self._columns.take(members, axis=1), centres)
        return np.where(heights < -radii, BEHIND, np.where(heights > radii, AHEAD, CROSSED))

    def near_tips(self, members: NDArray, centres: NDArray, radii: NDArray) -> NDArray[np.bool_]:
        near = self._columns[[RADIAL, AXIAL]].all(axis=0)[members]  # only a cone has a tip
        cones = self._columns[:, members[near]]
        arms = np.cross(centres[near] - cones[ORIGIN].T, cones[AXIS].T)
        near[near] = np.linalg.norm(arms, axis=1) < radii[near]
        return near

    def in_cells(self, members: NDArray, cells: NDArray) -> InCells:
        assert self._background
        background, columns = self._background, self._columns
        vertices = background.cells.take(cells, axis=0)
        sizes = np.abs(columns[ORIGIN]).max(axis=0) + np.abs(columns[[RING, OFFSET]]).sum(axis=0)
        values, tolerances = np.empty(vertices.shape), SNAP * (background.reach + sizes)[members]
        for chunk in chunks(len(cells)):
            x = background.axes.take(vertices[chunk].T, axis=1)
            exact = distances(columns.take(members[chunk], axis=1), x)
            values[chunk] = np.where(np.abs(exact) <= tolerances[chunk], 0, exact).T

        centres, radii = enclosing_balls(*background.boxes.take(cells, axis=2))
        coarse = columns[WIDEST, members] < radii
        heights = distances(columns[:, members[coarse]], centres[:, coarse])
        coarse[coarse] = np.abs(heights) < radii[coarse]

        # A face that the vertices may miss stays, to show whether it would have mattered.
        sides, never = np.bitwise_or.reduce(sides_of_vertices(values.T)), np.zeros_like(coarse)
        sides[coarse | ((values.T != 0).sum(axis=0) <= 1)] = CROSSED
        return InCells(sides, values, never, never, coarse)

    def values(self, members: NDArray, cells: NDArray, x: NDArray) -> NDArray[np.float64]:
        return distances(self._columns.take(members, axis=1)[..., None], x)
