"""What a reader of images returns, and the checks that the readers share."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from traceback import extract_tb
from types import ModuleType
from typing import NamedTuple, Protocol

from numpy.typing import ArrayLike, NDArray


class Scan(NamedTuple):
    """The arguments of `image` that a file provides."""

    values: NDArray
    spacing: ArrayLike = 1
    origin: ArrayLike = 0
    orientation: ArrayLike | None = None


class _Stream(Protocol):
    def read(self, size: int, /) -> bytes: ...


class _Unreadable(ValueError):
    """An error about an image, whose message names the file already."""


def library(module: str, package: str) -> ModuleType:
    """Import an optional dependency, or raise an error that says how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"Reading this image needs {package}. Install it with: pip install 'dolfinx_iso[files]'"
        ) from error


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Name the file in whatever a library raises about its content."""
    try:
        if path.is_file() and not path.stat().st_size:
            raise ValueError("The file is empty.")
        yield
    except (_Unreadable, ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:
        reason, source = str(error), Path(extract_tb(error.__traceback__)[-1].filename)
        if type(error) is not ValueError or source.parent != Path(__file__).parent:
            reason = f"It is truncated, damaged or of another format ({reason or repr(error)})."
        raise _Unreadable(f"Cannot read {path} as {kind}. {reason}") from error


def require_bytes(claimed: int, held: int) -> None:
    """Raise if a header claims more data than there can be."""
    if claimed > held:
        raise ValueError(
            f"It is truncated: its header claims {claimed:,} bytes, and it holds at most {held:,}."
        )


def count_bytes(stream: _Stream, limit: int) -> int:
    """The length of a stream, counted only until it passes the limit. No data is kept."""
    count = 0
    while count <= limit and (block := stream.read(2**20)):
        count += len(block)
    return count
