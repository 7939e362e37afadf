"""Bends a cut: the triangles of curved surfaces, and the other curved faces beside any surface."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._base.arrays import NONE
from .._base.cells import barycentric
from .._base.matrices import inverse
from .._base.patches import patch_basis
from .._cut.cut import Cut
from .._deformation.deformation import Deformation
from .._faces.face import SNAP
from .._faces.faces import Faces
from .._quadrature.bent import Patches
from ..shapes._repair.soup import lengths
from .bends import Bends, Ribbons
from .ridges import SIDES, FacesInCells, Ridges, find_ridges
from .supports import FlatPoints, Supports, TrueFaces

_TOLERANCE = 1000 * SNAP  # relative to the coordinates, for what lies on a plane
_NEGLIGIBLE = 1e-11  # a shift, in cell sizes
_NEWTON_STEPS = 3


def true_faces_of(faces: Faces, degree: int, background: Background) -> TrueFaces | None:
    """The true faces of a shape, or None if nothing is to be bent."""
    is_curved = not faces.all_flat or any(shell.is_curved for shell in faces.shells.values())
    if degree == 1 or not faces.shells or not is_curved:
        return None
    return TrueFaces(
        faces, patch_basis(background.dim - 1, int(degree) + 1), _TOLERANCE * background.reach
    )


def bend_cut(
    cut: Cut, deformation: Deformation, faces: Faces, true_faces: TrueFaces, nearby: FacesInCells
) -> Bends:
    """Find the shifts that take a cut's subfacets onto the true faces. Collective."""
    subfacets, background, dim = cut.subfacets, cut.background, cut.background.dim
    triangles, cells = true_faces.numbers(subfacets.triangle), cut.parts.cell[subfacets.behind]
    patch, coordinates = true_faces.patch_of[triangles], np.zeros((len(cells), dim, dim - 1))
    rows = np.flatnonzero(patch != NONE)
    x = subfacets.corners[rows] @ background.x[background.cells[cells[rows]], :dim]
    coordinates[rows] = true_faces.coordinates(triangles[rows], x)[..., 1:]
    nodes = np.empty((0, true_faces.patches.basis.degree + 1, dim))
    none = Ribbons(rows[:0], np.empty((0, 2, dim)), np.empty(0), nodes, nodes)
    bends = Bends(cut, true_faces.patches, patch, coordinates, none)

    # Θ_h keeps to the planes of a shell's triangles, so beside them it follows no other face.
    has_shell = np.isin(subfacets.face, list(faces.shells)) | (triangles != NONE)
    marked = cut.outlines["cell"][np.isin(cut.outlines["face"], list(faces.shells))]
    vertices = background.mark_vertices(background.cells[np.append(cells[has_shell], marked)])
    is_beside = background.over_cells(np.logical_or, vertices)
    curved = np.where(faces.are_flat(subfacets.face), NONE, subfacets.face)
    own = Supports(triangles, curved, bends.flat_normals(np.arange(len(cells))))
    shifter = _Shifter(bends, deformation, true_faces)
    if not faces.all_flat:
        is_moved = (patch != NONE) & shifter.is_curved[cells]
        bends = shifter.with_patches(
            own, np.flatnonzero(is_moved | (curved != NONE) & is_beside[cells])
        )
    nearby = nearby.take(is_beside[nearby.cells])
    ridges = find_ridges(bends, own, faces, true_faces, nearby)
    return replace(bends, ribbons=shifter.ribbons(bends, own, ridges))


