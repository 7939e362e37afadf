"""Nonlinear diffusion on a flower, by Newton's method.

    −div((1 + u²) ∇u) = f in Ω,   u = u_D on Γ

u_D = u + φ is right on Γ alone, so an error in Γ_h shows.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from matplotlib.figure import Figure
from petsc4py import PETSc
from ufl import div, grad, inner

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD
DIRECT = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 200,  # room for pivoting
    "ksp_error_if_not_converged": True,
}


class Result(NamedTuple):
    """The errors by name, and the solution on its domain."""

    errors: dict[str, float]
    views: list[tuple[iso.Domain, fem.Function]]


def solve(level: int, degree: int) -> Result:
    """Solve on one level."""
    n = 16 * 2**level
    background = mesh.create_rectangle(
        COMM, [(-1, -1), (1, 1)], (n, n), diagonal=mesh.DiagonalType.crossed
    )
    x, y = ufl.SpatialCoordinate(background)
    phi = ufl.sqrt(x**2 + y**2) - 0.7 - 0.1 * ufl.cos(5 * ufl.atan2(y, x))
    omega = iso.LevelSetGeometry(background, phi, degree).inside
    exact = ufl.sin(2 * x) * ufl.cos(y)

    V = fem.functionspace(omega.mesh, ("Lagrange", degree))
    u, v = fem.Function(V), ufl.TestFunction(V)
    kappa = 1 + u**2
    F = kappa * inner(grad(u), grad(v)) * omega.dx
    F += inner(div((1 + exact**2) * grad(exact)), v) * omega.dx(degree=2 * degree + 1)
    F += iso.nitsche(u, v, omega, exact + phi, flux=lambda w: kappa * grad(w), weight=2)
    F += iso.ghost_penalty(u, v, omega, weight=2)

    NonlinearProblem(
        iso.form(F),
        u,
        J=iso.form(ufl.derivative(F, u)),
        petsc_options_prefix="nonlinear_",
        petsc_options=DIRECT | {"snes_rtol": 1e-12, "snes_error_if_not_converged": True},
    ).solve()

    e, dx = u - exact, omega.dx(degree=2 * degree + 3)
    errors = {
        "L2": iso.integrate(inner(e, e) * dx) ** 0.5,
        "H1": iso.integrate(inner(grad(e), grad(e)) * dx) ** 0.5,
    }
    return Result(errors, [(omega, u)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "--degree", type=int, nargs="+", default=[2, 3], help="default: %(default)s"
    )
    parser.add_argument("--levels", type=int, default=3, help="meshes; default: %(default)s")
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for the files")
    options = parser.parse_args()
    if min(*options.degree, options.levels) < 1:
        parser.error("--degree and --levels must be 1 or more")

    for k in options.degree:
        PETSc.Sys.Print(f"\nk = {k}\nlevel          L2  order          H1  order")
        previous = {}
        for level in range(options.levels):
            errors, [(omega, uh)] = solve(level, k)
            row = f"{level:5}"
            for name, error in errors.items():
                order = f"{np.log2(previous[name] / error):.2f}" if level else ""
                row += f"{error:12.3e}{order:>7}"
            PETSc.Sys.Print(row)
            previous = errors

    iso.write_vtk(options.output / "nonlinear.vtu", omega.dx, {"u": uh})
    figure = Figure(figsize=(5, 4), layout="constrained")
    colours = iso.plot(omega.dx, uh, ax=figure.gca())
    iso.plot(omega.dGamma, ax=figure.gca(), linewidth=0.8)
    if COMM.rank == 0:
        figure.colorbar(colours)
        figure.savefig(options.output / "nonlinear.png", dpi=100)
        print("Wrote", options.output / "nonlinear.png")
