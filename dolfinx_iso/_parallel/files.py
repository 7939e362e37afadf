"""Files that all ranks write together, and that appear whole or not at all."""

import errno
import os
import stat
from collections.abc import Buffer, Iterable
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from mpi4py import MPI

from .errors import collective_errors


def user_path(path: str | os.PathLike) -> Path:
    """A path that a user gave, with the home folder in place of a leading ~ or ~name."""
    # Unlike `Path.expanduser`, this leaves "./~" alone, and "~draft.h5" if there is no such user.
    return Path(os.path.expanduser(path))


def write_whole(comm: MPI.Intracomm, path: Path, parts: Iterable[tuple[int, Buffer]]) -> None:
    """Put each rank's parts at their offsets in a temporary file, then rename it. Collective.

    If `path` is a symbolic link, the file behind it is replaced. A file keeps its permissions.
    """
    # The temporary name leaves out the file's own, which may already be as long as a name can be.
    with collective_errors(comm):
        target, earlier = _behind_links(path) if comm.rank == 0 else (path, None)
    scratch = comm.bcast(target.with_name(f".{uuid4().hex}.partial"))
    try:
        with collective_errors(comm):
            if comm.rank == 0:
                target.parent.mkdir(parents=True, exist_ok=True)
                scratch.touch(0o666 if earlier is None else 0o600)  # it may replace a private one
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
                if earlier is not None:
                    _copy_permissions(earlier, scratch)
                scratch.replace(target)
    finally:
        if comm.rank == 0:
            with suppress(OSError):
                scratch.unlink()


def _behind_links(path: Path) -> tuple[Path, os.stat_result | None]:
    """The file that a path leads to, and its status if it exists."""
    target = Path(os.path.realpath(path))
    try:
        status = target.stat()
    except FileNotFoundError:
        return target, None
    if stat.S_ISDIR(status.st_mode):
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
    if not stat.S_ISREG(status.st_mode):  # renaming would put a file in a device's or pipe's place
        raise OSError(errno.EINVAL, "It is not an ordinary file", str(path))
    return target, status


def _copy_permissions(status: os.stat_result, path: Path) -> None:
    """Give a file the group, owner and mode of another, as far as the user and the disk allow."""
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
        with suppress(OSError):
            os.chown(path, owner, group)
    with suppress(OSError):
        path.chmod(stat.S_IMODE(status.st_mode))
