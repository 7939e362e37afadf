"""Poisson on an ellipse, by the cut interior penalty method.

    −Δu = f in Ω,   u = u_D on Γ

The facet terms run over the parts of the facets inside Ω_h. u_D = u + φ exposes an error in Γ_h.
"""

import ufl
from common import DIRECT, Result, box, errors, parser, run
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from ufl import avg, div, grad, inner, jump

import dolfinx_iso as iso


def solve(level: int, degree: int) -> Result:
    """Solve on one level."""
    background = box(8 * 2**level)
    x, y = ufl.SpatialCoordinate(background)
    phi = x**2 + x * y + 1.5 * y**2 - 0.55
    omega = iso.LevelSetGeometry(background, phi, degree).inside
    exact = ufl.sin(3 * x) * ufl.cos(2 * y)

    V = fem.functionspace(omega.mesh, ("DG", degree))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    n = ufl.FacetNormal(omega.mesh)
    F = (inner(grad(u), grad(v)) + div(grad(exact)) * v) * omega.dx
    F -= (inner(avg(grad(u)), jump(v, n)) + inner(jump(u, n), avg(grad(v)))) * omega.dS
    F += 10 * degree**2 / avg(omega.h) * jump(u) * jump(v) * omega.dS
    F += iso.nitsche(u, v, omega, exact + phi) + iso.ghost_penalty(u, v, omega)

    uh = LinearProblem(
        *iso.form(ufl.system(F)), petsc_options_prefix="dg_", petsc_options=DIRECT
    ).solve()
    return Result(errors(uh - exact, omega, degree), [(omega, uh)])


if __name__ == "__main__":
    run("discontinuous_galerkin", solve, parser(__doc__, [2, 3], levels=4).parse_args())
