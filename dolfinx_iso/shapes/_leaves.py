"""The primitives, level sets and surfaces of a shape's expression, as things to project onto.

All points are the columns of (3, n) arrays, where the shape's motions have put them.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._native.routines import Routines
from ._analytic import OFFSET, ORIGIN, RING, distances, moved
from ._curved.triangles import CurvedTriangles
from ._distance import distance
from ._expression import Operation, ShapeNode, Visit
from ._motion import Motion
from ._triangles import Triangles

_STEP = 1e-7  # of finite differences, as a share of the largest coordinate
_NEWTON_STEPS = 8


class Projections(NamedTuple):
    """Points on the faces of a leaf."""

    x: NDArray[np.float64]  # (3, n)
    normals: NDArray[np.float64]  # (3, n) of unit length
    faces: NDArray[np.integer]  # (n,) indices into the leaf's `names`


class ShapeLeaf(Protocol):
    """A solid with faces."""

    names: tuple[str, ...]  # of its faces, without prefixes
    extent: float  # its largest coordinate or radius, or 0 if that is not known
    blur: float  # how far its faces may be from where they are meant to be

    def contains(self, x: NDArray) -> NDArray[np.bool_]:
        """Which points are inside."""

    def clearance(self, x: NDArray, scale: float) -> NDArray[np.float64]:
        """A low estimate of the signed distances. `scale` is the size of the coordinates."""

    def feet(self, x: NDArray, reach: float, scale: float) -> Projections:
        """The projections of points onto the faces that are within reach of them."""


def leaf_of(visit: Visit) -> ShapeLeaf | None:
    """The leaf at a node of an expression, or None if the node is an operation."""
    node, motion, _ = visit
    match node.operation:
        case Operation.PRIMITIVE:
            return _PrimitiveLeaf(moved(node.data.surfaces, motion), node.data.names)
        case Operation.SURFACE:
            return _SurfaceLeaf(node.data, motion)
        case Operation.LEVEL_SET:
            return _LevelSetLeaf(ShapeNode(Operation.MOVE, (node,), motion))
    return None


def nearest_triangles(surface: Triangles, points: NDArray) -> NDArray:
    """For (n, d) points, the nearest triangles, as rows of `Nearest` in nearest.h."""
    dim, sources = surface.dim, ("shapes/triangles.h", "shapes/nearest.h")
    library = Routines(MPI.COMM_SELF, sources, ("nearest_triangles",), {"DIM": dim})
    row = [("triangle", np.int64), ("squared_distance", float)]
    row += [("foot", float, dim), ("normal", float, dim)]  # type: ignore[list-item]
    arrays = surface.struct, points.astype(np.float64)
    return library.call("nearest_triangles", len(points), arrays, [np.dtype(row)])[0]


class _PrimitiveLeaf:
    blur = 0.0

    def __init__(self, rows: NDArray, names: tuple[str, ...]) -> None:
        self._columns, self.names = rows.T, names
        self.extent = float(np.abs([*rows.T[ORIGIN], rows[:, RING], rows[:, OFFSET]]).max())

    def contains(self, x: NDArray) -> NDArray[np.bool_]:
        return self.clearance(x, 0) < 0

    def clearance(self, x: NDArray, scale: float) -> NDArray[np.float64]:
        return distances(self._columns[..., None], x).max(axis=0)

    def feet(self, x: NDArray, reach: float, scale: float) -> Projections:
        faces, points = np.nonzero(np.abs(distances(self._columns[..., None], x)) <= reach)
        return _projected(
            lambda y: distances(self._columns[:, faces], y), x[:, points], faces, scale, 2
        )


class _LevelSetLeaf:
    names: tuple[str, ...] = ("",)
    extent, blur = 0.0, 0.0

    def __init__(self, node: ShapeNode) -> None:
        self._node = node

    def _values(self, x: NDArray) -> NDArray[np.float64]:
        return distance(self._node, x)

    def contains(self, x: NDArray) -> NDArray[np.bool_]:
        return self._values(x) < 0

    def clearance(self, x: NDArray, scale: float) -> NDArray[np.float64]:
        slopes = np.linalg.norm(_gradients(self._values, x, scale), axis=0)
        # Half of Newton's step, as the level set need not be a distance.
        return np.nan_to_num(self._values(x) / slopes / 2, posinf=0, neginf=0)

    def feet(self, x: NDArray, reach: float, scale: float) -> Projections:
        return _projected(self._values, x, np.zeros(x.shape[1], np.intp), scale, _NEWTON_STEPS)


class _SurfaceLeaf:
    def __init__(self, surface: Triangles, motion: Motion) -> None:
        self.blur = 1e-6 * float(np.abs(surface.bounds).max())  # single precision
        if isinstance(surface, CurvedTriangles):
            surface = surface.nearly_true
            self.blur += 3 * surface.sags.max()
        self._surface, self._motion, self.names = surface, motion, surface.names
        self.blur *= motion.scale
        self.extent = motion.scale * np.abs(surface.bounds).max() + np.abs(motion.offset).max()

    def _own(self, x: NDArray) -> NDArray[np.float64]:
        return self._motion.undo(x)[: self._surface.dim].T

    def contains(self, x: NDArray) -> NDArray[np.bool_]:
        return self._surface.windings(self._own(x)) != 0

    def clearance(self, x: NDArray, scale: float) -> NDArray[np.float64]:
        return self._motion.scale * Triangles.distances(self._surface, self._own(x))

    def feet(self, x: NDArray, reach: float, scale: float) -> Projections:
        found, motion = nearest_triangles(self._surface, self._own(x)), self._motion
        found = found[motion.scale**2 * found["squared_distance"] <= reach**2]
        padding = (0, 0), (0, 3 - self._surface.dim)
        feet, normals = (np.pad(found[name], padding) for name in ("foot", "normal"))
        faces = self._surface.faces[found["triangle"]]
        return Projections(motion.apply(feet).T, motion.rotation @ normals.T, faces)


def _gradients(function: Callable, x: NDArray, scale: float) -> NDArray[np.float64]:
    steps = _STEP * scale * np.eye(3)[..., None]
    return np.array([function(x + s) - function(x - s) for s in steps]) / (2 * _STEP * scale)


def _projected(
    function: Callable, x: NDArray, faces: NDArray, scale: float, steps: int
) -> Projections:
    """Newton's method along the gradient. A point where that vanishes stays, with no normal."""
    for _ in range(steps):
        gradients = _gradients(function, x, scale)
        slopes = np.linalg.norm(gradients, axis=0)
        normals = np.nan_to_num(gradients / slopes, posinf=0, neginf=0)
        x = x - np.nan_to_num(function(x) / slopes, posinf=0, neginf=0) * normals
    return Projections(x, normals, faces)
