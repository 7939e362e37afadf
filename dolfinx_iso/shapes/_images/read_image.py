"""The shape that an image file shows."""

from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..._parallel import user_path
from .._formats.frames import note_scan
from .._shape import Shape
from .image import WhichPieces, image
from .read_nifti import read_nifti
from .read_nrrd import read_nrrd
from .read_pictures import PICTURE_FORMATS, read_folder, read_picture
from .scan import Scan

_READERS = dict.fromkeys(PICTURE_FORMATS, read_picture)
_READERS |= dict.fromkeys((".nii", ".nii.gz"), read_nifti)
_READERS |= dict.fromkeys((".nrrd", ".nhdr"), read_nrrd)
IMAGE_SUFFIXES = tuple(_READERS)


def read_image(
    path: str | PathLike[str],
    threshold: float | None = None,
    *,
    spacing: ArrayLike | None = None,
    origin: ArrayLike | None = None,
    orientation: ArrayLike | None = None,
    pieces: WhichPieces = None,
    name: str | None = None,
) -> Shape:
    """The shape shown by a TIFF, PNG, NIfTI or NRRD file, or by a folder of numbered slices.

    NIfTI and NRRD files are placed in the frame RAS: x to the right, y anterior and z superior. In
    pictures, x counts the columns, y the rows from the top, and z the slices, and `threshold` is a
    brightness: from 0 to 255 for up to 8 bits, and otherwise on the scale of the stored numbers.
    Lengths are in the file's unit for x; `spacing`, `origin` and `orientation` replace the file's.
    The other arguments are those of `image`. Each rank reads the whole file.

    Raises:
        ImportError: If a library of the extra `files` is missing.
        ValueError: If the file is truncated, too large, or of a kind that is not supported.
    """
    scan = read_scan(Path(path))
    if spacing is None and scan.spacing_fault:
        raise ValueError(f"Cannot use the spacing of {path}. {scan.spacing_fault} Give spacing=.")
    if scan.is_ras and origin is None and orientation is None:
        note_scan(Path(path))
    return image(
        scan.values,
        threshold,
        scan.spacing if spacing is None else spacing,
        scan.origin if origin is None else origin,
        orientation=scan.orientation if orientation is None else orientation,
        pieces=pieces,
        name=name,
    )


def read_scan(path: Path) -> Scan:
    """The voxels of a file or a folder, with their spacing, origin and orientation."""
    path = user_path(path)
    if path.is_dir():
        return read_folder(path)
    if not path.is_file():
        raise FileNotFoundError(f"There is no file or folder {path}.")
    for suffix, reader in _READERS.items():
        if path.name.lower().endswith(suffix):
            scan = reader(path)
            # A single slice may know how thick it is.
            return scan._replace(spacing=np.resize(scan.spacing, scan.values.ndim))
    raise ValueError(
        f"Cannot read {path}: an image's name must end in {', '.join(IMAGE_SUFFIXES)}. Load other "
        "formats yourself, such as raw bytes with np.fromfile, and give the array to shapes.image."
    )
