"""Reads NIfTI and NRRD files, into NIfTI's frame: x to the right, y anterior, z superior."""

import bz2
import gzip
from io import BytesIO
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .image import check_size
from .read_pictures import to_grey
from .scan import Scan, count_bytes, library, reading, require_bytes

_TO_RAS = {
    "left-posterior-superior": (-1, -1, 1),
    "lps": (-1, -1, 1),
    "left-anterior-superior": (-1, 1, 1),
    "las": (-1, 1, 1),
}
_UNPACK: dict[str, Any] = {"gzip": gzip.open, "gz": gzip.open, "bzip2": bz2.open, "bz2": bz2.open}
_COLOURS = ("rgb-color", "rgba-color", "3-color", "4-color")


def read_nifti(path: Path) -> Scan:
    """Read a .nii or .nii.gz file, with its scaling applied."""
    nibabel = library("nibabel", "nibabel")
    with reading(path, "NIfTI"):
        volume = nibabel.load(path, mmap=False)
        header, stored = volume.header, volume.dataobj
        check_size(volume.shape)
        if prod(volume.shape[3:]) > 1:
            raise ValueError(_several(volume.shape))
        claimed = stored.offset + prod(map(int, volume.shape)) * stored.dtype.itemsize
        if path.suffix.lower() == ".gz":
            with gzip.open(path) as stream:
                require_bytes(claimed, count_bytes(stream, claimed))
        else:
            require_bytes(claimed, path.stat().st_size)
        values = stored.get_unscaled().reshape(volume.shape[:3])
        if values.dtype.names:
            values = to_grey(np.stack([values[name] for name in values.dtype.names], axis=-1))
        elif (stored.slope, stored.inter) != (1, 0):
            values = values.astype(np.promote_types(values.dtype, np.float32))
            values *= stored.slope
            values += stored.inter
        if not header["sform_code"] and not header["qform_code"]:
            return Scan(values, header.get_zooms()[: values.ndim])
        return _placed(values, volume.affine[:3, : values.ndim], volume.affine[:3, 3])


def read_nrrd(path: Path) -> Scan:
    """Read a .nrrd file, or a .nhdr file and the data that it names."""
    nrrd = library("nrrd", "pynrrd")
    with reading(path, "NRRD"), path.open("rb") as file:
        if file.read(4) != b"NRRD":
            raise ValueError("It is of another format: it does not begin with 'NRRD'.")
        file.seek(0)
        header = nrrd.read_header(file)
        start, sizes = file.tell(), tuple(map(int, header["sizes"]))
        check_size(sizes)
        _check_nrrd_data(nrrd, header, path, start)
        values = nrrd.read_data(header, file, str(path))

        kinds = [kind.lower() for kind in header.get("kinds", ["domain"] * len(sizes))]
        spatial = np.array([kind in ("domain", "space", "???", "none") for kind in kinds])
        if "space directions" in header:
            rows = header["space directions"]
            spatial = np.array([row is not None and not np.isnan(row).all() for row in rows])
        for axis in np.flatnonzero(~spatial)[::-1]:
            if sizes[axis] > 1 and kinds[axis] not in _COLOURS:
                raise ValueError(_several(sizes))
            values = to_grey(np.moveaxis(values, axis, -1))
        if values.ndim > 3:
            raise ValueError(_several(sizes))
        if "space directions" not in header:
            spacing = np.nan_to_num(header.get("spacings", np.ones(len(sizes))), nan=1)[spatial]
            return Scan(values, np.abs(spacing), 0, np.diag(np.sign(spacing)))
        steps = np.transpose([rows[axis] for axis in np.flatnonzero(spatial)])
        signs = np.array(_TO_RAS.get(header.get("space", "").lower(), (1, 1, 1)))[: len(steps)]
        return _placed(values, signs[:, None] * steps, signs * header.get("space origin", 0))


def _check_nrrd_data(nrrd: Any, header: dict, path: Path, start: int) -> None:
    """Raise unless the data is about as long as the header says."""
    one = {key: header[key] for key in ("type", "endian") if key in header}
    one |= {"dimension": 1, "sizes": np.array([1]), "encoding": "raw"}
    count = prod(map(int, header["sizes"]))
    claimed = count * nrrd.read_data(one, BytesIO(bytes(8))).itemsize
    if detached := header.get("data file", header.get("datafile")):
        path, start = path.parent / detached, 0
        if not path.is_file():
            raise ValueError(f"Its data file {path} is missing.")
    encoding, held = header["encoding"].lower(), path.stat().st_size - start
    if encoding in _UNPACK:
        with path.open("rb") as file:
            file.seek(start)
            for _ in range(min(header.get("line skip", header.get("lineskip", 0)), held)):
                file.readline()
            held = count_bytes(_UNPACK[encoding](file), claimed + 2**20)
        if held > claimed + 2**20:
            raise ValueError(
                f"It holds far more than the {claimed:,} bytes that its header claims."
            )
    require_bytes(count if encoding in ("ascii", "text", "txt") else claimed, held)


def _placed(values: NDArray, steps: NDArray, origin: NDArray) -> Scan:
    """A `Scan` of voxels whose axes step by the columns of `steps`. 2D goes into the x-y plane."""
    lengths = np.linalg.norm(steps, axis=0)
    if values.ndim == 2 and steps[2:].any():
        return Scan(values, lengths)
    return Scan(values, lengths, origin[: values.ndim], steps[: values.ndim])


def _several(sizes: tuple[int, ...]) -> str:
    return (
        f"It has several channels or times: its shape is {sizes}. Load it yourself, and give one "
        "of them to shapes.image."
    )
