"""The true faces that flat subfacets stand for, and where two of them meet."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import NONE
from .._base.patches import PatchBasis
from .._faces.faces import Faces
from .._quadrature.bent import Patches
from ..shapes._curved.triangles import CurvedTriangles
from ..shapes._repair.soup import lengths, normals

_NEWTON_STEPS = 3
# One minus the cosine of 14°. Faces that meet at a flatter angle are not followed all the way to
# their ridge, as that may be far off, or not exist. But they are while that number exceeds
# _RESOLVED times the sag over the radius, since the flat triangles then cross near the true ridge.
_FLAT_ANGLE, _RESOLVED = 0.03, 3


class Supports(NamedTuple):
    """What n points should lie on: the true face of a triangle, or else a plane."""

    triangles: NDArray[np.intp]  # numbered through all shells, or NONE
    planes: NDArray[np.float64]  # (n, d) the unit normal of the plane through the flat point

    def take(self, rows: NDArray) -> "Supports":
        """The supports in some rows."""
        return Supports(*(column[rows] for column in self))


class TrueFaces:
    """Knows the triangles of all shells by one number, and finds points on the true faces.

    Attributes:
        corners: (n, d, d) those of the triangles.
        starts: The number of each shell's first triangle, and their total number.
        patch_of: The row of each triangle in `patches`, or NONE if it is flat; then one NONE.
        patches: The shifts from the bent triangles onto their true faces.
        tolerance: A point that is this close to a plane or an edge lies on it.
    """

    def __init__(self, faces: Faces, basis: PatchBasis, tolerance: float) -> None:
        self._faces, self.shells, self.tolerance = faces, list(faces.shells.values()), tolerance
        self.starts = np.cumsum([0, *(len(shell.faces) for shell in self.shells)])
        self.corners = np.concatenate([shell.corners for shell in self.shells])
        is_bent = np.concatenate([shell.sags > 0 for shell in self.shells])
        self.patch_of = np.append(np.where(is_bent, np.cumsum(is_bent) - 1, NONE), [NONE])
        shifts = [np.empty((0, len(basis.nodes), basis.dim + 1))]
        self._coarseness = np.zeros(len(self.patch_of))  # the sag over the radius
        for shell, start, end in zip(self.shells, self.starts, self.starts[1:], strict=False):
            if isinstance(shell, CurvedTriangles):
                shifts.append(shell.shifts(basis, np.flatnonzero(shell.sags)))
                self._coarseness[start:end] = shell.sags / shell.radii
        self.patches = Patches.of(basis, self.corners[is_bent], np.concatenate(shifts))

    def numbers(self, ids: NDArray) -> NDArray[np.intp]:
        """The numbers of the triangles with these plane ids. NONE stays."""
        width = self.corners.shape[1] + 1
        return np.where(ids == NONE, NONE, (ids - self._faces.first_ids[0]) // width)

    def coordinates(self, triangles: NDArray, x: NDArray) -> NDArray[np.float64]:
        """(n, m, d) barycentric coordinates of (n, m, d) points in the planes of n triangles."""
        corners = self.corners[triangles]
        rest = (x - corners[:, :1]) @ gradients(corners)[:, 1:].transpose(0, 2, 1)
        return np.concatenate([1 - rest.sum(axis=2, keepdims=True), rest], axis=2)

    def shifts(self, triangles: NDArray, x: NDArray) -> NDArray[np.float64]:
        """The ways from (n, m, d) points of n triangles to the true faces; zero for NONE."""
        result, rows = np.zeros(x.shape), np.flatnonzero(self.patch_of[triangles] != NONE)
        points = self.coordinates(triangles[rows], x[rows])
        result[rows] = self.patches.shifts(self.patch_of[triangles[rows]], points)
        return result

    def intersect(
        self, own: Supports, other: Supports, flat: NDArray, start: NDArray
    ) -> NDArray[np.float64]:
        """Points near `start` that lie on both supports of the flat points.

        A point from a triangle's edge stays on the true edge, so that the next triangle agrees.
        Where the faces run side by side, it ends on its `own`, level with the other's point.
        """
        none = np.full(len(start), NONE)
        x = self._newton([(s, self._sides(s, flat)) for s in (own, other)], flat, start)
        x = self._newton([(own, none), (other, none)], flat, x)
        feet, across = self._feet(own, none, flat, x)
        return x + np.einsum("nab,nb->na", across, feet - x)

    def _newton(
        self, pairs: list[tuple[Supports, NDArray]], flat: NDArray, x: NDArray
    ) -> NDArray[np.float64]:
        """Points near x that are on all of some supports, or on those sides of their triangles."""
        coarseness = np.max([self._coarseness[s.triangles] for s, _ in pairs], axis=0)
        weakest = np.clip(_RESOLVED * coarseness, 1e-7, _FLAT_ANGLE)[:, None]
        for _ in range(_NEWTON_STEPS):
            feet = [self._feet(*pair, flat, x) for pair in pairs]
            ways = sum(np.einsum("nab,nb->na", across, foot - x) for foot, across in feet)
            strengths, axes = np.linalg.eigh(np.sum([across for _, across in feet], axis=0))
            loads = np.einsum("nab,na->nb", axes, ways) / np.maximum(strengths, weakest)
            x = x + np.einsum("nab,nb->na", axes, loads)
        return x

    def _sides(self, supports: Supports, flat: NDArray) -> NDArray[np.intp]:
        """The edge of its triangle that each point lies on, or NONE."""
        result, rows = np.full(len(flat), NONE), np.flatnonzero(supports.triangles != NONE)
        if flat.shape[1] == 3:
            triangles = supports.triangles[rows]
            heights = np.abs(self.coordinates(triangles, flat[rows, None])[:, 0])
            heights /= lengths(gradients(self.corners[triangles]))
            result[rows] = np.where(
                heights.min(axis=1) < self.tolerance, heights.argmin(axis=1), NONE
            )
        return result

    def _feet(
        self, supports: Supports, sides: NDArray, flat: NDArray, x: NDArray
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """A point on each support near x, and the projection onto the directions that leave it."""
        feet, across = flat.copy(), supports.planes[:, :, None] * supports.planes[:, None]
        owners = np.searchsorted(self.starts, supports.triangles, side="right") - 1
        for number in np.unique(owners[owners >= 0]):
            rows = np.flatnonzero(owners == number)
            triangles = supports.triangles[rows] - self.starts[number]
            feet[rows], across[rows] = self.shells[number].feet(triangles, sides[rows], x[rows])
        return feet, across


def gradients(corners: NDArray) -> NDArray[np.float64]:
    """(n, d, d) the gradients of the barycentric coordinates in triangles with these corners."""
    if corners.shape[1] == 2:
        span = corners[:, 1] - corners[:, 0]
        return np.stack([-span, span], axis=1) / lengths(span)[:, None, None] ** 2
    normal, opposite = normals(corners), corners[:, [2, 0, 1]] - corners[:, [1, 2, 0]]
    return np.cross(normal[:, None], opposite) / lengths(normal)[:, None, None] ** 2
