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

# Faces that meet at a flat angle are followed for no more than this share of a cell's size.
_MAX_SLIDE = 0.35
_NEWTON_STEPS = 4
# Of the sum of two projections: directions below these strengths are free, or not to be trusted.
_FREE, _FIRM = 1e-9, 0.5


class Supports(NamedTuple):
    """What n points should lie on: the true face of a triangle, or else a plane."""

    triangles: NDArray[np.intp]  # numbered through all shells, or NONE
    planes: NDArray[np.float64]  # (n, d) the unit normal of the plane through the flat point

    def take(self, rows: NDArray) -> "Supports":
        """The supports in some rows."""
        return Supports(*(column[rows] for column in self))


class FlatPoints(NamedTuple):
    """n points of the planar cut."""

    x: NDArray[np.float64]  # (n, d) in the straight cell
    sizes: NDArray[np.float64]  # (n,) that of the cell

    def take(self, rows: NDArray) -> "FlatPoints":
        """The points in some rows."""
        return FlatPoints(self.x[rows], self.sizes[rows])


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
        self.patch_of = np.append(np.where(is_bent, np.cumsum(is_bent) - 1, NONE), NONE)
        shifts = [np.empty((0, len(basis.nodes), basis.dim + 1))]
        for shell in self.shells:
            if isinstance(shell, CurvedTriangles):
                shifts.append(shell.shifts(basis, np.flatnonzero(shell.sags)))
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
        """The ways from (n, d) points of flat triangles to the true faces; zero for NONE."""
        result, rows = np.zeros(x.shape), np.flatnonzero(self.patch_of[triangles] != NONE)
        points = self.coordinates(triangles[rows], x[rows, None])
        result[rows] = self.patches.shifts(self.patch_of[triangles[rows]], points)[:, 0]
        return result

    def intersect(self, first: Supports, second: Supports, flat: FlatPoints) -> NDArray[np.float64]:
        """Points near the flat ones that lie on both supports, in whichever order.

        A point from a triangle's edge stays on the true edge, so that the next triangle agrees.
        Where the faces run side by side, it comes to rest between them.
        """
        start = flat.x + (
            self.shifts(first.triangles, flat.x) + self.shifts(second.triangles, flat.x)
        )
        result, rows = start.copy(), np.arange(len(start))
        for keeps_sides, least in ((True, _FREE), (False, _FREE), (False, _FIRM)):
            own, pairs = flat.take(rows), []
            for supports in (first.take(rows), second.take(rows)):
                pairs.append((supports, np.where(keeps_sides, self._sides(supports, own), NONE)))
            result[rows], misses = self._newton(pairs, own, start[rows], least)
            slides = lengths(result[rows] - start[rows])
            rows = rows[~((slides <= _MAX_SLIDE * own.sizes) & (misses <= 1e-5 * own.sizes))]
        return result

    def _newton(
        self, pairs: list[tuple[Supports, NDArray]], flat: FlatPoints, x: NDArray, least: float
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Points on all of some supports and their sides, and by how much they last missed one."""
        for _ in range(_NEWTON_STEPS):
            feet = [self._feet(*pair, flat, x) for pair in pairs]
            ways = np.array([np.einsum("nab,nb->na", across, foot - x) for foot, across in feet])
            strengths, axes = np.linalg.eigh(np.sum([across for _, across in feet], axis=0))
            loads = np.einsum("nab,na->nb", axes, ways.sum(axis=0))
            step = np.einsum(
                "nab,nb->na", axes, loads / np.where(strengths > least, strengths, np.inf)
            )
            x = x + step * (flat.sizes / np.maximum(lengths(step), flat.sizes))[:, None]
        return x, lengths(ways).max(axis=0)

    def _sides(self, supports: Supports, flat: FlatPoints) -> NDArray[np.intp]:
        """The edge of its triangle that each point lies on, or NONE."""
        result, rows = np.full(len(flat.x), NONE), np.flatnonzero(supports.triangles != NONE)
        if flat.x.shape[1] == 3:
            triangles = supports.triangles[rows]
            heights = np.abs(self.coordinates(triangles, flat.x[rows, None])[:, 0])
            heights /= lengths(gradients(self.corners[triangles]))
            result[rows] = np.where(
                heights.min(axis=1) < self.tolerance, heights.argmin(axis=1), NONE
            )
        return result

    def _feet(
        self, supports: Supports, sides: NDArray, flat: FlatPoints, x: NDArray
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """A point on each support near x, and the projection onto the directions that leave it."""
        feet, across = flat.x.copy(), supports.planes[:, :, None] * supports.planes[:, None]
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
