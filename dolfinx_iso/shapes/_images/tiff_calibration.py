"""The sizes of a TIFF file's voxels and the scale of its values, from tags, ImageJ and OME."""

from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from .._notices import warn
from .layers import swaps_axes
from .tiff_pixels import orientation_of
from .units import to_common_unit

_X_RESOLUTION_TAG = 282
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_POLYNOMIALS, _NO_FUNCTION = range(4), 20  # ImageJ's numbers for its calibration functions

# A size and its unit, which is "" if the file states none.
type _Length = tuple[float, str]


def spacing_of(file: Any, page: Any, is_stack: bool) -> tuple[NDArray, str | None]:
    """The spacing in x, y and z, in the unit of x; and why it cannot be used, if it cannot.

    Slices are as far apart as columns, unless the file says otherwise.
    """
    imagej = file.imagej_metadata or {}
    x, y, z = _from_imagej(page, imagej, is_stack) if imagej else (*_from_tags(page), None)
    if file.is_ome:
        stated = _from_ome(file.ome_metadata)
        x, y, z = stated.get("X", x), stated.get("Y", stated.get("X", y)), stated.get("Z")
    if swaps_axes(orientation_of(page)):
        x, y = y, x
    lengths = [x, y, z or x]
    factors, fault = to_common_unit([unit for _, unit in lengths])
    if fault and not is_stack:  # a single picture can do without its depth
        lengths[2] = x
        factors, fault = to_common_unit([unit for _, unit in lengths])
    return np.abs([size for size, _ in lengths]) * factors, fault


def _pixel_sizes(page: Any) -> list[float]:
    return [1 / resolution if resolution > 0 else 1.0 for resolution in page.resolution]


def _from_tags(page: Any) -> tuple[_Length, _Length]:
    x, y = _pixel_sizes(page)
    unit = _RESOLUTION_UNITS.get(page.resolutionunit, "") if _X_RESOLUTION_TAG in page.tags else ""
    # Programs write these resolutions when they know of none.
    if unit == "inch" and x == y and round(1 / x) in (1, 72, 96):
        x, y, unit = (x, y, "") if round(1 / x) == 1 else (1.0, 1.0, "")
    return (x, unit), (y, unit)


def _from_imagej(page: Any, notes: dict, is_stack: bool) -> tuple[_Length, _Length, _Length | None]:
    x, y = _pixel_sizes(page)
    unit = str(notes.get("unit", ""))
    if unit == "um" and _RESOLUTION_UNITS.get(page.resolutionunit) == "cm":
        x, y = 1e4 * x, 1e4 * y  # as ImageJ reads it
    # ImageJ leaves out a spacing of 1.
    z = notes.get("spacing", 1.0 if is_stack and "unit" in notes else None)
    depth = None if z is None else (float(z), str(notes.get("zunit", unit)))
    return (x, unit), (y, str(notes.get("yunit", unit))), depth


def _from_ome(xml: str) -> dict[str, _Length]:
    pixels = ElementTree.fromstring(xml).find(".//{*}Pixels")
    sizes = {} if pixels is None else pixels.attrib
    return {
        axis: (float(sizes[key]), sizes.get(key + "Unit", "µm"))
        for axis in "XYZ"
        if (key := "PhysicalSize" + axis) in sizes
    }


def calibrated(file: Any, values: NDArray) -> NDArray:
    """The values that ImageJ shows. It stores signed 16-bit numbers plus 32768, for instance."""
    notes = file.imagej_metadata or {}
    function = notes.get("cf", _NO_FUNCTION)
    if function == _NO_FUNCTION or values.dtype.kind not in "iu" or values.itemsize > 2:
        return values
    keys = [f"c{i}" for i in range(function + 2)] if function in _POLYNOMIALS else []
    terms = [notes[key] for key in keys if key in notes]
    if not keys or len(terms) < len(keys):
        warn(
            f"A TIFF file has ImageJ's calibration function {function}, but only polynomials are "
            "applied. The threshold is compared with the stored numbers. To use the calibrated "
            "ones, convert the image to 32 bits in ImageJ."
        )
        return values
    table = np.polynomial.polynomial.polyval(np.arange(256.0**values.itemsize), terms)
    if notes.get("zeroclip"):
        table = np.maximum(table, 0)
    if values.dtype == np.int16:  # ImageJ adds 32768 to these as it opens them
        table = np.roll(table, -32768)
    fits_16_bits = np.array_equal(table, table.round().clip(-32768, 32767))
    return table.astype(np.int16 if fits_16_bits else np.float32)[values]
