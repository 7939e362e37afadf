"""Real and complex scalars. DOLFINx packs all the data of a form in one of the two."""

from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import default_scalar_type, fem
from numpy.typing import DTypeLike, NDArray
from ufl import classes
from ufl.core.expr import Expr

from .._parallel import global_count
from .traversal import nodes_of, rewritten

REAL, COMPLEX = np.dtype(np.float64), np.dtype(np.complex128)
DEFAULT = np.dtype(default_scalar_type)
IS_COMPLEX = np.issubdtype(DEFAULT, np.complexfloating)

_ROUNDING = 1e-10  # a complex solve of a real problem may leave this much of an imaginary part


class GeometryData(fem.Function):
    """Real values that describe the geometry. Forms of either scalar type may use them."""

    _twin: fem.Function | None = None


class DerivedData(GeometryData):
    """DG0 values that follow from the user's Functions and Constants, and keep up with them.

    A compiled form calls `refresh` before it is assembled. Construction is collective.

    Attributes:
        sources: Those Functions and Constants.
        neutral: Values for a cell, with which the data has no effect.
    """

    neutral: tuple[float, ...]

    def __init__(
        self, space: fem.FunctionSpace, sources: list[fem.Function | fem.Constant]
    ) -> None:
        super().__init__(space)
        self.sources = sources
        self._recompute()

    def compute(self) -> NDArray[np.float64]:
        """A row of values for each owned and ghost cell. Collective."""
        raise NotImplementedError

    def refresh(self) -> None:
        """Compute the values again if a source has changed. Collective."""
        has_changed = self._seen != self._state()
        if self.function_space.mesh.comm.allreduce(has_changed, op=MPI.LOR):
            self._recompute()

    def _recompute(self) -> None:
        values = self.compute()
        self.x.array.reshape(values.shape)[self.function_space.dofmap.list[:, 0]] = values
        if self._twin is not None:
            self._twin.x.array[:] = self.x.array
        self._seen = self._state()

    def _state(self) -> list[bytes]:
        return [
            (s.x.array if isinstance(s, fem.Function) else s.value).tobytes() for s in self.sources
        ]


def supported(dtype: DTypeLike) -> np.dtype:
    """The type as a NumPy dtype. Raises unless it is float64 or complex128."""
    if np.dtype(dtype) not in (REAL, COMPLEX):
        raise NotImplementedError(
            f"Only double precision is supported, not {np.dtype(dtype)}. Use float64 or complex128."
        )
    return np.dtype(dtype)


def is_complex(terminal: Expr) -> bool:
    """Whether a UFL terminal may have an imaginary part."""
    if isinstance(terminal, fem.Function | fem.Constant) and not isinstance(terminal, GeometryData):
        return np.issubdtype(terminal.dtype, np.complexfloating)
    return isinstance(terminal, classes.ComplexValue)


def has_complex_terminal(expression: Expr) -> bool:
    """Whether any number, Constant or Function in an expression is complex."""
    return any(map(is_complex, nodes_of(expression)))


def needed_type(expression: Expr) -> np.dtype:
    """The narrowest type that an expression can be computed in."""
    nodes = nodes_of(expression)
    return COMPLEX if any(is_complex(n) or isinstance(n, classes.Imag) for n in nodes) else REAL


def in_type(data: Any, dtype: np.dtype) -> Any:
    """A Function or Constant itself if it has this type, else a copy that does. Collective.

    A copy has the present values, and a real one drops their imaginary part.
    """
    if not isinstance(data, fem.Function | fem.Constant) or data.dtype == dtype:
        return data
    if isinstance(data, fem.Constant):
        return fem.Constant(data.ufl_domain(), _cast(np.asarray(data.value), dtype))
    is_kept = isinstance(data, GeometryData)  # its copy is reused, as vectors cost communicators
    copy = data._twin if is_kept else None
    if copy is None:
        copy = fem.Function(data.function_space, name=data.name, dtype=dtype)
    if is_kept:
        data._twin = copy
    copy.x.array[:] = _cast(data.x.array, dtype)
    return copy


def converted(expression: Expr, dtype: np.dtype, with_geometry: bool = False) -> Expr:
    """The expression with copies of its Functions and Constants of another type. Collective.

    Only a stock form needs that `with_geometry`. In a cut one, a copy of the normal is no normal.
    """
    data = [t for t in nodes_of(expression) if getattr(t, "dtype", dtype) != dtype]
    data = [t for t in data if with_geometry or not isinstance(t, GeometryData)]
    copies = {t: in_type(t, dtype) for t in sorted(data, key=lambda t: t.count())}
    return rewritten(expression, lambda t: copies.get(t, t)) if copies else expression


def _cast(values: NDArray, dtype: np.dtype) -> NDArray:
    return np.array(values.real if dtype == REAL else values, dtype=dtype)


def parts(values: NDArray) -> list[NDArray[np.float64]]:
    """Views of the real part, and of the imaginary one if there is any."""
    return [values.real, values.imag] if np.iscomplexobj(values) else [values]


def largest_finite(comm: MPI.Comm, values: NDArray) -> float:
    """The largest finite modulus on any rank, or zero. Collective."""
    return comm.allreduce(np.abs(values[np.isfinite(values)]).max(initial=0), op=MPI.MAX)


def real_values(
    comm: MPI.Comm, values: NDArray, what: str, size: float | None = None
) -> NDArray[np.float64]:
    """The real part of some values, which an error message calls `what`. Collective.

    Raises unless the imaginary part is negligible beside `size`, by default their largest modulus.
    """
    if not np.iscomplexobj(values):
        return values
    if size is None:
        size = largest_finite(comm, values)
    if global_count(comm, np.abs(values.imag) > _ROUNDING * size):
        raise ValueError(
            f"{what} has an imaginary part, but must be real. If that part means nothing, take "
            "the real one."
        )
    return values.real.copy()
