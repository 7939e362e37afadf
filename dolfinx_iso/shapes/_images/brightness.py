"""Turns the samples that a file stores for each pixel into one number, its brightness.

Samples lie along the last axis. Those of 8 bits and more keep their scale, and those of fewer are
stretched to 0 to 255, so that a threshold survives when a program stores a picture more tightly.
"""

import numpy as np
from numpy.typing import NDArray

from .._notices import warn


def float_type(values: NDArray) -> np.dtype:
    """The smallest type of float, from single precision up, that keeps these values."""
    return np.promote_types(values.dtype, np.float32)


def luma(samples: NDArray) -> NDArray:
    """The brightness of grey or RGB samples. One more sample after those, alpha, plays no part."""
    if samples.shape[-1] < 3:
        return samples[..., 0]
    red, green, blue = np.moveaxis(samples, -1, 0)[:3]
    if np.array_equal(red, green) and np.array_equal(blue, green):
        return green
    # 0.299 R + 0.587 G + 0.114 B, in a form that is exact for the grey pixels of a colour picture
    dtype = float_type(samples)
    values = 0.299 * np.subtract(red, green, dtype=dtype)
    values += 0.114 * np.subtract(blue, green, dtype=dtype)
    values += green
    return values


def luma_of_inks(samples: NDArray, full: float) -> NDArray:
    """The brightness of CMYK samples, of which `full` is the most ink."""
    paper = full - samples[..., :4].astype(np.float64)
    return (luma(paper[..., :3]) * paper[..., 3] / full).astype(float_type(samples))


def grey_of_lightness(lightness: NDArray) -> NDArray:
    """The sRGB grey, from 0 to 1, that has a CIE lightness L* from 0 to 100."""
    linear = np.where(lightness > 8, ((lightness + 16) / 116) ** 3, lightness / 903.3)
    return np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)


def without_alpha(colours: NDArray, alpha: NDArray, full: float) -> NDArray:
    """Samples as they were before they were multiplied by alpha. They are 0 where alpha is."""
    if (alpha == full).all():
        return colours
    opacity = alpha[..., None] / np.float64(full)
    restored = np.divide(colours, opacity, out=np.zeros(colours.shape), where=opacity > 0)
    if colours.dtype.kind != "f":
        restored = np.minimum(restored.round(), full)
    return restored.astype(colours.dtype)


def stretched(values: NDArray, bits: int) -> NDArray:
    """Brightness of fewer than 8 bits on the scale from 0 to 255, and any other as it is."""
    if bits >= 8 or values.dtype.kind == "i":
        return values
    factor, remainder = divmod(255, 2**bits - 1)
    return values * (np.float32(255 / (2**bits - 1)) if remainder else np.uint8(factor))


def warn_if_only_alpha_varies(values: NDArray, alpha: NDArray) -> None:
    """Warn of a picture whose shape is lost when its transparency is ignored."""
    if alpha.min() < alpha.max() and values.min() == values.max():
        warn(
            "A picture has one colour, and varies only in its transparency, which is ignored. If "
            "that shows the shape, load the file yourself and give its alpha to shapes.image."
        )
