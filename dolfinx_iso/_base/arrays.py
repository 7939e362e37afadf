"""Ranges of rows in flat arrays, and records whose arrays cannot be changed."""

import numpy as np
from numpy.typing import NDArray

# In an array of indices, this stands for "there is none".
NONE = -1


class Frozen:
    """A base for frozen dataclasses, which makes their arrays read-only too."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False


def consecutive_ranges(counts: NDArray) -> NDArray[np.int32]:
    """(n, 2) the start and length of n ranges with these lengths, laid end to end from zero."""
    return np.column_stack([np.cumsum(counts) - counts, counts]).astype(np.int32)


def expand_ranges(first: NDArray, count: NDArray) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """For ranges of `count` numbers from `first`: each number's range index, and the numbers."""
    owners = np.repeat(np.arange(len(count)), count)
    return owners, np.arange(len(owners)) + (first - (np.cumsum(count) - count))[owners]


def equal_rows(ascending: NDArray, keys: NDArray) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """All pairs (i, j) with `keys[i] == ascending[j]`, as two arrays. `ascending` is sorted."""
    first, end = (np.searchsorted(ascending, keys, side) for side in ("left", "right"))
    return expand_ranges(first, end - first)
