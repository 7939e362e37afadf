"""Nitsche's terms, which impose Dirichlet conditions weakly."""

from collections.abc import Callable

import numpy as np
import ufl
from dolfinx.mesh import Mesh
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives, extract_type
from ufl.core.expr import Expr
from ufl.measure import MeasureSum

from .._active.mesh import ActiveMesh
from .._adapter.expressions import summands
from .._compiler.complex_rules import with_conjugates
from .._compiler.scalars import has_complex_terminal
from .._compiler.traversal import nodes_of
from .._forms.domain import Domain, require_domain
from .._forms.integrals import ScalableForm
from .._forms.measures import CutMeasure
from .._parallel import global_count
from .._regions.regions import RegionKind
from .weights import is_transcendental, may_jump, penalty_factor, varies

# λ = PENALTY k², as in the paper.
PENALTY = 10.0


def nitsche(
    u: Expr,
    v: Expr,
    omega: Domain,
    u_D: complex | Expr = 0.0,
    *,
    flux: Callable[[Expr], Expr] | tuple[Expr, Expr] = ufl.grad,
    penalty: float | Expr | None = None,
    weight: complex | Expr = 1,
    symmetric: bool = True,
    measure: ufl.Measure | None = None,
) -> ufl.Form:
    """The terms that impose u = u_D for the operator −div(flux(u)).

    They are −(flux(u) n, v) ∓ (flux(v) n, u − u_D) + (weight λ/h) (u − u_D, v). Add them to the
    residual. If u is a trial function, `ufl.lhs` and `ufl.rhs` then separate the data. Where
    the domain is thinner than a cell, h shrinks with it. In a complex form only v is conjugated,
    not the coefficients, so a complex symmetric operator stays symmetric.

    Args:
        u: The trial function, or a Function.
        v: The test function. With the solution as u, and a constant or a rigid motion as v, the
            terms are minus the reaction along v.
        omega: The domain on whose boundary the condition holds.
        u_D: The boundary value. A number stands for every component.
        flux: A function such as `lambda w: kappa * grad(w)` or a stress. It may have a
            constant term, as from thermal strain. If the flux is nonlinear or has a pressure in it,
            give the pair (flux of u, flux of v) instead.
        penalty: The constant λ; by default 10 k², with k the degree of the solution.
        weight: A factor on the penalty: the size of the coefficient in the flux. It may be any
            positive field; where it varies within a few cells, the penalty grows to match.
        symmetric: Whether the second term has the sign of the first.
        measure: The boundary: `omega.dGamma` (default), `omega.ds`, subsets of these, or a sum.

    Returns:
        A UFL form, for `form` to compile. It may be multiplied by a scalar expression, such as
        an indicator of where the condition holds. If that jumps within cells, give all boundary
        terms a measure of the same degree.
    """
    require_domain(omega)
    measure = omega.dGamma if measure is None else measure
    measures = summands(measure) if isinstance(measure, MeasureSum) else [measure]
    if not all(map(_is_boundary, measures)):
        raise ValueError("Nitsche's terms belong on a boundary: omega.dGamma or omega.ds.")
    is_array = isinstance(u_D, tuple | list | np.ndarray)
    data = ufl.as_tensor(np.asarray(u_D).tolist()) if is_array else ufl.as_ufl(u_D)
    if isinstance(data, ufl.classes.ScalarValue | ufl.classes.Zero) and not data.ufl_shape:
        for size in reversed(u.ufl_shape):
            data = ufl.as_tensor([data] * size)
    if data.ufl_shape != u.ufl_shape:
        raise ValueError(f"u_D has the shape {data.ufl_shape}, but u has {u.ufl_shape}.")
    factor, integrals = penalty_factor(weight, u, omega.mesh), []
    for part in measures:
        operator, load = _terms(u, v, omega, data, part, flux, penalty, weight, factor, symmetric)
        terms = operator if isinstance(data, ufl.classes.Zero) else operator - load
        integrals += terms.integrals()
    return ScalableForm(integrals)


def nitsche_terms(
    u: Expr, v: Expr, omega: Domain, u_D: Expr, measure: ufl.Measure, penalty: float | Expr | None
) -> tuple[ufl.Form, ufl.Form]:
    """The paper's N_h(u, v) for the Laplacian, and the boundary terms of its f_h(v)."""
    return _terms(u, v, omega, u_D, measure, ufl.grad, penalty, weight=1, factor=1, symmetric=True)


