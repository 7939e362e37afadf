"""An interface problem with a contrast of 10⁴, by the method of Hansbo and Hansbo.

    −div(κ ∇u) = f on both sides of a circle Γ,   [u] = 0 and [κ ∂ₙu] = 0 on Γ,   u given on the box

with κ = 1 inside and 10⁴ outside. The solution is ψ/κ, for a smooth ψ that vanishes on Γ.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from matplotlib.figure import Figure
from petsc4py import PETSc
from ufl import div, dot, grad, inner

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD
KAPPA = (1.0, 1e4)
DIRECT = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 200,  # room for pivoting
    "ksp_error_if_not_converged": True,
}


class Result(NamedTuple):
    """The errors by name, and the solution on each side."""

    errors: dict[str, float]
    views: list[tuple[iso.Domain, fem.Function]]


def solve(level: int, degree: int) -> Result:
    """Solve on one level."""
    n = 8 * 2**level
    background = mesh.create_rectangle(
        COMM, [(-1, -1), (1, 1)], (n, n), diagonal=mesh.DiagonalType.crossed
    )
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
        L += -inner(div(grad(psi(side.mesh))), vi) * side.dx

    # The average flux leans on the side that is larger in the cell, and softer.
    compliance = sum(side.volume_fraction / kappa for side, kappa in zip(sides, KAPPA, strict=True))

    def mean_flux(w: tuple) -> ufl.core.expr.Expr:
        weighted = inside.volume_fraction * grad(w[0]) + outside.volume_fraction * grad(w[1])
        return dot(weighted, inside.normal) / compliance

    jump_u, jump_v = u[0] - u[1], v[0] - v[1]
    penalty = 10 * degree**2 / (inside.h * compliance)
    a += inner(penalty * jump_u - mean_flux(u), jump_v) * inside.dGamma
    a -= inner(jump_u, mean_flux(v)) * inside.dGamma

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

    errors = {}
    for side, kappa, uh in zip(sides, KAPPA, solutions, strict=True):
        e, dx = uh - psi(side.mesh) / kappa, side.dx(degree=2 * degree + 3)
        errors[f"L2 {side.mesh.name}"] = iso.integrate(inner(e, e) * dx) ** 0.5
        errors[f"H1 {side.mesh.name}"] = iso.integrate(inner(grad(e), grad(e)) * dx) ** 0.5
    return Result(errors, list(zip(sides, solutions, strict=True)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "--degree", type=int, nargs="+", default=[2, 3], help="default: %(default)s"
    )
    parser.add_argument("--levels", type=int, default=4, help="meshes; default: %(default)s")
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for the files")
    options = parser.parse_args()
    if min(*options.degree, options.levels) < 1:
        parser.error("--degree and --levels must be 1 or more")

    for k in options.degree:
        PETSc.Sys.Print(f"\nk = {k}")
        PETSc.Sys.Print(
            "level   L2 inside  order   H1 inside  order  L2 outside  order  H1 outside  order"
        )
        previous = {}
        for level in range(options.levels):
            errors, views = solve(level, k)
            row = f"{level:5}"
            for name, error in errors.items():
                order = f"{np.log2(previous[name] / error):.2f}" if level else ""
                row += f"{error:12.3e}{order:>7}"
            PETSc.Sys.Print(row)
            previous = errors

    figure = Figure(figsize=(5, 4), layout="constrained")
    ax = figure.gca()
    for (side, uh), file in zip(views, ["interface.vtu", "interface_1.vtu"], strict=True):
        iso.write_vtk(options.output / file, side.dx, {"u": uh})
        colours = iso.plot(side.dx, uh, ax=ax)
        iso.plot(side.dGamma, ax=ax, linewidth=0.8)
        if COMM.rank == 0:
            figure.colorbar(colours)
    if COMM.rank == 0:
        figure.savefig(options.output / "interface.png", dpi=100)
        print("Wrote", options.output / "interface.png")
