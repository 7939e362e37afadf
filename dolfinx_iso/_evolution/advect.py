"""Moves a level set with a flow."""

from math import ceil, isfinite
from numbers import Real

from mpi4py import MPI

import basix
import numpy as np
import ufl
from dolfinx import fem, la
from numpy.typing import ArrayLike, NDArray
from petsc4py import PETSc
from ufl.core.expr import Expr

from .._adapter.petsc import matrix_with_pattern
from .._compiler.scalars import REAL, in_type, real_values
from .._forms.form import form
from .._parallel import collective_errors
from .._solvers.objects import Owner
from .inflow import Inflow
from .nodes import Nodes, level_set_values
from .supg import Transport
from .velocity import nodal_velocity

_COURANT = 1.0
_MAX_SUBSTEPS = 100_000
_TOLERANCE = 1e-10  # of the linear solver, relative to the change in a substep
# Up to each degree of φ: the order in time, and a γ for which that is A-stable (Hairer and Wanner).
_SCHEMES = {1: (3, 1 / 3), 4: (5, 0.25), np.inf: (8, 0.22)}


def advect(phi: fem.Function, velocity: Expr | ArrayLike, dt: float) -> fem.Function:
    """φ after a time dt of φ_t + velocity · ∇φ = 0, as a new Function in its space. Collective.

    The step is divided into as many substeps as the flow crosses cells. The velocity is the same in
    all of them: for second order in time, give its value at the middle of the step. Where the flow
    enters the background, φ is continued: linearly near Γ, but never towards a new zero.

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
    travel = nodes.comm.allreduce(transport.rates.max(initial=0), op=MPI.MAX)
    if travel > _COURANT * _MAX_SUBSTEPS:
        raise ValueError(
            f"In this step the flow crosses {travel:.3g} cells, which would take too long. Check "
            "the units of dt and of the velocity, and whether that has a pole."
        )
    result = fem.Function(phi.function_space, name=phi.name, dtype=np.float64)
    result.x.array[:] = given
    if travel > 0:
        # A whole number of cells is common, and rounding must not decide between two counts.
        substeps = max(ceil(travel / _COURANT - 1e-6), 1)
        u, v = ufl.TrialFunction(phi.function_space), ufl.TestFunction(phi.function_space)
        with Owner() as own:
            pattern = fem.create_sparsity_pattern(form(u * v * ufl.dx, REAL))
            pattern.finalize()
            mass, stiffness = (own(matrix_with_pattern(nodes.comm, pattern)) for _ in "MK")
            inflow = transport.assemble(mass, stiffness, travel)
            _integrate(nodes, mass, stiffness, inflow, substeps, result.x)
    return in_type(result, phi.dtype)


def _bounds(nodes: Nodes, values: NDArray, reach: float) -> NDArray[np.float64]:
    """Bounds for φ: the range of its Bernstein coefficients, and ±`reach` for what flows in."""
    element = nodes.element
    basis = basix.tabulate_polynomials(
        basix.PolynomialType.bernstein, element.cell_type, element.degree, element.points
    )
    coefficients = values[nodes.dofs] @ np.linalg.inv(basis)
    reach = min(reach, nodes.comm.allreduce(np.abs(values).max(initial=0), op=MPI.MAX))
    low = nodes.comm.allreduce(coefficients.min(initial=-reach or np.inf), op=MPI.MIN)
    high = nodes.comm.allreduce(coefficients.max(initial=reach or -np.inf), op=MPI.MAX)
    return np.array([low, high])


def _integrate(
    nodes: Nodes, A: PETSc.Mat, K: PETSc.Mat, inflow: Inflow, steps: int, values: la.Vector
) -> None:
    """Advance φ's nodal `values` by unit time in `steps` steps, and keep them within bounds.

    A step is exp(−M⁻¹K). With w = −(M + γK)⁻¹K, that is exp(w / (1 + γw)). Its series in w needs a
    single matrix to be solved with, M + γK. It overwrites A, which comes as M. K is scaled too.
    """
    order, gamma = next(s for most, s in _SCHEMES.items() if nodes.element.degree <= most)
    coefficients = _series(order, gamma)
    K.scale(1 / steps)
    A.axpy(gamma, K, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    bounds = _bounds(nodes, values.array, inflow.reach(values.array))
    owned = values.array[: nodes.index_map.size_local]
    scale = np.abs(bounds).max() or 1.0  # PETSc's norms square the values
    with Owner() as own:
        solver = own(PETSc.KSP().create(nodes.comm))
        solver.setOperators(A)
        solver.setType("gmres")
        solver.getPC().setType("bjacobi" if nodes.comm.size > 1 else "ilu")
        phi, term, load = (own(A.createVecRight()) for _ in range(3))
        for _ in range(steps):
            phi.array[:] = owned / scale
            phi.copy(term)
            floor = 1e-15 * phi.norm()
            for power, coefficient in enumerate(coefficients):
                K.mult(term, load)
                if power == 0 and inflow.exists:
                    load.array[:] -= inflow.load(values.array / scale) / steps
                solver.setTolerances(rtol=_TOLERANCE, atol=floor, max_it=1000)
                solver.solve(load, term)
                if solver.getConvergedReason() < 0:
                    raise RuntimeError(
                        "The transport's linear solver has failed. Smooth the velocity, or mend "
                        "the background's flattest cells."
                    )
                term.scale(-1)
                phi.axpy(coefficient, term)
                floor = max(floor, _TOLERANCE * term.norm())
            owned[:] = np.clip(scale * phi.array_r.real, *bounds)
            values.scatter_forward()


def _series(order: int, gamma: float) -> NDArray[np.float64]:
    """The coefficients of w to w^order in exp(w / (1 + γw)), by the chain rule."""
    slope, series = np.arange(1, order + 1) * (-gamma) ** np.arange(order), [1.0]
    for n in range(1, order + 1):
        series.append(float(slope[:n] @ series[::-1]) / n)
    return np.array(series[1:])