def _is_boundary(measure: ufl.Measure) -> bool:
    on_interface = isinstance(measure, CutMeasure) and measure.kind is RegionKind.INTERFACE
    return on_interface or measure.integral_type() == "exterior_facet"


def _terms(
    u: Expr,
    v: Expr,
    omega: Domain,
    u_D: Expr,
    measure: ufl.Measure,
    flux: Callable[[Expr], Expr] | tuple[Expr, Expr],
    penalty: float | Expr | None,
    weight: complex | Expr,
    factor: float | Expr,
    symmetric: bool,
) -> tuple[ufl.Form, ufl.Form]:
    k = _degree_of_solution(u, v)
    penalty = (PENALTY * k**2 if penalty is None else penalty) * factor
    if "quadrature_degree" not in measure.metadata():
        degree = _common_degree(require_domain(omega).active, k, u_D, weight)
        measure = measure if degree is None else measure(degree=degree)
    n = omega.normal if measure.integral_type() == "cell" else ufl.FacetNormal(omega.mesh)
    flux_u, flux_v = _fluxes(flux, u, v, omega.mesh)
    scale = _conjugate_data(ufl.as_ufl(weight * penalty), set()) / omega._trace_length
    tests = extract_type(flux_v, ufl.Argument) or extract_type(v, ufl.classes.FormArgument)
    test = scale * v + (-1 if symmetric else 1) * ufl.dot(_conjugate_data(flux_v, tests), n)
    operator = ufl.inner(u, test) - ufl.inner(ufl.dot(flux_u, n), v)
    return operator * measure, ufl.inner(u_D, test) * measure


def _degree_of_solution(u: Expr, v: Expr) -> int:
    """The k of the penalty. A reaction is tested with a v that is not of the solution's space."""
    of_u, of_v = (
        {f.ufl_element().embedded_superdegree for f in extract_type(w, ufl.classes.FormArgument)}
        for w in (u, v)
    )
    k = max(of_v, default=0)
    is_of_solution = k > 0 and (k in of_u or extract_type(v, ufl.Argument))
    return k if is_of_solution else max(of_u | {1} if of_u else {k, 1})


def _common_degree(active: ActiveMesh, k: int, u_D: Expr, weight: complex | Expr) -> int | None:
    """One quadrature degree for the matrix, the data and the reaction; None if any would be exact.

    Where no rule is exact, these terms cancel only if they are sampled at the same points.
    """
    is_curved = global_count(active.mesh.comm, active.curved) > 0
    has_data = not isinstance(u_D, ufl.classes.Zero)
    if may_jump(weight) or (has_data and is_curved) or is_transcendental(u_D):
        return 2 * k + max(k, active.degree, 2)
    if is_curved or active.geometry.bends:
        return 2 * k + (active.degree - 1) * is_curved + _degree_of(weight)
    return None


def _degree_of(weight: complex | Expr) -> int:
    return estimate_total_polynomial_degree(weight) if varies(weight) else 0


def _conjugate_data(expression: Expr, tests: set[Expr]) -> Expr:
    """The expression conjugated except for `tests`, so that `inner` conjugates just the tests."""
    if not has_complex_terminal(expression):
        return expression
    return ufl.conj(with_conjugates(expression, tests))


def _fluxes(
    flux: Callable[[Expr], Expr] | tuple[Expr, Expr], u: Expr, v: Expr, mesh: Mesh
) -> tuple[Expr, Expr]:
    if isinstance(flux, Expr):
        raise TypeError(
            "flux must be a linear function, or a pair (flux of u, flux of v), not one expression. "
            "For a nonlinear law, give (law(u), ufl.derivative(law(u), u, v))."
        )
    if not callable(flux):
        return flux
    if isinstance(flux(ufl.Constant(mesh, v.ufl_shape)), ufl.classes.Zero):
        return flux(u), flux(v)
    # The flux may have a constant term, as from thermal strain, which is no part of that of v.
    factor = ufl.Constant(mesh)
    size = ufl.variable(factor)
    slope = expand_derivatives(ufl.diff(flux(size * v), size))
    is_nonlinear = any(node is factor for node in nodes_of(slope))
    return flux(u), flux(v) if is_nonlinear else slope
