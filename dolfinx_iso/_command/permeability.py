"""The permeability of a sample, from Stokes flow under a unit force in each direction."""

from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl import div, grad, inner
from ufl.core.expr import Expr

from .._forms.domain import Domain
from .._forms.form import integrate
from .._methods.ghost_penalty import ghost_penalty
from .._methods.nitsche import PENALTY, nitsche
from .._results.estimate import squares_by_cell
from .._results.recovery import in_volume
from .cell_problems import Cell, Response
from .errors import on_background
from .linear import LinearSystem, functions_of
from .loads import constant
from .meshed import MeshedPart
from .progress import step
from .solution import OF_ENERGY

_TOLERANCE = 1e-5
_COMPRESSIBLE = 1e-8  # which fixes the pressure in a closed pore
# Fluid seeps through the pressure's ghost penalty, past the narrowest necks. At its usual weight,
# that can double a permeability.
_LEAK = 0.01
# The error over the energy of the slip on the walls, and over that of the seepage, as measured.
_OF_SLIP, _OF_SEEPAGE = 0.9, 2.5


def permeability(part: MeshedPart, cell: Cell) -> Response:
    """The tensor that gives the mean velocity from the force, at a viscosity of 1. Collective."""
    if part.degree < 2:
        raise ValueError("Flow needs --degree 2 or more, as the pressure has one degree less.")
    (member,), dim = part.members, part.dim
    omega = member.omega
    if "surface" not in omega.faces:
        raise ValueError("The fluid has no wall, so nothing resists its flow. Choose one --phase.")
    elements = ("Lagrange", part.degree, (dim,)), ("Lagrange", part.degree - 1)
    spaces = [fem.functionspace(omega.mesh, element) for element in elements]
    unknowns = sum(V.dofmap.index_map.size_global * V.dofmap.bs for V in spaces)
    tensor, flows, force = np.zeros((dim, dim)), {}, constant(omega.mesh, np.zeros(dim))
    axes = np.flatnonzero(cell.percolating).tolist()
    for group in [axes] * bool(axes) if cell.is_periodic else [[axis] for axis in axes]:
        with (
            step(f"Solving for {', '.join('xyz'[a] for a in group)}, with {unknowns:,} unknowns"),
            _stokes(part, cell, spaces, force, group[0]) as linear,
        ):
            loads = []
            for force.value in np.eye(dim):
                loads.append(linear.load().real)
            for axis in group:
                x = linear.solve(loads[axis])
                tensor[axes, axis] = part.comm.allreduce(np.array(loads) @ x)[axes] / cell.volume
                flows[axis] = functions_of(spaces, x)

    errors = np.zeros((dim, len(part.background.cells)))
    with step("Estimating the error"):
        recover = in_volume(omega, part.degree)
        for axis, (u, p) in flows.items():
            found = _errors(omega, part.degree, u, p, recover)
            errors[axis] = on_background(part, [found], np.add) / cell.volume
    fields: list[dict[str, Expr]] = [
        {"speed": ufl.sqrt(inner(u, u)), "velocity": u, "pressure": p}
        for u, p in list(flows.values())[:1]
    ]
    return Response(tensor, 0 * tensor, 0 * errors, errors, fields, unknowns)


def _errors(
    omega: Domain, degree: int, u: fem.Function, p: fem.Function, recover: Callable[[Expr], Expr]
) -> NDArray[np.float64]:
    """Each owned cell's part of the error in the work of a flow's force. Collective."""
    flux = ufl.as_vector([grad(u)[index] for index in np.ndindex(len(u), len(u))])
    smooth = OF_ENERGY * squares_by_cell(omega, flux - recover(flux), omega.dx(degree=2 * degree))
    # Where the wall has details finer than the cells, the flow is held back by the penalty.
    slip = ufl.sqrt(PENALTY * degree**2 / omega._trace_length) * u
    rough = _OF_SLIP * squares_by_cell(omega, slip, omega.dGamma("surface")(degree=2 * degree))
    # The seepage is as large as the sources that it leaves in the flow.
    sources = squares_by_cell(omega, div(u), omega.dx(degree=2 * degree))
    seepage = integrate(ghost_penalty(p, p, omega, weight=_LEAK * omega.h**2)).real
    share = _OF_SEEPAGE * seepage / (omega.mesh.comm.allreduce(sources.sum()) or 1)
    return np.maximum(smooth, np.maximum(rough, share * sources))


def _stokes(
    part: MeshedPart, cell: Cell, spaces: list[fem.FunctionSpace], force: fem.Constant, axis: int
) -> LinearSystem:
    """The system for a flow along an axis, which slides along fixed walls or crosses upright."""
    (member,), mixed = part.members, ufl.MixedFunctionSpace(*spaces)
    (u, p), (v, q), omega = ufl.TrialFunctions(mixed), ufl.TestFunctions(mixed), member.omega
    solid, n = omega.dGamma if cell.is_periodic else omega.dGamma("surface"), omega.normal
    viscous = inner(grad(u), grad(v)) * omega.dx + ghost_penalty(u, v, omega)
    viscous += nitsche(u, v, omega, measure=solid)
    outflow = inner(p * n, v) + inner(u, q * n)
    coupling = outflow * solid - (inner(p, div(v)) + inner(div(u), q)) * omega.dx
    for across, walls in cell.walls():
        if (measure := part.surface(member, walls)) is None:
            continue
        held = [i for i in range(part.dim) if (i == across) != (across == axis)]
        rows = ufl.as_matrix(np.eye(part.dim, dtype=int)[held].tolist())
        viscous += nitsche(
            rows * u, rows * v, omega, flux=(rows * grad(u), rows * grad(v)), measure=measure
        )
        if across != axis:
            coupling += outflow * measure
    mass, penalty = inner(p, q) * omega.dx, ghost_penalty(p, q, omega, weight=_LEAK * omega.h**2)
    a = viscous + coupling - penalty - _COMPRESSIBLE * mass
    operator, second = (ufl.extract_blocks(each) for each in (a, viscous + mass + penalty))
    loads = inner(force, ufl.TestFunction(spaces[0])) * omega.dx, 0
    return LinearSystem(spaces, operator, loads, False, _TOLERANCE, second)
