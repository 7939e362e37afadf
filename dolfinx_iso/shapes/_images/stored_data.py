"""Reads voxels that lie one after the other in files, in whatever encoding a header describes."""

import bz2
import gzip
import os
import zlib
from collections.abc import Iterator, Sequence
from math import prod
from pathlib import Path
from typing import BinaryIO, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._notices import warn
from .scan import damaged, require_bytes

type Encoding = Literal["raw", "gzip", "zlib", "bzip2", "hex", "text"]

_BLOCK = 2**20


class DataFile(NamedTuple):
    """Where a run of voxels is stored.

    From the byte `start` on, `line_skip` lines are skipped, and then `byte_skip` bytes, which in
    compressed data count after unpacking. With a `byte_skip` of -1, the voxels end with the file.
    """

    path: Path
    encoding: Encoding = "raw"
    start: int = 0
    line_skip: int = 0
    byte_skip: int = 0


def read_voxels(files: Sequence[DataFile], sizes: tuple[int, ...], dtype: np.dtype) -> NDArray:
    """An array whose first axis runs fastest, and of which each file holds an equal share."""
    share = prod(sizes) * dtype.itemsize // len(files)
    # All files are measured before any memory is taken.
    skips = [_bytes_before_voxels(file, dtype, share, sizes[0]) for file in files]
    content = np.empty((len(files), share), np.uint8)
    for file, skip, target in zip(files, skips, content, strict=True):
        position = -skip
        for block in _blocks(file, dtype):
            wanted = np.frombuffer(block, np.uint8)[max(-position, 0) : share - position]
            target[max(position, 0) :][: len(wanted)] = wanted
            position += len(block)
            if position >= share:
                break
    values = content.reshape(-1).view(dtype)
    if not dtype.isnative:
        values = values.byteswap(inplace=True).view(dtype.newbyteorder())
    return values.reshape(sizes, order="F")


def _count_bytes(file: DataFile, limit: float, dtype: np.dtype) -> int:
    """The length of the decoded data, counted only until it passes the limit. No data is kept."""
    if file.encoding == "raw":
        with file.path.open("rb") as stream:
            _skip_to_data(stream, file)
            return max(file.path.stat().st_size - stream.tell(), 0)
    count = 0
    for block in _blocks(file, dtype):
        if (count := count + len(block)) > limit:
            break
    return count


def _bytes_before_voxels(file: DataFile, dtype: np.dtype, share: int, row: int) -> int:
    """How many decoded bytes precede a file's voxels. Raise unless they are all there."""
    if file.byte_skip < 0:
        held = _count_bytes(file, np.inf, dtype)
        require_bytes(share, held)
        return held - share
    skip = 0 if file.encoding in ("hex", "text") else file.byte_skip
    held = _count_bytes(file, skip + share + _BLOCK, dtype)
    require_bytes(skip + share, held)
    if held - skip - share >= max(row * dtype.itemsize, 3):  # more than the end of a line
        warn(
            # Without the file's name, the warning is shown once for all data files.
            f"An image's data in {file.path.parent.resolve()} is longer than its header says, and "
            "the rest is ignored. Check the sizes and the type in the header."
        )
    return skip


def _skip_to_data(stream: BinaryIO, file: DataFile) -> None:
    stream.seek(file.start)
    for _ in range(file.line_skip):
        if not stream.readline():
            break
    if file.encoding in ("hex", "text"):
        stream.seek(max(file.byte_skip, 0), os.SEEK_CUR)


def _blocks(file: DataFile, dtype: np.dtype) -> Iterator[bytes]:
    """The decoded bytes of a file, a block at a time."""
    with file.path.open("rb") as stream:
        _skip_to_data(stream, file)
        if file.encoding == "raw":
            yield from iter(lambda: stream.read(_BLOCK), b"")
        elif file.encoding == "hex":
            yield _from_hex(stream.read())
        elif file.encoding == "text":
            yield _from_text(stream.read(), dtype)
        elif file.encoding == "zlib":
            yield from _inflated(stream)
        else:
            yield from _unpacked(stream, file.encoding)


def _inflated(stream: BinaryIO) -> Iterator[bytes]:
    inflater = zlib.decompressobj(32 + zlib.MAX_WBITS)  # with the header of zlib or of gzip
    while not inflater.eof:
        packed = inflater.unconsumed_tail or stream.read(_BLOCK)
        if not (block := inflater.decompress(packed, _BLOCK)) and not packed:
            return
        yield block


def _unpacked(stream: BinaryIO, encoding: Encoding) -> Iterator[bytes]:
    has_begun = False
    try:
        with gzip.open(stream) if encoding == "gzip" else bz2.open(stream) as unpacked:
            while block := unpacked.read1(_BLOCK):
                has_begun = True
                yield block
    except OSError as error:
        # Stray bytes after a whole stream, such as a newline, do no harm.
        if not (has_begun and str(error).startswith("Not a gzipped file")):
            raise damaged(f"its {encoding} data does not unpack: {error}") from error


def _from_hex(text: bytes) -> bytes:
    digits = text.translate(None, b" \t\r\n\v\f")
    try:
        return bytes.fromhex(digits[: len(digits) // 2 * 2].decode("ascii"))
    except ValueError as error:
        raise damaged("its data has other signs than hexadecimal digits") from error


def _from_text(text: bytes, dtype: np.dtype) -> bytes:
    text = text.replace(b",", b" ").strip()
    exact = dtype.newbyteorder("=") if dtype.itemsize == 8 else np.dtype(np.float64)
    try:
        numbers = np.fromstring(text, exact, sep=" ")
    except ValueError as error:
        raise ValueError(f"Its data has words that are not numbers of the type {dtype}.") from error
    if dtype.kind != "f":
        limits = np.iinfo(dtype)
        if not np.array_equal(numbers, numbers.round().clip(limits.min, limits.max)):
            raise ValueError(f"Its data has numbers that do not fit its type, {dtype}.")
    return numbers.astype(dtype).tobytes()
