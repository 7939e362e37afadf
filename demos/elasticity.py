"""Linear elasticity in an ellipsoid, solved by preconditioned CG.

    −div σ(u) = f in Ω,   u = u_D on Γ,   σ(u) = 2μ ε(u) + λ div(u) I

u_D differs from the solution by φ in each component, so an error in Γ_h shows.
"""

import ufl
from common import Result, box, errors, parser, run
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from ufl import div, grad, inner

import dolfinx_iso as iso

MU, LAMBDA = 1.0, 1.5


def stress(u: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    """Hooke's law."""
    return 2 * MU * ufl.sym(grad(u)) + LAMBDA * div(u) * ufl.Identity(3)


def solve(level: float, degree: int) -> Result:
    """Solve on one level."""
    background = box(round(8 * 2**level), dim=3)
    x, y, z = ufl.SpatialCoordinate(background)
    phi = x**2 + 1.5 * y**2 + 2 * z**2 - 0.5
    omega = iso.LevelSetGeometry(background, phi, degree).inside
    exact = ufl.as_vector([ufl.sin(x + 2 * y), ufl.cos(2 * z) * x, ufl.exp(x - y)])

    V = fem.functionspace(omega.mesh, ("Lagrange", degree, (3,)))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    stiffness = 2 * MU + LAMBDA
    F = inner(stress(u), grad(v)) * omega.dx + inner(div(stress(exact)), v) * omega.dx(
        degree=2 * degree + 1
    )
    F += iso.nitsche(u, v, omega, exact + ufl.as_vector([phi] * 3), flux=stress, weight=stiffness)
    F += iso.ghost_penalty(u, v, omega, weight=stiffness)

    problem = LinearProblem(*iso.form(ufl.system(F)), petsc_options_prefix="elasticity_")
    iso.set_preconditioner(problem.solver, V)
    uh = problem.solve()
    return Result(errors(uh - exact, omega, degree), [(omega, uh)])


if __name__ == "__main__":
    run("elasticity", solve, parser(__doc__, [2, 3], levels=2).parse_args())
