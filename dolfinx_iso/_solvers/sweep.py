"""Calls sweep.c or complex_sweep.c, on the arrays of a sparse matrix in one rank's memory."""

from functools import cache
from importlib.resources import files
from typing import Any

from mpi4py import MPI

import cffi
import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from .._adapter.petsc import Rows
from .._compiler.scalars import IS_COMPLEX
from .._native.load import load
from .._parallel import collective_errors
from .clusters import Clusters

_INDEX = f"{np.dtype(PETSc.IntType).name}_t"


class Sweeper:
    """The factorised clusters of a matrix. Construction is collective.

    Attributes:
        failed: The clusters that are not definite. Sweeps leave them out.
    """

    def __init__(self, comm: MPI.Comm, matrix: Rows, clusters: Clusters) -> None:
        ffi, sizes = _interface(), np.diff(clusters.starts)
        self._library = load(comm, {_source(): lambda: (_source(), None)}, None, ffi)[
            _source()
        ].library
        self._largest = int(sizes.max(initial=0))
        with collective_errors(comm):
            entries = np.array([*map(self._library.factor_size, range(self._largest + 1))])[sizes]
            places, rows = np.concatenate([[0], np.cumsum(entries)]), clusters.rows.astype(np.int32)
            factors = np.empty(places[-1], dtype=np.complex128 if IS_COMPLEX else np.float32)
            runs = np.empty(len(rows), dtype=np.uint8)
            self._arrays = [*matrix, clusters.starts, places, rows, runs, factors]
            self._system = ffi.new("System *", [_pointer(array) for array in self._arrays])
            self.failed = np.zeros(len(sizes), dtype=bool)
            position = np.full(len(matrix.offsets) - 1, -1, dtype=np.int32)
            arguments = len(sizes), self._largest, _pointer(position), _pointer(self.failed)
            if not self._library.factorise(self._system, *arguments):
                raise MemoryError("The preconditioner needs more memory. Use more ranks.")

    def sweep(self, b: NDArray, x: NDArray, backwards: bool, clusters: range | None = None) -> None:
        """Improve x in place as a solution of A x = b, on all clusters or on a range of them."""
        first, end = (0, len(self.failed)) if clusters is None else (clusters.start, clusters.stop)
        self._library.sweep(
            self._system, first, end, backwards, self._largest, _pointer(b), _pointer(x)
        )


def _pointer(array: NDArray) -> Any:
    return _interface().cast("void *", array.ctypes.data)


@cache
def _source() -> str:
    names = ["complex_sweep.c"] if IS_COMPLEX else ["../_native/simd.h", "cholesky.h", "sweep.c"]
    source = "".join(files(__package__).joinpath(n).read_text(encoding="utf-8") for n in names)
    return f"#define INDEX {_INDEX}\n{source}"


@cache
def _interface() -> cffi.FFI:
    interface = cffi.FFI()
    interface.cdef("""
        typedef struct {
            void *offsets, *columns, *values, *starts, *places, *rows, *runs, *factors;
        } System;
        int factorise(System *, int64_t, int, void *, void *);
        int64_t factor_size(int64_t);
        void sweep(System *, int64_t, int64_t, int, int, void *, void *);
    """)
    return interface
