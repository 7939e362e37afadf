"""Reads ITK's MetaImage files: a header of text, with the voxels after it or in other files."""

from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from .frame import check_size
from .scan import Scan, damaged, placed, reading, several_channels, unsupported
from .stored_data import DataFile, Encoding, read_voxels

_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"}
_TYPES |= {f"U{name}": code.replace("i", "u") for name, code in _TYPES.items()}
_TYPES |= {"FLOAT": "f4", "DOUBLE": "f8"}
_LONGEST_LINE, _MOST_LINES = 2**16, 10_000


def read_metaimage(path: Path) -> Scan:
    """Read a .mha or .mhd file. One that names an anatomical orientation is placed in RAS."""
    with reading(path, "MetaImage"), path.open("rb") as file:
        header = _read_header(file)
        sizes = tuple(_numbers(header, ["DimSize"], None).astype(int).tolist())
        check_size(sizes)
        dim = len(sizes)
        if (
            _numbers(header, ["ElementNumberOfChannels"], [1])[0] != 1
            or max(sizes[3:], default=1) > 1
        ):
            raise several_channels(f"its size is {header['DimSize']}, or its voxels are vectors")
        if not (code := _TYPES.get(header.get("ElementType", "").removeprefix("MET_"))):
            raise unsupported(f"the type {header.get('ElementType')}")
        is_big = _is_true(header, "BinaryDataByteOrderMSB") or _is_true(
            header, "ElementByteOrderMSB"
        )
        dtype = np.dtype("<>"[is_big] + code)
        values = read_voxels(_data_files(header, path, file, sizes), sizes[:3], dtype)
        spacing = _numbers(header, ["ElementSpacing", "ElementSize"], np.ones(dim))
        origin = _numbers(header, ["Offset", "Position", "Origin"], np.zeros(dim))[:3]
        axes = _numbers(header, ["TransformMatrix", "Rotation", "Orientation"], np.eye(dim).ravel())
        steps = (axes.reshape(dim, dim).T * spacing)[:3, :3]
        if dim < 3 or "?" in header.get("AnatomicalOrientation", "?"):
            return placed(values, steps, origin)
        signs = np.array([-1, -1, 1])  # ITK's frame is LPS, whatever that entry says
        return placed(values, signs[:, None] * steps, signs * origin)._replace(is_ras=True)


def _read_header(file: BinaryIO) -> dict[str, str]:
    """The entries up to the last one, which names the data."""
    header = {}
    for _ in range(_MOST_LINES):
        if not (line := file.readline(_LONGEST_LINE)):
            break
        key, _, value = line.decode(errors="surrogateescape").partition("=")
        header[key.strip()] = value.strip()
        if "ElementDataFile" in header:
            return header
    raise ValueError("It is of another format, or truncated: it has no entry ElementDataFile.")


def _is_true(header: dict[str, str], key: str, default: str = "False") -> bool:
    return header.get(key, default)[:1] in ("T", "t", "1")


def _numbers(header: dict[str, str], keys: list[str], default: object) -> NDArray[np.float64]:
    """The numbers of the first of some entries that is there: as many as the default has."""
    key = next((key for key in keys if key in header), None)
    if key is None and default is not None:
        return np.asarray(default, dtype=np.float64)
    try:
        found = np.array(header[key or keys[0]].split(), dtype=np.float64)
    except (KeyError, ValueError):
        raise damaged(f"its entry {key or keys[0]} is missing, or has no numbers") from None
    if not np.isfinite(found).all() or (default is not None and found.size != np.size(default)):  # type: ignore[arg-type]
        raise damaged(f"its entry {key} does not fit its size")
    return found


def _data_files(
    header: dict[str, str], path: Path, file: BinaryIO, sizes: tuple[int, ...]
) -> list[DataFile]:
    encoding: Encoding = "zlib" if _is_true(header, "CompressedData") else "raw"
    encoding = encoding if _is_true(header, "BinaryData", "True") else "text"
    name, skip = header["ElementDataFile"], int(_numbers(header, ["HeaderSize"], [0])[0])
    if name.upper() == "LOCAL":
        return [DataFile(path, encoding, skip if skip > 0 else file.tell(), byte_skip=min(skip, 0))]
    names, (pattern, *words) = [name], name.split() or [""]
    if pattern.upper() == "LIST":
        lines = file.read().decode(errors="surrogateescape").splitlines()
        names = [line.strip() for line in lines if line.strip()]
    elif "%" in pattern and not (path.parent / name).is_file():
        first = int(words[0]) if words else 1
        step = int(words[2]) if len(words) > 2 else 1
        numbers = range(first, first + step * sizes[-1], step)
        if not (path.parent / (pattern % numbers[-1])).is_file():
            raise ValueError(f"Its data file {pattern % numbers[-1]} is missing.")
        names = [pattern % number for number in numbers]
    if len(names) not in (1, sizes[-1]):
        raise damaged(f"it lists {len(names)} files for {sizes[-1]} slices")
    if missing := next((name for name in names if not (path.parent / name).is_file()), None):
        raise ValueError(f"Its data file {missing} is missing. Put it beside the header.")
    return [DataFile(path.parent / name, encoding, max(skip, 0), 0, min(skip, 0)) for name in names]
