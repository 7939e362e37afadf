"""Poisson's equation on a ring, with the paper's parameters (its section 6.1).

The demo solves −Δu = f in Ω = {1/4 < r < 3/4}, with u = 0 on Γ. The exact solution is
u = 20 (3/4 − r)(r − 1/4). Level 0 is a criss-cross mesh of 8 × 8 squares, which barely resolves
the ring. A last study leaves the boundary straight, for comparison.
"""

import warnings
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
    """Negative between the two circles."""
    r = np.hypot(x[0], x[1])
    return (r - 0.75) * (r - 0.25)


def solve(
    level: float, degree: int, stabilization: str = "derivative", curved: bool = True
) -> Result:
    """Solve on one level."""
    n = round(8 * 2**level)
    background = mesh.create_rectangle(
        COMM, [(-1, -1), (1, 1)], (n, n), diagonal=mesh.DiagonalType.crossed
    )
    omega = iso.LevelSetGeometry(background, level_set, degree if curved else 1).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    r = ufl.sqrt(ufl.dot(x, x))
    facets = "band" if stabilization == "derivative" else None
    uh = iso.solve_poisson(
        omega, 80 - 20 / r, 0, degree=degree, stabilization=stabilization, facets=facets
    )

    e, dx = uh - 20 * (0.75 - r) * (r - 0.25), omega.dx(degree=2 * degree + 3)
    errors = {
        "L2": iso.integrate(inner(e, e) * dx) ** 0.5,
        "H1": iso.integrate(inner(grad(e), grad(e)) * dx) ** 0.5,
        "L2(Γ)": iso.integrate(inner(e, e) * omega.dGamma(degree=2 * degree + 3)) ** 0.5,
    }
    return Result(errors, [(omega, uh)])


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=ArgumentDefaultsHelpFormatter)
    parser.add_argument("--degree", type=int, nargs="+", default=[1, 2, 3, 4], help="degrees k")
    parser.add_argument("--levels", type=int, default=5, help="number of meshes")
    parser.add_argument("--stabilization", choices=["derivative", "patch"], default="derivative")
    parser.add_argument("--output", type=Path, default="output", help="folder for the files")
    options = parser.parse_args()
    options.output = options.output.expanduser()
    if min(*options.degree, options.levels) < 1:
        parser.error("--degree and --levels must be 1 or more")

    chart, axes = plt.subplot_mosaic([["L2", "H1", "L2(Γ)"]], figsize=(11, 3.6), layout="tight")
    studies = [(f"k = {k}", k, True) for k in options.degree] + [("k = 2, not curved", 2, False)]
    for title, k, curved in studies:
        # The note after the tables replaces the warning on level 0.
        with warnings.catch_warnings(action="ignore", category=iso.UnresolvedGeometryWarning):
            results = [solve(0, k, options.stabilization, curved)]
        results += [solve(i, k, options.stabilization, curved) for i in range(1, options.levels)]
        if curved:
            [(omega, uh)] = results[-1].views
        errors = np.array([[result.errors[name] for name in axes] for result in results])
        PETSc.Sys.Print(f"\n{title}\nlevel", *(f"{name:>11}  order" for name in axes))
        for level, row in enumerate(errors):
            orders = [f"{p:7.2f}" if level else " " * 7 for p in np.log2(errors[level - 1] / row)]
            PETSc.Sys.Print(f"{level:5}", *map("{:11.3e}{}".format, row, orders))
        for (name, ax), column in zip(axes.items(), errors.T, strict=True):
            ax.semilogy(column, "o-", label=title)
            ax.set(title=f"{name} error", xlabel="level", xticks=range(options.levels))
    axes["L2"].legend()
    PETSc.Sys.Print("\nNote: level 0 is too coarse for the ring, so parts of Γ_h are of low order.")

    iso.write_vtk(options.output / "ring.vtu", omega.dx, {"u": uh})
    plt.figure(figsize=(5, 4), layout="constrained")
    colours = iso.plot(omega.dx, uh)
    iso.plot(omega.dGamma, linewidth=0.8)
    if COMM.rank == 0:
        plt.colorbar(colours)
        plt.savefig(options.output / "ring.png")
        chart.savefig(options.output / "ring_convergence.png")
        print("Wrote ring.png and ring_convergence.png to", options.output)
