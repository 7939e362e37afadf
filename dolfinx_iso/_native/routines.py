"""Calls C routines that read arrays and fill tables; see tables.h."""

from collections.abc import Mapping, Sequence
from functools import cache
from hashlib import sha256
from importlib.resources import files

from mpi4py import MPI

import cffi
import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._parallel import collective_errors
from .load import load

# An array may outlive the library that has filled it, as when Python exits. The C library stays.
_SYSTEM = cffi.FFI()
_SYSTEM.cdef("void free(void *);")
_FREE = _SYSTEM.dlopen(None).free


class Routines:
    """A library of C routines, compiled if need be. Construction is collective.

    Args:
        comm: The ranks that use the library together.
        sources: The paths of its C files within this package.
        names: The routines that Python may call.
        macros: Integers to #define before the sources.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        sources: tuple[str, ...],
        names: tuple[str, ...],
        macros: Mapping[str, int],
    ) -> None:
        self._comm, self._ffi = comm, _interface(names)
        key, text = _source(sources, tuple(macros.items()))
        self._library = load(comm, {key: lambda: (text, None)}, None, self._ffi)[key].library

    def call(
        self, name: str, count: int, arrays: Sequence[NDArray], rows: Sequence[DTypeLike]
    ) -> list[NDArray]:
        """Run the C routine `name` on `count` items, with `arrays` as its input. Collective.

        Returns the tables that it fills: one array for each dtype in `rows`.
        """
        ffi, inputs = self._ffi, [np.ascontiguousarray(array) for array in arrays]
        pointers = ffi.new("void *[]", [ffi.cast("void *", array.ctypes.data) for array in inputs])
        tables = ffi.new("Table[]", len(rows))
        done = getattr(self._library, name)(count, pointers, tables)
        buffers = [ffi.buffer(ffi.gc(t.data, _FREE), t.size) for t in tables]
        with collective_errors(self._comm):
            if not done:
                raise MemoryError(
                    f"The memory has run out in the step '{name.replace('_', ' ')}', on {count:,} "
                    "items. Use a coarser mesh or a smaller file, or more memory."
                )
        return [np.frombuffer(buffer, dtype) for buffer, dtype in zip(buffers, rows, strict=True)]


@cache
def _interface(names: tuple[str, ...]) -> cffi.FFI:
    interface = cffi.FFI()
    interface.cdef("typedef struct { char *data; int64_t size, capacity; } Table;")
    interface.cdef("".join(f"int {name}(int64_t, void **, Table *);" for name in names))
    return interface


@cache
def _source(sources: tuple[str, ...], macros: tuple[tuple[str, int], ...]) -> tuple[str, str]:
    package = files(__name__.split(".")[0])
    text = "".join(f"#define {name} {value}\n" for name, value in macros)
    text += "".join(
        package.joinpath(path).read_text(encoding="utf-8")
        for path in ("_native/tables.h", *sources)
    )
    return sha256(text.encode()).hexdigest(), text
