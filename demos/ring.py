"""Poisson on a ring, with the paper's parameters (its section 6.1).

    −Δu = f in Ω = {1/4 < r < 3/4},   u = 0 on Γ,   u = 20 (3/4 − r)(r − 1/4)

Level 0 is a criss-cross mesh of 8 × 8 squares, which barely resolves the ring.
"""

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from matplotlib.figure import Figure
from petsc4py import PETSc
from ufl import grad, inner

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD


class Result(NamedTuple):
    """The errors by name, and the solution on its domain."""

    errors: dict[str, float]
    views: list[tuple[iso.Domain, fem.Function]]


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
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "--degree", type=int, nargs="+", default=[1, 2, 3, 4], help="default: %(default)s"
    )
    parser.add_argument("--levels", type=int, default=5, help="meshes; default: %(default)s")
    parser.add_argument("--stabilization", choices=["derivative", "patch"], default="derivative")
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for the files")
    options = parser.parse_args()
    if min(*options.degree, options.levels) < 1:
        parser.error("--degree and --levels must be 1 or more")

    studies = [(f"k = {k}", k, True) for k in options.degree] + [("k = 2, not curved", 2, False)]
    histories = {}
    for title, k, curved in studies:
        PETSc.Sys.Print(
            f"\n{title}\nlevel          L2  order          H1  order       L2(Γ)  order"
        )
        history = histories[title] = []
        for level in range(options.levels):
            with warnings.catch_warnings():
                if level == 0:  # the note below says it once, after the tables
                    warnings.simplefilter("ignore", iso.UnresolvedGeometryWarning)
                errors, views = solve(level, k, options.stabilization, curved)
            row = f"{level:5}"
            for name, error in errors.items():
                order = f"{np.log2(history[-1][name] / error):.2f}" if level else ""
                row += f"{error:12.3e}{order:>7}"
            PETSc.Sys.Print(row)
            history.append(errors)
        if curved:
            [(omega, uh)] = views
    PETSc.Sys.Print(
        "\nNote: level 0 is too coarse for the ring, so its boundary is of low order in places."
    )

    iso.write_vtk(options.output / "ring.vtu", omega.dx, {"u": uh})
    figure = Figure(figsize=(5, 4), layout="constrained")
    colours = iso.plot(omega.dx, uh, ax=figure.gca())
    iso.plot(omega.dGamma, ax=figure.gca(), linewidth=0.8)
    if COMM.rank == 0:
        figure.colorbar(colours)
        figure.savefig(options.output / "ring.png", dpi=100)
        print("Wrote", options.output / "ring.png")

        figure = Figure(figsize=(10.8, 3.6), layout="constrained")
        for ax, name in zip(figure.subplots(1, 3), errors, strict=True):
            for label, history in histories.items():
                ax.semilogy([found[name] for found in history], "o-", label=label)
            ax.set(title=f"{name} error", xlabel="level", xticks=range(options.levels))
            ax.grid(alpha=0.3)
        figure.axes[0].legend()
        figure.savefig(options.output / "ring_convergence.png", dpi=100)
        print("Wrote", options.output / "ring_convergence.png")
