"""What a reader of images returns, and the checks and messages that the readers share."""

import gzip
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from traceback import extract_tb
from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .frame import check_size, has_two_values

# How far deflate can shrink data at most.
DEFLATE_RATIO = 1032

_FOLDER = Path(__file__).parent
_DAMAGE = (EOFError, struct.error, zlib.error, gzip.BadGzipFile)
_UNSUPPORTED = "not supported|unsupported|not implemented|requires|user limit"


class Scan(NamedTuple):
    """The arguments of `image` that a file provides.

    If the file's spacing cannot be used, `spacing_fault` says why. That is an error only if the
    user gives no other.
    """

    values: NDArray
    spacing: ArrayLike = 1
    origin: ArrayLike = 0
    orientation: ArrayLike | None = None
    spacing_fault: str | None = None
    is_ras: bool = False  # whether the file has placed it in that anatomical frame
    layers: NDArray[np.float64] | None = None  # for uneven slices: each even one's fractional index
    metres: float | None = None  # its unit of length, if the format tells that

    def evened(self, are_labels: bool = False) -> "Scan":
        """The scan with even steps between its slices. Labels and masks are not blended."""
        if self.layers is None:
            return self
        values, sizes = self.values, (*self.values.shape[:2], len(self.layers))
        check_size(sizes)
        if are_labels or has_two_values(values):
            return self._replace(values=values[..., np.rint(self.layers).astype(int)], layers=None)
        below = np.minimum(self.layers.astype(int), values.shape[2] - 2)
        shares = (self.layers - below).astype(np.result_type(values, np.float32))
        even = values[..., below] * (1 - shares)
        even += values[..., below + 1] * shares
        return self._replace(values=even, layers=None)


class _Unreadable(ValueError):
    """An error about an image, whose message names the file already."""


def placed(values: NDArray, steps: NDArray, origin: NDArray) -> Scan:
    """A `Scan` of voxels whose axes step by the columns of `steps`. 2D goes into the x-y plane."""
    lengths = np.linalg.norm(steps, axis=0)
    if values.ndim == 2 and steps[2:].any():
        return Scan(values, lengths)
    return Scan(values, lengths, origin[: values.ndim], steps[: values.ndim])


def library(module: str) -> ModuleType:
    """Import an optional dependency, or raise an error that says how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"Reading this image needs {module}. Install it with: pip install 'dolfinx_iso[files]'"
        ) from error


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Name the file in whatever a reader or its library raises about the content."""
    try:
        if path.is_file() and not path.stat().st_size:
            raise ValueError("The file is empty.")
        yield
    except (_Unreadable, ImportError, PermissionError):
        raise
    except MemoryError as error:
        raise MemoryError(
            f"There is not enough memory to read {path}. Crop the image or bin it, or run fewer "
            "ranks on each machine, as each rank reads all of it."
        ) from error
    except Exception as error:
        raise _Unreadable(f"Cannot read {path} as {kind}. {_reason(error)}") from error


def _reason(error: Exception) -> str:
    """An error in the user's terms. It speaks of damage only if the error proves that."""
    text, source = str(error), Path(extract_tb(error.__traceback__)[-1].filename)
    if type(error) is ValueError and text and source.parent == _FOLDER:
        return text
    text = text or type(error).__name__
    if isinstance(error, _DAMAGE):
        return str(damaged(text))
    if isinstance(error, NotImplementedError) or re.search(_UNSUPPORTED, text, re.IGNORECASE):
        return str(unsupported(f"a rare feature of its format ({text})"))
    return (
        f"Decoding it failed ({text}). If another program can open it, save it from there "
        "without compression."
    )


def damaged(evidence: str) -> ValueError:
    """The error for a file that breaks the rules of its format."""
    return ValueError(f"It is truncated or damaged ({evidence}). Copy or export it again.")


def unsupported(feature: str) -> ValueError:
    """The error for a valid file that has something which the readers do not know."""
    return ValueError(
        f"It uses {feature}, which is not supported. Save it again as plain grey values without "
        "compression, or load it yourself and give the array to shapes.image."
    )


def several_channels(evidence: str) -> ValueError:
    """The error for a file with more than one value at each point."""
    return ValueError(
        f"It has several channels or times: {evidence}. Load it yourself, and give one of them to "
        "shapes.image."
    )


def require_bytes(claimed: int, held: int, ratio: int = 1) -> None:
    """Raise if a header claims more than `held` bytes can give, expanded by up to `ratio`."""
    if claimed > held * ratio:
        evidence = f"it holds at most {held:,}"
        if ratio > 1:
            evidence = f"the limit for {held:,} bytes of its compression is {held * ratio:,}"
        raise ValueError(f"It is truncated: its header claims {claimed:,} bytes, and {evidence}.")
