"""Calls the C code that replaces the many pieces in a cell by a few Lagrange cells."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._active.mesh import ActiveMesh
from .._base.cells import cell_corners
from .._native.routines import Routines
from .lagrange import Lagrange

_HEADERS = ("points", "soups", "stitching", "polygons", "triangulation")
_SOURCES = (
    *(f"_output/c/{name}.h" for name in _HEADERS),
    "_output/c/merge.c",
    "_output/c/groups.c",
)
_POINT = np.dtype([("group", np.int32), ("source", np.int32), ("x", float, 3), ("foot", float, 3)])

# In cell sizes, how far the merged cells may be from the pieces.
_TOLERANCE = 1 / 200


class Triangles(NamedTuple):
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
    rows: NDArray  # as `Parts.simplices`


class Pins(NamedTuple):
    """Points at which the triangles of their group are divided, if they lie on an outline."""

    ranges: NDArray[np.int32]  # (n, 2) the first pin of each group, and their number
    x: NDArray[np.float64]  # (pins, 3) in space, before Θ_h curves the cell


class Merged(NamedTuple):
    """Lagrange cells in n groups. Cells share points only within a group, and not over a crease."""

    groups: NDArray[np.int32]  # (p,) the group of each point
    coordinates: NDArray[np.float64]  # (p, 3) on the reference cell
    sources: NDArray[np.int32]  # (p,) the nearest triangle of its group; in a volume, on request
    feet: NDArray[np.float64]  # (p, 3) the nearest point of that triangle
    connectivity: NDArray[np.int32]  # (cells, m) the point at each node


def merge(
    active: ActiveMesh,
    cells: NDArray,
    element: Lagrange,
    triangles: Triangles,
    volumes: Tetrahedra | None = None,
    pins: Pins | None = None,
) -> Merged:
    """Merge each group of triangles, or else the volume that it bounds in its cell. Collective."""
    nothing = np.zeros_like(triangles.ranges), np.empty(0)
    derivatives, weights = element.jacobian_rule()
    settings = element.degree, element.dim + 1, len(element.nodes), len(weights), False
    arrays = [
        cell_corners(active.mesh, cells),
        *triangles,
        *(volumes or nothing),
        np.array(settings, dtype=np.int64),
        np.array(_TOLERANCE),
        np.rint(element.nodes * element.degree) / element.degree,  # with exact zeros
        derivatives,
        weights,
        *(pins or nothing),
    ]
    routines = Routines(active.mesh.comm, _SOURCES, ("merge_pieces",), {})
    rows = [_POINT, np.dtype(np.int32), np.dtype(np.uint8)]
    points, connectivity, _ = routines.call("merge_pieces", len(cells), arrays, rows)
    columns = (points[name] for name in ("group", "x", "source", "foot"))
    return Merged(*columns, connectivity.reshape(-1, len(element.nodes)))
