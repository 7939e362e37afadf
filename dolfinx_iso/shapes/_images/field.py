"""The grey values of an image, as a function in space."""

from collections.abc import Callable, Sequence
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .frame import framed
from .read_image import opened
from .scan import Scan


def image_field(
    array_or_path: ArrayLike | str | PathLike[str],
    spacing: ArrayLike | None = None,
    origin: ArrayLike | None = None,
    *,
    orientation: ArrayLike | None = None,
    shape: Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    series: int | None = None,
) -> Callable[[ArrayLike], NDArray[np.float64]]:
    """The values of an image as a callable on a (3, N) array, in the frame of its Shape.

    They are linear between the voxels' centres, so they stay within the image's range. Beyond the
    outer centres they are those of the nearest. The arguments are those of `image` for an array,
    and those of `read_image` for a file.

    Example:
        >>> image_field([[0, 0], [4, 8]], spacing=2)(np.array([[1.0], [2.0], [0.0]]))
        array([4.])
    """
    if isinstance(array_or_path, str | PathLike):
        scan = opened(array_or_path, spacing, origin, orientation, shape, dtype, series).evened()
    elif (shape, dtype, series) != (None, None, None):
        raise ValueError("shape, dtype and series are for a file, and not for an array.")
    else:
        step, first = 1 if spacing is None else spacing, 0 if origin is None else origin
        scan = Scan(np.asanyarray(array_or_path), step, first, orientation)
    values, frame = framed(scan.values, scan.spacing, scan.origin, scan.orientation)
    values = values.astype(
        np.result_type(values, np.float32) if values.dtype.char in "?e" else values.dtype
    )

    from scipy import ndimage  # which takes a quarter of a second to import

    def field(x: ArrayLike) -> NDArray[np.float64]:
        points = np.asarray(x, dtype=np.float64)
        if points.ndim != 2 or len(points) not in (frame.dim, 3):
            raise ValueError(f"The points must have the shape (3, N), not {points.shape}.")
        indices = frame.indices(points).clip(0, np.array(frame.sizes) - 1)
        return ndimage.map_coordinates(values, indices.T, np.float64, order=1, mode="nearest")

    return field
