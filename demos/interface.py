"""An interface problem with a contrast of 10⁴, by the method of Hansbo and Hansbo.

The demo solves −div(κ ∇u) = f on both sides of a circle Γ, with κ = 1 inside and 10⁴ outside.
Both u and its flux κ ∂ₙu are continuous across Γ, and u is given on the walls of the box. The
exact solution is ψ/κ, for a smooth ψ that vanishes on Γ.
"""

from argparse import ArgumentDefaultsHelpFormatter, ArgumentParser
from collections import namedtuple
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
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
Result = namedtuple("Result", ["errors", "views"])  # errors by name, and (domain, field) pairs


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
    parser = ArgumentParser(description=__doc__, formatter_class=ArgumentDefaultsHelpFormatter)
    parser.add_argument("--degree", type=int, nargs="+", default=[2, 3], help="degrees k")
    parser.add_argument("--levels", type=int, default=4, help="number of meshes")
    parser.add_argument("--output", type=Path, default="output", help="folder for the files")
    options = parser.parse_args()
    options.output = options.output.expanduser()
    if min(*options.degree, options.levels) < 1:
        parser.error("--degree and --levels must be 1 or more")

    for k in options.degree:
        results = [solve(level, k) for level in range(options.levels)]
        for name in results[0].errors:
            errors = [result.errors[name] for result in results]
            PETSc.Sys.Print(f"k = {k}  {name:10}  errors", *(f"{e:.3e}" for e in errors), end="  ")
            PETSc.Sys.Print("orders", *(f"{p:.2f}" for p in -np.diff(np.log2(errors))))

    plt.figure(figsize=(5, 4), layout="constrained")
    for (side, uh), stem in zip(results[-1].views, ["interface", "interface_1"], strict=True):
        iso.write_vtk(options.output / f"{stem}.vtu", side.dx, {"u": uh})
        colours = iso.plot(side.dx, uh)
        iso.plot(side.dGamma, linewidth=0.8)
        if COMM.rank == 0:
            plt.colorbar(colours)
    if COMM.rank == 0:
        plt.savefig(options.output / "interface.png")
        print("Wrote", options.output / "interface.png")
