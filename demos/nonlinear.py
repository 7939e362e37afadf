"""Nonlinear diffusion on a flower, by Newton's method.

    −div((1 + u²) ∇u) = f in Ω,   u = u_D on Γ

u_D = u + φ is right on Γ alone, so an error in Γ_h shows.
"""

import ufl
from common import DIRECT, Result, box, errors, parser, run
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem
from ufl import div, grad, inner

import dolfinx_iso as iso


def solve(level: int, degree: int) -> Result:
    """Solve on one level."""
    background = box(16 * 2**level)
    x, y = ufl.SpatialCoordinate(background)
    phi = ufl.sqrt(x**2 + y**2) - 0.7 - 0.1 * ufl.cos(5 * ufl.atan2(y, x))
    omega = iso.LevelSetGeometry(background, phi, degree).inside
    exact = ufl.sin(2 * x) * ufl.cos(y)

    V = fem.functionspace(omega.mesh, ("Lagrange", degree))
    u, v = fem.Function(V), ufl.TestFunction(V)
    kappa = 1 + u**2
    F = kappa * inner(grad(u), grad(v)) * omega.dx
    F += div((1 + exact**2) * grad(exact)) * v * omega.dx(degree=2 * degree + 1)
    F += iso.nitsche(u, v, omega, exact + phi, flux=lambda w: kappa * grad(w), weight=2)
    F += iso.ghost_penalty(u, v, omega, weight=2)

    NonlinearProblem(
        iso.form(F),
        u,
        J=iso.form(ufl.derivative(F, u)),
        petsc_options_prefix="nonlinear_",
        petsc_options=DIRECT | {"snes_rtol": 1e-12, "snes_error_if_not_converged": True},
    ).solve()
    return Result(errors(u - exact, omega, degree), [(omega, u)])


if __name__ == "__main__":
    run("nonlinear", solve, parser(__doc__, [2, 3], levels=3).parse_args())
