"""Checks that the installed DOLFINx is one that this package works with."""

import re
import warnings
from importlib import import_module

_TESTED = (0, 11)
_REMEDY = (
    "Install DOLFINx 0.11 with double-precision PETSc: from conda-forge (fenics-dolfinx=0.11), "
    "from the official Docker image, or through this package's extra wheels or wheels-complex, "
    "as with pip install '.[wheels]' in its checkout."
)


def check() -> None:
    """Raise an ImportError that says what to install, or warn of a DOLFINx that is untested."""
    try:
        # With DOLFINx from wheels, only mpi4py knows where the MPI library is.
        import_module("mpi4py.MPI")
        dolfinx = import_module("dolfinx")
    except (ImportError, RuntimeError) as error:
        raise ImportError(f"dolfinx_iso cannot import DOLFINx ({error}). {_REMEDY}") from error
    version = tuple(map(int, re.findall(r"\d+", dolfinx.__version__)[:2]))
    if version < _TESTED:
        raise ImportError(
            f"dolfinx_iso does not work with DOLFINx {dolfinx.__version__}. {_REMEDY}"
        )
    if not dolfinx.has_petsc4py:
        raise ImportError(f"This DOLFINx was built without petsc4py. {_REMEDY}")
    scalar = import_module("numpy").dtype(dolfinx.default_scalar_type).name
    if scalar not in ("float64", "complex128"):
        raise ImportError(
            f"dolfinx_iso does not support single-precision builds, and this one has "
            f"{scalar} scalars. {_REMEDY}"
        )
    if version > _TESTED:
        warnings.warn(
            f"dolfinx_iso is tested with DOLFINx 0.11, and will try {dolfinx.__version__}. It uses "
            "private parts of DOLFINx and UFL: before you trust a result, check that they still "
            "behave alike, with python -m pytest tests/adapter in its checkout.",
            stacklevel=1,
        )


check()
