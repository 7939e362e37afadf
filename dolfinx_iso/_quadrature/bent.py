"""Rules on flat pieces that polynomials have bent, and in the lenses between the two."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import consecutive_ranges
from .._base.matrices import determinant, inverse
from .._base.patches import PatchBasis
from .._native.routines import Routines
from .region import Region
from .rules import MAX_QUADRATURE_DEGREE, simplex_rule

# A patch is close to flat, and departs from that mostly by a quadratic.
_EXTRA_DEGREE = 2
_IN_PLANE = 1e-11  # a shift that leaves a plane by less than this share of the patch's size
_PIECES_AT_ONCE = 50_000
PATCH_SOURCES = "_native/simd.h", "_quadrature/patches.h"


class Patches(NamedTuple):
    """m flat triangles (in 2D, segments), each with a polynomial that shifts its points.

    All vectors are in the space of the straight cells.
    """

    basis: PatchBasis
    spans: NDArray[np.float64]  # (m, d - 1, d) from the first corner to the others; maybe parallel
    coefficients: NDArray[np.float64]  # (m, monomials, d) of the shift

    @classmethod
    def of(cls, basis: PatchBasis, corners: NDArray, shifts: NDArray) -> "Patches":
        """The patches with (m, d, d) flat corners, and (m, nodes, d) shifts at their nodes."""
        return cls(basis, corners[:, 1:] - corners[:, :1], basis.to_monomials @ shifts)

    def joined(self, other: "Patches") -> "Patches":
        """These patches, followed by those of `other`."""
        return Patches(self.basis, *map(np.concatenate, zip(self[1:], other[1:], strict=True)))

    def shifts(self, rows: NDArray, points: NDArray) -> NDArray:
        """(n, m, d) shifts at (n, m, d) barycentric points of n patches."""
        return self.basis.monomials(points) @ self.coefficients[rows]


@cache
def piece_row(dim: int) -> np.dtype:
    """The type of a bent piece, as in bent.c.

    A piece is a part of a `patch`, in the cell of an `entity`. Its flat `corners` are on the
    reference cell, and have `coordinates` in the patch. Its `share` is its measure in those
    coordinates, negative if the patch's own normal points inwards. `normal` is in space, and
    points roughly outwards.
    """
    fields: list[tuple] = [("patch", np.int32), ("entity", np.int32)]
    fields += [("corners", float, (dim, dim)), ("coordinates", float, (dim, dim - 1))]
    return np.dtype([*fields, ("share", float), ("normal", float, dim)], align=True)


class BentPieces(NamedTuple):
    """Bent pieces of the boundary of a set, in n entities."""

    comm: MPI.Comm
    patches: Patches
    pieces: NDArray  # of `piece_row`, ordered by entity
    entities: NDArray[np.int32]  # as in a `Region`
    jacobians: NDArray[np.float64]  # (n, d, d) those of their straight cells

    def select(self, mask: NDArray[np.bool_]) -> "BentPieces":
        """The pieces of the entities in a mask."""
        pieces = self.pieces[mask[self.pieces["entity"]]]
        pieces["entity"] = (np.cumsum(mask) - 1)[pieces["entity"]]
        own = self.entities[mask], self.jacobians[mask]
        return BentPieces(self.comm, self.patches, pieces, *own)

    def with_lenses(self) -> "BentPieces":
        """Those pieces that are bent out of their planes."""
        _, spans, coefficients = self.patches
        own = (
            spans[:, 0, ::-1] * (1, -1)
            if spans.shape[2] == 2
            else np.cross(*spans.transpose(1, 0, 2))
        )
        heights = np.abs(coefficients @ own[..., None]).sum(axis=(1, 2))
        sizes = np.linalg.norm(own, axis=1) * np.abs(spans).max(axis=(1, 2))
        is_flat = heights < _IN_PLANE * sizes
        # A ribbon starts from a line.
        is_flat &= np.linalg.norm(own, axis=1) > 1e-9 * np.abs(spans).max(axis=(1, 2)) ** len(
            spans.T[0]
        )
        return self._replace(pieces=self.pieces[~is_flat[self.pieces["patch"]]])

    def batches(self) -> Iterator["BentPieces"]:
        """The entities in a few groups, equally many on all ranks. Collective."""
        count = self.comm.allreduce(len(self.pieces), op=MPI.MAX) // _PIECES_AT_ONCE + 1
        starts = np.searchsorted(self.pieces["entity"], np.arange(len(self.entities)))
        for batch in range(count):
            yield self.select(starts * count // (len(self.pieces) + 1) == batch)

    def surface(self, degree: int, scheme: str = "default") -> Region:
        """Points with normals on the bent pieces, for integrands of a degree. Collective."""
        return self._points(degree, scheme, 0)

    def lenses(self, degree: int, scheme: str, sign: int) -> Region:
        """Points in the volume that bending adds (sign 1) or removes (sign -1). Collective."""
        return self._points(degree, scheme, sign)

    def _points(self, degree: int, scheme: str, sign: int) -> Region:
        (basis, spans, coefficients), dim = self.patches, self.jacobians.shape[1]
        if dim == 2:  # on a line, an exact rule has few points
            degree = (degree + 2) * basis.degree - 1
        else:
            degree = max(degree + _EXTRA_DEGREE, basis.degree)
        rule = simplex_rule(dim - 1, min(degree, MAX_QUADRATURE_DEGREE), scheme)
        matrices = np.hstack([self.jacobians, inverse(self.jacobians)]).reshape(-1, 2 * dim * dim)
        frames = np.column_stack([matrices, np.abs(determinant(self.jacobians))])
        sizes = np.array([len(frames), basis.degree, len(basis.nodes), len(rule.weights)], np.int64)
        arrays = self.pieces, frames, spans, coefficients, basis.exponents.astype(np.int32), sizes
        sources = *PATCH_SOURCES, "_quadrature/bent.c"
        library, padding = (
            Routines(self.comm, sources, ("bent_rule",), {"DIM": dim}),
            (0, -len(rule.weights) % 8),
        )
        padded = np.pad(rule.points.T, ((0, 0), padding), "edge"), np.pad(rule.weights, padding)
        counts, points, weights, normals = library.call(
            "bent_rule",
            len(self.pieces),
            (*arrays, *padded, np.array([sign], dtype=np.int64)),
            (np.int32, float, float, float),
        )
        ranges, points = consecutive_ranges(counts), points.reshape(-1, 1, dim)
        own = None if sign else normals.reshape(-1, dim)
        return Region(self.entities, ranges, points, weights, own)
