"""The frames of one DICOM file: where each lies, and its values.

Nothing about a patient is read out, and nothing that pydicom says is passed on, as that may quote.
"""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._notices import warn
from .brightness import float_type, luma
from .frame import check_size
from .scan import DEFLATE_RATIO, damaged, library, require_bytes, unsupported

DICOM_SUFFIXES = ".dcm", ".dicom", ".ima"
_RLE_RATIO = 64
_PERSONAL = "PatientName", "PatientID", "PatientBirthDate", "AccessionNumber", "OtherPatientNames"


class FramePlace(NamedTuple):
    """What a file says about where one frame is, in the frame LPS. Any of it may be missing."""

    position: NDArray[np.float64] | None  # (3,) of the first pixel
    directions: NDArray[np.float64] | None  # (2, 3) along a row, and down a column
    spacing: NDArray[np.float64] | None  # (2,) in these directions
    step: float | None  # to the next slice


class DicomFile(NamedTuple):
    """The header of a file that has an image."""

    path: Path
    series: str  # alike for the files of one series
    series_number: int | None
    title: str  # the modality and the series' description
    instance: str
    instance_number: int
    sizes: tuple[int, int]  # columns and rows
    places: list[FramePlace]


def is_dicom(path: Path) -> bool:
    """Whether a file has DICOM's signature or one of its suffixes."""
    if path.suffix.lower() in DICOM_SUFFIXES:
        return True
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM"


