"""Poisson in a ball.

    −Δu = f in Ω = {r < 0.7},   u = u_D on Γ,   u = sin 2x · cos y · exp z

u_D = u + φ is right on Γ alone, so an error in Γ_h shows. Level 0 has 8³ cubes.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from petsc4py import PETSc
from ufl import grad, inner

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD


class Result(NamedTuple):
    """The errors by name, and the solution on its domain."""

    errors: dict[str, float]
    views: list[tuple[iso.Domain, fem.Function]]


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
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "--degree", type=int, nargs="+", default=[1, 2, 3], help="default: %(default)s"
    )
    parser.add_argument("--levels", type=int, default=2, help="meshes; default: %(default)s")
    parser.add_argument("--stabilization", choices=["derivative", "patch"], default="patch")
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for the files")
    options = parser.parse_args()
    if min(*options.degree, options.levels) < 1:
        parser.error("--degree and --levels must be 1 or more")

    histories = {}
    for k in options.degree:
        PETSc.Sys.Print(f"\nk = {k}")
        PETSc.Sys.Print("level          L2  order          H1  order       L2(Γ)  order")
        history = histories[f"k = {k}"] = []
        for level in range(options.levels):
            errors, [(omega, uh)] = solve(level, k, options.stabilization)
            row = f"{level:5}"
            for name, error in errors.items():
                order = f"{np.log2(history[-1][name] / error):.2f}" if level else ""
                row += f"{error:12.3e}{order:>7}"
            PETSc.Sys.Print(row)
            history.append(errors)

    iso.write_vtk(options.output / "sphere.vtu", omega.dx, {"u": uh})

    # Each piece of Γ_h has points of its own, and the first three are its corners.
    pieces = iso.vtk_mesh(omega.dGamma, ufl.real(uh))
    _, types, points, values = (np.concatenate(COMM.allgather(part)) for part in pieces)
    if COMM.rank == 0:
        corners = np.arange(len(points)).reshape(len(types), -1)[:, :3]
        faces = Poly3DCollection(points[corners], array=values[corners].mean(1), antialiased=False)
        figure = Figure(figsize=(5, 4), layout="constrained")
        ax = figure.add_subplot(projection="3d", xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1))
        ax.add_collection(faces, autolim=False)
        ax.set_box_aspect((1, 1, 1))
        ax.locator_params(nbins=4)
        figure.colorbar(faces, shrink=0.7, pad=0.1)
        figure.savefig(options.output / "sphere.png", dpi=100)
        print("Wrote", options.output / "sphere.png")

        figure = Figure(figsize=(10.8, 3.6), layout="constrained")
        for ax, name in zip(figure.subplots(1, 3), errors, strict=True):
            for label, history in histories.items():
                ax.semilogy([found[name] for found in history], "o-", label=label)
            ax.set(title=f"{name} error", xlabel="level", xticks=range(options.levels))
            ax.grid(alpha=0.3)
        figure.axes[0].legend()
        figure.savefig(options.output / "sphere_convergence.png", dpi=100)
        print("Wrote", options.output / "sphere_convergence.png")
