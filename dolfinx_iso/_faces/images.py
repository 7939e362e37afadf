"""Chooses for each image of a shape whether its level set or its triangles cut a background.

A level set is cut only by its values at the vertices, and then curved. That has the full order, but
only if the cells are smaller than all features. Triangles keep each feature on any cells.
"""

from collections import defaultdict
from collections.abc import Sequence
from math import ceil, log
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._parallel import FreeMemory, collective_errors, warn
from ..shapes._images.frame import Wraps
from ..shapes._images.phases import Labelled, Phase, PlacedPhase, Segmentation, Thresholded
from ..shapes._program import Program
from ..shapes._triangles import Triangles
from .face import AHEAD, BEHIND, CROSSED, Face, enclosing_balls

# By the degree: the least radius of a feature in cells, for 0.3% in volume and area.
_RADII = {1: 12.0, 2: 2.5, 3: 2.0}
_LEAST_RADIUS = 4  # in voxels; below it, the spline and the triangles differ too much
_MARGIN = 0.501  # in voxels
# A little less than it takes to make a net of the voxels' faces, and to cut by its triangles.
_BYTES_PER_FACE, _BYTES_PER_TRIANGLE = {2: 200, 3: 700}, {2: 300, 3: 2200}
TOO_DETAILED = "The boundary of the image"
_REACH = 1.25  # in voxels: how far a boundary can be from the centres on both of its sides


def with_images_chosen(
    program: Program, background: Background, degree: int, keeps_level_sets: bool = False
) -> Program:
    """The program, with triangles or periodic level sets where its images need them. Collective.

    With `keeps_level_sets`, only labels get triangles.
    """
    images, chosen, boxes = program.images, dict[int, Any](), {}
    if not images or program.dim != background.dim:
        return program
    with collective_errors(background.comm):
        joined = {} if keeps_level_sets else _joined_masks(images)
    for number, image in images.items():
        phase, wraps = joined.get(number, image.phase), _wraps(image, background)
        if (margins := _margins(image, background) * wraps).any():
            boxes[number] = phase.frame.box(margins)
        is_smooth = isinstance(phase, Thresholded) and (
            keeps_level_sets or _is_resolved(phase, image, wraps, background, degree)
        )
        if not is_smooth and (triangles := _triangles(phase, image, wraps, background)):
            chosen[number] = triangles
        elif isinstance(phase, Thresholded) and any(wraps):
            chosen[number] = phase.level_set(wraps)
    return program.with_images(chosen, boxes) if chosen else program


def _triangles(
    phase: Phase, image: PlacedPhase, wraps: Wraps, background: Background
) -> Triangles | None:
    """A phase's net. If it cannot fit, a level set has to do, with a warning. Collective."""
    comm, dim, faces = background.comm, background.dim, 0
    if not phase.has_triangles(wraps):  # each rank makes all of them
        faces = int(sum(np.count_nonzero(np.diff(phase.mask, axis=axis)) for axis in range(dim)))
    if (demand := FreeMemory(comm).demand(faces * _BYTES_PER_FACE[dim])).fits:
        with collective_errors(comm):
            triangles = phase.triangles(wraps)
        x = image.motion.apply_alike(triangles.corners[:, :1])[:, 0]
        own = np.hstack([background.x[:, :dim], -background.x[:, :dim]]).max(0, initial=-np.inf)
        comm.Allreduce(MPI.IN_PLACE, own, op=MPI.MAX)
        count = int(np.count_nonzero((np.hstack([x, -x]) <= own).all(axis=1)))
        if (demand := FreeMemory(comm).demand(count * _BYTES_PER_TRIANGLE[dim] / comm.size)).fits:
            return triangles
    message = f"{TOO_DETAILED} would need {demand}. Crop the image, bin it, or smooth its noise."
    if not isinstance(phase, Thresholded):
        raise ValueError(message)
    warn(comm, f"{message} It is cut without its details that are finer than the cells.")
    return None


def _margins(image: PlacedPhase, background: Background) -> NDArray[np.float64]:
    """For each axis, by how many voxels an image's box must grow to have no face in the background.

    That is zero where it would be over half a voxel, as the net goes no further.
    """
    frame, corners = image.phase.frame, background.lower + np.outer([0, 1], background.periods)
    ends = frame.indices(image.motion.undo(np.pad(corners.T, ((0, 3 - corners.shape[1]), (0, 0)))))
    return np.where(np.abs(ends.min(axis=0) + 0.5) < _MARGIN, _MARGIN, 0.0)


def _wraps(image: PlacedPhase, background: Background) -> Wraps:
    return image.phase.frame.wraps(image.motion, background.periods[: background.dim])


