"""Reads TIFF and PNG files, and folders of them: x counts the columns, y the rows, z the slices."""

import logging
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from .image import check_size
from .scan import Scan, library, reading, require_bytes

# How far compression can shrink data at most: none, LZW, deflate (twice) and PackBits.
_DEFLATE = 1032
_TIFF_RATIOS = {1: 1, 5: 4096, 8: _DEFLATE, 32946: _DEFLATE, 32773: 64}
_INCH = 2
_DAMAGE = "corrupt|invalid (page )?offset|circular|failed to (read|reshape)|missing"


def to_grey(values: NDArray) -> NDArray:
    """The luma of the channels along the last axis. Alpha plays no part."""
    if values.shape[-1] < 3 or all(np.array_equal(values[..., 0], values[..., i]) for i in (1, 2)):
        return values[..., 0]
    red, green, blue = np.moveaxis(values, -1, 0)[:3]
    return np.float32(0.299) * red + np.float32(0.587) * green + np.float32(0.114) * blue


def read_png(path: Path) -> Scan:
    """Read a PNG picture, with pixels of size 1."""
    pillow = library("PIL.Image", "pillow")
    with reading(path, "PNG"):
        try:
            picture = pillow.open(path, formats=["PNG"])
        except pillow.DecompressionBombError as error:
            raise ValueError(f"It is past Pillow's limit. {error}") from error
        with picture:
            require_bytes(prod(picture.size) // 8, _DEFLATE * path.stat().st_size)
            values = np.asarray(picture.convert("RGBA") if picture.mode == "P" else picture)
        return Scan((to_grey(values) if values.ndim == 3 else values).T)


def read_tiff(path: Path) -> Scan:
    """Read a TIFF picture, or a stack of them."""
    tifffile = library("tifffile", "tifffile")
    with reading(path, "TIFF"), _raising_damage(), tifffile.TiffFile(path) as file:
        series = [one for one in file.series if not one.keyframe.is_reduced] or file.series
        if not series:
            raise ValueError("It is truncated: it has no picture.")
        page, shape, axes = series[0].keyframe, series[0].shape, series[0].axes
        if len(series) > 1:  # written slice by slice
            if any(one.shape != shape for one in series):
                raise ValueError("Its slices are of unequal size.")
            shape, axes = (len(series), *shape), "Z" + axes
        extents = [n for n, axis in zip(shape, axes, strict=True) if axis != "S"]
        check_size(tuple(extents[::-1]))
        if sum(n > 1 for n in extents[:-2]) > 1:
            raise ValueError(
                f"It has several channels or times: its axes are {axes}, of sizes {shape}. Load it "
                "with tifffile, and give one of them to shapes.image."
            )
        size = file.filehandle.size
        require_bytes(max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))), size)
        if ratio := _TIFF_RATIOS.get(page.compression):
            require_bytes(prod(shape) * page.bitspersample // 8, ratio * size)

        if page.compression in tifffile.TIFF.DECOMPRESSORS:
            arrays = [one.asarray() for one in series]
            values = (np.stack(arrays) if len(arrays) > 1 else arrays[0]).reshape(shape)
            values = to_grey(np.moveaxis(values, axes.index("S"), -1)) if "S" in axes else values
        else:
            values = _decoded_by_pillow(path, [p.index for one in series for p in one.pages])
        values = values.reshape([n for n in extents[:-2] if n > 1] + extents[-2:])
        return Scan(values.T, _tiff_spacing(file, page, values.ndim == 3))


def _decoded_by_pillow(path: Path, pages: list[int]) -> NDArray:
    """Decode TIFF pages with Pillow. For LZW and JPEG, tifffile needs the large imagecodecs."""
    with library("PIL.Image", "pillow").open(path, formats=["TIFF"]) as picture:
        slices = []
        for index in pages:
            picture.seek(index)
            values = np.asarray(picture)
            slices.append(to_grey(values) if values.ndim == 3 else values)
    return np.stack(slices)


def _tiff_spacing(file: Any, page: Any, is_stack: bool) -> list[float]:
    """The spacing in x, y and z. Slices are as far apart as columns, unless stated otherwise."""
    x, y = (1 / r if r > 0 else 1.0 for r in page.resolution)
    imagej = file.imagej_metadata or {}
    if page.resolutionunit == _INCH and not imagej and x == y and round(1 / x) in (72, 96):
        x = y = 1.0  # a screen's resolution, which programs write when they know of none
    z = imagej.get("spacing", 1.0 if is_stack and "unit" in imagej else x)
    if file.is_ome:
        pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
        sizes = {} if pixels is None else pixels.attrib
        x, y = float(sizes.get("PhysicalSizeX", x)), float(sizes.get("PhysicalSizeY", y))
        z = float(sizes.get("PhysicalSizeZ", x))
    return [x, y, abs(z)]


@contextmanager
def _raising_damage() -> Iterator[None]:
    """Raise if a stack breaks off. tifffile only logs that, and returns the slices before."""
    logger, found = logging.getLogger("tifffile"), []

    def note(record: logging.LogRecord) -> bool:
        if re.search(_DAMAGE, record.getMessage()):
            found.append(record.getMessage())
            return False
        return True

    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if found:
        raise ValueError(f"It is truncated or damaged ({found[0]}).")


READERS = {".tif": read_tiff, ".tiff": read_tiff, ".png": read_png}


def read_folder(folder: Path) -> Scan:
    """Read a folder of numbered slices as one stack, with the spacing of the first."""
    values, spacing = np.empty(0), None
    with reading(folder, "a folder of slices"):
        paths = _slices(folder)
        for number, path in enumerate(paths):
            scan = READERS[path.suffix.lower()](path)
            layer = scan.values.T
            if layer.ndim == 3:
                raise ValueError(f"{path.name} is a whole stack. Give the path of that file.")
            if number == 0:
                check_size((*scan.values.shape, len(paths)))
                values, spacing = np.empty((len(paths), *layer.shape), layer.dtype), scan.spacing
            if layer.shape != values.shape[1:]:
                raise ValueError(
                    f"Its slices are of unequal size: {paths[0].name} has {values.shape[:0:-1]} "
                    f"pixels, and {path.name} has {scan.values.shape}."
                )
            values = values.astype(np.promote_types(values.dtype, layer.dtype), copy=False)
            values[number] = layer
    return Scan(values.T, spacing or 1)


def _slices(folder: Path) -> list[Path]:
    """A folder's pictures whose names differ only in their numbers, sorted by those numbers."""
    groups = defaultdict(list)
    for path in folder.iterdir():
        words = re.split(r"([0-9]+)", path.stem.lower())
        is_picture = path.suffix.lower() in READERS and not path.name.startswith(".")
        if is_picture and len(words) > 1 and path.is_file():
            pattern = "*".join(words[::2]) + path.suffix.lower()[:4]
            groups[pattern].append((tuple(map(int, words[1::2])), path))
    if not groups:
        raise ValueError("It has no numbered TIFF or PNG files, such as slice_001.tif.")
    series = sorted(name for name in groups if len(groups[name]) > 1) or sorted(groups)
    if len(series) > 1:
        raise ValueError(f"It has several series: {', '.join(series)}. Give each its own folder.")
    numbers, paths = zip(*sorted(groups[series[0]]), strict=True)
    varying = [column for column in zip(*numbers, strict=True) if len(set(column)) > 1]
    steps = np.diff(varying[0]) if len(varying) == 1 else np.zeros(1)
    if (uneven := np.flatnonzero(steps != steps.min())).size:
        warnings.warn(
            f"Slices seem to be missing from {folder}: {paths[uneven[0]].name} is followed by "
            f"{paths[uneven[0] + 1].name}. They are stacked without a gap.",
            skip_file_prefixes=(str(Path(__file__).parent),),
        )
    return list(paths)
