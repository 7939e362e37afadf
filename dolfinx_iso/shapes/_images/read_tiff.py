"""Reads TIFF files: finds the pages that make up the image, and checks that they are all there."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._notices import warn
from .frame import check_size
from .layers import stack
from .scan import (
    DEFLATE_RATIO,
    Scan,
    damaged,
    library,
    reading,
    require_bytes,
    several_channels,
)
from .tiff_calibration import calibrated, spacing_of
from .tiff_pixels import read_page, read_series

TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# How far compression can shrink data at most: none, LZW, deflate (twice), PackBits and Zstandard.
_RATIOS = {1: 1, 5: 4096, 8: DEFLATE_RATIO, 32946: DEFLATE_RATIO, 32773: 64, 50000: 2**16}
# tifffile's kinds of series in which the pages need not be alike, and are in the file's order.
_PLAIN_KINDS = ("generic", "uniform", "shaped")
_SPATIAL_AXES = "XYZIQ"  # I and Q are tifffile's for axes without a stated meaning

# tifffile only logs these faults, and then leaves slices out or fills them with zeros.
_BROKEN_PAGES = "corrupted tag list|invalid (page offset|offset to)|circular|<asarray> failed"
_BROKEN_PAGES += "|missing (data offset|required tags)"
_MISSING_FILES = "series (failed to read|is missing files)"
_WRONG_DESCRIPTION = "(series|MMStack).*(corrupted|missing|failed to reshape|not match|specify)"


def read_tiff(path: Path) -> Scan:
    """Read a TIFF picture, or a stack of them."""
    tifffile = library("tifffile")
    library("imagecodecs")
    with reading(path, "TIFF"), _raising_damage(tifffile) as log:
        # By default, tifffile looks at a few pages and assumes that the others are like them.
        with tifffile.TiffFile(path, is_uniform=False) as file:
            values, first = _read_image(file, log)
            spacing, fault = spacing_of(file, first, is_stack=len(values) > 1)
            values = calibrated(file, values)
        return Scan((values if len(values) > 1 else values[0]).T, spacing, spacing_fault=fault)


def _read_image(file: Any, log: list[str]) -> tuple[NDArray, Any]:
    """The brightness as (slices, rows, columns), and the first page."""
    if not len(file.pages):
        raise damaged("it has no picture")
    _raise_if_broken(log)
    series = [one for one in file.series if _is_picture(one.keyframe)] or list(file.series)
    if not series:
        raise damaged("it has no picture")
    if missing := _logged(log, _MISSING_FILES):
        raise ValueError(
            f"It is part of a set of files, and some are missing ({missing}). Put them all into "
            "one folder, under their original names."
        )
    if _logged(log, _WRONG_DESCRIPTION) or any(map(_ends_beyond_file, series)):
        return _read_pages(_pages_despite_description(file))
    _check_axes(series)
    if all(one.kind in _PLAIN_KINDS and not one.is_truncated for one in series):
        pages = [page.aspage() for one in series for page in one.pages]
        return _read_pages(sorted(pages, key=lambda page: page.treeindex))

    first = series[0].keyframe
    count = sum(one.size // one.keyframe.size * one.keyframe.imagedepth for one in series)
    check_size((first.imagewidth, first.imagelength, count))
    for one in series:
        for page in one.pages:
            if page is not None:
                _check_bytes(page)
    blocks = ((f"image {number + 1}", read_series(one)) for number, one in enumerate(series))
    return stack(blocks, count), first


def _read_pages(pages: list[Any]) -> tuple[NDArray, Any]:
    """Stack pages that each have their own encoding, palette and orientation."""
    count = sum(page.imagedepth for page in pages)
    for page in pages:
        check_size((page.imagewidth, page.imagelength, count))
        _check_bytes(page)
    return stack(((f"page {page.index + 1}", read_page(page)) for page in pages), count), pages[0]


def _is_picture(page: Any) -> bool:
    """Whether a page is neither a preview nor another page's mask of transparency."""
    return not (page.is_reduced or page.is_mask)


def _ends_beyond_file(series: Any) -> bool:
    """Whether a stack that is stored in one run of bytes, under a single page, is cut short."""
    page = series.keyframe
    return series.is_truncated and page.dataoffsets[0] + series.nbytes > page.parent.filehandle.size


