"""Reads NRRD files, into NIfTI's frame: x to the right, y anterior, z superior."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .._notices import warn
from .brightness import luma
from .frame import check_size
from .nrrd_header import NrrdHeader
from .scan import Scan, placed, reading, several_channels, unsupported
from .stored_data import read_voxels
from .units import to_common_unit

_TO_RAS = {
    "leftposteriorsuperior": (-1, -1, 1),
    "lps": (-1, -1, 1),
    "lpst": (-1, -1, 1),
    "leftanteriorsuperior": (-1, 1, 1),
    "las": (-1, 1, 1),
    "last": (-1, 1, 1),
}
_UNKNOWN = ("", "???", "none")
_COLOURS = ("rgb-color", "rgba-color", "3-color", "4-color")
_OTHER_COLOURS = ("hsv-color", "xyz-color")
_NOT_IN_SPACE = re.compile(r"t|time|c|channels?|[mun]?s|m?sec|seconds?|min|minutes?", re.IGNORECASE)


def read_nrrd(path: Path) -> Scan:
    """Read a .nrrd file, or a .nhdr file and the data that it names."""
    with reading(path, "NRRD"):
        header = NrrdHeader(path)
        check_size(header.sizes)
        directions = header.vectors("space directions", len(header.sizes))
        axes = _spatial_axes(header, directions)
        values = read_voxels(header.data_files(), header.sizes, header.dtype())
        for axis in reversed(range(values.ndim)):
            if axis not in axes:
                values = luma(np.moveaxis(values, axis, -1))
        if directions is None:
            return _along_axes(values, header, axes, path)
        return _in_space(values, header, directions[axes].T)


def _spatial_axes(header: NrrdHeader, directions: NDArray | None) -> list[int]:
    """The two or three axes in space. Raise unless the others hold colours, or one sample."""
    sizes, kinds = header.sizes, [kind.lower() for kind in header.words("kinds")]
    if directions is None:
        names = zip(kinds, header.words("labels"), header.words("units"), strict=True)
        is_spatial = [
            kind in (*_UNKNOWN, "domain", "space") and not any(map(_NOT_IN_SPACE.fullmatch, words))
            for kind, *words in names
        ]
    else:  # a fourth coordinate is time
        is_spatial = [
            kind != "time" and not np.isnan(row).all() and (row[:3].any() or not row.any())
            for kind, row in zip(kinds, directions, strict=True)
        ]
    axes = [axis for axis in range(len(sizes)) if is_spatial[axis]]
    for axis in axes[::-1]:
        if len(axes) > 3 and sizes[axis] == 1:
            axes.remove(axis)
    others = [kinds[axis] for axis, size in enumerate(sizes) if axis not in axes and size > 1]
    if others and others[0] in _OTHER_COLOURS:
        raise unsupported(f"colours of the kind '{others[0]}'")
    if len(axes) > 3 or len(others) > 1 or (others and others[0] not in _COLOURS):
        raise several_channels(f"its shape is {sizes}")
    if len(axes) < 2:
        raise ValueError(f"An image needs two or three axes in space, and it has {len(axes)}.")
    return axes


def _along_axes(values: NDArray, header: NrrdHeader, axes: list[int], path: Path) -> Scan:
    """Place voxels by the fields that describe each axis alone: its spacing or its two ends."""
    spacing, low, high = (header.numbers(f)[axes] for f in ("spacings", "axis mins", "axis maxs"))
    # A node lies on each end of an axis. A cell, the default, has its centre half a step inside.
    is_node = np.array([word.lower() == "node" for word in header.words("centers")])[axes]
    intervals = np.array(values.shape) - is_node
    between_ends = (high - low) / np.where(intervals > 0, intervals, np.nan)
    spacing = np.where(np.isnan(spacing), between_ends, spacing)
    is_unknown = np.isnan(spacing)
    if not is_unknown.all() and (is_unknown & (np.array(values.shape) > 1)).any():
        warn(
            f"{path.name} states no spacing for one of its axes, so that is taken as 1. If that "
            "axis holds channels or times, load the file yourself and give one to shapes.image."
        )
    spacing[is_unknown] = 1
    units = header.words("units")
    factors, fault = to_common_unit([units[axis] for axis in axes])
    if header.vectors("space origin", 1) is not None:
        scan = _in_space(values, header, np.diag(factors * spacing))
        return scan._replace(spacing_fault=fault or scan.spacing_fault)
    low = np.where(np.isnan(low), high - intervals * spacing, low)
    origin = np.nan_to_num(low + np.where(is_node, 0, spacing / 2))
    return Scan(values, factors * abs(spacing), factors * origin, np.diag(np.sign(spacing)), fault)


def _in_space(values: NDArray, header: NrrdHeader, steps: NDArray) -> Scan:
    """Place voxels whose axes step by the columns of `steps`, in the header's space."""
    origins = header.vectors("space origin", 1)
    origin = np.zeros(len(steps)) if origins is None else origins[0]
    if len(origin) < len(steps):
        raise ValueError("Its space origin has fewer coordinates than its axes need.")
    factors, fault = to_common_unit(header.words("space units", len(origin))[:3])
    space = re.sub(r"[^a-z]|time", "", header.text("space").lower())
    factors = factors * _TO_RAS.get(space, (1, 1, 1))[: len(factors)]
    steps = factors[: len(steps), None] * steps[:3]
    is_ras = space in ("ras", "rightanteriorsuperior", *_TO_RAS)
    return placed(values, steps, factors * origin[:3])._replace(spacing_fault=fault, is_ras=is_ras)
