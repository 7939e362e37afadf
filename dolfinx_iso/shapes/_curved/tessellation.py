"""Flat triangles that know the surfaces and curves which they stand for."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..._base.arrays import NONE, Frozen
from .._repair.duplicates import welded
from .._repair.soup import MAX_TRIANGLES, lengths, size
from .._repair.topology import begins, edge_ends, edge_keys
from .carriers import Carriers
from .native import routines

# The layouts of edges.h. Edge i of a facet is opposite its vertex i.
FACET = np.dtype(
    [("vertices", np.int32, 3), ("edges", np.int32, 3), ("carrier", np.int32), ("guess", float, 2)],
    align=True,
)
EDGE = np.dtype(
    [
        ("ends", np.int32, 2),
        ("curve", np.int32),
        ("side", np.int32),
        ("guess", float, 2),
        ("sag", float),
    ],
    align=True,
)

# As a share of the size: no file is more accurate, so a smaller sag is not refined.
_LEAST_SAG = 1e-8

# In place of a face's solid: it is between two, or it is that of one and within another.
SHARED, BURIED = -1, -2


class Segments(NamedTuple):
    """The n straight lines that stand for the edges between faces."""

    middles: NDArray[np.float64]  # (n, 3)
    curves: NDArray[np.intp]  # (n,) the carrier of each
    guesses: NDArray[np.float64]  # (n,) its parameter near the middle


class Tangle(NamedTuple):
    """Triangles that cross each other."""

    place: NDArray[np.float64]  # (3,) a point where two of them do
    share: float  # of the whole area
    joins_solids: bool = False  # whether those two bound solids that are apart there


@dataclass(frozen=True, eq=False)
class Tessellation(Frozen):
    """The triangles of some faces. Each face is a carrier of its own, and they are numbered first.

    Faces that meet share their vertices and edges, and more than two may meet at an edge.
    """

    carriers: Carriers
    vertices: NDArray[np.float64]  # (m, 3)
    facets: NDArray  # a `FACET` for each triangle
    edges: NDArray  # an `EDGE` for each edge
    flat_sag: float  # the largest sag that is allowed where the triangles are not bent afterwards
    may_cross: bool = False  # whether the true faces do, as those of bodies that overlap
    tangle: Tangle | None = None  # what untangling has left
    # In an assembly, the solid of each face: its number, or else SHARED or BURIED.
    solids: NDArray[np.intp] | None = None

    @classmethod
    def of(
        cls,
        carriers: Carriers,
        corners: NDArray,
        faces: NDArray,
        guesses: NDArray,
        segments: Segments,
        flat_sag: float,
    ) -> "Tessellation":
        """Join loose triangles, whose common corners are equal.

        Args:
            carriers: The surfaces of the faces, and then the curves of the `segments`.
            corners: (n, 3, 3) those of the triangles. None has the same corner twice.
            faces: (n,) the carrier of each triangle.
            guesses: (n, 2) that carrier's parameters near the triangle's centre.
            segments: Those sides of the triangles that lie on a curve.
            flat_sag: See the attribute.
        """
        vertices, rows = welded(corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3))
        keys, sides = np.unique(
            edge_keys(rows[:, [1, 2, 0]], rows[:, [2, 0, 1]]), return_inverse=True
        )
        facets, edges = np.zeros(len(rows), FACET), np.zeros(len(keys), EDGE)
        facets["vertices"], facets["edges"] = rows, sides.reshape(-1, 3)
        facets["carrier"], facets["guess"] = faces, guesses
        edges["ends"], edges["curve"] = edge_ends(keys), NONE
        start, end = vertices[edges["ends"].T]
        if len(segments.middles):
            gaps, nearest = KDTree(segments.middles).query((start + end) / 2)
            # Closing a gap may have moved the ends a little.
            is_on = (gaps <= 1e-3 * lengths(end - start)) & _is_between_faces(facets, len(edges))
            edges["curve"][is_on] = segments.curves[nearest[is_on]]
            edges["guess"][is_on, 0] = segments.guesses[nearest[is_on]]
        edges = _with_own_chords(facets, edges)
        carriers = carriers.on_sheets(np.repeat(faces, 3), corners.reshape(-1, 3))
        return cls(carriers, vertices, facets, edges, flat_sag).refined(np.inf, is_new=True)

    @cached_property
    def size(self) -> float:
        """The diagonal of the box around the vertices."""
        return size(self.vertices)

    @cached_property
    def sags(self) -> NDArray[np.float64]:
        """(n,) how far each triangle's edges are from the true ones, at most."""
        return np.maximum.reduce(self.edges["sag"][self.facets["edges"].T])

    @property
    def radii(self) -> NDArray[np.float64]:
        """(n,) the least radius of each triangle's true edges, but no more than the size."""
        start, end = self.vertices[self.edges["ends"].T]
        curvatures = 8 * self.edges["sag"] / np.maximum(lengths(end - start) ** 2, 1e-300)
        return 1 / np.maximum(np.maximum.reduce(curvatures[self.facets["edges"].T]), 1 / self.size)

    def refined(self, limits: NDArray | float, is_new: bool = False) -> "Tessellation":
        """A tessellation with no more sag than `limits`, which has a value for each triangle.

        It is this one if that will do. With `is_new`, the sags are measured first.
        """
        least, limits = _LEAST_SAG * self.size, np.broadcast_to(limits, len(self.facets))
        if not is_new and (self.sags <= np.maximum(limits, least)).all():
            return self
        return self.changed_by("refine_edges", MAX_TRIANGLES, limits, np.array([is_new]))

    def changed_by(
        self, routine: str, count: int, limits: NDArray, *others: NDArray
    ) -> "Tessellation":
        """The result of a C routine that splits and flips edges, given the limits of the sags."""
        arrays = *self._arrays, limits.astype(float), np.array([_LEAST_SAG * self.size]), *others
        vertices, facets, edges, *_ = routines().call(
            routine, count, arrays, (float, FACET, EDGE, np.int32, float)
        )
        return replace(self, vertices=vertices.reshape(-1, 3), facets=facets, edges=edges)

    def edge_shifts(self, shares: NDArray) -> NDArray[np.float64]:
        """(edges, m, 3) the ways to the true edges, from m shares of the way along each edge."""
        (shifts,) = routines().call("shift_edges", len(shares), (*self._arrays, shares), [float])
        return shifts.reshape(len(self.edges), len(shares), 3)

    @property
    def _arrays(self) -> tuple[NDArray, ...]:
        sizes = np.array([len(self.vertices), len(self.facets), len(self.edges)], dtype=np.int64)
        return *self.carriers.arrays, self.vertices, sizes, self.facets, self.edges


def _with_own_chords(facets: NDArray, edges: NDArray) -> NDArray:
    """The edges, with a copy for each face of those that lie within several. Changes `facets`.

    Two faces that meet in a knife edge may both have a chord between the same two of its vertices.
    """
    sides, faces = facets["edges"].ravel().astype(np.int64), np.repeat(facets["carrier"], 3)
    pairs, numbers, counts = np.unique(sides << 32 | faces, return_inverse=True, return_counts=True)
    owners = pairs >> 32
    is_copied = (counts == 2) & (edges["curve"][owners] == NONE) & ~begins(owners)
    renumbered = np.where(is_copied, len(edges) + np.cumsum(is_copied) - 1, owners)
    facets["edges"] = renumbered[numbers].reshape(-1, 3)
    return np.concatenate([edges, edges[owners[is_copied]]])


def _is_between_faces(facets: NDArray, count: int) -> NDArray[np.bool_]:
    """Which of the `count` edges have triangles of several faces, or just one triangle."""
    edges, faces = facets["edges"].ravel(), np.repeat(facets["carrier"], 3)
    some = np.empty(count, dtype=faces.dtype)
    some[edges] = faces
    return (np.bincount(edges, faces != some[edges], count) > 0) | (np.bincount(edges) == 1)
