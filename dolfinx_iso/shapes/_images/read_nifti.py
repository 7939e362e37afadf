"""Reads NIfTI files, whose frame has x to the right, y anterior and z superior."""

import gzip
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from .brightness import float_type, luma
from .frame import check_size
from .scan import Scan, damaged, library, placed, reading, several_channels, unsupported
from .stored_data import DataFile, read_voxels

_GZIP_SIGNATURE = b"\x1f\x8b"


def read_nifti(path: Path) -> Scan:
    """Read a .nii or .nii.gz file, with its scaling applied."""
    with reading(path, "NIfTI"):
        with path.open("rb") as file:  # browsers unpack files without renaming them
            is_packed = file.read(2) == _GZIP_SIGNATURE
        header = _read_header(path, is_packed)
        sizes, dtype = tuple(map(int, header.get_data_shape())), header.get_data_dtype()
        check_size(sizes)
        if prod(sizes[3:]) > 1:
            raise several_channels(f"its shape is {sizes}")
        if dtype.kind == "c":
            raise unsupported("complex numbers")
        data = DataFile(path, "gzip" if is_packed else "raw", byte_skip=header.get_data_offset())
        values = read_voxels([data], sizes[:3], dtype)
        if dtype.names:
            values = luma(np.stack([values[name] for name in dtype.names], axis=-1))
        elif (scaling := header.get_slope_inter()) not in ((None, None), (1, 0)):
            values = values.astype(float_type(values), copy=False)
            values *= scaling[0]
            values += scaling[1]
        if not header["sform_code"] and not header["qform_code"]:
            return Scan(values, header.get_zooms()[: values.ndim])
        affine = header.get_best_affine()
        return placed(values, affine[:3, : values.ndim], affine[:3, 3])._replace(is_ras=True)


def _read_header(path: Path, is_packed: bool) -> Any:
    """nibabel's header, of version 1 or 2."""
    nibabel = library("nibabel")
    with gzip.open(path) if is_packed else path.open("rb") as file:
        start = file.read(nibabel.Nifti2Header.sizeof_hdr)
    for version in (nibabel.Nifti1Header, nibabel.Nifti2Header):
        size = version.sizeof_hdr
        if version.may_contain_header(start):
            header = version(start[:size], check=False)
            # The format says that a smaller offset means this one. nibabel would take it as it is.
            header["vox_offset"] = max(header["vox_offset"], size + 4)
            header.check_fix()
            return header
        if len(start) < size and start[:4] in (size.to_bytes(4, "little"), size.to_bytes(4, "big")):
            raise damaged("it ends within its header")
    raise ValueError("It is of another format: it has no NIfTI header.")
