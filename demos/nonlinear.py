"""Nonlinear diffusion on a flower, by Newton's method.

The demo solves −div((1 + u²) ∇u) = f in Ω, with u = u_D on Γ. The exact solution is
u = sin 2x · cos y. The data u_D adds the level set to it, which changes nothing on Γ, but exposes
an error in Γ_h.
"""

from argparse import ArgumentDefaultsHelpFormatter, ArgumentParser
from collections import namedtuple
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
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
Result = namedtuple("Result", ["errors", "views"])  # errors by name, and (domain, field) pairs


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
    l2 = iso.integrate(inner(e, e) * dx) ** 0.5
    h1 = iso.integrate(inner(grad(e), grad(e)) * dx) ** 0.5
    return Result({"L2": l2, "H1": h1}, [(omega, u)])


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=ArgumentDefaultsHelpFormatter)
    parser.add_argument("--degree", type=int, nargs="+", default=[2, 3], help="degrees k")
    parser.add_argument("--levels", type=int, default=3, help="number of meshes")
    parser.add_argument("--output", type=Path, default="output", help="folder for the files")
    options = parser.parse_args()
    options.output = options.output.expanduser()
    if min(*options.degree, options.levels) < 1:
        parser.error("--degree and --levels must be 1 or more")

    for k in options.degree:
        results = [solve(level, k) for level in range(options.levels)]
        for name in results[0].errors:
            errors = [result.errors[name] for result in results]
            PETSc.Sys.Print(f"k = {k}  {name}  errors", *(f"{e:.3e}" for e in errors), end="  ")
            PETSc.Sys.Print("orders", *(f"{p:.2f}" for p in -np.diff(np.log2(errors))))

    [(omega, uh)] = results[-1].views
    iso.write_vtk(options.output / "nonlinear.vtu", omega.dx, {"u": uh})
    plt.figure(figsize=(5, 4), layout="constrained")
    colours = iso.plot(omega.dx, uh)
    iso.plot(omega.dGamma, linewidth=0.8)
    if COMM.rank == 0:
        plt.colorbar(colours)
        plt.savefig(options.output / "nonlinear.png")
        print("Wrote", options.output / "nonlinear.png")