def read_header(path: Path) -> DicomFile | None:
    """The header of a file; None if it has no image, as a report or a DICOMDIR."""
    with _discreetly():
        data = _opened(path, stop_before_pixels=True)
        kind = data.file_meta.get("MediaStorageSOPClassUID")
        is_meant_as_image = "Image Storage" in getattr(kind, "name", "")
        has_image = data.get("Rows") and data.get("Columns")
    if not has_image:
        if is_meant_as_image:
            warn("A DICOM file ends before its image, and is left out. A slice may be missing.")
        return None
    with _discreetly():
        count, sizes = max(int(data.get("NumberOfFrames") or 1), 1), (data.Columns, data.Rows)
    check_size((*sizes, count))
    syntax, held = data.file_meta.TransferSyntaxUID, path.stat().st_size
    with _discreetly():
        bits = int(data.BitsAllocated) * (1 + (data.get("SamplesPerPixel", 1) > 1))
        ratio = DEFLATE_RATIO if syntax.is_deflated else _RLE_RATIO if "RLE" in syntax.name else 1
        is_coded = syntax.is_compressed and ratio == 1
    # A frame of JPEG's family may be tiny, and is measured when it is decoded.
    require_bytes(count * (16 if is_coded else sizes[0] * sizes[1] * bits // 8), held, ratio)
    with _discreetly():
        number = data.get("SeriesNumber")
        return DicomFile(
            path,
            str(data.get("SeriesInstanceUID", "")),
            None if number in (None, "") else int(number),
            _title(data),
            str(data.get("SOPInstanceUID") or path),
            int(data.get("InstanceNumber") or 0),
            sizes,
            [_place(data, frame) for frame in range(count)],
        )


def read_frames(file: DicomFile) -> Iterator[NDArray]:
    """The (rows, columns) values of each frame, rescaled as the file says."""
    with _discreetly():
        data = _opened(file.path)
        frames = _stored_frames(data, len(file.places))
        is_plain = "PixelData" in data and not data.file_meta.TransferSyntaxUID.is_compressed
        expected = is_plain and library("pydicom").pixels.utils.get_expected_length(data)
    if is_plain and len(data.PixelData) > 1.02 * expected + 256:  # more than any padding
        raise damaged("it has more pixels than its header says")
    for frame in range(len(file.places)):
        with _discreetly():
            values = _rescaled(data, frame, next(frames))
        if values.shape != file.sizes[::-1]:
            raise damaged("a frame has not the size that its header says")
        yield values


@contextmanager
def _discreetly() -> Iterator[None]:
    """Keep pydicom's warnings, logs and messages to itself."""
    logger = logging.getLogger("pydicom")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (ImportError, MemoryError, PermissionError):
        raise
    except NotImplementedError:
        raise unsupported("a rare kind of compression") from None
    except Exception as error:
        raise damaged(f"reading it gives a {type(error).__name__}") from None
    finally:
        logger.disabled = was_disabled


def _opened(path: Path, **options: bool) -> Any:
    pydicom = library("pydicom")
    data = pydicom.dcmread(path, force=True, **options)
    if "TransferSyntaxUID" not in data.file_meta:  # an old file is a bare data set
        is_implicit, is_little = data.original_encoding
        name = f"{'Im' if is_implicit else 'Ex'}plicitVR{'Little' if is_little else 'Big'}Endian"
        data.file_meta.TransferSyntaxUID = getattr(pydicom.uid, name)
    return data


def _title(data: Any) -> str:
    """The modality and the description, unless someone has typed the patient's name into that."""
    description = str(data.get("SeriesDescription") or "")
    personal = re.findall(
        r"[^\W\d_]{2,}|\d{2,}", " ".join(str(data.get(key) or "") for key in _PERSONAL)
    )
    is_safe = not any(word.casefold() in description.casefold() for word in personal)
    modality = re.sub("[^A-Z]", "", str(data.get("Modality") or ""))
    return f"{modality} {description!r}" if description and is_safe else modality or "an image"


def _value(data: Any, frame: int, group: str, key: str) -> Any:
    """An attribute of a frame: its own, the one that all frames share, or the file's."""
    own, shared = (
        data.get(f"{kind}FunctionalGroupsSequence") or [] for kind in ("PerFrame", "Shared")
    )
    items = [
        item for groups in (*own[frame : frame + 1], *shared) for item in groups.get(group) or []
    ]
    values = (item.get(key) for item in (*items, data))
    return next((value for value in values if value is not None and value != ""), None)


def _place(data: Any, frame: int) -> FramePlace:
    def numbers(group: str, key: str, *shape: int) -> NDArray[np.float64] | None:
        value = _value(data, frame, group, key)
        return None if value is None else np.array(value, dtype=np.float64).reshape(shape)

    position = numbers("PlanePositionSequence", "ImagePositionPatient", 3)
    directions = numbers("PlaneOrientationSequence", "ImageOrientationPatient", 2, 3)
    spacings = (
        numbers("PixelMeasuresSequence", f"{kind}PixelSpacing", 2) for kind in ("", "Imager")
    )
    spacing = next((own[::-1] for own in spacings if own is not None), None)  # it has rows first
    keys = "SpacingBetweenSlices", "SliceThickness"
    steps = (_value(data, frame, "PixelMeasuresSequence", key) for key in keys)
    step = next((float(own) for own in steps if own), None)
    if frame and position is not None and "PerFrameFunctionalGroupsSequence" not in data:
        offsets = data.get("GridFrameOffsetVector")
        way = float(offsets[frame]) - float(offsets[0]) if offsets else step and frame * step
        position = (
            position + way * np.cross(*directions) if way and directions is not None else None
        )
    return FramePlace(position, directions, spacing, step)


def _stored_frames(data: Any, count: int) -> Iterator[NDArray]:
    """The frames as they are stored. pydicom would need a further package for each kind of JPEG."""
    pydicom, syntax = library("pydicom"), data.file_meta.TransferSyntaxUID
    families = {
        "jpeg": pydicom.uid.JPEGTransferSyntaxes,
        "jpegls": pydicom.uid.JPEGLSTransferSyntaxes,
        "jpeg2k": pydicom.uid.JPEG2000TransferSyntaxes,
    }
    if not (family := next((name for name, own in families.items() if syntax in own), None)):
        yield from pydicom.pixels.iter_pixels(data)
        return
    decode, bits = getattr(library("imagecodecs"), f"{family}_decode"), int(data.BitsStored)
    if family == "jpeg" and data.get("PhotometricInterpretation") == "RGB":
        decode = partial(decode, colorspace="RGB", outcolorspace="RGB")  # the data may not say so
    for coded in pydicom.encaps.generate_frames(data.PixelData, number_of_frames=count):
        values = decode(coded)
        if (
            values.ndim == 2
        ):  # the header says whether the bits have a sign, whatever the codec does
            spare, kind = max(8 * values.itemsize - bits, 0), "ui"[data.PixelRepresentation]
            values = values.view(f"{kind}{values.itemsize}") << spare >> spare
        yield values


def _rescaled(data: Any, frame: int, values: NDArray) -> NDArray:
    pixels = library("pydicom").pixels
    if data.get("PhotometricInterpretation") == "PALETTE COLOR":
        values = pixels.apply_color_lut(values, data)
    if values.ndim == 3:
        return luma(values[..., :3])
    if data.get("ModalityLUTSequence"):
        return pixels.apply_modality_lut(values, data)
    slope, intercept = (
        float(
            default
            if (own := _value(data, frame, "PixelValueTransformationSequence", key)) is None
            else own
        )
        for key, default in (
            ("RescaleSlope", data.get("DoseGridScaling") or 1),
            ("RescaleIntercept", 0),
        )
    )
    if (slope, intercept) == (1, 0):
        return values
    return values.astype(float_type(values)) * slope + intercept
