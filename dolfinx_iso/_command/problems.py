"""The problems that the command solves."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem, la
from dolfinx.fem.petsc import LinearProblem
from ufl.core.expr import Expr

from .._compiler.scalars import REAL, in_type
from .._forms.domain import Domain
from .._forms.form import form, integrate
from .._methods.ghost_penalty import ghost_penalty
from .._methods.nitsche import nitsche
from .._solvers.direct import suits_direct_solver, use_cholesky
from .._solvers.preconditioner import set_preconditioner
from .progress import Monitor, say, step


class Result(NamedTuple):
    """The fields to write, and the figures to print."""

    fields: dict[str, Expr]
    figures: dict[str, float]


def heat(omega: Domain, degree: int, fixed: ufl.Measure, loaded: ufl.Measure | None) -> Result:
    """Solve −Δu = 0 with a unit heat flow into `loaded`, or if None, −Δu = 1. Collective."""
    V = fem.functionspace(omega.mesh, ("Lagrange", degree))
    uh, work, extent = _solve(omega, V, ufl.grad, 1.0, fixed, ufl.as_ufl(1.0), loaded)
    # The problem is linear, so a source of 1 is a total of 1 scaled up.
    uh.x.array[:] *= extent if loaded is None else 1
    mean = work * extent if loaded is None else work
    figures = {f"mean temperature{'' if loaded is None else ' of the load'}": mean}
    return Result({"temperature": uh, "heat flux": -ufl.grad(uh)}, figures)


def elasticity(
    omega: Domain,
    degree: int,
    fixed: ufl.Measure,
    loaded: ufl.Measure | None,
    force: Sequence[float],
    young: float,
    poisson: float,
) -> Result:
    """Solve for a force on the loaded faces, or else the volume; plane strain in 2D. Collective."""
    dim = omega.mesh.topology.dim
    mu, lmbda = young / (2 + 2 * poisson), young * poisson / ((1 + poisson) * (1 - 2 * poisson))

    def stress(u: Expr) -> Expr:
        return 2 * mu * ufl.sym(ufl.grad(u)) + lmbda * ufl.div(u) * ufl.Identity(dim)

    V = fem.functionspace(omega.mesh, ("Lagrange", degree, (dim,)))
    total = fem.Constant(omega.mesh, np.array(force, dtype=default_scalar_type))
    uh, work, _ = _solve(omega, V, stress, 2 * mu + max(lmbda, 0), fixed, total, loaded)
    strain = ufl.sym(ufl.grad(uh))
    deviator = ufl.inner(strain, strain) - ufl.tr(strain) ** 2 / 3
    von_mises = mu * ufl.sqrt(6 * ufl.max_value(deviator, 0))
    figures = {
        "compliance": work,
        "mean displacement of the load": work / float(np.linalg.norm(force)),
    }
    return Result({"displacement": uh, "von Mises stress": von_mises}, figures)


def _solve(
    omega: Domain,
    V: fem.FunctionSpace,
    flux: Callable[[Expr], Expr],
    weight: float,
    fixed: ufl.Measure,
    load: Expr,
    loaded: ufl.Measure | None,
) -> tuple[fem.Function, float, float]:
    """The solution for a total load, its work, and the area or volume that it is spread over.

    The bodies that nothing holds get none of it, and stay at zero.
    """
    dim, unknowns = V.mesh.topology.dim, V.dofmap.index_map.size_global * V.dofmap.index_map_bs
    u, v, measure = (
        ufl.TrialFunction(V),
        ufl.TestFunction(V),
        omega.dx if loaded is None else loaded,
    )
    a = ufl.inner(flux(u), ufl.grad(v)) * omega.dx + ghost_penalty(u, v, omega, weight=weight)
    a += nitsche(u, v, omega, flux=flux, weight=weight, measure=fixed)
    if (held := _held_bodies(omega, fixed)) is not None:
        a += weight * (1 - held) / omega.h**2 * ufl.inner(u, v) * ufl.dx(domain=omega.mesh)
    share = 1 if held is None else held
    if not (extent := integrate(share * measure).real):
        raise ValueError("The loaded faces are on bodies without a fixed face. Fix one on each.")
    load = share / extent * load
    with step(f"Solving for {unknowns:,} unknowns"):
        problem = LinearProblem(
            *form([a, ufl.inner(load, v) * measure]), petsc_options_prefix="part_"
        )
        ksp = problem.solver
        if is_direct := suits_direct_solver(V):
            use_cholesky(ksp, dissect=dim == 3)
        else:
            set_preconditioner(ksp, V)
            ksp.setTolerances(rtol=1e-8)
            ksp.setMonitor(Monitor())
            ksp.setErrorIfNotConverged(False)
        uh = problem.solve()
        if not is_direct and ksp.getConvergedReason() == ksp.ConvergedReason.CONVERGED_ITS:
            say("  The iteration was slow, so the matrix was factorised instead.")
    work = integrate(ufl.inner(load, uh) * measure).real
    if V.mesh.comm.allreduce(problem.solver.getConvergedReason(), op=MPI.MIN) <= 0 or not work >= 0:
        raise RuntimeError("The linear solve failed. Fix larger faces, or choose a smaller --h.")
    return in_type(uh, REAL), work, extent


def _held_bodies(omega: Domain, fixed: ufl.Measure) -> fem.Function | None:
    """One on the bodies that have a fixed face and zero on the others, if there are others."""
    component, comm = omega.component, omega.mesh.comm
    touched = fem.assemble_vector(form(ufl.TestFunction(component.function_space) * fixed, REAL))
    touched.scatter_reverse(la.InsertMode.add)
    numbers = np.unique(np.concatenate(comm.allgather(component.x.array[touched.array > 0])))
    if len(numbers) == omega.num_components:
        return None
    held = fem.Function(component.function_space)
    held.x.array[:] = np.isin(component.x.array, numbers)
    share = 1 - integrate(held * omega.dx).real / integrate(1 * omega.dx)
    say(
        f"{omega.num_components - len(numbers)} of the bodies have no fixed face. They are left "
        f"out, and the load goes to the others. That is {share:.2%} of the volume."
    )
    return held
