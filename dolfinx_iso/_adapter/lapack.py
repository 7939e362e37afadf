"""Lends SciPy's LAPACK to C code, which thus needs no library to link with."""

import ctypes

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cython_lapack

_NAME = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_POINTER = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def routines_of_lapack(*names: str) -> NDArray[np.uintp] | None:
    """The addresses of some routines; None unless their integers are C's `int`."""
    capsules = [cython_lapack.__pyx_capi__[name] for name in names]
    if not all(_NAME(capsule).endswith(b", int *)") for capsule in capsules):
        return None
    return np.array([_POINTER(capsule, _NAME(capsule)) for capsule in capsules], dtype=np.uintp)
