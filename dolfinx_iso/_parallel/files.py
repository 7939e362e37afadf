"""Files that all ranks write together, and that appear whole or not at all."""

import os
from collections.abc import Buffer, Iterable
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from mpi4py import MPI

from .errors import collective_errors


def write_whole(comm: MPI.Intracomm, path: Path, parts: Iterable[tuple[int, Buffer]]) -> None:
    """Put each rank's parts at their offsets in a temporary file, then rename it. Collective."""
    # The temporary name leaves out the file's own, which may already be as long as a name can be.
    scratch = comm.bcast(path.with_name(f".{uuid4().hex}.partial"))
    try:
        with collective_errors(comm):
            if comm.rank == 0:
                path.parent.mkdir(parents=True, exist_ok=True)
                scratch.touch()
        with collective_errors(comm), scratch.open("r+b") as file:
            for offset, content in parts:
                # The lock makes network file systems merge the ranks' parts of a shared block.
                file.seek(offset)
                with suppress(OSError):
                    os.lockf(file.fileno(), os.F_LOCK, memoryview(content).nbytes)
                file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with collective_errors(comm):
            if comm.rank == 0:
                scratch.replace(path)
    finally:
        if comm.rank == 0:
            with suppress(OSError):
                scratch.unlink()
