"""The curved surfaces of two dimensions: straight segments, and the curves that they stand for."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..._base.patches import PatchBasis
from .._motion import Motion
from .._repair.soup import lengths
from .tessellation import Tessellation
from .triangles import CurvedTriangles

SEGMENT = np.dtype([("vertices", np.int32, 2), ("carrier", np.int32), ("guess", float, 2)])

# As in three dimensions: the least sag over the size, and the largest over a segment's length.
_LEAST_SAG, _STEEP = 1e-8, 0.075
_OUTLINE_STEPS = 32


class Polyline(Tessellation):
    """Segments in the plane z = 0. Its facets are `SEGMENT`s on curves, and it has no edges."""

    @cached_property
    def sags(self) -> NDArray[np.float64]:
        # Two points show a segment that is bent like an S too. On an arc they have 0.84 of the sag.
        sags = lengths(self.shifts(self.facets, np.array([0.3, 0.7]))).max(axis=1) / 0.84
        return sags * (sags > 8 * self.carriers.accuracy)

    @property
    def radii(self) -> NDArray[np.float64]:
        return 1 / np.maximum(8 * self.sags / self._lengths**2, 1 / self.size)

    def refined(self, limits: NDArray | float, is_new: bool = False) -> "Polyline":
        result, limits = self, np.broadcast_to(limits, len(self.facets))
        while True:
            most = np.minimum(limits, _STEEP * result._lengths)
            rows = np.flatnonzero(result.sags > np.maximum(most, _LEAST_SAG * self.size))
            if not len(rows):
                return result
            result, limits = result._halved(rows), np.append(limits, limits[rows])

    def shifts(self, facets: NDArray, shares: NDArray) -> NDArray[np.float64]:
        """(n, m, 3) the ways to the curves, from m shares of the way along some segments."""
        x = np.column_stack([1 - shares, shares]) @ self.vertices[facets["vertices"]]
        feet = self._feet(np.repeat(facets, len(shares)), x.reshape(-1, 3))
        return feet["x"].reshape(x.shape) - x

    def _halved(self, rows: NDArray) -> "Polyline":
        """The polyline with some segments cut in two. Their second halves come last."""
        whole = self.facets[rows]
        middles = self._feet(whole, self.vertices[whole["vertices"]].mean(axis=1))["x"]
        vertices, facets = np.vstack([self.vertices, middles]), np.append(self.facets, whole)
        halves = np.stack([rows, len(self.facets) + np.arange(len(rows))])
        facets["vertices"][halves, [[1], [0]]] = len(self.vertices) + np.arange(len(rows))
        new = facets[halves.ravel()]
        feet = self._feet(new, vertices[new["vertices"]].mean(axis=1))
        facets["guess"][halves.ravel()] = feet["parameters"]
        return replace(self, vertices=vertices, facets=facets)

    def _feet(self, facets: NDArray, x: NDArray) -> NDArray:
        return self.carriers.feet(facets["carrier"], x, facets["guess"])

    @property
    def _lengths(self) -> NDArray[np.float64]:
        start, end = self.vertices[self.facets["vertices"].T]
        return lengths(end - start)


class CurvedSegments(CurvedTriangles):
    """The segments of a polyline that bound one shape, after a motion."""

    tessellation: Polyline

    def outline(self, motion: Motion) -> NDArray[np.float64]:
        shares, facets = np.linspace(0, 1, _OUTLINE_STEPS + 1), self._facets
        x = np.column_stack([1 - shares, shares]) @ self.tessellation.vertices[facets["vertices"]]
        is_bent = self.sags > 0
        x[is_bent, 1:-1] += self.tessellation.shifts(facets[is_bent], shares[1:-1])
        return motion.apply(self.motion.apply(x.reshape(-1, 3)))

    def shifts(self, basis: PatchBasis, triangles: NDArray) -> NDArray[np.float64]:
        facets = self._facets[triangles]
        facets["vertices"] = self._in_order("vertices")[triangles]
        shifts = self.tessellation.shifts(facets, basis.nodes[:, 1])
        shifts[:, :2] = 0
        return shifts @ (self.motion.scale * self.motion.rotation[:2].T)

    def feet(self, triangles: NDArray, sides: NDArray, x: NDArray) -> tuple[NDArray, NDArray]:
        facets, x = self._facets[triangles], self.motion.undo(_in_space(x).T).T
        feet = self.tessellation.carriers.feet(facets["carrier"], x, facets["guess"])
        tangents = feet["direction"] @ self.motion.rotation[:2].T
        across = np.eye(2) - tangents[:, :, None] * tangents[:, None]
        return self.motion.apply(feet["x"])[:, :2], across


def _in_space(x: NDArray) -> NDArray[np.float64]:
    return np.insert(x, 2, 0, axis=-1)
