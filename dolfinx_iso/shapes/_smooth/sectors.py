"""The smooth fans of triangles around the vertices, with a first estimate of their normals."""

import numpy as np
from numpy.typing import NDArray

from .._repair.soup import lengths
from .._repair.topology import components
from .facets import Facets, Hinges
from .vectors import dot, largest, sums, unit, without

# A panel that is this much wider than its neighbour is no chord of the same arc.
WIDER = 3.0
# An edge is an arc if the slopes at its ends differ by less than this share of the hinges' angles.
_SYMMETRIC = 0.03


class Sectors:
    """The corners of triangles, grouped where smooth hinges connect them around a vertex.

    Args:
        facets: The triangles.
        hinges: The smooth ones.
        widths: (hinges, 2) those of their panels.

    Attributes:
        of: (n, 3) the sector of each corner.
        count: The number of sectors.
        averaged: (count, 3) means of the facets' normals, weighted so that they are exact where
            the neighbours lie on a sphere, or on two circles or lines that cross at the vertex.
        level: (count, 3) the unit direction in which a wide panel leads away, or else zero. The
            narrow panels beside it are those of a fillet, so the surface goes straight on there.
        is_round: (count,) whether the averaged normals make all edges arcs, as on a sphere.
        excess: (count,) the largest ratio of the widths at a hinge; 1 where it is round.
        guessed: (count, 3) the averaged normals, made perpendicular to `level`.
        kinks: (count,) the largest angle of a hinge.
        rises: (count,) the largest angle times the lesser width, which is eight sags on a circle.
    """

    def __init__(self, facets: Facets, hinges: Hinges, widths: NDArray) -> None:
        links = hinges.corners[:, 0, :2].ravel(), hinges.corners[:, 1, :2].ravel()
        self.of = components(facets.rows.size, *links).reshape(-1, 3)
        self.count = count = int(self.of.max()) + 1
        squares = dot(facets.spans, facets.spans) + facets.noise**2
        weights = (facets.areas[:, None] + facets.noise**2) / (squares * np.roll(squares, 1, 1))
        self.averaged = unit(sums(self.of, weights[..., None] * facets.normals[:, None], count))

        ends = np.stack([self.of, np.roll(self.of, -1, axis=1)], axis=2)
        skews = np.abs(dot(self.averaged[ends].sum(axis=2), unit(facets.spans)))
        is_kinked = hinges.angles != 0
        hinges, widths = hinges.take(is_kinked), widths[is_kinked]
        at, angles = self.of.ravel()[hinges.corners[:, 0, :2]], np.abs(hinges.angles)[:, None]
        ratios = widths.max(axis=1) / widths.min(axis=1)
        self.kinks = largest(at, angles, count)
        self.rises = largest(at, angles * widths.min(axis=1)[:, None], count)
        self.is_round = largest(ends, skews[..., None], count) < _SYMMETRIC * self.kinks
        self.excess = np.maximum(largest(at, ratios[:, None], count) * ~self.is_round, 1)

        # Only a panel that is also wide for the whole sector counts, and not any beside a sliver.
        is_wide = (ratios > WIDER)[:, None] & (angles > self.kinks[at] / 10)
        inward = hinges.inward[np.arange(len(at)), widths.argmax(axis=1)]
        weights = is_wide * ~self.is_round[at] * angles
        level = sums(at, weights[..., None] * inward[:, None], count)
        agrees = lengths(level) > 0.7 * np.bincount(at.ravel(), weights.ravel(), count)
        self.level = unit(level) * agrees[:, None]
        self.guessed = unit(without(self.averaged, self.level))

    def are_tips(self, facets: Facets, angle: float) -> NDArray[np.bool_]:
        """Which sectors have no one normal, like the tip of a cone."""
        slopes = lengths(self.averaged[self.of] - facets.normals[:, None])
        steepest = np.minimum(1.5 * self.kinks, angle) + 1e-3
        return (largest(self.of, slopes, self.count) > steepest) & ~self.is_round
