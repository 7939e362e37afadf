"""A PDE on a sphere, by the trace finite element method.

    −Δ_Γ u + u = f on Γ = {r = R},   u = xyz / r³, a spherical harmonic

The unknowns live on the cut cells. A penalty on the normal derivative, over these whole cells,
fixes what the trace on Γ_h leaves open.
"""

import numpy as np
import ufl
from common import DIRECT, Result, box, norm, parser, show, study
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from ufl import dot, grad, inner

import dolfinx_iso as iso

RADIUS = 0.7


def solve(level: float, degree: int) -> Result:
    """Solve on one level."""
    background = box(round(8 * 2**level), dim=3)
    surface = iso.LevelSetGeometry(
        background, lambda x: np.linalg.norm(x, axis=0) - RADIUS, degree
    ).surface
    x, n = ufl.SpatialCoordinate(surface.mesh), surface.normal
    exact = x[0] * x[1] * x[2] / dot(x, x) ** 1.5

    def tangential_gradient(w: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        return grad(w) - dot(grad(w), n) * n

    V = fem.functionspace(surface.mesh, ("Lagrange", degree))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = (inner(tangential_gradient(u), tangential_gradient(v)) + u * v) * surface.dGamma
    a += dot(grad(u), n) * dot(grad(v), n) / surface.h * surface.dx
    L = (12 / RADIUS**2 + 1) * exact * v * surface.dGamma(degree=2 * degree + 2)

    uh = LinearProblem(
        iso.form(a), iso.form(L), petsc_options_prefix="surface_", petsc_options=DIRECT
    ).solve()
    e = uh - exact
    found = {
        "L2": norm(e, surface.dGamma, degree),
        "H1": norm(tangential_gradient(e), surface.dGamma, degree),
    }
    return Result(found, [(surface, uh)])


if __name__ == "__main__":
    options = parser(__doc__, 2, levels=3).parse_args()
    _, result = study(
        f"k = {options.degree}", lambda level: solve(level, options.degree), options.levels
    )
    show(options.output / "laplace_beltrami", result.views, surface=True)
