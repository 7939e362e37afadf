"""What petsc4py lacks: matrices read in place, and errors with a message."""

import ctypes
from typing import Any, NamedTuple, NoReturn

from mpi4py import MPI

import cffi
import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

# Symbols are also looked up in the libraries that petsc4py's module is linked to.
_LIBRARY, _FFI = ctypes.CDLL(PETSc.__file__), cffi.FFI()


class Rows(NamedTuple):
    """A square matrix in compressed sparse rows."""

    offsets: NDArray[np.integer]
    columns: NDArray[np.integer]
    values: NDArray


def local_rows(matrix: PETSc.Mat) -> tuple[Rows, NDArray[np.bool_]]:
    """This rank's diagonal block of an AIJ matrix, and which of its rows have entries beyond it.

    The block consists of PETSc's own arrays, so it is valid only until the matrix changes.
    """
    size, handle = matrix.getLocalSize()[0], ctypes.c_void_p(matrix.handle)
    if matrix.getType() == PETSc.Mat.Type.SEQAIJ:
        return _view(handle, size), np.zeros(size, dtype=bool)
    blocks = ctypes.c_void_p(), ctypes.c_void_p()
    _LIBRARY.MatMPIAIJGetSeqAIJ(handle, *map(ctypes.byref, blocks), None)
    return _view(blocks[0], size), np.diff(_view(blocks[1], size).offsets) > 0


def raise_in_callback(error: Exception) -> NoReturn:
    """Raise from a function that PETSc has called, so that the user gets to see the message.

    petsc4py raises a `PETSc.Error` in its place, whose text is PETSc's own record of the error.
    """
    text = str(error).replace("%", "%%").encode()
    comm, not_converged, initial = ctypes.c_void_p(MPI.COMM_SELF.handle), 91, 0
    _LIBRARY.PetscError(comm, 0, b"solve", b"dolfinx_iso", not_converged, initial, text)
    raise error


def _view(handle: ctypes.c_void_p, size: int) -> Rows:
    pointers = [ctypes.c_void_p() for _ in range(3)]
    _LIBRARY.MatSeqAIJGetCSRAndMemType(handle, *map(ctypes.byref, pointers), None)
    offsets = _array(pointers[0], size + 1, PETSc.IntType)
    columns = _array(pointers[1], offsets[-1], PETSc.IntType)
    return Rows(offsets, columns, _array(pointers[2], offsets[-1], PETSc.ScalarType))


def _array(pointer: ctypes.c_void_p, count: int, dtype: Any) -> NDArray:
    size = int(count) * np.dtype(dtype).itemsize
    return np.frombuffer(_FFI.buffer(_FFI.cast("char *", pointer.value or 0), size), dtype)
