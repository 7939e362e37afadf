"""An interface problem with a contrast of 10⁴, by the method of Hansbo and Hansbo.

    −div(κ ∇u) = f on both sides of a circle Γ,   [u] = 0 and [κ ∂ₙu] = 0 on Γ,   u given on the box

with κ = 1 inside and 10⁴ outside. The solution is ψ/κ, for a smooth ψ that vanishes on Γ.
"""

import ufl
from common import DIRECT, Result, box, errors, parser, run
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from ufl import div, dot, grad, inner

import dolfinx_iso as iso

KAPPA = (1.0, 1e4)


def solve(level: int, degree: int) -> Result:
    """Solve on one level."""
    background = box(8 * 2**level)
    geometry = iso.LevelSetGeometry(background, lambda x: x[0] ** 2 + x[1] ** 2 - 0.4, degree)
    sides = inside, outside = geometry.inside, geometry.outside
    spaces = [fem.functionspace(side.mesh, ("Lagrange", degree)) for side in sides]
    W = ufl.MixedFunctionSpace(*spaces)
    u, v = ufl.TrialFunctions(W), ufl.TestFunctions(W)

    def psi(domain: mesh.Mesh) -> ufl.core.expr.Expr:
        x = ufl.SpatialCoordinate(domain)
        return ufl.sin(0.4 - dot(x, x)) * ufl.exp(x[0])

    a = L = 0
    for side, kappa, ui, vi in zip(sides, KAPPA, u, v, strict=True):
        a += kappa * inner(grad(ui), grad(vi)) * side.dx + iso.ghost_penalty(
            ui, vi, side, weight=kappa
        )
        L += -div(grad(psi(side.mesh))) * vi * side.dx

    # The average flux leans on the side that is larger in the cell, and softer.
    compliance = sum(side.volume_fraction / kappa for side, kappa in zip(sides, KAPPA, strict=True))

    def mean_flux(w: tuple) -> ufl.core.expr.Expr:
        weighted = inside.volume_fraction * grad(w[0]) + outside.volume_fraction * grad(w[1])
        return dot(weighted, inside.normal) / compliance

    jump_u, jump_v = u[0] - u[1], v[0] - v[1]
    penalty = 10 * degree**2 / (inside.h * compliance)
    a += (penalty * jump_u * jump_v - mean_flux(u) * jump_v - mean_flux(v) * jump_u) * inside.dGamma

    on_box = fem.Function(spaces[1])
    on_box.interpolate(
        fem.Expression(psi(outside.mesh) / KAPPA[1], spaces[1].element.interpolation_points)
    )
    walls = fem.locate_dofs_geometrical(spaces[1], lambda x: abs(x).max(axis=0) > 1 - 1e-10)
    solutions = LinearProblem(
        iso.form(ufl.extract_blocks(a)),
        iso.form(ufl.extract_blocks(L)),
        bcs=[fem.dirichletbc(on_box, walls)],
        petsc_options_prefix="interface_",
        petsc_options=DIRECT,
    ).solve()

    found = {}
    for side, kappa, uh in zip(sides, KAPPA, solutions, strict=True):
        norms = errors(uh - psi(side.mesh) / kappa, side, degree)
        found |= {f"{name} {side.mesh.name}": value for name, value in norms.items()}
    return Result(found, list(zip(sides, solutions, strict=True)))


if __name__ == "__main__":
    run("interface", solve, parser(__doc__, [2, 3], levels=4).parse_args())
