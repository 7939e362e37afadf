"""Poisson's equation on an ellipse, on a graded mesh (the paper's section 6.2).

The demo solves −Δu = cos y in Ω = {3x² + y² < 1}, with u = u_D on Γ. The exact solution is
u = cos y. The data u_D adds the level set to it, which changes nothing on Γ, but exposes an error
in Γ_h. The mesh is refined three times where it meets Ω at |y| > 0.8, then uniformly.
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


def level_set(x: np.ndarray) -> np.ndarray:
    """Negative inside the ellipse."""
    return np.sqrt(3 * x[0] ** 2 + x[1] ** 2) - 1


def graded_mesh(level: int) -> mesh.Mesh:
    """The paper's mesh."""
    background = mesh.create_rectangle(
        COMM, [(-1, -1.1), (1, 1.1)], (8, 8), diagonal=mesh.DiagonalType.crossed
    )
    for step in range(3 + level):
        background.topology.create_connectivity(2, 1)
        edges = None
        if step < 3:
            corners = background.geometry.x[background.geometry.dofmaps[0]]
            samples = (np.vstack([np.eye(3), (1 - np.eye(3)) / 2]) @ corners).T
            cells = np.flatnonzero(
                ((level_set(samples) < 0) & (np.abs(samples[1]) > 0.8)).any(axis=0)
            )
            edges = mesh.compute_incident_entities(
                background.topology, cells.astype(np.int32), 2, 1
            )
        background = mesh.refine(background, edges, None, mesh.RefinementOption.none)[0]
    return background


def solve(level: int, degree: int) -> Result:
    """Solve on one level."""
    omega = iso.LevelSetGeometry(graded_mesh(level), level_set, degree).inside
    x, y = ufl.SpatialCoordinate(omega.mesh)
    u = ufl.cos(y)
    u_D = u + ufl.sqrt(3 * x**2 + y**2) - 1
    uh = iso.solve_poisson(omega, u, u_D, stabilization="derivative", facets="band")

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
    parser.add_argument("--levels", type=int, default=4, help="number of meshes")
    parser.add_argument("--output", type=Path, default="output", help="folder for the files")
    options = parser.parse_args()
    options.output = options.output.expanduser()
    if min(*options.degree, options.levels) < 1:
        parser.error("--degree and --levels must be 1 or more")

    chart, axes = plt.subplot_mosaic([["L2", "H1", "L2(Γ)"]], figsize=(11, 3.6), layout="tight")
    for k in options.degree:
        results = [solve(level, k) for level in range(options.levels)]
        for name, ax in axes.items():
            errors = [result.errors[name] for result in results]
            PETSc.Sys.Print(f"k = {k}  {name:5}  errors", *(f"{e:.3e}" for e in errors), end="  ")
            PETSc.Sys.Print("orders", *(f"{p:.2f}" for p in -np.diff(np.log2(errors))))
            ax.semilogy(errors, "o-", label=f"k = {k}")
            ax.set(title=f"{name} error", xlabel="level", xticks=range(options.levels))
    axes["L2"].legend()

    [(omega, uh)] = results[-1].views
    iso.write_vtk(options.output / "ellipse.vtu", omega.dx, {"u": uh})
    plt.figure(figsize=(5, 4), layout="constrained")
    colours = iso.plot(omega.dx, uh)
    iso.plot(omega.dGamma, linewidth=0.8)
    if COMM.rank == 0:
        plt.colorbar(colours)
        plt.savefig(options.output / "ellipse.png")
        chart.savefig(options.output / "ellipse_convergence.png")
        print("Wrote ellipse.png and ellipse_convergence.png to", options.output)
