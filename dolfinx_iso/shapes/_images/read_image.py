"""The shapes that an image file shows."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._parallel import user_path
from .._formats.frames import note_scan
from .._shape import Shape
from .dicom_frames import DICOM_SUFFIXES, is_dicom
from .image import WhichPieces, image
from .labels import labels
from .read_arrays import read_npy, read_raw
from .read_dicom import dicom_files, read_dicom
from .read_metaimage import read_metaimage
from .read_nifti import read_nifti
from .read_nrrd import read_nrrd
from .read_pictures import PICTURE_FORMATS, pictures_in, read_folder, read_picture
from .scan import Scan

_READERS = dict.fromkeys(PICTURE_FORMATS, read_picture)
_READERS |= dict.fromkeys((".nii", ".nii.gz"), read_nifti)
_READERS |= dict.fromkeys((".nrrd", ".nhdr"), read_nrrd)
_READERS |= dict.fromkeys((".mha", ".mhd"), read_metaimage) | {".npy": read_npy}
IMAGE_SUFFIXES = *_READERS, *DICOM_SUFFIXES, ".raw"


def read_image(
    path: str | PathLike[str],
    threshold: float | None = None,
    *,
    spacing: ArrayLike | None = None,
    origin: ArrayLike | None = None,
    orientation: ArrayLike | None = None,
    pieces: WhichPieces = None,
    name: str | None = None,
    shape: Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    series: int | None = None,
) -> Shape:
    """The shape shown by an image file, or by a folder of slices.

    The formats are TIFF, PNG, DICOM, NIfTI, NRRD, MetaImage, NumPy's .npy and raw bytes. Medical
    files are placed in the frame RAS: x to the right, y anterior and z superior. In pictures, x
    counts the columns, y the rows from the top, and z the slices, and `threshold` is a brightness:
    from 0 to 255 for up to 8 bits, and otherwise on the scale of the stored numbers. Lengths are in
    the file's unit for x. Each rank reads the whole file.

    Args:
        path: The file or folder.
        threshold: As for `image`.
        spacing: Replaces the file's.
        origin: Replaces the file's.
        orientation: Replaces the file's.
        pieces: As for `image`.
        name: A prefix for the faces' names.
        shape: For raw bytes, the numbers of voxels along x, y and z. In the file, x runs fastest.
        dtype: For raw bytes, their type, such as "uint8", or ">i2" for big-endian ones.
        series: For a folder of DICOM files with several series, the number of one.

    Raises:
        ImportError: If a library of the extra `files` is missing.
        ValueError: If the file is truncated, too large, or of a kind that is not supported.
    """
    scan = opened(path, spacing, origin, orientation, shape, dtype, series).evened()
    frame = scan.spacing, scan.origin
    return image(
        scan.values, threshold, *frame, orientation=scan.orientation, pieces=pieces, name=name
    )


def read_labels(
    path: str | PathLike[str],
    *,
    spacing: ArrayLike | None = None,
    origin: ArrayLike | None = None,
    orientation: ArrayLike | None = None,
    pieces: WhichPieces = "all",
    name: str | None = None,
    shape: Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    series: int | None = None,
) -> dict[str, Shape]:
    """A Shape for each label of an image file, as `labels` gives. See `read_image` for more."""
    scan = opened(path, spacing, origin, orientation, shape, dtype, series).evened(are_labels=True)
    frame = scan.spacing, scan.origin
    return labels(scan.values, *frame, orientation=scan.orientation, pieces=pieces, name=name)


def opened(
    path: str | PathLike[str],
    spacing: ArrayLike | None,
    origin: ArrayLike | None,
    orientation: ArrayLike | None,
    sizes: Sequence[int] | None,
    dtype: DTypeLike | None,
    series: int | None,
) -> Scan:
    """The scan of a file or a folder, with what the user gives in place of the file's frame."""
    scan = read_scan(Path(path), sizes, dtype, series)
    if spacing is None and scan.spacing_fault:
        raise ValueError(f"Cannot use the spacing of {path}. {scan.spacing_fault} Give spacing=.")
    if scan.is_ras and origin is None and orientation is None:
        note_scan(Path(path))
    return scan._replace(
        spacing=scan.spacing if spacing is None else spacing,
        origin=scan.origin if origin is None else origin,
        orientation=scan.orientation if orientation is None else orientation,
        metres=scan.metres if spacing is None else None,
    )


def read_scan(
    path: Path,
    sizes: Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    series: int | None = None,
) -> Scan:
    """The voxels of a file or a folder, with their spacing, origin and orientation."""
    path = user_path(path)
    if not path.exists():
        raise FileNotFoundError(f"There is no file or folder {path}.")
    reader = next((own for end, own in _READERS.items() if path.name.lower().endswith(end)), None)
    if path.is_dir():
        files = [] if pictures_in(path) else dicom_files(path)
    else:
        files = [path] if not reader and is_dicom(path) else []
    is_raw = sizes is not None or dtype is not None
    if is_raw and (reader or files or path.is_dir()):
        raise ValueError(f"{path} says its shape and its type itself. They are for raw bytes.")
    if files:
        return read_dicom(path, files, series)
    if series is not None:
        raise ValueError(f"A series is for DICOM files, and {path} is none.")
    if path.is_dir():
        return read_folder(path)
    if is_raw or path.suffix.lower() == ".raw":
        return read_raw(path, sizes, dtype)
    if not reader:
        raise ValueError(
            f"Cannot read {path}: an image's name must end in {', '.join(IMAGE_SUFFIXES)}. For raw "
            "bytes, give their shape and dtype. Load other formats yourself, for shapes.image."
        )
    scan = reader(path)
    # A single slice may know how thick it is.
    return scan._replace(spacing=np.resize(scan.spacing, scan.values.ndim))
