"""Calls the C code that replaces the many pieces in a cell by a few Lagrange cells."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._active.mesh import ActiveMesh
from .._base.cells import cell_corners
from .bending import REACH
from .lagrange import Lagrange
from .native import routines

_POINT = np.dtype([("group", np.int32), ("source", np.int32), ("x", float, 3)])

# In cell sizes, how far the merged cells may be from the pieces. Pieces that are yet to be bent are
# themselves further than the first from the true faces, and their kinks are not worth keeping.
_TOLERANCE, _BENT_TOLERANCE = 1 / 200, 1 / 100


class TriangleGroups(NamedTuple):
    """Flat triangles in n groups, each group in one cell. They are chosen from a table."""

    ranges: NDArray[np.int32]  # (n, 2) the first triangle of each group, and their number
    rows: NDArray[np.intp]  # (t,) the row of each in the table
    is_reversed: NDArray[np.bool_]  # (t,) whether its normal in the table points inwards
    labels: NDArray[np.int32]  # (t,) not negative; the borders between labels are kept
    corners: NDArray[np.float64]  # (rows, 3, 4) barycentric
    normals: NDArray[np.float64]  # (rows, 3) on the reference cell


class Tetrahedra(NamedTuple):
    """The pieces of n volumes, each volume in one cell."""

    ranges: NDArray[np.int32]  # (n, 2) the first piece of each volume, and their number
    corners: NDArray[np.float64]  # (pieces, 4, 4) barycentric


class Pins(NamedTuple):
    """Points at which the triangles of their group are divided, if they lie on an outline."""

    ranges: NDArray[np.int32]  # (n, 2) the first pin of each group, and their number
    x: NDArray[np.float64]  # (pins, 3) in space, before Θ_h curves the cell


class Merged(NamedTuple):
    """Lagrange cells in n groups. Cells share points only within a group, and not over a crease."""

    groups: NDArray[np.integer]  # (p,) the group of each point
    coordinates: NDArray[np.float64]  # (p, 3) on the reference cell
    sources: NDArray[np.int32]  # (p,) on a surface, the triangle that each lies on
    connectivity: NDArray[np.integer]  # (cells, m) the point at each node

    def joined(self, *others: "Merged") -> "Merged":
        """These cells, followed by the others."""
        groups, coordinates, sources, connectivity = zip(self, *others, strict=True)
        firsts = np.cumsum([0, *map(len, groups[:-1])])
        numbers = [own + first for own, first in zip(connectivity, firsts, strict=True)]
        return Merged._make(map(np.concatenate, (groups, coordinates, sources, numbers)))


def merge(
    active: ActiveMesh,
    cells: NDArray,
    element: Lagrange,
    triangles: TriangleGroups,
    volumes: Tetrahedra | None = None,
    pins: Pins | None = None,
    shifts: NDArray | None = None,
) -> Merged:
    """Merge each group of triangles, or else the volume that it bounds in its cell. Collective.

    `shifts` has the `quadratic_shifts` of a volume's triangles, if they are to be bent. The cells
    stay on the flat triangles, but are chosen so that bending is unlikely to fold them.
    """
    nothing: tuple[NDArray, ...] = np.zeros_like(triangles.ranges), np.empty(0)
    derivatives, weights = element.jacobian_rule()
    settings = element.degree, element.dim + 1, len(element.nodes), len(weights), shifts is not None
    arrays: list[NDArray] = [
        cell_corners(active.mesh, cells),
        *triangles,
        *(volumes or nothing),
        *(pins or nothing),
        np.empty(0) if shifts is None else shifts,
        np.array(settings, dtype=np.int64),
        np.array([_BENT_TOLERANCE if active.geometry.bends else _TOLERANCE, REACH]),
        np.rint(element.nodes * element.degree) / element.degree,  # with exact zeros
        derivatives,
        weights,
    ]
    rows = [_POINT, np.dtype(np.int32), np.dtype(np.uint8)]
    points, numbers, _ = routines(active.mesh.comm).call("merge_pieces", len(cells), arrays, rows)
    connectivity = numbers.reshape(-1, len(element.nodes))
    return Merged(points["group"], points["x"], points["source"], connectivity)
