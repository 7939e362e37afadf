"""Reads NIfTI files, whose frame has x to the right, y anterior and z superior."""

from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from .brightness import float_type, luma
from .image import check_size
from .scan import Scan, library, placed, reading, require_bytes, several_channels, unsupported
from .stored_data import DataFile, count_bytes


def read_nifti(path: Path) -> Scan:
    """Read a .nii or .nii.gz file, with its scaling applied."""
    with reading(path, "NIfTI"):
        volume = _open(path)
        header, stored = volume.header, volume.dataobj
        check_size(volume.shape)
        if prod(volume.shape[3:]) > 1:
            raise several_channels(f"its shape is {volume.shape}")
        if stored.dtype.kind == "c":
            raise unsupported("complex numbers")
        claimed = stored.offset + prod(map(int, volume.shape)) * stored.dtype.itemsize
        data = DataFile(path, "gzip" if path.suffix.lower() == ".gz" else "raw")
        require_bytes(claimed, count_bytes(data, claimed))
        values = stored.get_unscaled().reshape(volume.shape[:3])
        if values.dtype.names:
            values = luma(np.stack([values[name] for name in values.dtype.names], axis=-1))
        elif (stored.slope, stored.inter) != (1, 0):
            values = values.astype(float_type(values))
            values *= stored.slope
            values += stored.inter
        if not header["sform_code"] and not header["qform_code"]:
            return Scan(values, header.get_zooms()[: values.ndim])
        return placed(values, volume.affine[:3, : values.ndim], volume.affine[:3, 3])


def _open(path: Path) -> Any:
    """nibabel's image, whose voxels are not read yet."""
    nibabel = library("nibabel")
    try:
        return nibabel.load(path, mmap=False)
    except nibabel.filebasedimages.ImageFileError as error:
        raise ValueError("It is truncated or of another format: it has no NIfTI header.") from error