def _pages_despite_description(file: Any) -> list[Any]:
    """The pages of a file whose description lists other slices than it has.

    Programs that split or crop a stack copy its description. They leave no data after the last
    page, as there is in a large stack that has only one page for all its slices, and breaks off.
    """
    pages = [page.aspage() for page in file.pages]
    last = pages[-1]
    if last.offset < _end_of_data(last) < file.filehandle.size - 16:
        raise damaged("its header claims more slices than it holds")
    # With no name in it, the warning is shown once for a whole folder.
    warn(
        "The description in a TIFF file does not match its pages, so they are read as they are, "
        "one slice each. Check that no slice is missing, and that the pages are not channels."
    )
    return [page for page in pages if _is_picture(page)] or pages


def _check_axes(series: list[Any]) -> None:
    """Raise if the pages vary along several axes, and warn if their one axis is not in space."""
    for one in series:
        axes = [(axis, n) for axis, n in zip(one.axes, one.shape, strict=True) if n > 1]
        between_pages = list(axes)
        while between_pages and prod(n for _, n in between_pages) * one.keyframe.size > one.size:
            between_pages.pop()
        evidence = f"its axes are {one.axes}, of sizes {one.shape}"
        if len(between_pages) + (one.keyframe.imagedepth > 1) > 1:
            raise several_channels(evidence)
        if between_pages and len(series) > 1 and one.axes[0] not in "IQ":
            raise several_channels(f"it holds {len(series)} images, and in one of them {evidence}")
        if one.keyframe.samplesperpixel > 1 and len(axes) > len(between_pages):
            axes = between_pages  # a page's own axes include its colours, under any letter
        if between_pages and any(axis not in _SPATIAL_AXES for axis, _ in axes):
            # No error, since ImageJ and tifffile often mark true slices like this.
            warn(
                f"{one.keyframe.parent.filename} says that it holds channels or times, not slices: "
                f"{evidence}. They are stacked along z. If they are not slices, load the file "
                "with tifffile and give one of them to shapes.image."
            )
    if len(series) > 1 and series[0].kind not in _PLAIN_KINDS:
        warn(
            f"{series[0].keyframe.parent.filename} says that it holds {len(series)} separate "
            "images. They are stacked along z. If they are not slices, load the file with "
            "tifffile and give one of them to shapes.image."
        )


def _end_of_data(page: Any) -> int:
    return max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)), default=0)


def _check_bytes(page: Any) -> None:
    """Raise unless the file can hold the page's pixels."""
    size, layout = page.parent.filehandle.size, page.keyframe
    require_bytes(_end_of_data(page), size)
    is_sparse = 0 in page.databytecounts  # a tile that is left out counts as zeros
    if (ratio := _RATIOS.get(layout.compression)) and not is_sparse:
        bits = layout.bitspersample
        bits = min(bits) if isinstance(bits, tuple) else bits
        samples = layout.size // layout.samplesperpixel if layout.is_subsampled else layout.size
        require_bytes(samples * bits // 8, max(size, sum(page.databytecounts)), ratio)


def _logged(log: list[str], pattern: str) -> str | None:
    return next((message for message in log if re.search(pattern, message)), None)


def _raise_if_broken(log: list[str]) -> None:
    if message := _logged(log, _BROKEN_PAGES):
        raise damaged(message)


@contextmanager
def _raising_damage(tifffile: Any) -> Iterator[list[str]]:
    """Collect what tifffile logs of missing data, and raise if the file's structure is broken."""
    logger, log = logging.getLogger("tifffile"), []

    def note(record: logging.LogRecord) -> bool:
        log.append(record.getMessage())
        is_handled = _logged(log[-1:], f"{_BROKEN_PAGES}|{_MISSING_FILES}|{_WRONG_DESCRIPTION}")
        return record.levelno >= shown and not is_handled

    # Users often silence tifffile, in one of three ways.
    level, is_disabled, floor = logger.level, logger.disabled, logger.manager.disable
    shown = np.inf if is_disabled else max(logger.getEffectiveLevel(), floor + 1)
    logger.disabled = False
    logger.setLevel(logging.WARNING)
    logging.disable(logging.NOTSET)
    logger.addFilter(note)
    try:
        yield log
    except tifffile.TiffFileError as error:
        raise damaged(str(error)) from error
    finally:
        logger.removeFilter(note)
        logger.disabled = is_disabled
        logger.setLevel(level)
        logging.disable(floor)
    _raise_if_broken(log)
