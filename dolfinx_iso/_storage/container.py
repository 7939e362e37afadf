"""HDF5 files of tables whose rows are spread over the ranks.

The h5py on PyPI has no MPI, and HDF5 does not recover from a failed write. So h5py only lays out
the file, in memory, and the ranks write their rows to the places that it chose.
"""

import io
import json
import zlib
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._parallel import collective_errors, offset, write_whole

FORMAT, VERSION = "dolfinx_iso function", 1

type Tables = dict[str, NDArray]


def write_tables(comm: MPI.Intracomm, path: Path, header: dict[str, Any], tables: Tables) -> None:
    """Write rank 0's header, and all ranks' equally long tables of 8-byte numbers. Collective."""
    tables = {name: _little_endian(table) for name, table in tables.items()}
    count = len(next(iter(tables.values())))
    first, total = offset(comm, count), comm.allreduce(count)
    sums = {name: _checksum(comm, table, first) for name, table in tables.items()}
    parts: list = []
    starts = None
    with collective_errors(comm):
        if comm.rank == 0:
            parts, starts = _lay_out(json.dumps(header), tables, total, sums)
    for start, table in zip(comm.bcast(starts), tables.values(), strict=True):
        if table.size:
            parts.append((start + first * table[0].nbytes, table.reshape(-1).view(np.uint8).data))
    write_whole(comm, path, parts)


def read_tables(comm: MPI.Intracomm, path: Path) -> tuple[dict[str, Any], Tables]:
    """A file's header, and this rank's even share of the rows of each table. Collective."""
    import h5py

    damaged = f"The file '{path}' is truncated or damaged: {{}}. Use an earlier one, or a backup."
    foreign = f"The file '{path}' was not written by iso.save."
    with collective_errors(comm), path.open("rb") as stream:
        if not b"\x89HDF\r\n\x1a\n".startswith(stream.read(8)):
            raise ValueError(f"{foreign} It is no HDF5 file.")
        try:
            with h5py.File(stream) as file:
                attributes = dict(file.attrs)
                is_ours = np.array_equal(attributes.get("format", b""), FORMAT.encode())
                if is_ours and attributes["version"] == VERSION:
                    total = len(file["corners"])
                    first, end = (total * (comm.rank + i) // comm.size for i in (0, 1))
                    tables = {name: table[first:end] for name, table in file.items()}
                    sums = {name: int(table.attrs["checksum"]) for name, table in file.items()}
                    text, text_sum = attributes["header"], attributes["checksum"]
        except (OSError, KeyError, RuntimeError, ValueError, AttributeError, TypeError) as error:
            raise ValueError(damaged.format(error)) from None
        if not is_ours:
            raise ValueError(foreign)
        if attributes["version"] != VERSION:
            raise ValueError(
                f"The file '{path}' has format version {attributes['version']}, and this release "
                f"reads up to {VERSION}. Upgrade dolfinx_iso."
            )
        if zlib.crc32(text) != text_sum:
            raise ValueError(damaged.format("its header does not match its checksum"))
    for name in comm.bcast(sorted(tables)):
        found = _checksum(comm, _little_endian(tables[name]), first)
        with collective_errors(comm):
            if found != sums[name]:
                raise ValueError(damaged.format(f"its {name} do not match their checksum"))
    return json.loads(text), tables


def _little_endian(table: NDArray) -> NDArray:
    return np.ascontiguousarray(table, table.dtype.newbyteorder("<"))


def _checksum(comm: MPI.Comm, rows: NDArray, first: int) -> int:
    """Σ (2i + 1) wᵢ mod 2⁶⁴ over the table's 8-byte words, whichever ranks have them."""
    words = rows.reshape(-1).view("<u8")
    start = first * (rows[0].nbytes // 8) if len(rows) else 0
    factors = 2 * np.arange(start, start + len(words), dtype=np.uint64) + np.uint64(1)
    return comm.allreduce(int(words @ factors)) % 2**64


def _lay_out(text: str, tables: Tables, rows: int, sums: dict[str, int]) -> tuple[list, list]:
    """The file but for the tables' numbers, as (offset, bytes); and where each table starts."""
    import h5py

    recording, starts = _Recording(), []
    with h5py.File(recording, "w", libver=("v108", "v108")) as file:  # it checks its own records
        file.attrs.update(format=np.bytes_(FORMAT), version=VERSION)
        file.attrs.update(header=np.bytes_(text), checksum=zlib.crc32(text.encode()))
        for name, table in tables.items():
            options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            options.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            options.set_obj_track_times(False)
            kind, shape = h5py.h5t.py_create(table.dtype), (rows, *table.shape[1:])
            space = h5py.h5s.create_simple(shape)
            dataset = h5py.h5d.create(file.id, name.encode(), kind, space, options)
            h5py.Dataset(dataset).attrs["checksum"] = np.uint64(sums[name])
            starts.append(dataset.get_offset())
    return [(recording.size - 1, b"\0"), *recording.parts], starts


class _Recording(io.RawIOBase):
    """A file in memory that records each write as (offset, bytes), and stores no gaps."""

    def __init__(self) -> None:
        self.parts: list[tuple[int, bytes]] = []
        self.size = self._position = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def write(self, data: Any) -> int:
        self.parts.append((self._position, bytes(data)))
        self.size = max(self.size, self.seek(len(data), 1))
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size
