"""Reads files that have voxels and nothing on their places: NumPy's, and raw bytes."""

from collections.abc import Sequence
from math import prod
from numbers import Integral
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from .frame import check_size
from .scan import Scan, reading, require_bytes, several_channels, unsupported


def read_npy(path: Path) -> Scan:
    """Read an array that `np.save` wrote. Its first index is x, as for `image`."""
    with reading(path, "a NumPy array"), path.open("rb") as file:
        formats = np.lib.format
        is_first = formats.read_magic(file) == (1, 0)
        read = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
        sizes, _, dtype = read(file)
        check_size(sizes)
        if dtype.kind not in "biuf":
            raise unsupported(f"the type {dtype}")
        if len(sizes) > 3:
            raise several_channels(f"its shape is {sizes}")
        require_bytes(prod(sizes) * dtype.itemsize, path.stat().st_size - file.tell())
        return Scan(np.load(path).astype(dtype.newbyteorder("="), copy=False))


def read_raw(path: Path, sizes: Sequence[int] | None, dtype: DTypeLike | None) -> Scan:
    """Read bytes without a header, in which x runs fastest."""
    if sizes is None or dtype is None:
        raise ValueError(
            f"The {path.stat().st_size:,} bytes of {path} do not say what they are. Give their "
            "shape and their type, as in shape=(100, 100, 50), dtype='uint8', with x first."
        )
    if (
        np.ndim(sizes) != 1
        or len(sizes) not in (2, 3)
        or not all(isinstance(n, Integral) for n in sizes)
    ):
        raise ValueError(f"The shape must be 2 or 3 whole numbers, not {sizes!r}.")
    try:
        kind = np.dtype(dtype)
    except TypeError:
        kind = np.dtype(object)
    if kind.kind not in "biuf":
        raise ValueError(f"The type must be like 'uint8', 'float32' or '>i2', not {dtype!r}.")
    with reading(path, "raw bytes"):
        check_size(tuple(sizes))
        needed, held = prod(map(int, sizes)) * kind.itemsize, path.stat().st_size
        if needed != held:
            raise ValueError(
                f"It has {held:,} bytes, but {' × '.join(map(str, sizes))} values of {kind} "
                f"take {needed:,}. Check the shape and the type, and that it has no header."
            )
        values = np.fromfile(path, kind).astype(kind.newbyteorder("="), copy=False)
        return Scan(values.reshape(tuple(sizes), order="F"))
