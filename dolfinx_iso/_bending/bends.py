"""The result of bending: a polynomial for each bent subfacet, and ribbons along the ridges."""

from dataclasses import dataclass
from math import factorial
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import NONE, Frozen, equal_rows
from .._base.cells import barycentric
from .._base.matrices import determinant, inverse
from .._base.patches import patch_basis
from .._cut.cut import Cut
from .._native.routines import Routines
from .._parallel import least_per_row
from .._quadrature.bent import PATCH_SOURCES, Patches, piece_row
from ..shapes._repair.soup import lengths, normals

# On the reference cell, a point this close to a ridge or a facet lies on it.
ON_EDGE = 1e-9


class Ribbons(NamedTuple):
    """n strips between two curves, which are shifts of one side of a subfacet, or of a part of it.

    The subfacet is to the left of the way from the first end to the second, seen from ahead. In 2D
    a side is a point, and both ends are the same.
    """

    rows: NDArray[np.intp]  # (n,) the subfacet
    ends: NDArray[np.float64]  # (n, 2, d) barycentric in the subfacet
    signs: NDArray[np.float64]  # (n,) -1 if the subfacet is to the right; in 2D, if it starts there
    inner: NDArray[np.float64]  # (n, nodes, d) the shift to the one curve, at nodes along the side
    outer: NDArray[np.float64]  # (n, nodes, d) and that to the other

    def take(self, rows: NDArray) -> "Ribbons":
        """The ribbons in some rows."""
        return Ribbons._make(column[rows] for column in self)


