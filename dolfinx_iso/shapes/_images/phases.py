"""The part of an image that is one material, as a level set and as a closed surface of triangles.

Both are made only when a geometry asks for them, as only that knows whether the image is periodic.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._motion import REST, Motion
from .._triangles import Triangles
from .distance import smooth_distance
from .fitting import onto_zero_set
from .frame import VoxelFrame, Wraps
from .grid import Grid
from .net import Boundaries, Net
from .relaxation import relaxed
from .resolution import has_clearance

# The layers of voxels by which a periodic image is continued before it is smoothed.
_CONTINUED = 10


class Phase(ABC):
    """Some voxels of an image. Called on (3, n) points, it gives about their signed distance.

    Attributes:
        frame: Where the voxels lie.
        pieces: What the user wants done if the domain falls into pieces.
        is_binary: Whether the image has no grey values that tell where the boundary is.
    """

    is_binary = True

    def __init__(self, frame: VoxelFrame, pieces: str | None) -> None:
        self.frame, self.pieces = frame, pieces
        self._surfaces: dict[Wraps, Triangles] = {}

    def __call__(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.triangles((False,) * self.frame.dim).distances(x[: self.frame.dim].T)

    @property
    @abstractmethod
    def mask(self) -> NDArray[np.bool_]:
        """Which voxels it has."""

    def has_triangles(self, wraps: Wraps) -> bool:
        """Whether most of the work for `triangles` is done."""
        return wraps in self._surfaces

    def triangles(self, wraps: Wraps) -> Triangles:
        """Its boundary, which closes a voxel beyond the frame."""
        if wraps not in self._surfaces:
            corners = self.frame.positions(self._outward(wraps))
            if np.linalg.det(self.frame.steps) < 0:
                corners = corners[:, ::-1]
            self._surfaces[wraps] = Triangles(
                corners, np.zeros(len(corners)), ("",), is_simple=True
            )
        return self._surfaces[wraps]

    @abstractmethod
    def _outward(self, wraps: Wraps) -> NDArray[np.float64]:
        """(n, d, d) the corners of its triangles, as fractional indices."""


class Thresholded(Phase):
    """The voxels above a threshold, whose boundary is the zero set of a spline.

    Args:
        inside: Which voxels these are, in C order.
        grey: The image, or None if that has just two values.
        threshold: The value on the boundary.
    """

    def __init__(
        self,
        frame: VoxelFrame,
        pieces: str | None,
        inside: NDArray[np.bool_],
        grey: NDArray | None,
        threshold: float,
    ) -> None:
        super().__init__(frame, pieces)
        self._inside, self._grey, self._threshold = inside, grey, threshold
        self._splines: dict[Wraps, SmoothDistance] = {}
        self.is_binary = grey is None

    def __call__(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.level_set((False,) * self.frame.dim)(x)

    @property
    def mask(self) -> NDArray[np.bool_]:
        return self._inside

    def level_set(self, wraps: Wraps) -> "SmoothDistance":
        """The spline."""
        if wraps not in self._splines:
            # A 2D image is a single layer.
            more, spacing = 3 - self.frame.dim, self.frame.spacing
            widths = [(0, 0)] * more + [(_CONTINUED * w,) * 2 for w in wraps]

            def continued(values: NDArray) -> NDArray:
                values = values[(None,) * more]
                return np.pad(values, widths, mode="wrap") if any(wraps) else values

            grid = smooth_distance(
                continued(self._inside),
                None if self._grey is None else continued(self._grey),
                self._threshold,
                np.append(np.ones(more), spacing / spacing.min()),
            )
            for axis in (more + np.flatnonzero(wraps)).tolist():
                grid.repeat_within(axis, _CONTINUED)
            self._splines[wraps] = SmoothDistance(self.frame, wraps, grid)
        return self._splines[wraps]

    def is_wider_than(self, radius: float, wraps: Wraps) -> bool:
        """Whether a ball of this radius can roll along the boundary, on both of its sides."""
        spacing = self.frame.spacing
        distance, unit = self.level_set(wraps).at_indices, spacing.min()
        return has_clearance(self._inside, wraps, distance, spacing / unit, radius / unit)

    def _outward(self, wraps: Wraps) -> NDArray[np.float64]:
        # Labelled so, an image and its complement get the very same triangles.
        first = self._inside.flat[0]
        net = Net((self._inside ^ first).view(np.int8), wraps)
        shifts = onto_zero_set(net, self.level_set(wraps).at_indices)
        return _around(net.closed(shifts), [int(not first)])


class SmoothDistance(NamedTuple):
    """The spline of a `Thresholded` image, as a function of (3, n) points."""

    frame: VoxelFrame
    wraps: Wraps
    grid: Grid

    def __call__(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.frame.spacing.min() * self.at_indices(self.frame.indices(x))

    def at_indices(self, indices: NDArray) -> NDArray[np.float64]:
        """The values at (n, d) fractional indices, in units of the shortest step."""
        points = np.zeros((len(indices), 3))
        points[:, 3 - self.frame.dim :] = indices
        for axis in np.flatnonzero(self.wraps):
            column = points[:, 3 - self.frame.dim + axis]
            column[:] = column % self.frame.sizes[axis] + _CONTINUED
        return self.grid.at(points)


class Segmentation:
    """An image of labels from 0 on, with one net for all of them."""

    def __init__(self, labels: NDArray) -> None:
        self.labels = labels
        self.nets: dict[Wraps, tuple[Boundaries, NDArray, NDArray]] = {}

    def around(self, chosen: Sequence[int], wraps: Wraps) -> NDArray[np.float64]:
        """(n, d, d) the outward triangles of the union of some labels, as fractional indices."""
        if wraps not in self.nets:
            net = Net(self.labels, wraps)
            whole = net.closed(relaxed(net))
            # An image of grains has thousands of labels, which cannot each search all triangles.
            order, count = (
                np.argsort(whole.sides.ravel(), kind="stable"),
                int(self.labels.max()) + 1,
            )
            starts = np.searchsorted(whole.sides.ravel()[order], np.arange(count + 1))
            self.nets[wraps] = whole, order // 2, starts
        whole, rows, starts = self.nets[wraps]
        own = np.concatenate([rows[starts[label] : starts[label + 1]] for label in chosen])
        return _around(Boundaries(whole.corners[own], whole.sides[own]), chosen)


class Labelled(Phase):
    """The voxels that have one of some labels."""

    def __init__(
        self, frame: VoxelFrame, pieces: str | None, image: Segmentation, chosen: Sequence[int]
    ) -> None:
        super().__init__(frame, pieces)
        self._image, self._chosen = image, chosen

    @property
    def mask(self) -> NDArray[np.bool_]:
        return np.isin(self._image.labels, self._chosen)

    def has_triangles(self, wraps: Wraps) -> bool:
        return wraps in self._image.nets

    def _outward(self, wraps: Wraps) -> NDArray[np.float64]:
        return self._image.around(self._chosen, wraps)


class PlacedPhase(NamedTuple):
    """A phase after a motion, as a level set."""

    phase: Phase
    motion: Motion

    def __call__(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.phase(x if self.motion is REST else self.motion.undo(x))


def _around(boundaries: Boundaries, chosen: Sequence[int]) -> NDArray[np.float64]:
    """The corners of the triangles that bound some labels, turned outwards."""
    behind, ahead = np.isin(boundaries.sides, chosen).T
    corners = boundaries.corners
    return np.concatenate([corners[behind & ~ahead], corners[ahead & ~behind, ::-1]])