def _is_resolved(
    phase: Thresholded, image: PlacedPhase, wraps: Wraps, background: Background, degree: int
) -> bool:
    """Whether all cells near an image's boundary are far smaller than its features. Collective."""
    comm, scale, voxel = background.comm, image.motion.scale, phase.frame.spacing.max()
    with collective_errors(comm):
        level_set = phase.level_set(wraps)
    centres, radii = enclosing_balls(*background.boxes)
    points = image.motion.undo(np.pad(centres, ((0, 3 - len(centres)), (0, 0))))
    is_near = np.abs(level_set(points)) < radii / scale + 2 * voxel
    size = comm.allreduce(radii[is_near].max(initial=0), op=MPI.MAX) * 2 / background.dim**0.5
    # Rounding, which the partition may change, must not decide.
    radius = float(f"{_RADII[min(degree, 3)] * size / scale:.6g}")
    least = _LEAST_RADIUS * voxel
    # Small balls go first, as a large one may reach beyond the image, where nothing is in its way.
    balls = np.geomspace(least, max(radius, least), 1 + max(ceil(log(radius / least or 1, 3)), 0))
    return comm.bcast(comm.rank or all(phase.is_wider_than(each, wraps) for each in balls))


def _joined_masks(images: dict[int, PlacedPhase]) -> dict[int, Phase]:
    """Masks of one frame that share some boundary, as labels of one image, so that they fit."""
    groups = defaultdict(list)
    for number, (phase, motion) in images.items():
        if isinstance(phase, Thresholded) and phase.is_binary:
            groups[phase.frame.key, np.hstack([np.ravel(a) for a in motion]).tobytes()].append(
                number
            )
    result: dict[int, Phase] = {}
    for numbers in groups.values():
        phases = [images[number].phase for number in numbers]
        if len(phases) > 1 and _do_touch([phase.mask for phase in phases]):
            result |= zip(numbers, _as_labels(phases), strict=True)
    return result


def _do_touch(masks: Sequence[NDArray]) -> bool:
    """Whether some masks have a face in common. Two that fill the image fit as they are."""
    if len(masks) == 2 and (masks[0] != masks[1]).all():
        return False
    for axis in range(masks[0].ndim):
        seen = np.diff(masks[0], axis=axis)
        for mask in masks[1:]:
            if ((own := np.diff(mask, axis=axis)) & seen).any():
                return True
            seen |= own
    return False


def _as_labels(phases: Sequence[Phase]) -> list[Phase]:
    """The same phases, with a label for each combination of them that a voxel has."""
    labels = np.zeros(phases[0].frame.sizes, dtype=np.int32)
    for phase in phases:
        labels = 2 * labels + phase.mask
        labels = (np.cumsum(np.bincount(labels.ravel()) > 0, dtype=np.int32) - 1)[labels]
    image = Segmentation(labels)
    return [Labelled(p.frame, p.pieces, image, np.unique(labels[p.mask]).tolist()) for p in phases]


class VoxelBounds(Face):
    """An image without a background, of which only the sides of balls are known."""

    def __init__(self, image: PlacedPhase) -> None:
        self._frame, self._motion, mask = image.phase.frame, image.motion, image.phase.mask
        axes = range(mask.ndim)
        used = [np.flatnonzero(mask.any(axis=tuple(set(axes) - {axis}))) for axis in axes]
        self._low, self._high = np.array([(own[0], own[-1] + 1) for own in used]).T
        # The number of its voxels below each corner, within the box around them.
        self._sums = np.pad(
            mask[tuple(map(slice, self._low, self._high))].astype(np.uint32), (1, 0)
        )
        for axis in axes:
            np.cumsum(self._sums, axis=axis, out=self._sums)

    def sides_of_balls(self, members: NDArray, centres: NDArray, radii: NDArray) -> NDArray:
        frame = self._frame
        middles = frame.indices(self._motion.undo(np.pad(centres, ((0, 3 - len(centres)), (0, 0)))))
        rates = np.linalg.norm(np.linalg.inv(frame.steps), axis=1) / self._motion.scale
        reach = radii[:, None] * rates + _REACH
        first = np.ceil(middles - reach).clip(0, np.array(frame.sizes) - 1).astype(np.intp)
        end = (np.floor(middles + reach) + 1).clip(1, frame.sizes).astype(np.intp)
        ends = np.array([first, end]).clip(self._low, self._high) - self._low
        counts = np.zeros(len(radii), dtype=np.int64)
        for corner in np.ndindex((2,) * frame.dim):
            own = self._sums[tuple(ends[side, :, axis] for axis, side in enumerate(corner))]
            counts += (-1) ** (frame.dim - sum(corner)) * own.astype(np.int64)
        return np.select(
            [counts == 0, counts == (end - first).prod(axis=1)], [AHEAD, BEHIND], CROSSED
        )
