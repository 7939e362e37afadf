"""Loads the C runtime, and passes NumPy arrays to it."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from mpi4py import MPI

import cffi
import numpy as np
from numpy.typing import ArrayLike

from .._native.cache import Entry, Recipe
from .._native.load import load as load_libraries
from .layout import c_definitions, runtime_file

_DTYPES = {
    "double": np.float64,
    "int": np.intc,
    "int32_t": np.int32,
    "int64_t": np.int64,
    "uint8_t": np.uint8,
}

_PROTOTYPES = """
void pointwise(int, const double *, const double *, double *);
void integrate(const Term *, double *, const double *, const double *, const int *, const int *,
               const int32_t *);
int64_t work_size(const Kernel *);
void cell(); void exterior_facet(); void interior_facet();
"""


@cache
def ffi() -> cffi.FFI:
    """The cffi interface that declares the runtime's structs and functions."""
    interface = cffi.FFI()
    interface.cdef(runtime_file("types.h") + _PROTOTYPES)
    return interface


def load(
    comm: MPI.Comm, recipes: Mapping[str, Recipe], jit_options: dict | None
) -> dict[str, Entry]:
    """The library and stored data for each key, compiled if need be. Collective."""
    return load_libraries(comm, recipes, jit_options, ffi())


def runtime_recipe(*files: str, **macros: int) -> tuple[str, Recipe]:
    """The cache key and recipe for a library made of runtime files."""

    def recipe() -> tuple[str, None]:
        includes = "".join(f"#include <{name}.h>\n" for name in ("math", "stdint", "string"))
        return includes + c_definitions(**macros) + "".join(map(runtime_file, files)), None

    return f"{files}{macros}", recipe


def address(pointer: Any) -> int:
    """A C pointer as an integer."""
    return int(ffi().cast("uintptr_t", pointer))


class Memory:
    """Owns the arrays and structs that C code points to."""

    def __init__(self) -> None:
        self._held: list[Any] = []

    def array(self, ctype: str, values: ArrayLike | None) -> Any:
        """A pointer to the values, which are copied only if their type or layout differs."""
        if values is None:
            return ffi().NULL
        self._held.append(np.ascontiguousarray(values, dtype=_DTYPES[ctype]))
        return ffi().cast(f"{ctype} *", self._held[-1].ctypes.data)

    def structs(self, name: str, members: list[dict]) -> Any:
        """A C array of the struct `name`, with a dictionary of members for each entry."""
        self._held.append(ffi().new(f"{name}[]", members))
        return self._held[-1]
