"""The shape that an image shows."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks import number
from .._shape import Shape
from .frame import framed, has_two_values
from .phases import Phase, Thresholded

type WhichPieces = Literal["largest", "all"] | None


def image(
    array: ArrayLike,
    threshold: float | None = None,
    spacing: ArrayLike = 1,
    origin: ArrayLike = 0,
    *,
    orientation: ArrayLike | None = None,
    pieces: WhichPieces = None,
    name: str | None = None,
) -> Shape:
    """The shape where a 2D or 3D image exceeds a threshold. Its smooth boundary is "surface".

    The shape ends half a voxel beyond the outer voxels' centres, in flat faces "x-", "x+", "y-" and
    so on, named after the direction that each faces most. All ranks must give the same image.

    Args:
        array: Integers, floats or bools. `array[i, j, k]` lies at `origin + (i, j, k) * spacing`.
        threshold: The value at the boundary. An image of two values needs none: the higher one is
            inside.
        spacing: The voxels' size: one number, or one for each axis.
        origin: The centre of the first voxel.
        orientation: A matrix whose columns are the directions of the array's axes.
        pieces: If `geometry.inside` falls into several pieces, "largest" keeps only the largest,
            and "all" keeps them all. By default all are kept, with a warning.
        name: A prefix for the faces' names.

    Example:
        >>> image(np.eye(4), spacing=0.5).faces
        ('surface', 'x-', 'x+', 'y-', 'y+')
    """
    values, frame = framed(array, spacing, origin, orientation)
    check_pieces(pieces)
    return shape_of(Thresholded(frame, pieces, *_thresholded(values, threshold)), name)


def shape_of(phase: Phase, name: str | None) -> Shape:
    """The shape of a phase within its frame."""
    return Shape(Shape(phase, "surface") & phase.frame.box(), name)


def check_pieces(pieces: object) -> None:
    """Raise unless this is a value of the option `pieces`."""
    if pieces not in (None, "largest", "all"):
        raise ValueError(f"pieces must be 'largest' or 'all', not {pieces!r}.")


def _thresholded(values: NDArray, threshold: float | None) -> tuple[NDArray, NDArray | None, float]:
    """Which voxels are inside; the grey values, if there are more than two; and the threshold."""
    low, high = values.min(), values.max()
    is_binary = has_two_values(values)
    extent = f"its values go from {float(low):g} to {float(high):g}"
    if threshold is not None:
        level = number(threshold, "threshold")
        if values.dtype.kind == "f" and float(low) <= level <= 2 * abs(float(high)):
            with np.errstate(over="ignore"):  # rounded as in `array > threshold`
                level = float(values.dtype.type(level))
    elif is_binary:
        level = float(low) if low < high else 0.0
    else:
        raise ValueError(
            f"The image has more than two values, so it needs a threshold: {extent}. Give "
            "threshold=..., about midway between the values of the material and of the void."
        )
    inside = np.greater(values, np.float64(level), order="C")
    if not inside.any():
        raise ValueError(f"No voxel of the image exceeds the threshold {level:g}: {extent}.")
    return inside, None if is_binary else values.copy(), level
