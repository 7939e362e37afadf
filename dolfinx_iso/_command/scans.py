"""Reads an image as the flags say, and makes the shapes of the phases that they choose."""

from argparse import Namespace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..shapes import Shape, image, labels
from ..shapes._images.frame import VoxelFrame, framed, has_two_values
from ..shapes._images.labels import numbered
from ..shapes._images.read_image import opened
from .progress import in_brackets, say

IMAGE_FLAGS = "threshold", "phase", "crop", "spacing", "shape", "dtype", "series"
_LISTED = 12


class ScanPhases(NamedTuple):
    """The chosen phases of an image."""

    solids: dict[str, Shape]  # by label if they have materials; else one with the name ""
    chosen: tuple[str, ...]  # their labels
    mask: NDArray[np.bool_]  # their voxels, in the frame
    numbers: NDArray  # for each voxel, the place of its label in `shares`
    frame: VoxelFrame
    shares: dict[str, float]  # of the voxels, for all labels
    metres: float | None  # the unit of length, if the file tells it

    def are_in(self, solid: str, voxels: NDArray) -> NDArray[np.bool_]:
        """Which of the voxels with (d, n) indices belong to one of the `solids`."""
        if not solid:
            return self.mask[tuple(voxels)]
        return self.numbers[tuple(voxels)] == list(self.shares).index(solid)


def read_phases(options: Namespace, in_own_axes: bool = False) -> ScanPhases:
    """Read the image. With `in_own_axes`, an oblique one is turned so that it fills a box."""
    values, frame, metres = _read(options)
    if in_own_axes:
        frame = _upright(frame)
    named = [word for words in options.material for word in words if "=" not in word]
    wanted = list(dict.fromkeys(options.phase or named))
    if options.threshold is not None:
        known, numbers = np.arange(2), np.greater(values, options.threshold).view(np.int8)
    elif not wanted and _is_scaled_mask(values):
        # A mask whose values a file has scaled has no whole numbers for labels.
        known, numbers = np.arange(2), (values == values.max()).view(np.int8)
    elif wanted or (count := len(found := np.unique(values))) <= (_LISTED if options.info else 2):
        known, numbers = numbered(values)
    else:
        few = ", ".join(f"{value:g}" for value in found[:_LISTED].astype(float))
        listed = few if count <= _LISTED else f"from {found[0]:g} to {found[-1]:g}"
        raise ValueError(
            f"The image has more than two values: {listed}. If they are grey values, give a "
            "--threshold. If they are labels, choose a --phase."
        )
    names = [f"{int(label)}" for label in known.tolist()]
    shares = np.bincount(numbers.ravel(), minlength=len(names)) / numbers.size
    chosen = wanted or names[-1:]
    if unknown := [name for name in chosen if name not in names]:
        listed = ", ".join(names[:_LISTED]) + ", …" * (len(names) > _LISTED)
        legend = ", below and above the threshold" * (options.threshold is not None)
        raise ValueError(f"The image has no phase {unknown[0]}. Its phases are {listed}{legend}.")
    if spare := [name for name in named if name not in chosen]:
        raise ValueError(f"Phase {spare[0]} has a --material, so list it with --phase too.")
    rows = [names.index(name) for name in chosen]
    mask = np.isin(numbers, rows)

    def above(array: NDArray, threshold: float | None = None) -> Shape:
        # Islands are left out later.
        return image(
            array, threshold, frame.spacing, frame.first, orientation=frame.steps, pieces="all"
        )

    if not options.phase and not named and len(names) == 1:  # as `image` has it: zeros are void
        solids = {"": above(values)}
    elif len(names) == 2 == len(chosen):
        solids = {names[1]: above(values, options.threshold), names[0]: frame.box()}
    elif options.threshold is not None and rows == [0]:
        solids = {
            names[0]: above(-values.astype(np.result_type(values, np.float32)), -options.threshold)
        }
    elif options.threshold is not None:
        solids = {names[1]: above(values, options.threshold)}
    elif len(chosen) == 1 or not named:
        solids = {chosen[0]: above(mask)}
    else:
        merged = np.where(mask, numbers, -1)
        shapes = labels(merged, frame.spacing, frame.first, orientation=frame.steps)
        solids = {name: shapes[str(row)] for name, row in zip(chosen, rows, strict=True)}
    if not named:
        solids = {"": list(solids.values())[-1]}
    by_name = dict(zip(names, shares.tolist(), strict=True))
    return ScanPhases(solids, tuple(chosen), mask, numbers, frame, by_name, metres)


def _is_scaled_mask(values: NDArray) -> bool:
    ends = float(values.min()), float(values.max())
    return not all(end.is_integer() for end in ends) and has_two_values(values)


def _read(options: Namespace) -> tuple[NDArray, VoxelFrame, float | None]:
    """The cropped voxels, their frame, and the unit of length."""
    spacing = (
        options.spacing[0] if options.spacing and len(options.spacing) == 1 else options.spacing
    )
    scan = opened(options.file, spacing, None, None, options.shape, options.dtype, options.series)
    scan = scan.evened(are_labels=options.threshold is None)
    values, frame = framed(scan.values, scan.spacing, scan.origin, scan.orientation)
    if not options.crop:
        return values, frame, scan.metres
    first, end = np.array(options.crop[::2]), np.array(options.crop[1::2])
    is_valid = len(options.crop) == 2 * frame.dim
    if not (is_valid and (first >= 0).all() and ((first < end) & (end <= frame.sizes)).all()):
        whole = " ".join(f"0 {size}" for size in frame.sizes)
        raise ValueError(
            "--crop needs for each axis the first voxel and the one after the last, counted "
            f"from 0. The whole image is --crop {whole}."
        )
    values = values[tuple(map(slice, first, end))]
    return values, VoxelFrame(values.shape, frame.steps, frame.positions(first)), scan.metres


def _upright(frame: VoxelFrame) -> VoxelFrame:
    """The frame with its axes along those of space."""
    axes = frame.steps / frame.spacing
    if np.abs(axes.T @ axes - np.eye(frame.dim)).max() > 1e-3:
        raise ValueError(
            "The image is sheared, as by a tilted gantry, so it is no box. Resample it on square "
            "axes, as 3D Slicer can."
        )
    if np.abs(axes - np.eye(frame.dim)).max() > 1e-6:
        say(f"Here x, y and z are the image's axes: {', '.join(map(in_brackets, axes.T))}.")
    return frame._replace(steps=np.diag(frame.spacing))
