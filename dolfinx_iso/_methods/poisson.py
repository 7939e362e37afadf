"""The paper's method for the Poisson problem."""

from collections.abc import Sequence
from numbers import Complex, Integral
from typing import Literal

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem, assign
from petsc4py import PETSc
from ufl.core.expr import Expr

from .._compiler.scalars import DEFAULT, REAL, converted, needed_type
from .._forms.domain import Domain, require_domain
from .._forms.form import form
from .._parallel import global_count, warn
from .._regions.regions import RegionKind
from .._solvers.direct import (
    name_of,
    negative_pivots,
    refine_solution,
    suits_direct_solver,
    use_cholesky,
)
from .._solvers.preconditioner import set_preconditioner
from .ghost_penalty import ghost_penalty
from .nitsche import nitsche_terms

_MAX_DEGREE = {2: 8, 3: 6}


def solve_poisson(
    omega: Domain,
    f: complex | Expr,
    u_D: complex | Expr,
    *,
    degree: int | None = None,
    stabilization: Literal["patch", "derivative"] = "patch",
    penalty: float | None = None,
    gamma: float | Sequence[float] | None = None,
    facets: Literal["tree", "cut", "band"] | None = None,
    solver: Literal["auto", "direct", "iterative"] = "auto",
) -> fem.Function:
    """Solve −Δu = f in Ω_h, with u = u_D on all its boundary. Collective.

    The boundary includes that of the background, where the domain reaches it. For the paper's
    parameters, pass `stabilization="derivative", facets="band"`.

    Args:
        omega: The inside or outside of a geometry.
        f: A number, or a UFL expression on `omega.mesh` or the background.
        u_D: Likewise.
        degree: Of the solution; by default that of the geometry.
        stabilization: The `kind` of `ghost_penalty`.
        penalty: Nitsche's λ; by default 10 k².
        gamma: See `ghost_penalty`.
        facets: See `ghost_penalty`.
        solver: Cholesky, or CG with `set_preconditioner`; "auto" chooses by size. PETSc options
            with the prefix `iso_poisson_` override it.

    Returns:
        The solution, in the Lagrange space on `omega.mesh`.

    Raises:
        RuntimeError: If the linear solver fails.
    """
    domain = require_domain(omega)
    side, regions = domain.active.side, domain.regions
    comm, dim = omega.mesh.comm, omega.mesh.topology.dim
    k = domain.active.degree if degree is None else degree
    if not isinstance(k, Integral) or k not in range(1, _MAX_DEGREE[dim] + 1):
        raise ValueError(
            f"The degree must be an integer from 1 to {_MAX_DEGREE[dim]} in {dim}D, not {k!r}."
        )
    if solver not in ("auto", "direct", "iterative"):
        raise ValueError(f"The solver must be 'auto', 'direct' or 'iterative', not {solver!r}.")
    if not side.has_volume:
        raise ValueError("solve_poisson needs a domain such as geometry.inside, not the surface.")
    if not comm.allreduce(len(regions.of(RegionKind.WHOLE_CELLS).entities)):
        raise ValueError(
            f"The domain is empty: no vertex of the background is {side.name}. By the sign "
            "convention, the level set is negative inside and positive outside. Flip its sign, or "
            "refine the mesh if the domain is smaller than a cell."
        )
    boundaries = (regions.of(kind).entities for kind in (RegionKind.INTERFACE, RegionKind.BOUNDARY))
    if not comm.allreduce(sum(map(len, boundaries))):
        raise ValueError(
            "The domain fills its periodic cell, so it has no boundary on which u_D could fix the "
            "solution. Write the form yourself, with a term that fixes the constant."
        )
    f, u_D = _as_data(omega, f, "f"), _as_data(omega, u_D, "u_D")

    V = fem.functionspace(omega.mesh, ("Lagrange", k))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = ufl.inner(ufl.grad(u), ufl.grad(v)) * omega.dx
    a += ghost_penalty(u, v, omega, stabilization, gamma=gamma, facets=facets)
    # UFL's estimate for data with functions in it is far higher than the order needs.
    L = ufl.inner(f, v) * omega.dx(degree=2 * k + 1)
    for measure in (omega.dGamma(degree=3 * k), omega.ds(degree=3 * k)):
        operator, data = nitsche_terms(u, v, omega, u_D, measure, penalty=penalty)
        a, L = a + operator, L + data

    uh = fem.Function(V, name="u")
    problem = LinearProblem(form(a), form(L), u=uh, petsc_options_prefix="iso_poisson_")
    ksp = problem.solver
    if solver == "direct" or (solver == "auto" and suits_direct_solver(V)):
        use_cholesky(ksp, dissect=dim == 3)
    else:
        is_weak = stabilization == "patch" and gamma is None
        set_preconditioner(ksp, V, wide_band=None if is_weak else True)
        ksp.setType(PETSc.KSP.Type.CG)  # also with complex PETSc, as this matrix is real
    ksp.setTolerances(rtol=1e-12)  # below any discretisation error that rounding permits
    ksp.setErrorIfNotConverged(False)
    ksp.setFromOptions()
    problem.solve()

    if global_count(comm, ~np.isfinite(problem.b.array_r)):
        raise RuntimeError(
            "The right-hand side is NaN or infinite. f and u_D must be finite on Ω_h, which "
            "reaches slightly beyond the true domain."
        )
    reason = comm.allreduce(ksp.getConvergedReason(), op=MPI.MIN)
    if reason <= 0 or global_count(comm, ~np.isfinite(uh.x.array)):
        raise RuntimeError(
            f"The linear solve failed with {name_of(reason)}. Check that penalty and "
            "gamma are not too small, and that the mesh resolves the domain."
        )
    refine_solution(ksp, problem.b, problem.x)
    assign(problem.x, uh)
    uh.x.scatter_forward()
    if (penalty is not None or gamma is not None) and negative_pivots(ksp):
        warn(
            comm,
            "The matrix is not positive definite, so the solution may be poor near small cuts. "
            "Raise penalty or gamma, or leave them at their defaults.",
        )
    return uh


def _as_data(omega: Domain, value: complex | Expr, name: str) -> Expr:
    if isinstance(value, Complex | ufl.classes.Zero):
        value = ufl.as_ufl(complex(value))
    if isinstance(value, ufl.classes.FloatValue | ufl.classes.Zero) and not value.ufl_shape:
        # UFL would drop a zero, test function and all.
        return fem.Constant(omega.mesh, DEFAULT.type(float(value)))
    if not isinstance(value, Expr) or value.ufl_shape != ():
        raise TypeError(
            f"{name} must be a number or a scalar UFL expression. Write a function of position "
            "with x = ufl.SpatialCoordinate(omega.mesh)."
        )
    if DEFAULT == REAL and needed_type(value) != REAL:
        raise TypeError(
            f"{name} is complex, but PETSc is real. Use the complex build of DOLFINx (the extra "
            "wheels-complex), or solve for the real and the imaginary part in turn."
        )
    return converted(value, DEFAULT)
