"""The shapes of an image whose values are labels."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._shape import Shape
from .frame import framed
from .image import WhichPieces, check_pieces, shape_of
from .phases import Labelled, Segmentation

# More values than this, with most voxels unlike their neighbours, are grey values.
_FEW, _MOST_UNLIKE = 16, 0.6


def labels(
    array: ArrayLike,
    spacing: ArrayLike = 1,
    origin: ArrayLike = 0,
    *,
    orientation: ArrayLike | None = None,
    pieces: WhichPieces = "all",
    name: str | None = None,
) -> dict[str, Shape]:
    """A Shape for each value of a 2D or 3D image. They fill it without a gap or an overlap.

    Give the dictionary, or some of its items, to a geometry as its materials. Then
    `geometry["1"].dGamma("2")` is the interface of two labels. Each Shape also has the face
    "surface" for all of its interfaces, and "x-", "x+" and so on at the sides of the image.

    Args:
        array: Whole numbers or bools, which count as 0 and 1.
        spacing: As for `image`.
        origin: As for `image`.
        orientation: As for `image`.
        pieces: With "largest", only the largest piece of `geometry.inside` is kept.
        name: A prefix for the faces' names.

    Returns:
        The shapes by `str(label)`, in the order of the labels.

    Example:
        >>> list(labels([[0, 0, 7], [0, 3, 7]]))
        ['0', '3', '7']
    """
    values, frame = framed(array, spacing, origin, orientation)
    check_pieces(pieces)
    known, numbers = numbered(values)
    image = Segmentation(numbers)
    return {
        str(int(label)): shape_of(Labelled(frame, pieces, image, [number]), name)
        for number, label in enumerate(known.tolist())
    }


def numbered(values: NDArray) -> tuple[NDArray, NDArray]:
    """The labels of an image, and the image of their numbers. Raises if it has grey values."""
    known = np.unique(values)
    remedy = "Segment it first, or give a threshold to shapes.image."
    if known.dtype.kind == "f" and (broken := known[known != np.round(known)]).size:
        raise ValueError(f"Labels are whole numbers, but the image has {broken[0]:g}. {remedy}")
    if len(known) > _FEW:
        unlike = min(
            np.mean(np.diff(values, axis=a) != 0)
            for a in np.flatnonzero(np.array(values.shape) > 1)
        )
        if unlike > _MOST_UNLIKE:
            raise ValueError(
                f"The image seems to have grey values and not labels: there are {len(known):,} "
                f"values, and {unlike:.0%} of the voxels differ from their neighbours. {remedy}"
            )
    numbers = np.empty(values.shape, dtype=np.min_scalar_type(-len(known)))
    for layer, own in zip(numbers, values, strict=True):  # in layers, to spare the memory
        layer[:] = np.searchsorted(known, own)
    return known, numbers
