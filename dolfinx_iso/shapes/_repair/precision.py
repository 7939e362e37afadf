"""Tells from coordinates how coarsely they were rounded."""

import numpy as np
from numpy.typing import NDArray

# Text with fewer digits is taken to have round numbers, and with more to be as good as exact.
_DIGITS = range(6, 9)
_SAMPLES = 10_000


def last_place(vertices: NDArray) -> float:
    """The step to which the largest coordinates were rounded; 0 if they have all their digits.

    Coordinates may have been in single precision, or in text with a fixed number of significant
    digits or of decimals.
    """
    x = np.abs(vertices[:: len(vertices) // _SAMPLES + 1]).ravel()
    x, largest = x[x > 1e-30], np.abs(vertices).max()
    if not len(x) or largest > 1e30:
        return 0.0
    places, top = 10 ** np.floor(np.log10(x)), 10 ** np.floor(np.log10(largest * (1 - 1e-12)))
    singles = x.astype(np.float32)
    steps = [float(np.spacing(np.float32(largest)))] if np.array_equal(singles, x) else [0.0]
    # Text may have been read into single precision.
    slack = 0.5 * np.spacing(singles) * bool(steps[0]) + 1e-15 * x

    def are_multiples(step: NDArray | float) -> bool:
        return bool((np.abs(x - step * np.round(x / step)) <= slack).all())

    steps += [top * 10.0 ** (1 - n) for n in _DIGITS if are_multiples(places * 10.0 ** (1 - n))]
    # Six decimals are few digits of a small part.
    steps += [10.0**-n for n in _DIGITS if 10.0**-n > 1e-8 * top and are_multiples(10.0**-n)]
    return float(max(steps))