@dataclass(frozen=True, eq=False)
class Bends(Frozen):
    """How the subfacets of a cut are bent, before Θ_h curves their cells.

    Each subfacet is bent onto its own face, which leaves gaps and overlaps where the faces of two
    shapes meet. There, a ribbon extends or shortens each face up to the true ridge.
    """

    cut: Cut
    patches: Patches
    patch: NDArray[np.intp]  # the patch of each subfacet, or NONE if it stays flat
    coordinates: NDArray[np.float64]  # (subfacets, d, d - 1) those of its corners in that patch
    ribbons: Ribbons

    def cells_of(self, rows: NDArray) -> NDArray[np.intp]:
        """The background cells of some subfacets."""
        return self.cut.parts.cell[self.cut.subfacets.behind[rows]]

    def jacobians(self, rows: NDArray) -> NDArray[np.float64]:
        """(n, d, d) the Jacobians of the straight cells of some subfacets."""
        return self.cut.background.jacobians(self.cut.background.cells[self.cells_of(rows)])

    def flat_normals(self, rows: NDArray) -> NDArray[np.float64]:
        """(n, d) the unit normals of some subfacets in space, from behind to ahead."""
        found = np.einsum(
            "nja,nj->na", inverse(self.jacobians(rows)), self.cut.subfacets.normal[rows]
        )
        return found / lengths(found)[:, None]

    def own_shifts(self, rows: NDArray, points: NDArray) -> NDArray:
        """(n, m, d) shifts at (n, m, d) barycentric points of subfacets, by their patches alone."""
        result, bent = np.zeros(points.shape), np.flatnonzero(self.patch[rows] != NONE)
        in_patch = barycentric(points[bent] @ self.coordinates[rows[bent]])
        result[bent] = self.patches.shifts(self.patch[rows[bent]], in_patch)
        return result

    def shifts(self, rows: NDArray, points: NDArray) -> NDArray[np.float64]:
        """(n, d) shifts at (n, d) barycentric points of subfacets. A ridge goes to the true one."""
        return self._onto_ridges(rows, points, self.own_shifts(rows, points[:, None])[:, 0])

    def _onto_ridges(self, rows: NDArray, points: NDArray, result: NDArray) -> NDArray[np.float64]:
        """Turn the `own_shifts` of some points into their `shifts`, in place."""
        if not len(self.ribbons.rows):
            return result
        corners = self.cut.subfacets.corners
        order = np.argsort(self.cells_of(self.ribbons.rows), kind="stable")
        asking, near = equal_rows(self.cells_of(self.ribbons.rows[order]), self.cells_of(rows))
        start, end = (self.ribbons.ends @ corners[self.ribbons.rows])[order[near]].transpose(
            1, 0, 2
        )
        offsets = np.einsum("ni,nia->na", points, corners[rows])[asking] - start
        shares = np.vecdot(offsets, end - start) / np.maximum(lengths(end - start) ** 2, 1e-300)
        shares = shares.clip(0, 1)
        asked, best, gaps = least_per_row(
            asking, lengths(offsets - shares[:, None] * (end - start))
        )
        asked, best = asked[gaps < ON_EDGE], best[gaps < ON_EDGE]
        along = patch_basis(1, self.patches.basis.degree).values(barycentric(shares[best, None]))
        result[asked] = np.einsum("nm,nma->na", along, self.ribbons.outer[order[near[best]]])
        return result

    def moved(self, rows: NDArray, points: NDArray) -> tuple[NDArray, NDArray]:
        """Where (n, d) reference points on n subfacets go, and the reference normals there."""
        subfacets, (basis, spans, coefficients) = self.cut.subfacets, self.patches
        dim, sizes = points.shape[1], np.array([basis.degree, len(basis.nodes)], dtype=np.int64)
        arrays: list[NDArray] = [points.astype(np.float64), rows.astype(np.int64)]
        arrays += [subfacets.corners, self.patch.astype(np.int64, copy=False), self.coordinates]
        arrays += [spans, coefficients, basis.exponents.astype(np.int32), sizes]
        sources = *PATCH_SOURCES, "_bending/moved.c"
        library = Routines(MPI.COMM_SELF, sources, ("shift_points",), {"DIM": dim})
        found = library.call("shift_points", len(rows), arrays, [np.float64] * 3)
        within, shifts, areas = (table.reshape(-1, dim) for table in found)

        cells, hosts = np.unique(self.cells_of(rows), return_inverse=True)
        jacobians = self.cut.background.jacobians(self.cut.background.cells[cells])
        inverses, flat = inverse(jacobians)[hosts], subfacets.normal[rows]
        points = points + np.einsum("nja,na->nj", inverses, self._onto_ridges(rows, within, shifts))
        signs = np.sign(np.einsum("nj,nj->n", np.einsum("nja,na->nj", inverses, areas), flat))
        areas = np.einsum("naj,na->nj", jacobians[hosts], areas)
        sizes = (signs * lengths(areas))[:, None]
        return points, np.divide(areas, sizes, out=flat, where=np.abs(sizes) > 0)

    def pieces(self, rows: NDArray) -> tuple[Patches, NDArray, NDArray[np.intp]]:
        """The bent pieces of some subfacets and of their ribbons, pointing from behind to ahead.

        Returns the patches, the pieces without their entities, and each one's index into `rows`.
        """
        owners, dim = np.flatnonzero(self.patch[rows] != NONE), self.cut.background.dim
        bent = rows[owners]
        pieces = np.zeros(len(bent), piece_row(dim))
        pieces["patch"], pieces["normal"] = self.patch[bent], self.flat_normals(bent)
        pieces["corners"] = self.cut.subfacets.corners[bent, :, 1:]
        pieces["coordinates"] = coordinates = self.coordinates[bent]
        spans = coordinates[:, 1:] - coordinates[:, :1]
        sizes = np.abs(determinant(spans) if dim == 3 else spans[:, 0, 0]) / factorial(dim - 1)
        own = normals(np.pad(self.patches.spans, ((0, 0), (1, 0), (0, 0))))[pieces["patch"]]
        pieces["share"] = np.copysign(sizes, np.vecdot(own, pieces["normal"]))

        place = np.full(len(self.patch), NONE)
        place[rows] = np.arange(len(rows))
        ribbons = self.ribbons.take(place[self.ribbons.rows] != NONE)
        if not len(ribbons.rows):
            return self.patches, pieces, owners
        patches, more, of_ribbon = self.ribbon_pieces(ribbons)
        more["patch"] += len(self.patches.spans)
        owners = np.append(owners, place[ribbons.rows[of_ribbon]])
        return self.patches.joined(patches), np.append(pieces, more), owners

    def ribbon_pieces(self, ribbons: Ribbons) -> tuple[Patches, NDArray, NDArray[np.intp]]:
        """Patches and pieces that continue subfacets over some ribbons, and the ribbon of each."""
        basis, dim, count = self.patches.basis, self.cut.background.dim, len(ribbons.rows)
        # The corners of the simplices that fill a ribbon: how far along and how far out each is.
        simplices = (
            [[(1, 0), (0, 0), (0, 1)], [(1, 0), (0, 1), (1, 1)]] if dim == 3 else [[(0, 0), (0, 1)]]
        )
        along, out = (basis.nodes @ np.array(simplices)).transpose(2, 0, 1)[..., None]
        values = patch_basis(1, basis.degree).values(barycentric(along))[:, None]
        out = out[:, None]
        shifts = (1 - out) * (values @ ribbons.inner) + out * (values @ ribbons.outer)
        ends = ribbons.ends @ self.cut.subfacets.corners[ribbons.rows, :, 1:]
        corners = (barycentric(along[:, None, :dim]) @ ends).reshape(-1, dim, dim)

        owners = np.tile(np.arange(count), len(simplices))
        pieces, rows = np.zeros(len(owners), piece_row(dim)), ribbons.rows[owners]
        pieces["patch"], pieces["normal"] = np.arange(len(owners)), self.flat_normals(rows)
        pieces["corners"], pieces["coordinates"] = corners, np.eye(dim, dim - 1, -1)
        pieces["share"] = ribbons.signs[owners] / factorial(dim - 1)
        in_space = corners @ self.jacobians(rows).transpose(0, 2, 1)
        return (
            Patches.of(basis, in_space, shifts.reshape(-1, len(basis.nodes), dim)),
            pieces,
            owners,
        )

    def side_signs(self, rows: NDArray, sides: NDArray) -> NDArray[np.float64]:
        """The `Ribbons.signs` for the sides of subfacets that are opposite these corners."""
        own = normals(self.cut.subfacets.corners[rows, :, 1:])
        signs = np.vecdot(own, self.cut.subfacets.normal[rows]) * determinant(self.jacobians(rows))
        return np.where((signs < 0) != ((own.shape[1] == 2) & (sides == 1)), -1.0, 1.0)
