"""A closed surface of triangles, ready to be searched. In 2D they are segments."""

from collections.abc import Hashable, Mapping
from copy import copy
from typing import NamedTuple, Self

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import NONE
from .._native.routines import Routines
from ._motion import REST, Motion

NEAR = np.iinfo(np.int32).min

_NAMES = ("build_boxes", "wind_around", "signed_distances", "least_of_balls")


class Alias(NamedTuple):
    """A further name that selects a face, and maybe other faces too."""

    name: str
    is_listed: bool  # whether `Shape.faces` has it


type Aliases = Mapping[str, tuple[Alias, ...]]  # by the name of their face
NO_ALIASES: Aliases = {}


class Triangles:
    """A closed surface of triangles, with a hierarchy of boxes to search it.

    Inside is what the surface winds around, so bodies may overlap, and a surface cross itself.

    Args:
        corners: (n, d, d) the triangles' corners, anticlockwise seen from outside. A segment has
            the inside on its left. Triangles without area are allowed.
        faces: (n,) the face that each triangle belongs to.
        names: The name of each face.
        aliases: The further names that some of the faces have.
        is_simple: Whether it is known to wind just once or not at all around each point.
    """

    is_curved = False  # whether the triangles only approximate the true faces
    metres: float | None = None  # its unit of length, if its file tells that

    def __init__(
        self,
        corners: NDArray[np.float64],
        faces: NDArray,
        names: tuple[str, ...],
        aliases: Aliases = NO_ALIASES,
        is_simple: bool = False,
    ) -> None:
        self.is_simple = is_simple
        self.dim, self.names, self.aliases = corners.shape[1], names, aliases
        self._library = Routines(MPI.COMM_SELF, ("shapes/triangles.h",), _NAMES, {"DIM": self.dim})
        self.faces = faces.astype(np.int32)
        self._arrange(corners)

    def _arrange(self, corners: NDArray) -> NDArray[np.int64]:
        """Build the hierarchy, and put the triangles in its order. Returns their former rows."""
        corners = np.ascontiguousarray(corners, dtype=np.float64)
        order, self._boxes = self._library.call(
            "build_boxes", len(corners), [corners], (np.int64, np.float64)
        )
        self.corners, self.faces = corners.take(order, axis=0), self.faces[order]
        return order

    def nudged(self, corners: NDArray) -> Self:
        """The surface with its corners moved by about their rounding error."""
        result = copy(self)
        result._arrange(corners)
        return result

    @property
    def bounds(self) -> NDArray[np.float64]:
        """(2, d) the lowest and the highest coordinates."""
        return self._boxes[: 2 * self.dim].reshape(2, self.dim)

    @property
    def sags(self) -> NDArray[np.float64]:
        """(n,) how far each triangle is from its true face."""
        return np.zeros(len(self.faces))

    @property
    def assembly(self) -> Hashable:
        """A key that the solids of one file share, if they were moved together."""
        return self

    @property
    def struct(self) -> NDArray[np.uintp]:
        """The `Surface` of triangles.h. It is valid for as long as this object lives."""
        addresses = [array.ctypes.data for array in (self.corners, self._boxes, self.faces)]
        return np.array([len(self.faces), *addresses, self.is_simple], dtype=np.uintp)

    def moved(self, motion: Motion) -> "Triangles":
        """The surface after a motion."""
        if motion is REST:
            return self
        corners = motion.apply_alike(self.corners)
        return Triangles(corners, self.faces, self.names, self.aliases, self.is_simple)

    def outline(self, motion: Motion) -> NDArray[np.float64]:
        """(n, 3) points with the same box around them as the true faces have after a motion."""
        return motion.apply(np.pad(self.corners.reshape(-1, self.dim), ((0, 0), (0, 3 - self.dim))))

    def feet(self, triangles: NDArray, sides: NDArray, x: NDArray) -> tuple[NDArray, NDArray]:
        """The nearest points to (n, d) points on the true faces of triangles, extended at will.

        Where `sides` is not NONE, a point goes to the true edge that is opposite that corner, if
        the face may have a kink there.

        Returns:
            The (n, d) points, and (n, d, d) projections onto the directions that leave the face
            or the edge there.
        """
        corners, on_side = self.corners[triangles], sides != NONE
        ends = corners[
            np.arange(len(x))[:, None], (sides[:, None] + np.arange(1, self.dim)) % self.dim
        ]
        spans = corners[:, 1:] - corners[:, :1]
        spans[on_side] = (ends - ends[:, :1])[on_side]
        across = np.eye(self.dim) - np.linalg.pinv(spans) @ spans
        return x - np.einsum("nab,nb->na", across, x - ends[:, 0]), across

    def windings(self, points: NDArray, radii: NDArray | float = 0.0) -> NDArray[np.int32]:
        """The winding numbers around (n, d) points; NEAR if the surface is within their radii."""
        reach = np.broadcast_to(np.float64(radii), len(points))
        arrays = self.struct, points.astype(np.float64), reach
        return self._library.call("wind_around", len(points), arrays, [np.int32])[0]

    def least_near(self, centres: NDArray, radii: NDArray, values: NDArray) -> NDArray[np.float64]:
        """(n,) for each triangle, the least value of the balls that reach it; else infinity."""
        arrays = self.struct, centres, radii, values
        return self._library.call("least_of_balls", len(radii), arrays, [float])[0]

    def distances(self, points: NDArray) -> NDArray[np.float64]:
        """The distances of (n, d) points from the nearest triangle, negative inside."""
        arrays = self.struct, points.astype(np.float64)
        return self._library.call("signed_distances", len(points), arrays, [np.float64])[0]
