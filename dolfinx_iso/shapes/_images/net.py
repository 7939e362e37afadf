"""The faces between voxels of different labels, as a net whose vertices may move (a surface net).

A vertex is a corner of the voxels, and stays within the box of the centres around it. So the net
never crosses itself, and two voxels of one label are connected only through their faces.

Positions are fractional indices, in which a voxel's centre is at its index.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._repair.soup import normals
from .coarsening import coarsened

# How far a vertex may move along each axis. At a half, two of them could meet.
REACH = 0.48
# Shifts are multiples of this. The cut cannot tell where planes cross that differ only by noise,
# and would join voxels that touch in a corner.
_GRAIN = 2.0**-10
OUTSIDE = -1  # the label beyond the image

# The corners of a face in the two axes after its own, anticlockwise seen from ahead.
_AROUND = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
# The two triangles of a face, for each of its diagonals; and four around a further vertex.
_HALVES = np.array([[(0, 1, 2), (2, 3, 0)], [(1, 2, 3), (3, 0, 1)]])
_FAN = np.array([(0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)])


class Boundaries(NamedTuple):
    """n triangles, or in 2D segments, whose normals point from one label to another."""

    corners: NDArray[np.float64]  # (n, d, d)
    sides: NDArray  # (n, 2) the labels behind and ahead


class Net:
    """The n faces between two labels, and their m vertices.

    Args:
        labels: The image.
        wraps: For each axis, whether its last layer is the neighbour of its first.

    Attributes:
        axes: (n,) the axis across each face.
        voxels: (n, d) the voxel behind it.
        sides: (n, 2) the labels behind and ahead.
        faces: (n, 2 ** (d - 1)) its vertices.
        places: (m, d) the voxel whose lowest corner each vertex is.
        is_free: (m, d) whether it may move along each axis, as it may not leave a wall.
    """

    def __init__(self, labels: NDArray, wraps: Sequence[bool]) -> None:
        self.labels, self.wraps, self.dim = labels, np.array(wraps), labels.ndim
        self._sizes = np.array(labels.shape) + ~self.wraps  # of the grid of corners
        found = []
        for axis in range(self.dim):
            following, differs = with_next(labels, axis, wraps[axis])
            voxels = np.argwhere(differs).astype(np.int32)
            sides = np.column_stack([labels[differs], following[differs]])
            found.append((np.full(len(voxels), axis, np.int8), voxels, sides))
        self.axes, self.voxels, self.sides = map(np.concatenate, zip(*found, strict=True))
        corners = self.voxels[:, None] + self.offsets
        keys = np.ravel_multi_index(tuple(corners.T), self._sizes, mode="wrap").T
        is_used = np.zeros(self._sizes.prod(), dtype=bool)
        is_used[keys] = True
        self._keys = np.flatnonzero(is_used)
        self.faces = (np.cumsum(is_used, dtype=np.int32) - 1)[keys]
        self.places = np.column_stack(np.unravel_index(self._keys, self._sizes)).astype(np.int32)
        self.is_free = self.wraps | ((self.places > 0) & (self.places < labels.shape))

    @property
    def offsets(self) -> NDArray[np.int8]:
        """(n, corners, d) the steps from the voxel behind each face to the `places` of its own."""
        return _offsets(self.dim)[self.axes]

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """(n, m) ones for the vertices of each face."""
        count, width = self.faces.shape
        entries = (
            np.ones(count * width, np.float32),
            self.faces.ravel(),
            np.arange(count + 1) * width,
        )
        return sparse.csr_array(entries, shape=(count, len(self.places)))

    def confined(self, shifts: NDArray) -> NDArray:
        """(m, d) shifts of the vertices from the voxels' corners, as far as they are allowed."""
        return shifts.clip(-REACH, REACH) * self.is_free

    def polygons(self, shifts: NDArray) -> NDArray:
        """(n, corners, d) the shifted faces, each from the centre of the voxel behind it."""
        return shifts[self.faces] + (self.offsets - shifts.dtype.type(0.5))

    def simplices(self, shifts: NDArray) -> NDArray:
        """(n, d - 1, d, d) the `polygons`, divided along their shorter diagonals."""
        x = self.polygons(shifts)
        if self.dim == 2:
            return x[:, None]
        return x[np.arange(len(x))[:, None, None], _HALVES[_shorter_diagonals(x)]]

    def closed(self, shifts: NDArray) -> Boundaries:
        """The shifted net, continued for a voxel beyond the image, where it closes each label."""
        padded = self.labels.astype(np.promote_types(self.labels.dtype, np.int8))
        for axis, wraps in enumerate(self.wraps):
            widths = [(int(other == axis),) * 2 for other in range(self.dim)]
            padded = np.pad(padded, widths, mode="wrap" if wraps else "edge")
        whole = Net(np.pad(padded, 1, constant_values=OUTSIDE), [False] * self.dim)
        places = whole.places - 2
        places = np.where(self.wraps, places % self._sizes, places.clip(0, self._sizes - 1))
        keys = np.ravel_multi_index(tuple(places.T), self._sizes)
        rows = np.searchsorted(self._keys, keys)
        is_known = np.append(self._keys, -1)[rows] == keys
        # In double precision, so that the faces that share a vertex agree on it exactly.
        moved = np.zeros(places.shape)
        moved[is_known] = np.rint(shifts[rows[is_known]] / _GRAIN) * _GRAIN
        x = whole.places - 2.5 + moved
        if self.dim == 2:
            return Boundaries(x[whole.faces], whole.sides)
        # The vertices on the walls stay, and across periodic ones all whose triangles reach them.
        steps = np.minimum(np.abs(whole.places - 2), np.abs(whole.places - 2 - self.labels.shape))
        is_locked = (steps <= self.wraps).any(axis=1) | whole._beside_thin_voxels()
        triangles, faces, added = whole._triangles(moved)
        sides = whole.sides[faces]
        is_turned = sides[:, 0] > sides[:, 1]
        triangles[is_turned], sides[is_turned] = triangles[is_turned, ::-1], sides[is_turned, ::-1]
        points, is_locked = (
            np.concatenate([x, added - 2]),
            np.pad(is_locked, (0, len(added)), constant_values=True),
        )
        corners, is_left = coarsened(np.ascontiguousarray(points), triangles, is_locked)
        return Boundaries(corners, sides[is_left])

    def _beside_thin_voxels(self) -> NDArray[np.bool_]:
        """Which vertices have a face with a parallel one a voxel away, which they might reach."""
        sizes = self.dim, *self.labels.shape
        keys = np.ravel_multi_index((self.axes, *self.voxels.T), sizes)  # in ascending order
        following = keys + (np.cumprod(sizes[:0:-1])[::-1] // sizes[1:])[self.axes]
        rows = np.searchsorted(keys, following).clip(max=len(keys) - 1)
        pairs = np.flatnonzero(keys[rows] == following)
        result = np.zeros(len(self.places), dtype=bool)
        result[self.faces[pairs]] = result[self.faces[rows[pairs]]] = True
        return result

    def _triangles(self, shifts: NDArray) -> tuple[NDArray[np.int32], NDArray[np.intp], NDArray]:
        """Divide each face so that it stays between the two voxels' centres (Ju and Udeshi).

        Returns:
            (n, 3) the triangles' vertices, the face of each, and the places of further vertices.
        """
        local, steps = (
            self.polygons(shifts.astype(np.float32)),
            np.eye(3, dtype=np.float32)[self.axes],
        )
        is_valid = np.ones((len(local), 2), dtype=bool)
        for diagonal, half in np.ndindex(2, 2):
            corners = local[:, _HALVES[diagonal, half]]
            areas = normals(corners)
            height = np.vecdot(areas, corners[:, 0])
            is_valid[:, diagonal] &= (height > 1e-3) & (np.vecdot(areas, steps) - height > 1e-3)
        rows, diagonals = np.arange(len(local)), _shorter_diagonals(local)
        diagonals = np.where(is_valid[rows, diagonals], diagonals, 1 - diagonals)
        halved, rest = rows[is_valid[rows, diagonals]], rows[~is_valid[rows, diagonals]]
        pairs = self.faces[halved[:, None, None], _HALVES[diagonals[halved]]]
        # The rest get a vertex on the line between the centres.
        depths = np.vecdot(local[rest].mean(axis=1), steps[rest]).astype(np.float64)
        fans = np.column_stack([self.faces[rest], len(self.places) + np.arange(len(rest))])[:, _FAN]
        triangles = np.concatenate([pairs.reshape(-1, 3), fans.reshape(-1, 3)], dtype=np.int32)
        faces = np.append(halved.repeat(2), rest.repeat(4))
        return (
            np.ascontiguousarray(triangles),
            faces,
            self.voxels[rest] + depths[:, None] * steps[rest],
        )


def with_next(labels: NDArray, axis: int, wraps: bool) -> tuple[NDArray, NDArray[np.bool_]]:
    """The label after each voxel along an axis, and whether a face of the net lies between them."""
    following = np.roll(labels, -1, axis)
    differs = labels != following
    np.moveaxis(differs, axis, 0)[-1] &= wraps
    return following, differs


def _offsets(dim: int) -> NDArray[np.int8]:
    """(d, corners, d) for each axis, the corners of a unit cube's face at its upper end."""
    if dim == 2:
        return np.array([[(1, 0), (1, 1)], [(1, 1), (0, 1)]], dtype=np.int8)
    face = np.column_stack([np.ones(4), _AROUND]).astype(np.int8)
    return np.array([np.roll(face, axis, axis=1) for axis in range(3)])


def _shorter_diagonals(quads: NDArray) -> NDArray[np.intp]:
    squares = ((quads[:, :2] - quads[:, 2:]) ** 2).sum(axis=2)
    return (squares[:, 1] < squares[:, 0] - 1e-5).astype(np.intp)
