"""Finds the triangles of a tessellation that cross each other."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import NONE
from .._repair.soup import lengths, normals
from .._triangles import Triangles
from .carriers import CarrierKind
from .native import routines
from .tessellation import BURIED, Tangle, Tessellation

# The layout of crossings.h.
_PIERCING = np.dtype(
    [("segment", np.int32), ("facet", np.int32), ("x", float, 3), ("depth", float)]
)
# As a share of the size, how deep triangles must cross to count; and those of two solids, which
# that would join.
_DEPTH, _DEPTH_OF_SOLIDS = 1e-9, 1e-13


class Crossings:
    """The places at which an edge of a tessellation passes through one of its triangles."""

    def __init__(self, tessellation: Tessellation) -> None:
        self.tessellation = tessellation
        self._corners = tessellation.vertices[tessellation.facets["vertices"]]

    @staticmethod
    def of(tessellation: Tessellation) -> "Crossings":
        """Those of triangles, or in two dimensions of segments."""
        is_polyline = tessellation.facets["vertices"].shape[1] == 2
        return (_SegmentCrossings if is_polyline else Crossings)(tessellation)

    def __bool__(self) -> bool:
        return len(self._piercings) > 0

    @cached_property
    def share(self) -> float:
        """The crossing triangles' share of the whole area."""
        areas = self._measures()
        return float(areas @ self._facets() / areas.sum())

    @cached_property
    def surface(self) -> Triangles:
        """The triangles, ready to be searched. Their `faces` are their rows among the facets."""
        return Triangles(self._corners, np.arange(len(self._corners)), ())

    def bent_edges(self) -> NDArray[np.int32]:
        """The edges of the crossing triangles that have a sag."""
        edges = np.unique(self.tessellation.facets["edges"][self._facets()])
        return edges[self.tessellation.edges["sag"][edges] > 0]

    def at_fault(self) -> NDArray[np.bool_]:
        """(n,) the crossing triangles that come clear if they are refined.

        In a fit of faces that bulge the same way, that is the outer. The inner would follow it.
        """
        edges, pierced, x = (self._piercings[name] for name in ("segment", "facet", "x"))
        one, other = (
            self.tessellation.carriers.feet(own["carrier"], x, own["guess"])["x"] - x
            for own in self._facets_at(self._piercings)
        )
        is_alike = (np.vecdot(one, other) > 0) & (self.tessellation.edges["curve"][edges] == NONE)
        is_alike &= self.are_in_fits()
        is_outer = lengths(one) > lengths(other)
        return self._beside(edges[~is_alike | is_outer], pierced[~is_alike | ~is_outer])

    def are_in_fits(self) -> NDArray[np.bool_]:
        """Which piercings are in a gap or an overlap of two solids.

        The others may be in a thin wall, whose volume is accurate only if both sides are fine.
        """
        if (solids := self.tessellation.solids) is None:
            return np.zeros(len(self._piercings), dtype=bool)
        one, other = (solids[own["carrier"]] for own in self._facets_at(self._piercings))
        return (one == BURIED) | (other == BURIED) | self._join_solids(self._piercings)

    def tangle(self) -> Tangle | None:
        """What the user needs to know of them, if there are any."""
        if not self:
            return None
        joins = self._join_solids(self._piercings)
        x = self._piercings["x"][joins == joins.any()]
        middle = np.argmin(lengths(x - np.median(x, axis=0)))  # so that it is no stray one
        return Tangle(x[middle], self.share, bool(joins.any()))

    @cached_property
    def _piercings(self) -> NDArray:
        whole = self.tessellation
        ends = whole.vertices[whole.edges["ends"]]
        if whole.solids is None:
            return _find_piercings(self.surface, ends, _DEPTH * whole.size)
        found = _find_piercings(self.surface, ends, _DEPTH_OF_SOLIDS * whole.size)
        # Rounding alone lets triangles cross that lie in one plane, or have a common vertex.
        (one, other), kinds = self._facets_at(found), whole.carriers.rows["kind"]
        own = whole.edges["ends"][found["segment"], :, None]
        is_apart = (own != other["vertices"][:, None]).all(axis=(1, 2))
        is_curved = (kinds[[one["carrier"], other["carrier"]]] != CarrierKind.PLANE).any(axis=0)
        is_deep = found["depth"] >= _DEPTH * whole.size
        return found[is_deep | (is_apart & is_curved & self._join_solids(found))]

    def _facets(self) -> NDArray[np.bool_]:
        """(n,) which triangles cross another one."""
        return self._beside(self._piercings["segment"], self._piercings["facet"])

    def _measures(self) -> NDArray[np.float64]:
        return lengths(normals(self._corners))

    def _beside(self, edges: NDArray, facets: NDArray) -> NDArray[np.bool_]:
        """(n,) a mask of some triangles, and of those at some edges."""
        is_given = np.bincount(edges, minlength=len(self.tessellation.edges)) > 0
        result = np.logical_or.reduce(is_given[self.tessellation.facets["edges"].T])
        result[facets] = True
        return result

    def _facets_at(self, piercings: NDArray) -> tuple[NDArray, NDArray]:
        """For each piercing, a triangle at its edge, and the one that is pierced."""
        facets = self.tessellation.facets
        at_edges = np.empty(len(self.tessellation.edges), dtype=np.intp)
        at_edges[facets["edges"]] = np.arange(len(facets))[:, None]
        return facets[at_edges[piercings["segment"]]], facets[piercings["facet"]]

    def _join_solids(self, piercings: NDArray) -> NDArray[np.bool_]:
        """Which piercings are between the free faces of two solids."""
        if (solids := self.tessellation.solids) is None:
            return np.zeros(len(piercings), dtype=bool)
        one, other = (solids[own["carrier"]] for own in self._facets_at(piercings))
        return (one != other) & (one >= 0) & (other >= 0)


class _SegmentCrossings(Crossings):
    """The same for the segments of a polyline."""

    def bent_edges(self) -> NDArray[np.int32]:
        return np.empty(0, dtype=np.int32)

    def at_fault(self) -> NDArray[np.bool_]:
        return self._facets()

    @cached_property
    def _piercings(self) -> NDArray:
        # The search is in space, among upright triangles that meet the plane z = 0 in the segments.
        start, end = self._corners.swapaxes(0, 1)
        rise = self._measures()[:, None] * (0, 0, 1)
        walls = Triangles(np.stack([start - rise, start + rise, end], 1), np.arange(len(end)), ())
        return _find_piercings(walls, self._corners, _DEPTH * self.tessellation.size)

    def _facets(self) -> NDArray[np.bool_]:
        return np.bincount(self._piercings["segment"], minlength=len(self._corners)) > 0

    def _measures(self) -> NDArray[np.float64]:
        return lengths(self._corners[:, 1] - self._corners[:, 0])


def _find_piercings(surface: Triangles, ends: NDArray, depth: float) -> NDArray:
    """A `_PIERCING` for each triangle that one of (n, 2, 3) segments clearly passes through."""
    arrays = surface.struct, ends, np.array([depth])
    return routines().call("find_crossings", len(ends), arrays, [_PIERCING])[0]
