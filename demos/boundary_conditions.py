"""Poisson with Dirichlet, Neumann and Robin parts, on a disc that the box cuts off on two sides.

    −Δu = f in Ω,   u = u_D on the left wall,   ∂ₙu = g on the bottom wall,   ∂ₙu + 2u = r on Γ

The data r uses the true normal, so an error in Γ_h shows.
"""

import numpy as np
import ufl
from common import DIRECT, Result, box, errors, parser, run
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from ufl import div, dot, grad, inner

import dolfinx_iso as iso

CENTRE, RADIUS = (-0.55, -0.6), 1.17
LEFT, BOTTOM = 1, 2


def solve(level: int, degree: int) -> Result:
    """Solve on one level."""
    background = box(8 * 2**level)
    walls = mesh.locate_entities_boundary(
        background, 1, lambda x: np.isclose(np.minimum(x[0], x[1]), -1)
    )
    on_left = np.isclose(mesh.compute_midpoints(background, 1, walls)[:, 0], -1)
    tags = mesh.meshtags(background, 1, walls, np.where(on_left, LEFT, BOTTOM).astype(np.int32))

    x = ufl.SpatialCoordinate(background)
    offset = x - ufl.as_vector(CENTRE)
    phi = ufl.sqrt(dot(offset, offset)) - RADIUS
    omega = iso.LevelSetGeometry(background, phi, degree).inside
    ds = omega.ds(subdomain_data=tags)

    exact = ufl.sin(2 * x[0]) * ufl.exp(x[1])
    V = fem.functionspace(omega.mesh, ("Lagrange", degree))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    F = (inner(grad(u), grad(v)) + div(grad(exact)) * v) * omega.dx
    F += iso.nitsche(u, v, omega, exact, measure=ds(LEFT))
    F += exact.dx(1) * v * ds(BOTTOM)
    F += (2 * u - dot(grad(exact), grad(phi)) - 2 * exact - phi) * v * omega.dGamma
    F += iso.ghost_penalty(u, v, omega)

    a, L = iso.form(ufl.system(F))
    uh = LinearProblem(a, L, petsc_options_prefix="conditions_", petsc_options=DIRECT).solve()
    return Result(errors(uh - exact, omega, degree), [(omega, uh)])


if __name__ == "__main__":
    run("boundary_conditions", solve, parser(__doc__, [2, 3], levels=4).parse_args())
