"""Decodes the pages of a TIFF file to upright brightness, with the axes (slices, rows, columns)."""

import mmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._notices import warn
from .brightness import (
    float_type,
    grey_of_lightness,
    luma,
    luma_of_inks,
    stretched,
    warn_if_only_alpha_varies,
    without_alpha,
)
from .layers import ORIENTATION_TAG, upright
from .scan import damaged, library, several_channels, unsupported

_PHOTOMETRIC_TAG, _INK_SET_TAG, _REFERENCE_BLACK_WHITE_TAG = 262, 332, 532
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _INKS, _YCBCR, _CIELAB, _ICCLAB = (
    0, 1, 2, 3, 5, 6, 8, 9,
)  # fmt: skip
_ASSOCIATED_ALPHA, _UNASSOCIATED_ALPHA = 1, 2
_SEPARATE_PLANES = 2
_FAX, _JPEG = (2, 3, 4), (7, 33007, 34892)
# Old JPEG, NeXT and ThunderScan. libtiff knows word-aligned fax too, but decodes it wrongly.
_KNOWN_ONLY_TO_LIBTIFF = (6, 32766, 32809)


def orientation_of(page: Any) -> int:
    """The value of a page's orientation tag."""
    return int(page.tags.valueof(ORIENTATION_TAG, 1))


def read_page(page: Any) -> NDArray:
    """The brightness of one page."""
    if _needs_libtiff_for_colours(page):
        return _brightness_by_libtiff(page)
    if _needs_libtiff_for_samples(page):
        return _shown(page, _decode_with_libtiff(page, as_rgb=False))
    _check_encoding(page)
    return _shown(page, page.asarray())


def read_series(series: Any) -> NDArray:
    """The brightness of a series of pages that are all stored like its first."""
    first = series.keyframe
    if _needs_libtiff_for_colours(first) or _needs_libtiff_for_samples(first):
        return np.concatenate([read_page(page.aspage()) for page in series.pages])
    _check_encoding(first)
    return _shown(first, series.asarray())


def _check_encoding(page: Any) -> None:
    """Raise if tifffile cannot decode a page."""
    if page.compression not in library("tifffile").TIFF.DECOMPRESSORS:
        raise unsupported(f"the compression {getattr(page.compression, 'name', page.compression)}")
    if page.dtype is None or page.dtype.kind == "c":
        kind = getattr(page.sampleformat, "name", page.sampleformat)
        raise unsupported(f"samples of {page.bitspersample} bits in the format {kind}")


def _needs_libtiff_for_colours(page: Any) -> bool:
    """Whether a page has one of the old encodings that tifffile lacks."""
    codecs_of_pictures = library("tifffile").TIFF.IMAGE_COMPRESSIONS
    is_subsampled = page.photometric == _YCBCR and page.is_subsampled
    return page.compression in _KNOWN_ONLY_TO_LIBTIFF or (
        is_subsampled and page.compression not in codecs_of_pictures
    )


def _needs_libtiff_for_samples(page: Any) -> bool:
    """Whether a page is JPEG in a colour model that tifffile would mistake for another."""
    return page.compression in _JPEG and (
        page.photometric in (_CIELAB, _ICCLAB)
        or (page.photometric in (_RGB, _INKS) and page.planarconfig == _SEPARATE_PLANES)
    )


