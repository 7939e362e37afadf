"""Refines a background where an indicator is large."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._background.background import Background
from .._background.origins import derived_from
from .._compiler.scalars import real_values
from .._parallel import global_count, require_memory
from .._regions.ufl_domain import active_mesh_of
from .bisection import bytes_to_refine, refined_at

# Values that agree to this many binary digits are equal, so that rounding does not choose a cell.
_DIGITS = 20


def refine(
    indicator: fem.Function | Iterable[fem.Function] | Mapping[str, fem.Function],
    fraction: float = 0.5,
) -> Mesh:
    """A finer background, in which the cells with the largest indicator are halved. Collective.

    It refines the fewest cells that hold the given share of the indicator's sum, and the neighbours
    that keep the mesh conforming. Periodic walls stay alike.

    Args:
        indicator: A DG0 Function that is nowhere negative, such as the result of `estimate`, on a
            domain or on a background. Several of one background are added up, as for materials.
        fraction: That share: above 0, and at most 1.

    Returns:
        The new background. The old one is unchanged, and `transfer` brings tags and Functions over.
    """
    if not isinstance(fraction, Real) or not 0 < fraction <= 1:
        raise ValueError(f"The fraction must be above 0 and at most 1, not {fraction!r}.")
    background, values = on_background(indicator)
    return refine_cells(background, np.where(largest_cells(background, values, fraction), 0.0, 1))


def refine_cells(background: Background, shares: NDArray[np.float64]) -> Mesh:
    """The background, with each owned cell shrunk to a share of its size, or to half. Collective.

    Raises if the memory does not allow it.
    """
    comm, chosen = background.comm, shares < 1
    cells, marked = comm.allreduce(len(chosen)), global_count(comm, chosen)
    needed = bytes_to_refine(background.dim, cells, marked) / comm.size
    require_memory(comm, needed, f"Refining {marked:,} cells", "Choose a smaller fraction.")
    refined = refined_at(background, np.flatnonzero(chosen), shares[chosen])
    return derived_from(background.mesh, refined)


def on_background(
    indicator: fem.Function | Iterable[fem.Function] | Mapping[str, fem.Function],
) -> tuple[Background, NDArray[np.float64]]:
    """The background of some indicators, and their sum in each of its owned cells. Collective."""
    given = indicator.values() if isinstance(indicator, Mapping) else indicator
    is_several = isinstance(given, Iterable) and not isinstance(given, Expr)
    functions: list[Any] = list(given) if is_several else [given]
    if not functions or not all(map(_is_cellwise, functions)):
        raise TypeError(
            "The indicator must be a scalar DG0 Function, such as iso.estimate returns, or a list "
            "of these. iso.interpolate makes one from an expression."
        )
    meshes = [function.function_space.mesh for function in functions]
    actives = [active_mesh_of(mesh.ufl_domain()) for mesh in meshes]
    background = next((a.background for a in actives if a), None) or Background(meshes[0])
    sums = np.zeros(len(background.cells))
    for function, mesh, active in zip(functions, meshes, actives, strict=True):
        if (active.background.mesh if active else mesh) is not background.mesh:
            raise ValueError(
                "The indicators belong to different backgrounds. Refine each by itself."
            )
        cells = active.parents if active else np.arange(len(sums))
        values = function.x.array[function.function_space.dofmap.list[: len(cells), 0]]
        values = real_values(background.comm, values, "The indicator")
        if not active:  # `transfer` leaves NaN beyond a domain
            values = np.where(np.isnan(values), 0, values)
        if global_count(background.comm, ~(values >= 0) | np.isinf(values)):
            raise ValueError(
                "The indicator is negative, infinite or NaN in some cells. Give squared errors."
            )
        np.add.at(sums, cells, values)
    return background, sums


def largest_cells(background: Background, values: NDArray, fraction: float) -> NDArray[np.bool_]:
    """The fewest owned cells that hold a fraction of the values on all ranks. Collective."""
    comm = background.comm
    mantissas, exponents = np.frexp(values)
    rounded = np.ldexp(np.round(np.ldexp(mantissas, _DIGITS)), exponents - _DIGITS)
    wanted = fraction * comm.allreduce(values.sum()) * (1 - 1e-12)
    if fraction == 1 or not wanted:
        return values > 0
    least = _threshold(comm, rounded, values, wanted)
    above, tied = rounded > least, np.flatnonzero(rounded == least)
    # Among equal cells the place decides, and so neither the numbering nor the ranks.
    places = 4 + background.centres(tied) @ [1, 0.371, 0.137] / background.reach
    wanted -= comm.allreduce(values[above].sum())
    above[tied] = places >= _threshold(comm, places, values[tied], wanted)
    return above


def _threshold(comm: MPI.Comm, keys: NDArray[np.float64], values: NDArray, wanted: float) -> float:
    """The largest key from which on the values sum to `wanted`. No key is negative. Collective."""
    order = np.argsort(keys)
    bits, sums = keys[order].view(np.int64), np.append(np.cumsum(values[order][::-1])[::-1], [0])
    low, high = 0, int(np.array(np.inf).view(np.int64))  # such floats have the order of their bits
    while high - low > 1:
        middle = (low + high) // 2
        is_enough = comm.allreduce(sums[np.searchsorted(bits, middle)]) >= wanted
        low, high = (middle, high) if is_enough else (low, middle)
    return float(np.array(low).view(np.float64))


def _is_cellwise(function: object) -> bool:
    if not isinstance(function, fem.Function) or function.ufl_shape:
        return False
    element = function.ufl_element()
    return element.embedded_superdegree == 0 and not element.is_real
