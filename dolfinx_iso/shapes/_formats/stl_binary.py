"""Binary STL, whose count of triangles need not agree with its size."""

import re

import numpy as np
from numpy.typing import NDArray

from .._notices import warn
from .._repair.soup import MAX_TRIANGLES, Soup, SurfaceError, check_count, lengths
from .source import CUT_SHORT, Source

_HEADER = 84
_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_PADDING = b"\0\t\n\r\x1a \xff"
_SAMPLE = 10_000


def has_exact_size(source: Source) -> bool:
    """Whether the file is just as long as a binary STL with the count in its header."""
    return source.size == _end(source.head, 0)


def read_binary(source: Source) -> Soup:
    """The triangles of a binary STL file, or of several that were joined end to end."""
    if source.size < _HEADER:
        raise SurfaceError(f"It has {source.size} bytes, less than an STL header. {CUT_SHORT}")
    claimed, held = _count(source.head, 0), (source.size - _HEADER) // _RECORD.itemsize
    if claimed > held:
        other = " Or it is not STL at all." if claimed > MAX_TRIANGLES else ""
        raise SurfaceError(
            f"Its header claims {claimed:,} triangles, but it holds {held:,}. {CUT_SHORT}{other}"
        )
    check_count(claimed or held)
    data = source.path.read_bytes()
    parts = _joined_files(data) or [_all_records(source, data)]
    check_count(count := sum(map(len, parts)))
    with np.errstate(invalid="ignore"):
        corners = np.concatenate([part["corners"] for part in parts], dtype=np.float64)
    return Soup(corners.reshape(-1, 3), np.arange(3 * count).reshape(-1, 3), np.full(count, -1))


def _count(data: bytes, start: int) -> int:
    return int.from_bytes(data[start + 80 : start + _HEADER], "little")


def _end(data: bytes, start: int) -> int:
    """Where the STL file that begins at `start` ends, if its count is right."""
    return start + _HEADER + _count(data, start) * _RECORD.itemsize


def _is_padding(data: bytes) -> bool:
    rest = data.strip(_PADDING)
    return not rest or bool(re.fullmatch(rb"(?i)end ?solid[ -~]{0,80}", rest))


def _joined_files(data: bytes) -> list[NDArray] | None:
    """The records of each file, if the data are one or more files whose counts are right."""
    parts, start, filled = [], 0, len(data.rstrip(_PADDING))
    while True:
        parts.append(np.frombuffer(data, _RECORD, _count(data, start), start + _HEADER))
        end = _end(data, start)
        if filled - end < 2 * _HEADER and _is_padding(data[end:filled]):
            return parts
        # A file may end in a line break, and the next one's header may begin with one.
        starts = [end + n for n in range(3) if not data[end : end + n].strip(b"\r\n")]
        fitting = [at for at in starts if _count(data, at) and _end(data, at) <= len(data)]
        if not fitting:
            return None
        start = min(fitting, key=lambda at: _count(data, at))


def _all_records(source: Source, data: bytes) -> NDArray:
    """The counted records, and those beyond the count if they are triangles. Warns of the rest."""
    claimed, size = _count(data, 0), _RECORD.itemsize
    filled = -((_HEADER - len(data.rstrip(_PADDING))) // size)
    records = np.frombuffer(data, _RECORD, min(filled, (len(data) - _HEADER) // size), _HEADER)
    if claimed and not _are_triangles(records, claimed):
        records = records[:claimed]
    if not _is_padding(rest := data[_HEADER + records.nbytes :]):
        warn(
            f"{source.path} has {len(rest):,} bytes after its {len(records):,} triangles, which "
            "are left out. If a body is missing, export the file again; if several files were "
            "joined, read each by itself, and join the shapes with |."
        )
    return records


def _are_triangles(records: NDArray, first: int) -> bool:
    """Whether the records from `first` on look like triangles, and not like other data."""
    sample = records[first : first + _SAMPLE]
    if not re.search(rb"[^\t-~]", sample.tobytes()):
        return False
    with np.errstate(invalid="ignore"):
        sizes = np.abs(sample["corners"].astype(np.float64))
        normal = lengths(sample["normal"].astype(np.float64))
    # Other bytes, read as numbers, are of all magnitudes.
    is_sane = (sizes < 1e20) & ((sizes > 1e-37) | (sizes == 0))
    if is_sane.all(axis=(1, 2)).mean() < 0.9:
        return False
    if ((normal == 0) | (np.abs(normal - 1) < 0.01)).mean() > 0.9:
        return True
    # The normals may be wrong, but neighbours share their corners.
    nearby = records[max(first - _SAMPLE, 0) : first + _SAMPLE]["corners"].reshape(-1, 3)
    _, which, uses = np.unique(nearby, axis=0, return_inverse=True, return_counts=True)
    return bool((uses[which[-3 * len(sample) :]] > 1).mean() > 0.5)
