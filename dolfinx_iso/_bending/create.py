"""Bends a cut onto the true faces of its curved surfaces."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._base.arrays import NONE
from .._base.cells import barycentric
from .._base.patches import patch_basis
from .._cut.cut import Cut
from .._faces.face import SNAP
from .._faces.faces import Faces
from ..shapes._repair.soup import lengths
from .bends import Bends, Ribbons
from .ridges import SIDES, FacesInCells, Ridges, find_ridges
from .supports import Supports, TrueFaces

_TOLERANCE = 1000 * SNAP  # relative to the coordinates, for what lies on a plane
_NEGLIGIBLE = 1e-11  # the width of a ribbon, in cell sizes


def true_faces_of(faces: Faces, degree: int, background: Background) -> TrueFaces | None:
    """The true faces of a shape, or None if a geometry of this degree has nothing to bend."""
    if degree == 1 or not any(shell.sags.any() for shell in faces.shells.values()):
        return None
    basis = patch_basis(background.dim - 1, int(degree) + 1)
    return TrueFaces(faces, basis, _TOLERANCE * background.reach)


def bend_cut(cut: Cut, faces: Faces, true_faces: TrueFaces, nearby: FacesInCells) -> Bends:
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
    ridges = find_ridges(bends, triangles, faces, true_faces, nearby)
    return replace(bends, ribbons=_ribbons(bends, true_faces, ridges))


def _ribbons(bends: Bends, true_faces: TrueFaces, ridges: Ridges) -> Ribbons:
    """The ribbons from the bent subfacets to the true ridges."""
    (rows, sides, shares, others), background = ridges, bends.cut.background
    subfacets, dim = bends.cut.subfacets, background.dim
    own = Supports(true_faces.numbers(subfacets.triangle[rows]), bends.flat_normals(rows))
    ends = barycentric(shares[..., None]) @ np.eye(dim)[SIDES[dim][sides]]
    along = patch_basis(1, bends.patches.basis.degree).nodes
    nodes, corners = along @ ends, background.x[background.cells[bends.cells_of(rows)], :dim]
    x, sizes = nodes @ subfacets.corners[rows] @ corners, np.ptp(corners, axis=1).max(axis=1)

    def on_both(x: NDArray, start: NDArray) -> NDArray[np.float64]:
        each = np.repeat(np.arange(len(rows)), x.shape[1])
        flat, start = x.reshape(-1, dim), start.reshape(-1, dim)
        return true_faces.intersect(own.take(each), others.take(each), flat, start).reshape(x.shape)

    shifts = [true_faces.shifts(supports.triangles, x) for supports in (own, others)]
    start = x + (shifts[0] + shifts[1])
    # An end may slide along a triangle's edge, and the nodes between follow it evenly.
    true_ends = on_both(x[:, :2], start[:, :2])
    start += along @ (true_ends - start[:, :2])
    outer = np.hstack([true_ends, on_both(x[:, 2:], start[:, 2:])]) - x
    inner = bends.own_shifts(rows, nodes)
    ribbons = Ribbons(rows, ends, bends.side_signs(rows, sides), inner, outer)
    return ribbons.take(lengths(outer - inner).max(axis=1) > _NEGLIGIBLE * sizes)
