"""The flat triangles of a file: their edges, the planar panels that they form, and the hinges."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._repair.soup import lengths, normals
from .._repair.topology import Sides, begins, components, edge_ends
from .vectors import dot, largest, sums, unit

# In multiples of the noise: how far a panel's corners may miss its plane, and the height below
# which a triangle has no normal of its own.
_PLANAR, _NEEDLE = 3, 10
# In radians: a panel's outline goes straight on where it turns by less.
_STRAIGHT = 0.01


class Hinges(NamedTuple):
    """The n edges at which just two triangles meet. Columns are for the one and the other."""

    edges: NDArray[np.intp]  # (n,)
    facets: NDArray[np.intp]  # (n, 2)
    corners: NDArray[np.intp]  # (n, 2, 3) as 3 × facet + i: at the edge's two ends, and opposite
    inward: NDArray[np.float64]  # (n, 2, 3) unit vectors in the triangles, away from the edge
    angles: NDArray[np.float64]  # (n,) between the normals; positive where the surface is convex

    def take(self, rows: NDArray) -> "Hinges":
        """The hinges in some rows."""
        return Hinges._make(column[rows] for column in self)


class Facets:
    """Oriented triangles. Side i of a triangle runs from its corner i to the next.

    Args:
        vertices: (m, 3) coordinates.
        rows: (n, 3) the vertices of each triangle.
        noise: How far rounding may have moved a vertex.

    Attributes:
        ends: (edges, 2) the vertices of each edge.
        edges: (n, 3) the edge of each side.
        is_reversed: (n, 3) whether the side runs from its edge's second end to the first.
        spans: (n, 3, 3) the vector along each side.
        areas: (n,) those of the triangles.
        panels: (n,) the panel of each triangle, which is a connected set in one plane.
        normals: (n, 3) the unit normal of each triangle's panel.
        centres: (panels, 3) the centroids of the panels.
    """

    def __init__(self, vertices: NDArray, rows: NDArray, noise: float) -> None:
        self.vertices, self.rows, self.noise = vertices, rows, noise
        sides, x = Sides(rows), vertices[rows]
        is_first, numbers = begins(sides.key), 3 * sides.facet + sides.corner
        self.ends, self.edges = edge_ends(sides.key[is_first]), np.empty(rows.shape, dtype=np.intp)
        self.edges.ravel()[numbers] = np.cumsum(is_first) - 1
        self.is_reversed = rows != self.ends[self.edges, 0]
        self.spans, vectors = np.roll(x, -1, axis=1) - x, normals(x)
        self.areas, self.normals = lengths(vectors) / 2, unit(vectors)

        pairs = sides.pairs[sides.direction[sides.pairs] != sides.direction[sides.pairs + 1]]
        self._pairs = numbers[pairs[:, None] + np.arange(2)]
        self.panels = self._panels(x, vectors)
        count = int(self.panels.max()) + 1
        self.normals = unit(sums(self.panels, vectors, count))[self.panels]
        self.centres = self._means(self.panels, x.mean(axis=1))

    def hinges(self) -> Hinges:
        """The edges at which the surface may be smooth."""
        facets, own = np.divmod(self._pairs, 3)
        corners = 3 * facets[..., None] + (own[..., None] + np.array([[0, 1, 2], [1, 0, 2]])) % 3
        normal = self.normals[facets]
        inward = unit(np.cross(normal, self.spans[facets, own]))
        angles = np.arctan2(-dot(normal[:, 0], inward[:, 1]), dot(normal[:, 0], normal[:, 1]))
        angles[self.panels[facets[:, 0]] == self.panels[facets[:, 1]]] = 0
        return Hinges(self.edges[facets[:, 0], own[:, 0]], facets, corners, inward, angles)

    def widths(self, hinges: Hinges) -> NDArray[np.float64]:
        """(n, 2) how far the panels reach from their hinges, as rectangles of equal inertia."""
        arms = self.vertices[self.rows] - self.centres[self.panels, None]
        arms = np.concatenate([arms, arms.sum(axis=1, keepdims=True)], axis=1)
        inertia = self._means(self.panels, arms.transpose(0, 2, 1) @ arms)
        squares = [
            np.einsum("na,nab,nb->n", inward, inertia[self.panels[facets]], inward)
            for facets, inward in zip(hinges.facets.T, hinges.inward.swapaxes(0, 1), strict=True)
        ]
        return np.sqrt(np.maximum(np.column_stack(squares), self.noise**2))

    def are_between(self, labels: NDArray) -> NDArray[np.bool_]:
        """Which edges have triangles with different labels."""
        edges, labels = self.edges.ravel(), np.repeat(labels, 3)
        some = np.empty(len(self.ends), dtype=labels.dtype)
        some[edges] = labels
        return np.bincount(edges, labels != some[edges]) > 0

    def are_polygons(self) -> NDArray[np.bool_]:
        """Which panels have more than four corners, which no facet of a curved face has."""
        directions = unit(self.spans)
        angles = np.arccos(-dot(directions, np.roll(directions, 1, axis=1)).clip(-1, 1))
        keys, inverse = np.unique(
            (self.panels[:, None] * len(self.vertices) + self.rows).ravel(), return_inverse=True
        )
        totals = np.bincount(inverse, angles.ravel())
        is_corner = np.abs(np.abs(totals - 1.5 * np.pi) - np.pi / 2) > _STRAIGHT
        return np.bincount(keys // len(self.vertices), is_corner) > 4

    def _panels(self, x: NDArray, vectors: NDArray) -> NDArray[np.int64]:
        count, (facets, own) = len(x), np.divmod(self._pairs, 3)
        sizes = lengths(self.spans)
        heights = 2 * self.areas / sizes.max(axis=1)
        kinks = lengths(self.normals[facets[:, 0]] - self.normals[facets[:, 1]])
        is_needle = (heights < _NEEDLE * self.noise)[facets]
        is_joined = kinks * heights[facets].min(axis=1) <= _PLANAR * self.noise
        # A needle belongs to its neighbour across the longest side, and must not join two planes.
        is_joined &= ~is_needle.any(axis=1) | (kinks < _STRAIGHT)
        is_joined |= (is_needle & (own == sizes.argmax(axis=1)[facets])).any(axis=1)
        panels = components(count, *facets[is_joined].T)

        # Kinks that are each lost in the noise may add up, on a finely divided curved face.
        normal = unit(sums(panels, vectors, count))[panels]
        arms = x - self._means(panels, x.mean(axis=1))[panels, None]
        misses = largest(panels, np.abs(dot(arms, normal[:, None])).max(axis=1), count)
        is_joined &= misses[panels[facets[:, 0]]] <= _NEEDLE * self.noise
        return components(count, *facets[is_joined].T)

    def _means(self, panels: NDArray, values: NDArray) -> NDArray[np.float64]:
        weights = self.areas + 1e-6 * self.noise**2
        weights = weights / np.bincount(panels, weights)[panels]
        return sums(panels, (values.T * weights).T, panels.max() + 1)
