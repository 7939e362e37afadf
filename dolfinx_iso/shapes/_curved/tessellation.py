"""Flat triangles that know the surfaces and curves which they stand for."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..._base.arrays import NONE, Frozen
from .._repair.duplicates import welded
from .._repair.soup import MAX_TRIANGLES, lengths, normals, size
from .._repair.topology import edge_ends, edge_keys
from .._triangles import Triangles
from .carriers import CarrierKind, Carriers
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
# That of crossings.h.
_PIERCING = np.dtype(
    [("segment", np.int32), ("facet", np.int32), ("x", float, 3), ("depth", float)]
)

# As a share of the size: no file is more accurate, so a smaller sag is not refined.
_LEAST_SAG = 1e-8
# Likewise, how deep triangles must cross to count; and those of two solids, which that would join.
CLEARANCE, _CLEARANCE_OF_SOLIDS = 1e-9, 1e-13
# How often the sag is quartered where triangles cross, and how many triangles that may make.
_UNTANGLINGS, _MOST_GROWTH, _SPARE_FACETS = 10, 4, 50_000
# That ends if it has multiplied their area by more than this.
_WORSE = 1.5
_ON_TRUST = 5  # the steps that need not show progress, as a thin wall comes clear all at once
# How often snags are cleared. Each time halves their number on an edge, or flips what is left.
_UNSNAGGINGS = 12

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
    tangle: Tangle | None = None  # what `untangled` has left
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
        return self._changed_by("refine_edges", MAX_TRIANGLES, limits, np.array([is_new]))

    def _changed_by(
        self, routine: str, count: int, limits: NDArray, *others: NDArray
    ) -> "Tessellation":
        arrays = *self._arrays, limits.astype(float), np.array([_LEAST_SAG * self.size]), *others
        vertices, facets, edges, *_ = routines().call(
            routine, count, arrays, (float, FACET, EDGE, np.int32, float)
        )
        return replace(self, vertices=vertices.reshape(-1, 3), facets=facets, edges=edges)

    def untangled(self) -> "Tessellation":
        """A tessellation that is finer where triangles cross, as in a wall thinner than the sag.

        Its `tangle` tells of those that still do.
        """
        if self.may_cross or not len(self._piercings):
            return replace(self, tangle=None) if self.tangle else self
        most = _MOST_GROWTH * len(self.facets) + _SPARE_FACETS
        # Clearing snags takes few triangles, and is enough between faces with straight lines.
        result = self._unsnagged(most) if self._are_in_fits.all() else self
        if len(result._piercings):
            finer = self._finer_at_crossings(most)
            result = min(finer, finer._unsnagged(most), key=Tessellation._burden)
        return replace(result, tangle=result._tangle() if len(result._piercings) else None)

    def _unsnagged(self, most: int) -> "Tessellation":
        """With vertices opposite the corners that other triangles cut off; see snags.h."""
        result = self
        for _ in range(_UNSNAGGINGS):
            edges = np.unique(result.facets["edges"][result.crossing()])
            edges, surface = edges[result.edges["sag"][edges] > 0], result._surface
            if not len(edges) or len(result.facets) + 2 * len(edges) > most:
                break
            limits = np.full(len(result.facets), np.inf)
            finer = result._changed_by("clear_snags", len(edges), limits, surface.struct, edges)
            if np.array_equal(finer.edges["ends"], result.edges["ends"]):
                break
            result = finer
        return result

    def _finer_at_crossings(self, most: int) -> "Tessellation":
        best = current = self
        for step in range(_UNTANGLINGS):
            if step >= _ON_TRUST and current._burden() > self._burden():
                break
            finer = current.refined(np.where(current._at_fault(), current.sags / 3, np.inf))
            if finer is current or len(finer.facets) > most:
                break
            if finer._crossing_share > _WORSE * self._crossing_share:
                break
            best, current = min(best, finer, key=Tessellation._burden), finer
        return best

    def _at_fault(self) -> NDArray[np.bool_]:
        """(n,) the crossing triangles that come clear if they are refined.

        In a fit of faces that bulge the same way, that is the outer. The inner would follow it.
        """
        edges, pierced, x = (self._piercings[name] for name in ("segment", "facet", "x"))
        one, other = (
            self.carriers.feet(own["carrier"], x, own["guess"])["x"] - x
            for own in self._facets_at(self._piercings)
        )
        is_alike = (np.vecdot(one, other) > 0) & (self.edges["curve"][edges] == NONE)
        is_alike &= self._are_in_fits
        is_outer = lengths(one) > lengths(other)
        return self._beside(edges[~is_alike | is_outer], pierced[~is_alike | ~is_outer])

    def _beside(self, edges: NDArray, facets: NDArray) -> NDArray[np.bool_]:
        """(n,) a mask of some triangles, and of those at some edges."""
        is_given = np.bincount(edges, minlength=len(self.edges)) > 0
        result = np.logical_or.reduce(is_given[self.facets["edges"].T])
        result[facets] = True
        return result

    def _facets_at(self, piercings: NDArray) -> tuple[NDArray, NDArray]:
        """For each piercing, a triangle at its edge, and the one that is pierced."""
        at_edges = np.empty(len(self.edges), dtype=np.intp)
        at_edges[self.facets["edges"]] = np.arange(len(self.facets))[:, None]
        return self.facets[at_edges[piercings["segment"]]], self.facets[piercings["facet"]]

    def _join_solids(self, piercings: NDArray) -> NDArray[np.bool_]:
        """Which piercings are between the free faces of two solids."""
        if self.solids is None:
            return np.zeros(len(piercings), dtype=bool)
        one, other = (self.solids[own["carrier"]] for own in self._facets_at(piercings))
        return (one != other) & (one >= 0) & (other >= 0)

    @property
    def _are_in_fits(self) -> NDArray[np.bool_]:
        """Which piercings are in a gap or an overlap of two solids.

        The others may be in a thin wall, whose volume is accurate only if both sides are fine.
        """
        if self.solids is None:
            return np.zeros(len(self._piercings), dtype=bool)
        one, other = (self.solids[own["carrier"]] for own in self._facets_at(self._piercings))
        return (one == BURIED) | (other == BURIED) | self._join_solids(self._piercings)

    def _burden(self) -> float:
        """Refinement must lower this. Where the true faces cross, it would only slow the cut."""
        return self._crossing_share * len(self.facets)

    @cached_property
    def _crossing_share(self) -> float:
        areas = self._measures
        return float(areas @ self.crossing() / areas.sum())

    @property
    def _measures(self) -> NDArray[np.float64]:
        return lengths(normals(self.vertices[self.facets["vertices"]])) / 2

    def _tangle(self) -> Tangle:
        joins = self._join_solids(self._piercings)
        x = self._piercings["x"][joins == joins.any()]
        middle = np.argmin(lengths(x - np.median(x, axis=0)))  # so that it is no stray one
        return Tangle(x[middle], self._crossing_share, bool(joins.any()))

    def edge_shifts(self, shares: NDArray) -> NDArray[np.float64]:
        """(edges, m, 3) the ways to the true edges, from m shares of the way along each edge."""
        (shifts,) = routines().call("shift_edges", len(shares), (*self._arrays, shares), [float])
        return shifts.reshape(len(self.edges), len(shares), 3)

    def crossing(self) -> NDArray[np.bool_]:
        """(n,) which triangles cross another one."""
        return self._beside(self._piercings["segment"], self._piercings["facet"])

    @cached_property
    def _piercings(self) -> NDArray:
        ends = self.vertices[self.edges["ends"]]
        if self.solids is None:
            return find_piercings(self._surface, ends, CLEARANCE * self.size)
        found = find_piercings(self._surface, ends, _CLEARANCE_OF_SOLIDS * self.size)
        # Rounding alone lets triangles cross that lie in one plane, or have a common vertex.
        (one, other), kinds = self._facets_at(found), self.carriers.rows["kind"]
        own = self.edges["ends"][found["segment"], :, None]
        is_apart = (own != other["vertices"][:, None]).all(axis=(1, 2))
        is_curved = (kinds[[one["carrier"], other["carrier"]]] != CarrierKind.PLANE).any(axis=0)
        is_deep = found["depth"] >= CLEARANCE * self.size
        return found[is_deep | (is_apart & is_curved & self._join_solids(found))]

    @property
    def _surface(self) -> Triangles:
        return Triangles(self.vertices[self.facets["vertices"]], np.arange(len(self.facets)), ())

    @property
    def _arrays(self) -> tuple[NDArray, ...]:
        sizes = np.array([len(self.vertices), len(self.facets), len(self.edges)], dtype=np.int64)
        return *self.carriers.arrays, self.vertices, sizes, self.facets, self.edges


def find_piercings(surface: Triangles, ends: NDArray, clearance: float) -> NDArray:
    """A `_PIERCING` for each triangle that one of (n, 2, 3) segments clearly passes through."""
    arrays = surface.struct, ends, np.array([clearance])
    return routines().call("find_crossings", len(ends), arrays, [_PIERCING])[0]


def _is_between_faces(facets: NDArray, count: int) -> NDArray[np.bool_]:
    """Which of the `count` edges have triangles of several faces, or just one triangle."""
    edges, faces = facets["edges"].ravel(), np.repeat(facets["carrier"], 3)
    some = np.empty(count, dtype=faces.dtype)
    some[edges] = faces
    return (np.bincount(edges, faces != some[edges], count) > 0) | (np.bincount(edges) == 1)
