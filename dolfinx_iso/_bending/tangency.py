"""Finds the faces of primitives that run smoothly into each other, as at a fillet."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._base.arrays import equal_rows
from .._cut.pruning import materials_at
from .._faces.faces import Faces
from .._parallel import RowGroups
from ..shapes._analytic import RADIAL, distances
from ..shapes._program import Program
from ..shapes._repair.soup import lengths
from ..shapes._repair.topology import begins, run_positions
from .ridges import FacesInCells

# In cell sizes: the step of finite differences; how close faces that touch are, in radians too;
# and how far off them, and off their line of contact, the material is looked up.
_STEP, _TOUCHING, _ASIDE, _ACROSS = 1e-4, 1e-6, 1e-3, 0.02
_NEWTON_STEPS = 8
_CELLS_TRIED = 5  # to see whether two faces are tangent at all
_ALIKE = 0.7  # the largest sine between their normals in such a cell


def tangent_faces(
    background: Background, program: Program, faces: Faces, nearby: FacesInCells
) -> NDArray[np.int32]:
    """This rank's faces among `nearby` that run into another along a line. Collective.

    Faces that only touch, and so leave a cusp or are buried, do not count. `nearby` has faces of
    primitives alone.
    """
    first, second = equal_rows(nearby.cells, nearby.cells)
    is_curved = program.surfaces[nearby.faces, RADIAL] != 0
    kept = (first < second) & (is_curved[first] | is_curved[second])
    pairs = np.column_stack([nearby.faces[first[kept]], nearby.faces[second[kept]]])
    corners = background.x[background.cells[nearby.cells[first[kept]]]]
    centres, sizes = corners.mean(axis=1), np.ptp(corners, axis=1).max(axis=1)

    def contacts(rows: NDArray) -> "_Contacts":
        return _Contacts(program.surfaces[pairs[rows]], sizes[rows], background.dim)

    misfits = contacts(np.arange(len(pairs))).misfits(centres)
    rows = np.flatnonzero(lengths(misfits[:, 2:]) < _ALIKE)
    if not background.comm.allreduce(len(rows)):
        return np.empty(0, dtype=np.int32)
    rows = rows[np.lexsort((lengths(misfits[rows]), *pairs[rows].T))]
    tried, groups = rows[run_positions(begins(pairs[rows])) < _CELLS_TRIED], RowGroups(pairs).group
    rows = rows[np.isin(groups[rows], groups[tried[contacts(tried).find(centres[tried])[1]]])]
    x, is_found = contacts(rows).find(centres[rows])
    rows, x = rows[is_found], x[is_found]
    behind, ahead, left, right = (
        materials_at(background, program, faces, points) for points in contacts(rows).around(x)
    )
    # The boundary changes from one face to the other if only one of the wedges is filled.
    return np.unique(pairs[rows[(behind != ahead) & (left != right)]])


class _Contacts:
    """n pairs of surfaces, given as (n, 2, WIDTH) rows, each in a cell of some size."""

    def __init__(self, surfaces: NDArray, sizes: NDArray, dim: int) -> None:
        self._columns, self._sizes, self._dim = surfaces.T, sizes, dim

    def normals(self, x: NDArray) -> NDArray[np.float64]:
        """(2, n, 3) the normals of both surfaces, near (n, 3) points."""
        return self._derivatives(self._heights, x).swapaxes(0, 1)

    def find(self, start: NDArray) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Points near `start` where the surfaces touch, and which lie on a whole line of those."""
        x = start
        if not len(x):
            return x, np.zeros(0, dtype=bool)
        for _ in range(_NEWTON_STEPS):
            slopes = self._derivatives(self.misfits, x)
            way = np.einsum("nai,ni->na", np.linalg.pinv(slopes, 1e-4), self.misfits(x))
            x = x - way * (self._sizes / np.maximum(lengths(way), 1))[:, None]
        # In 2D that line is the third axis.
        is_line = np.linalg.svd(slopes, compute_uv=False)[:, -1] < 100 * _TOUCHING
        is_near = lengths(x - start) < 4 * self._sizes
        return x, (lengths(self.misfits(x)) < _TOUCHING) & is_line & is_near

    def around(self, x: NDArray) -> NDArray[np.float64]:
        """(4, n, 3) points behind and ahead of a line of contact, and in its two wedges."""
        normals, sizes = self.normals(x), self._sizes[:, None]
        along = np.linalg.svd(self._derivatives(self.misfits, x))[2][:, -1]
        signs = np.sign(np.vecdot(normals, normals[0])).T
        wedges = [x + s * _ACROSS * sizes * np.cross(normals[0], along) for s in (-1, 1)]
        for points in wedges:
            points -= (signs * self._heights(points)).mean(axis=1)[:, None] * sizes * normals[0]
        return np.stack([*(x + s * _ASIDE * sizes * normals[0] for s in (-1, 1)), *wedges])

    def _heights(self, x: NDArray) -> NDArray[np.float64]:
        return (distances(self._columns, x.T[: self._dim, None]) / self._sizes).T

    def misfits(self, x: NDArray) -> NDArray[np.float64]:
        """(n, 5) the heights of points above both surfaces, and their normals' cross product."""
        return np.hstack([self._heights(x), np.cross(*self.normals(x))])

    def _derivatives(self, function: Callable[[NDArray], NDArray], x: NDArray) -> NDArray:
        """(n, m, 3) those of a function with (n, m) values, for steps of a cell's size."""
        shifts = _STEP * self._sizes[:, None] * np.eye(3)[:, None]
        return np.stack([function(x + s) - function(x - s) for s in shifts], axis=-1) / (2 * _STEP)