class _Shifter:
    """Finds the shifts in the straight cells after which Θ_h takes points to the true faces."""

    def __init__(self, bends: Bends, deformation: Deformation, true_faces: TrueFaces) -> None:
        self._bends, self._deformation, self._true_faces = bends, deformation, true_faces
        self._background = bends.cut.background
        self.is_curved = np.zeros(len(bends.cut.materials), dtype=bool)
        self.is_curved[deformation.displacements[0]] = True

    def with_patches(self, own: Supports, rows: NDArray) -> Bends:
        """The bends, with a patch of its own for each of the subfacets `rows`. Collective."""
        bends, basis, dim = self._bends, self._bends.patches.basis, self._background.dim
        supports = own.take(np.repeat(rows, len(basis.nodes)))
        flat, start = self._points(rows, basis.nodes)
        start += self._true_faces.shifts(supports.triangles, flat.x)
        shifts = self._shifts(flat, self._true_faces.project(supports, flat, start))
        corners, shifts = (a.reshape(len(rows), len(basis.nodes), dim) for a in (flat.x, shifts))
        patch, coordinates = bends.patch.copy(), bends.coordinates.copy()
        patch[rows] = len(bends.patches.spans) + np.arange(len(rows))
        coordinates[rows] = np.eye(dim, dim - 1, -1)
        patches = bends.patches.joined(Patches.of(basis, corners[:, :dim], shifts))
        return replace(bends, patches=patches, patch=patch, coordinates=coordinates)

    def ribbons(self, bends: Bends, own: Supports, ridges: Ridges) -> Ribbons:
        """The ribbons from the bent subfacets to the true ridges. Collective."""
        (rows, sides, shares, others), dim = ridges, self._background.dim
        along, true_faces = patch_basis(1, bends.patches.basis.degree).nodes, self._true_faces
        ends = barycentric(shares[..., None]) @ np.eye(dim)[SIDES[dim][sides]]
        flat, start = self._points(rows, along @ ends)
        each = np.repeat(np.arange(len(rows)), len(along))
        pair = own.take(rows[each]), others.take(each)
        start += sum(true_faces.shifts(supports.triangles, flat.x) for supports in pair)
        outer = self._shifts(flat, true_faces.intersect(*pair, flat, start))
        inner, outer = (
            bends.own_shifts(rows, along @ ends),
            outer.reshape(len(rows), len(along), dim),
        )
        signs = bends.side_signs(rows, sides)
        widths = lengths(outer - inner).max(axis=1) / flat.sizes[:: len(along)]
        return Ribbons(rows, ends, signs, inner, outer).take(widths > _NEGLIGIBLE)

    def _points(self, rows: NDArray, points: NDArray) -> tuple[FlatPoints, NDArray[np.float64]]:
        """m barycentric points in each of some subfacets, one after the other, and their images."""
        background, dim = self._background, self._background.dim
        cells = self._bends.cells_of(rows)
        corners = background.x[background.cells[cells], :dim]
        x = points @ self._bends.cut.subfacets.corners[rows] @ corners
        cells, sizes = (
            np.repeat(a, x.shape[1]) for a in (cells, np.ptp(corners, axis=1).max(axis=1))
        )
        flat = FlatPoints(cells, x.reshape(-1, dim), sizes)
        images, curved = flat.x.copy(), np.flatnonzero(self.is_curved[cells])
        images[curved] = self._images(cells[curved], flat.x[curved])
        return flat, images

    def _images(self, cells: NDArray, x: NDArray) -> NDArray[np.float64]:
        """Θ_h at (n, d) points, by the polynomials of n curved cells."""
        if not len(cells):
            return x
        background = self._background
        vertices = background.cells[cells]
        offsets = x - background.x[vertices[:, 0], : background.dim]
        points = np.einsum("nja,na->nj", inverse(background.jacobians(vertices)), offsets)
        return self._deformation.images(cells, barycentric(points))

    def _shifts(self, flat: FlatPoints, targets: NDArray) -> NDArray[np.float64]:
        """The ways from flat points to where Θ_h has these values, by Newton's method."""
        shifts, rows = targets - flat.x, np.flatnonzero(self.is_curved[flat.cells])
        cells, x, sizes = flat.take(rows)
        steps = 1e-7 * sizes[:, None, None] * np.eye(x.shape[1])
        best, least = x, np.full(len(x), np.inf)
        for _ in range(_NEWTON_STEPS + 1):
            images = self._images(cells, x)
            misses = targets[rows] - images
            is_better = lengths(misses) < least
            best, least = np.where(is_better[:, None], x, best), np.fmin(least, lengths(misses))
            slopes = [self._images(cells, x + step) - images for step in steps.transpose(1, 0, 2)]
            with np.errstate(all="ignore"):
                inverses = inverse(np.stack(slopes, axis=2) / (1e-7 * sizes[:, None, None]))
                x = x + np.nan_to_num(np.einsum("nab,nb->na", inverses, misses)).clip(
                    -sizes[:, None], sizes[:, None]
                )
        shifts[rows] = best - flat.x[rows]
        return shifts
