"""Moves a level set with a flow."""

from math import ceil, isfinite
from numbers import Real

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike, NDArray
from ufl.core.expr import Expr

from .._compiler.scalars import in_type, real_values
from .._parallel import collective_errors, global_count
from .gmres import Gmres
from .nodes import Nodes, level_set_values
from .series import TIGHTEST, series_for
from .supg import Transport
from .velocity import nodal_velocity

_FAR_TRAVEL = 1.5  # the cells that the flow may cross in an undivided step, away from Γ
_MAX_TRAVEL = 100_000  # in cells


def advect(phi: fem.Function, velocity: Expr | ArrayLike, dt: float) -> fem.Function:
    """φ after a time dt of φ_t + velocity · ∇φ = 0, as a new Function in its space. Collective.

    The step is divided into about as many substeps as the flow crosses cells. The velocity is the
    same in all of them: for second order in time, give its value at the middle of the step. Where
    the flow enters the background, φ is continued: linearly near Γ, but never towards a new zero.

    Args:
        phi: The level set φ, a continuous Lagrange Function on a background.
        velocity: A vector: numbers, a Function, or a UFL expression. A velocity on a domain's mesh,
            such as `speed * omega.normal`, is read on Γ_h and continued along the normals. If some
            faces of the domain are made from Functions, it is read on those faces alone.
        dt: The time step, of any size and sign.
    """
    given = level_set_values(phi)
    nodes = Nodes(phi.function_space)
    if isinstance(dt, fem.Constant) and not dt.ufl_shape:
        dt = float(real_values(nodes.comm, np.asarray(dt.value), "dt"))
    first = nodes.comm.bcast(float(dt) if isinstance(dt, Real) else None)
    with collective_errors(nodes.comm):
        if not isinstance(dt, Real) or not isfinite(dt := float(dt)):
            raise ValueError(f"dt must be a finite number, not {dt!r}.")
        if first is not None and abs(dt - first) > 1e-12 * abs(first):
            raise ValueError(f"All ranks must give the same dt, not {first} and {dt}.")
    transport = Transport(nodes, dt * nodal_velocity(velocity, nodes))
    travel = transport.travel
    if travel > _MAX_TRAVEL:
        raise ValueError(
            f"In this step the flow crosses {travel:.3g} cells, which would take too long. Check "
            "the units of dt and of the velocity, and whether that has a pole."
        )
    result = fem.Function(phi.function_space, name=phi.name, dtype=np.float64)
    result.x.array[:] = given
    if travel > 0:
        _integrate(transport, result.x.array)
        result.x.scatter_forward()  # the ghosts may have been rounded otherwise
    return in_type(result, phi.dtype)


def _ranges(nodes: Nodes, values: NDArray) -> list[NDArray[np.float64]]:
    """Bounds for φ in each cell: the least and the largest of its Bernstein coefficients."""
    element = nodes.element
    basis = basix.tabulate_polynomials(
        basix.PolynomialType.bernstein, element.cell_type, element.degree, element.points
    )
    return nodes.ranges(np.linalg.inv(basis).T, values)


def _substeps(transport: Transport, crossed: NDArray[np.bool_]) -> int:
    """Into how many substeps to divide the step, if Γ may be in the `crossed` cells.

    Crossing more than a cell at once costs accuracy. But where Γ is slow, a slightly faster flow
    elsewhere is not worth twice the work.
    """
    # A whole number of cells is common, and rounding must not decide between two counts.
    nodes, slack = transport.nodes, 1e-6
    if 1 < transport.travel - slack <= _FAR_TRAVEL:
        is_near = nodes.marked(nodes.dofs[crossed])
        if not global_count(nodes.comm, is_near[nodes.dofs[transport.rates - slack > 1]]):
            return 1
    return max(ceil(transport.travel - slack), 1)


def _bounds(nodes: Nodes, values: NDArray, ranges: list[NDArray], reach: float) -> NDArray:
    """Bounds for φ: those in all cells, and ±`reach` for what flows in."""
    reach = min(reach, nodes.comm.allreduce(np.abs(values).max(initial=0), op=MPI.MAX))
    low = nodes.comm.allreduce(ranges[0].min(initial=-reach or np.inf), op=MPI.MIN)
    high = nodes.comm.allreduce(ranges[1].max(initial=reach or -np.inf), op=MPI.MAX)
    return np.array([low, high])


def _integrate(transport: Transport, values: NDArray[np.float64]) -> None:
    """Advance φ's nodal `values` by unit time, and keep them within bounds."""
    series, ranges = series_for(transport.nodes), _ranges(transport.nodes, values)
    steps = _substeps(transport, (ranges[0] <= 0) & (ranges[1] >= 0))
    inflow, solver = transport.prepare(series.gamma, 1 / steps), Gmres(transport)
    bounds = _bounds(transport.nodes, values, ranges, inflow.reach(values))
    scale = np.abs(bounds).max() or 1.0  # the norms square the values
    for _ in range(steps):
        phi = term = values / scale
        floor = 1e-15 * solver.norm(phi)
        for power, sweeps in enumerate(series.sweeps):
            load = -transport.stiffness(term)
            if power == 0 and inflow.exists:
                load += inflow.load(phi)
            guess = -transport.estimate(term, sweeps) if sweeps else None
            term = solver.solve(load, guess, series.tolerances[power], series.loosest, floor)
            phi += series.coefficients[power] * term
            floor = max(floor, TIGHTEST * solver.norm(term))
        np.clip(scale * phi, *bounds, out=values)
