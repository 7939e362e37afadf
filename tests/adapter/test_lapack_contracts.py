"""What the package assumes of SciPy's LAPACK."""

import cffi
import numpy as np
import pytest

from dolfinx_iso._adapter.lapack import routines_of_lapack


def test_c_code_can_call_a_routine_by_its_address():
    if (addresses := routines_of_lapack("dpotrf")) is None:
        pytest.skip("This SciPy has integers of 64 bits.")
    ffi, matrix = cffi.FFI(), np.array([[4.0, 0], [2, 10]])
    dpotrf = ffi.cast("void (*)(char *, int *, double *, int *, int *)", int(addresses[0]))
    size, info = ffi.new("int *", 2), ffi.new("int *", -1)
    dpotrf(b"U", size, ffi.from_buffer("double[]", matrix), size, info)
    assert info[0] == 0 and matrix == pytest.approx(np.array([[2, 0], [1, 3]]))
