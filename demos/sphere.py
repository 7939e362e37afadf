"""Poisson's equation in a ball.

The demo solves −Δu = f in Ω = {r < 0.7}, with u = u_D on Γ. The exact solution is
u = sin 2x · cos y · exp z. The data u_D adds the level set to it, which changes nothing on Γ, but
exposes an error in Γ_h. Level 0 has 8³ cubes.
"""

from argparse import ArgumentDefaultsHelpFormatter, ArgumentParser
from collections import namedtuple
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import mesh
from petsc4py import PETSc
from ufl import grad, inner

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD
Result = namedtuple("Result", ["errors", "views"])  # errors by name, and (domain, field) pairs


def solve(level: float, degree: int, stabilization: str = "patch") -> Result:
    """Solve on one level."""
    n = round(8 * 2**level)
    background = mesh.create_box(COMM, [(-1, -1, -1), (1, 1, 1)], (n, n, n))
    omega = iso.LevelSetGeometry(
        background, lambda x: np.linalg.norm(x, axis=0) - 0.7, degree
    ).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    u = ufl.sin(2 * x[0]) * ufl.cos(x[1]) * ufl.exp(x[2])
    uh = iso.solve_poisson(
        omega, 4 * u, u + ufl.sqrt(ufl.dot(x, x)) - 0.7, stabilization=stabilization
    )

    e, dx = uh - u, omega.dx(degree=2 * degree + 3)
    errors = {
        "L2": iso.integrate(inner(e, e) * dx) ** 0.5,
        "H1": iso.integrate(inner(grad(e), grad(e)) * dx) ** 0.5,
        "L2(Γ)": iso.integrate(inner(e, e) * omega.dGamma(degree=2 * degree + 3)) ** 0.5,
    }
    return Result(errors, [(omega, uh)])


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=ArgumentDefaultsHelpFormatter)
    parser.add_argument("--degree", type=int, nargs="+", default=[1, 2, 3], help="degrees k")
    parser.add_argument("--levels", type=int, default=2, help="number of meshes")
    parser.add_argument("--stabilization", choices=["derivative", "patch"], default="patch")
    parser.add_argument("--output", type=Path, default="output", help="folder for the files")
    options = parser.parse_args()
    options.output = options.output.expanduser()
    if min(*options.degree, options.levels) < 1:
        parser.error("--degree and --levels must be 1 or more")

    chart, axes = plt.subplot_mosaic([["L2", "H1", "L2(Γ)"]], figsize=(11, 3.6), layout="tight")
    for k in options.degree:
        results = [solve(level, k, options.stabilization) for level in range(options.levels)]
        for name, ax in axes.items():
            errors = [result.errors[name] for result in results]
            PETSc.Sys.Print(f"k = {k}  {name:5}  errors", *(f"{e:.3e}" for e in errors), end="  ")
            PETSc.Sys.Print("orders", *(f"{p:.2f}" for p in -np.diff(np.log2(errors))))
            ax.semilogy(errors, "o-", label=f"k = {k}")
            ax.set(title=f"{name} error", xlabel="level", xticks=range(options.levels))
    axes["L2"].legend()

    [(omega, uh)] = results[-1].views
    iso.write_vtk(options.output / "sphere.vtu", omega.dx, {"u": uh})
    plt.figure(figsize=(5, 4), layout="constrained")
    colours = iso.plot(omega.dx, uh)
    if COMM.rank == 0:
        plt.colorbar(colours)
        plt.savefig(options.output / "sphere.png")
        chart.savefig(options.output / "sphere_convergence.png")
        print("Wrote sphere.png and sphere_convergence.png to", options.output)
