"""Nitsche's terms, which impose Dirichlet conditions weakly."""

from collections.abc import Callable

import ufl
from ufl.algorithms import extract_type
from ufl.core.expr import Expr

from .._domain import Domain

# λ = PENALTY k², as in the paper.
PENALTY = 10.0


def nitsche(
    u: Expr,
    v: Expr,
    omega: Domain,
    u_D: float | Expr = 0.0,
    *,
    flux: Callable[[Expr], Expr] | tuple[Expr, Expr] = ufl.grad,
    penalty: float | Expr | None = None,
    weight: float | Expr = 1,
    symmetric: bool = True,
    measure: ufl.Measure | None = None,
) -> ufl.Form:
    """The terms that impose u = u_D for the operator −div(flux(u)).

    They are −(flux(u) n, v) ∓ (flux(v) n, u − u_D) + (weight λ/h) (u − u_D, v). Add them to the
    residual. If u is a trial function, `ufl.lhs` and `ufl.rhs` then separate the data.

    Args:
        u: Trial function or Function.
        v: Test function.
        omega: The domain.
        u_D: The boundary value. A number stands for every component.
        flux: A function such as `lambda w: kappa * grad(w)` or a stress. If the flux is
            nonlinear or has a pressure in it, give the pair (flux of u, flux of v) instead.
        penalty: λ; by default 10 k², with k the degree of v.
        weight: A factor on the penalty: the size of the coefficient in the flux.
        symmetric: Whether the second term has the sign of the first.
        measure: Where; by default `omega.dGamma`. A part of `omega.ds` works too.

    Returns:
        A UFL form, for `form` to compile.
    """
    if not isinstance(omega, Domain):
        raise TypeError(
            f"omega must be a Domain such as geometry.inside, not {type(omega).__name__}."
        )
    measure = omega.dGamma if measure is None else measure
    if penalty is None:
        elements = [f.ufl_element() for f in extract_type(v, ufl.classes.FormArgument)]
        penalty = PENALTY * max([1] + [element.embedded_superdegree for element in elements]) ** 2
    n = omega.normal if measure.integral_type() == "cell" else ufl.FacetNormal(omega.mesh)
    flux_u, flux_v = flux if isinstance(flux, tuple) else (flux(u), flux(v))

    def against(difference: Expr) -> Expr:
        adjoint = ufl.inner(difference, ufl.dot(flux_v, n))
        return weight * penalty / omega.h * ufl.inner(difference, v) + (
            -adjoint if symmetric else adjoint
        )

    terms = (against(u) - ufl.inner(ufl.dot(flux_u, n), v)) * measure
    data = ufl.as_ufl(u_D)
    if isinstance(data, ufl.classes.Zero):
        return terms
    if isinstance(data, ufl.classes.RealValue):
        for size in reversed(u.ufl_shape):
            data = ufl.as_tensor([data] * size)
    return terms - against(data) * measure
