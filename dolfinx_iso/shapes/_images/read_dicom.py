"""Reads a series of DICOM files, or one with many frames, as one image in the frame RAS."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .._notices import warn
from .dicom_frames import DicomFile, FramePlace, is_dicom, read_frames, read_header
from .frame import check_size
from .scan import Scan, reading, several_channels

_TO_RAS = np.array([-1.0, -1, 1])
# In steps and pixels: how far a slice may be from its place in an even stack.
_EVEN, _IN_LINE = 0.02, 0.25
_MOST_ADDED = 4  # by this factor at most, uneven slices become more
_LISTED = 30


def dicom_files(folder: Path) -> list[Path]:
    """The DICOM files in a folder and in those below it."""
    found = (path for path in sorted(folder.rglob("*")) if not path.name.startswith("."))
    return [path for path in found if path.is_file() and is_dicom(path)]


def read_dicom(path: Path, files: Sequence[Path], series: int | None) -> Scan:
    """Read the `files` of a path, or those of them that are in one series."""
    with reading(path, "DICOM"):
        headers = {file.instance: file for file in map(read_header, files) if file}
        if not headers:
            raise ValueError("It has no image, but only such things as reports or contours.")
        chosen = sorted(
            _one_series(list(headers.values()), series), key=lambda f: f.instance_number
        )
        places = [place for file in chosen for place in file.places]
        check_size((*chosen[0].sizes, len(places)))
        scan, order = _arranged(places, path)
        values, slots = np.empty(0), iter(np.argsort(order))
        for frame in (frame for file in chosen for frame in read_frames(file)):
            if not values.size:
                values = np.empty((len(places), *frame.shape), frame.dtype)
            values = values.astype(np.promote_types(values.dtype, frame.dtype), copy=False)
            values[next(slots)] = frame
        return scan._replace(values=values.T if len(places) > 1 else values[0].T)


def _one_series(files: list[DicomFile], series: int | None) -> list[DicomFile]:
    """The files of the chosen series. Pictures in other planes, as of a scout, count as another."""
    groups: dict[tuple, list[DicomFile]] = defaultdict(list)
    planes: list[NDArray] = []
    for file in files:
        plane = np.zeros((2, 3)) if (own := file.places[0].directions) is None else own
        number = next((n for n, p in enumerate(planes) if abs(p - plane).max() < 1e-3), len(planes))
        planes += [plane] * (number == len(planes))
        groups[file.series, file.sizes, number].append(file)
    found = sorted(groups.values(), key=lambda own: (own[0].series_number or 0, -len(own)))
    numbers = [own[0].series_number for own in found]
    if None in numbers or len(set(numbers)) < len(numbers):
        numbers = list(range(1, len(found) + 1))
    if series in numbers or (series is None and len(found) == 1):
        return found[0 if series is None else numbers.index(series)]
    lines = [
        f"\n  series={number}: {own[0].title}, {sum(len(file.places) for file in own)} slice(s) of "
        f"{own[0].sizes[0]} × {own[0].sizes[1]} pixels"
        for number, own in zip(numbers, found[:_LISTED], strict=False)
    ]
    fault = f"It has {len(found)} series" if series is None else f"It has no series {series!r}"
    raise ValueError(f"{fault}. Choose one of these:{''.join(lines)}")


def _arranged(places: list[FramePlace], path: Path) -> tuple[Scan, NDArray[np.intp]]:
    """A scan without values that says where the slices are, and their order in it."""
    first, order, nothing = places[0], np.arange(len(places)), np.empty(0)
    if first.spacing is None:
        return Scan(nothing, spacing_fault="It states no size of its pixels."), order
    if any(p.spacing is None or not np.allclose(p.spacing, first.spacing, 1e-3, 0) for p in places):
        raise ValueError("Its slices have pixels of different sizes. Export one volume alone.")
    if len(places) == 1:
        return Scan(nothing, first.spacing, metres=1e-3), order
    if first.directions is None or any(place.position is None for place in places):
        warn(f"The slices of {path} state no positions, so their numbers give the order.")
        fault = None if first.step else "It states no distance between its slices."
        return Scan(
            nothing, [*first.spacing, abs(first.step or 1)], 0, None, fault, metres=1e-3
        ), order
    if any(
        p.directions is None or abs(p.directions - first.directions).max() > 1e-3 for p in places
    ):
        raise ValueError("Its frames are not parallel. Export one stack of slices alone.")

    positions = np.array([place.position for place in places])
    heights = positions @ np.cross(*first.directions)
    order = np.argsort(heights, kind="stable")
    positions, heights = positions[order], heights[order] - heights.min()
    gaps = np.diff(heights)
    if not gaps.min() > 1e-3 * first.spacing.min():
        raise several_channels("some of its slices are in the same place")
    # With a tilted gantry, this way is not at right angles to the slices.
    way = positions[-1] - positions[0]
    strays = positions - positions[0] - np.outer(heights / heights[-1], way)
    if np.linalg.norm(strays, axis=1).max() > _IN_LINE * first.spacing.min():
        raise ValueError(
            "Its slices are shifted against each other. Resample it to a regular grid."
        )
    count, layers = len(places) - 1, None
    if np.abs(heights - np.linspace(0, heights[-1], count + 1)).max() > _EVEN * gaps.mean():
        count = min(round(heights[-1] / gaps.min()), _MOST_ADDED * count)
        layers = np.interp(np.linspace(0, heights[-1], count + 1), heights, np.arange(len(heights)))
        warn(
            f"The slices of {path} are from {gaps.min():.4g} to {gaps.max():.4g} apart, so they "
            "are interpolated to even steps. Check that none is missing."
        )
    steps = np.column_stack([*(first.directions * first.spacing[:, None]), way / count])
    steps, origin = _TO_RAS[:, None] * steps, _TO_RAS * positions[0]
    spacing = np.linalg.norm(steps, axis=0)
    return Scan(nothing, spacing, origin, steps, is_ras=True, layers=layers, metres=1e-3), order