def _decode_with_libtiff(page: Any, as_rgb: bool) -> NDArray:
    with (
        open(page.parent.filehandle.path, "rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        return library("imagecodecs").tiff_decode(content, index=page.index, asrgb=as_rgb)


def _brightness_by_libtiff(page: Any) -> NDArray:
    """Decode a page to 8-bit RGB, which is all that the encodings that need this can hold."""
    values = luma(_decode_with_libtiff(page, as_rgb=True))
    # libtiff mirrors a page, but where the tag also swaps the axes it mirrors the wrong ones.
    orientation = orientation_of(page)
    if orientation > 4:
        values = upright(upright(values, orientation - 4), orientation)
    return values[None]


def _shown(page: Any, stored: NDArray) -> NDArray:
    """The upright brightness of decoded pages that are all stored like `page`."""
    planes, depth, rows, columns, interleaved = page.shaped
    samples = np.moveaxis(stored.reshape(-1, planes, depth, rows, columns, interleaved), 1, -1)
    samples = samples.reshape(-1, rows, columns, planes * interleaved)
    if samples.dtype == bool:
        samples = samples.view(np.uint8)
    return upright(_brightness(page, samples), orientation_of(page))


def _brightness(page: Any, samples: NDArray) -> NDArray:
    """One number for each pixel, from its samples along the last axis."""
    model = _colour_model(page)
    # tifffile stretches samples of unequal depths, as in RGB565, to their type.
    bits = page.bitspersample if isinstance(page.bitspersample, int) else 8 * samples.itemsize
    full = {"f": 1, "i": 2 ** (bits - 1) - 1}.get(samples.dtype.kind, 2**bits - 1)
    colours, alpha = _colours_and_alpha(page, model, samples, full)
    if model == _PALETTE:
        values, bits = luma(_palette(page))[colours[..., 0]], 8
    elif model == _WHITE_IS_ZERO:
        values = (-1 if samples.dtype.kind == "i" else full) - colours[..., 0]
    elif model == _INKS:
        values = luma_of_inks(colours, full)
    elif model == _YCBCR:
        values = _luma_of_ycbcr(page, colours, full)
    elif model in (_CIELAB, _ICCLAB):
        lightness = colours[..., 0].astype(float_type(colours)) * (100 / full)
        values = full * grey_of_lightness(lightness)
    else:
        values = luma(colours)
    if alpha is not None:
        warn_if_only_alpha_varies(values, alpha)
    return stretched(values, bits)


def _colour_model(page: Any) -> int:
    """What the decoded samples mean, as a value of the tag PhotometricInterpretation."""
    model, file = page.photometric, page.parent
    if _PHOTOMETRIC_TAG not in page.tags and page.compression not in _FAX + _JPEG:
        return _RGB if page.samplesperpixel > 2 else _BLACK_IS_ZERO
    # In these files the numbers are measurements, and a table of colours only displays them.
    if (model == _PALETTE and (file.is_imagej or file.is_ome)) or (
        model == _WHITE_IS_ZERO and file.is_imagej
    ):
        return _BLACK_IS_ZERO
    if model == _YCBCR and page.compression in _JPEG:
        is_converted = page.planarconfig != _SEPARATE_PLANES and not page.extrasamples
        return _RGB if is_converted else _YCBCR
    if model == _INKS and page.samplesperpixel == 1:
        return _WHITE_IS_ZERO
    if model == _INKS and (page.samplesperpixel < 4 or page.tags.valueof(_INK_SET_TAG, 1) != 1):
        raise unsupported("inks other than CMYK")
    if model > _ICCLAB and page.samplesperpixel > 1:
        raise unsupported(f"the colour model {getattr(model, 'name', model)}")
    return model


def _colours_and_alpha(
    page: Any, model: int, samples: NDArray, full: int
) -> tuple[NDArray, NDArray | None]:
    """The samples that make the colour, freed of alpha; and alpha, if there is any."""
    count = {_RGB: 3, _YCBCR: 3, _CIELAB: 3, _ICCLAB: 3, _INKS: 4}.get(model, 1)
    colours, alpha = samples[..., :count], None
    for index in range(count, samples.shape[-1]):
        extra, meaning = samples[..., index], page.extrasamples[index - count :][:1]
        if meaning == (_ASSOCIATED_ALPHA,):
            colours, alpha = without_alpha(colours, extra, full), extra
        elif meaning == (_UNASSOCIATED_ALPHA,):
            alpha = extra
        elif count == 1 and extra.min() < extra.max() and (extra != samples[..., 0]).any():
            if samples.shape[-1] > 2:
                raise several_channels(f"each pixel has {samples.shape[-1]} samples, but no colour")
            # No error, since some programs write alpha like this.
            warn(
                "A TIFF file has two channels, and only the first is read. For the second, load "
                "the file with tifffile and give that channel to shapes.image."
            )
    return colours, alpha


def _palette(page: Any) -> NDArray:
    """(n, 3) colours: of 8 bits as in PNG, unless the indices have more."""
    if page.colormap is None:
        raise damaged("its palette is missing")
    colours = page.colormap.T
    # The format asks for 16 bits, but some programs write 8.
    if page.bitspersample <= 8:
        return (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
    return colours


def _luma_of_ycbcr(page: Any, colours: NDArray, full: int) -> NDArray:
    """The first sample, stretched from the page's reference black and white to 0 and `full`."""
    fractions = page.tags.valueof(_REFERENCE_BLACK_WHITE_TAG, (0, 1, full, 1))
    black, white = fractions[0] / fractions[1], fractions[2] / fractions[3]
    if (black, white) == (0, full):
        return colours[..., 0]
    return (colours[..., 0].astype(float_type(colours)) - black) * (full / (white - black))
