"""Sets to integrate over: what the geometry hands to the compiler."""

from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import consecutive_ranges, expand_ranges
from .._base.cells import Simplex
from .pieces import Pieces
from .rules import Rule, simplex_rule


class Support(StrEnum):
    """The kind of set that a kernel works on."""

    VOLUME = "volume"
    INTERFACE = "interface"
    EXTERIOR_FACET = "exterior_facet"
    INTERIOR_FACET = "interior_facet"
    PATCH = "patch"  # both cells of an interior facet
    POINTS = "points"  # values, not an integral
    BOUNDARY_POINTS = "boundary_points"  # values at points that have a normal each

    @property
    def is_integral(self) -> bool:
        """Whether the values at the points are weighted and summed."""
        return self not in (Support.POINTS, Support.BOUNDARY_POINTS)

    @property
    def sides(self) -> int:
        """How many cells the integrand sees."""
        return 2 if self in (Support.INTERIOR_FACET, Support.PATCH) else 1

    @property
    def has_normal(self) -> bool:
        """Whether the set has codimension one."""
        return self not in (Support.VOLUME, Support.PATCH, Support.POINTS)

    @property
    def integral_type(self) -> str:
        """The name of the DOLFINx integral that visits the set."""
        if self.sides == 2:
            return "interior_facet"
        return "exterior_facet" if self is Support.EXTERIOR_FACET else "cell"


class Region(NamedTuple):
    """Where to integrate, and in which cells to evaluate the basis there.

    The n entities carry the basis, and may repeat. Each is handed some pieces, which it may share
    with others: simplices of any dimension, or single points with their weights. The pieces are
    given in the reference coordinates of the entity's first cell, whatever its type. They need not
    lie in that cell, as its polynomials extend beyond it, and their measures may be negative.
    """

    entities: NDArray[np.int32]  # (n, 1) cells, (n, 2) with a local facet, or (n, 4) two such pairs
    ranges: NDArray[np.int32]  # (n, 2) the first piece and the number of pieces of each entity
    corners: NDArray[np.float64]  # (pieces, corners, d) in reference coordinates
    measures: NDArray[np.float64]  # (pieces,) their reference lengths, areas, volumes or weights
    # Only for an interface, and for pieces of facets that do not lie on them.
    normals: NDArray[np.float64] | None = None  # (pieces, d) unit normals on the reference cell
    across: NDArray[np.int32] | None = None  # (n,) the part beyond, in a multipart cell; else NONE

    @classmethod
    def of_cells(cls, cell: Simplex, entities: NDArray[np.int32]) -> "Region":
        """The region that integrates over the whole first cell of each row of `entities`."""
        count = len(cell.simplices)
        ranges = np.tile(np.array([0, count], dtype=np.int32), (len(entities), 1))
        return cls(entities, ranges, cell.simplices, np.full(count, cell.volume / count))

    @classmethod
    def of_pieces(cls, entities: NDArray, pieces: Pieces) -> "Region":
        """The region in which piece i lies in the entity `entities[pieces.parent[i]]`.

        Equal rows of `entities` must be consecutive, and are merged into one.
        """
        first = np.ones(len(entities), dtype=bool)
        first[1:] = (entities[1:] != entities[:-1]).any(axis=1)
        counts = np.bincount((np.cumsum(first) - 1)[pieces.parent], minlength=first.sum())
        entities, corners = entities[first].astype(np.int32), pieces.vertices[..., 1:].copy()
        return cls(entities, consecutive_ranges(counts), corners, pieces.measure).select(counts > 0)

    def rule(self, degree: int, scheme: str = "default") -> Rule:
        """The quadrature rule to place on each piece. A point is its own rule."""
        return simplex_rule(self.corners.shape[1] - 1, degree, scheme)

    def joined(self, other: "Region") -> "Region":
        """The union with a region of the same kind: both have normals, or neither."""
        shift = np.array([len(self.measures), 0], dtype=np.int32)
        pairs: Iterator[tuple] = zip(self, other._replace(ranges=other.ranges + shift), strict=True)
        return Region._make(None if pair[0] is None else np.concatenate(pair) for pair in pairs)

    def replaced_by(self, other: "Region") -> list["Region"]:
        """Use the pieces of `other`, such as a cheaper rule, in the cells that both regions have.

        Returns two regions: this one without those cells, and `other` restricted to them.
        """
        # On an interface, a cell is there once for each part beyond it.
        own, theirs = (
            r.entities[:, 0] + (0 if r.across is None else r.across.astype(np.int64) << 32)
            for r in (self, other)
        )
        return [self.select(~np.isin(own, theirs)), other.select(np.isin(theirs, own))]

    def compact(self) -> "Region":
        """The region without the pieces that no entity uses."""
        rows, ranges = expand_ranges(*self.ranges.T)[1], consecutive_ranges(self.ranges[:, 1])
        normals = None if self.normals is None else self.normals[rows]
        own = self.corners[rows], self.measures[rows], normals
        return Region(self.entities, ranges, *own, self.across)

    def select(self, mask: NDArray[np.bool_]) -> "Region":
        """The region restricted to a mask of its entities."""
        across = None if self.across is None else self.across[mask]
        return self._replace(entities=self.entities[mask], ranges=self.ranges[mask], across=across)
