"""Checks the numbers and names that describe a shape."""

from math import isfinite
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

_UFL_WORDS = ("everywhere", "otherwise")


def vectors(**given: ArrayLike) -> tuple[int, list[NDArray[np.float64]]]:
    """Check points or directions; return their common dimension, and each padded to length 3."""
    arrays = {what: _vector(value, what) for what, value in given.items()}
    dims = {len(array) for array in arrays.values()}
    if len(dims) > 1:
        sizes = " and ".join(f"{what} has {len(array)}" for what, array in arrays.items())
        raise ValueError(f"The dimensions are mixed: {sizes} components. Give all 2, or all 3.")
    return dims.pop(), [np.append(array, 0.0)[:3] for array in arrays.values()]


def _vector(value: ArrayLike, what: str) -> NDArray[np.float64]:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.empty(0)
    if array.shape not in ((2,), (3,)) or array.dtype.kind not in "fiu":
        raise ValueError(f"The {what} must be 2 or 3 real numbers, not {value!r}.")
    if not np.isfinite(array).all():
        raise ValueError(f"The {what} must be finite, not {value!r}.")
    return array.astype(np.float64)


def unit(vector: NDArray[np.float64], what: str) -> NDArray[np.float64]:
    """A direction, scaled to length one."""
    if not vector.any():
        raise ValueError(f"The {what} is zero, so it has no direction.")
    vector = vector / np.abs(vector).max()
    return vector / np.linalg.norm(vector)


def number(value: float, what: str) -> float:
    """The value as a float. Raises unless it is real and finite."""
    if not isinstance(value, Real) or not isfinite(value):
        raise ValueError(f"The {what} must be a finite number, not {value!r}.")
    return float(value)


def positive(value: float, what: str) -> float:
    """The value as a float. Raises unless it is finite and above zero."""
    if number(value, what) <= 0:
        raise ValueError(f"The {what} must be positive, not {value!r}.")
    return float(value)


def valid_name(name: str) -> str:
    """The name as given. Raises unless a face or a material can have it."""
    if not isinstance(name, str):
        raise TypeError(f"A name must be a string, not {name!r}. Integers are for cell tags.")
    if not name or name in _UFL_WORDS:
        raise ValueError(f"A name cannot be {name!r}. Choose another.")
    return name


def common_dimension(*dims: int | None) -> int | None:
    """The dimension that some shapes share, if any has one; a user's level set has none."""
    known = set(dims) - {None}
    if len(known) > 1:
        raise ValueError(
            "The dimensions are mixed: a 2D shape cannot be combined with a 3D one. Give all "
            "points 2 coordinates, or all 3."
        )
    return next(iter(known), None)
