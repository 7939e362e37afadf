"""A closed surface of triangles, ready to be searched. In 2D they are segments."""

from collections.abc import Mapping
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._native.routines import Routines
from ._motion import REST, Motion

NEAR = np.iinfo(np.int32).min

_NAMES = ("build_boxes", "wind_around", "signed_distances")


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
    """

    is_curved = False  # whether the triangles only approximate the true faces

    def __init__(
        self,
        corners: NDArray[np.float64],
        faces: NDArray,
        names: tuple[str, ...],
        aliases: Aliases = NO_ALIASES,
    ) -> None:
        self.dim, self.names, self.aliases = corners.shape[1], names, aliases
        self._library = Routines(MPI.COMM_SELF, ("shapes/triangles.h",), _NAMES, {"DIM": self.dim})
        corners = np.ascontiguousarray(corners, dtype=np.float64)
        order, self._boxes = self._library.call(
            "build_boxes", len(corners), [corners], (np.int64, np.float64)
        )
        self.corners, self.faces = corners.take(order, axis=0), faces[order].astype(np.int32)

    @property
    def bounds(self) -> NDArray[np.float64]:
        """(2, d) the lowest and the highest coordinates."""
        return self._boxes[: 2 * self.dim].reshape(2, self.dim)

    @property
    def sags(self) -> NDArray[np.float64]:
        """(n,) how far each triangle is from its true face."""
        return np.zeros(len(self.faces))

    @property
    def struct(self) -> NDArray[np.uintp]:
        """The `Surface` of triangles.h. It is valid for as long as this object lives."""
        addresses = [array.ctypes.data for array in (self.corners, self._boxes, self.faces)]
        return np.array([len(self.faces), *addresses], dtype=np.uintp)

    def moved(self, motion: Motion) -> "Triangles":
        """The surface after a motion."""
        if motion is REST:
            return self
        # Term by term, so that equal corners have equal images wherever they are in the array.
        matrix, dim = motion.scale * motion.rotation, self.dim
        images = sum(self.corners[..., [a]] * matrix[:dim, a] for a in range(dim))
        return Triangles(images + motion.offset[:dim], self.faces, self.names, self.aliases)

    def windings(self, points: NDArray, radii: NDArray | float = 0.0) -> NDArray[np.int32]:
        """The winding numbers around (n, d) points; NEAR if the surface is within their radii."""
        reach = np.broadcast_to(np.float64(radii), len(points))
        arrays = self.struct, points.astype(np.float64), reach
        return self._library.call("wind_around", len(points), arrays, [np.int32])[0]

    def distances(self, points: NDArray) -> NDArray[np.float64]:
        """The distances of (n, d) points from the nearest triangle, negative inside."""
        arrays = self.struct, points.astype(np.float64)
        return self._library.call("signed_distances", len(points), arrays, [np.float64])[0]
