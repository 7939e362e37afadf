"""Turns pictures upright, and stacks them. Their axes are (slices, rows, columns)."""

import struct
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from .._notices import warn

ORIENTATION_TAG = 274
# For each value of that tag, the directions in which to read the stored rows and columns.
_DIRECTIONS = {2: (1, -1), 3: (-1, -1), 4: (-1, 1), 6: (-1, 1), 7: (-1, -1), 8: (1, -1)}


def swaps_axes(orientation: int) -> bool:
    """Whether TIFF's or Exif's orientation says that the stored rows are shown as columns."""
    return 5 <= orientation <= 8


def upright(values: NDArray, orientation: int) -> NDArray:
    """A view of (..., rows, columns) as it is meant to be shown, by TIFF's or Exif's tag."""
    down, across = _DIRECTIONS.get(orientation, (1, 1))
    values = values[..., ::down, ::across]
    return values.swapaxes(-1, -2) if swaps_axes(orientation) else values


def exif_orientation(exif: bytes) -> int:
    """The orientation in a block of Exif data. As in viewers, a faulty block turns nothing."""
    exif = exif.removeprefix(b"Exif\0\0")
    order = "<" if exif.startswith(b"II") else ">"
    try:
        (start,) = struct.unpack_from(order + "I", exif, 4)
        (count,) = struct.unpack_from(order + "H", exif, start)
        for entry in range(start + 2, start + 2 + 12 * count, 12):
            tag, kind = struct.unpack_from(order + "HH", exif, entry)
            if tag == ORIENTATION_TAG:
                return struct.unpack_from(order + ("I" if kind == 4 else "H"), exif, entry + 8)[0]
    except struct.error:
        pass
    return 1


def stack(blocks: Iterable[tuple[str, NDArray]], count: int) -> NDArray:
    """Join named blocks of slices, `count` slices in all, while holding only one block besides."""
    values, first, filled, depths = np.empty(0), "", 0, set()
    for name, block in blocks:
        if not filled:
            if len(block) == count:
                return block
            values, first = np.empty((count, *block.shape[1:]), block.dtype), name
        if block.shape[1:] != values.shape[1:]:
            raise ValueError(
                f"Its slices are of unequal size: {first} has {values.shape[:0:-1]} pixels, and "
                f"{name} has {block.shape[:0:-1]}."
            )
        if not np.can_cast(block.dtype, values.dtype):
            wider = np.empty(values.shape, np.promote_types(values.dtype, block.dtype))
            wider[:filled] = values[:filled]
            values = wider
        values[filled : filled + len(block)] = block
        filled += len(block)
        if block.dtype.kind in "iu":
            depths.add(8 * block.itemsize)
    if len(depths) > 1:
        warn(
            f"Some slices have {min(depths)} bits and others {max(depths)}, and one threshold "
            "applies to the numbers of all. If their scales differ, save them at one depth."
        )
    return values
