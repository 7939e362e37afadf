"""Stokes flow in a disc, with Taylor-Hood elements.

    −Δu + ∇p = f and div u = 0 in Ω,   u = u_D on Γ,   ∫ p = 0

u_D differs from the solution by φ, so an error in Γ_h shows. A multiplier fixes the mean of p.
"""

import basix.ufl
import ufl
from common import DIRECT, Result, box, errors, norm, parser, run
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from ufl import div, grad, inner

import dolfinx_iso as iso


def solve(level: int, degree: int) -> Result:
    """Solve on one level."""
    if degree < 2:
        raise SystemExit("Taylor-Hood elements need --degree 2 or more.")
    background = box(8 * 2**level)
    x, y = ufl.SpatialCoordinate(background)
    phi = x**2 + y**2 - 0.6
    omega = iso.LevelSetGeometry(background, phi, degree).inside
    stream = ufl.sin(3 * x) * ufl.cos(2 * y)
    u_exact, p_exact = ufl.as_vector([stream.dx(1), -stream.dx(0)]), ufl.sin(2 * x) * ufl.exp(y)

    elements = [
        ("Lagrange", degree, (2,)),
        ("Lagrange", degree - 1),
        basix.ufl.real_element("triangle", ()),
    ]
    W = ufl.MixedFunctionSpace(*(fem.functionspace(omega.mesh, element) for element in elements))
    (u, p, multiplier), (v, q, constant) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    identity = ufl.Identity(2)

    F = (
        inner(grad(u), grad(v)) - p * div(v) - q * div(u) + multiplier * q + p * constant
    ) * omega.dx
    F -= inner(grad(p_exact) - div(grad(u_exact)), v) * omega.dx(degree=2 * degree + 1)
    fluxes = grad(u) - p * identity, grad(v) - q * identity
    F += iso.nitsche(u, v, omega, u_exact + ufl.as_vector([phi, phi]), flux=fluxes)
    F += iso.ghost_penalty(u, v, omega) - iso.ghost_penalty(p, q, omega, weight=omega.h**2)

    a, L = (ufl.extract_blocks(part) for part in ufl.system(F))
    L = [*L[:2], ufl.ZeroBaseForm((constant,))]
    problem = LinearProblem(
        iso.form(a), iso.form(L), petsc_options_prefix="stokes_", petsc_options=DIRECT
    )
    uh, ph, _ = problem.solve()
    found = errors(uh - u_exact, omega, degree) | {"pressure": norm(ph - p_exact, omega.dx, degree)}
    return Result(found, [(omega, uh)])


if __name__ == "__main__":
    run("stokes", solve, parser(__doc__, [2, 3], levels=4).parse_args())
