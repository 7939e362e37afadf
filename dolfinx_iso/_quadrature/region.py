"""Sets to integrate over: what the geometry hands to the compiler."""

from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Support(StrEnum):
    """The kind of set that a kernel works on."""

    VOLUME = "volume"
    INTERFACE = "interface"
    EXTERIOR_FACET = "exterior_facet"
    INTERIOR_FACET = "interior_facet"
    PATCH = "patch"  # both cells of an interior facet
    POINTS = "points"  # values, not an integral
    BOUNDARY_POINTS = "boundary_points"  # the same, with a normal at each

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
    """A set to integrate over, as simplicial pieces in the cells of a mesh.

    Attributes:
        entities: As DOLFINx lists them: (n, 1) cells, (n, 2) cells with a local facet, or (n, 4)
            two such pairs. They may repeat.
        ranges: (n, 2) first piece and number of pieces of each entity. Entities may share pieces.
        vertices: (pieces, corners, d + 1) barycentric coordinates in the entity's first cell.
        measures: (pieces,) sizes on the reference cell.
        normals: (pieces, d) unit normals on the reference cell, for an interface. Within an
            entity, it is fastest if pieces with equal normals follow each other.
        across: (n,) for an interface, the part beyond it if the cell has several such; else -1.
    """

    entities: NDArray[np.int32]
    ranges: NDArray[np.int32]
    vertices: NDArray[np.float64]
    measures: NDArray[np.float64]
    normals: NDArray[np.float64] | None = None
    across: NDArray[np.int32] | None = None

    def joined(self, other: "Region") -> "Region":
        """The union with a region of the same kind: both have normals, or neither."""
        shift = np.array([len(self.measures), 0], dtype=np.int32)
        pairs: Iterator[tuple] = zip(self, other._replace(ranges=other.ranges + shift), strict=True)
        return Region._make(None if pair[0] is None else np.concatenate(pair) for pair in pairs)

    def select(self, mask: NDArray[np.bool_]) -> "Region":
        """The part on some of the entities."""
        across = None if self.across is None else self.across[mask]
        return self._replace(entities=self.entities[mask], ranges=self.ranges[mask], across=across)
