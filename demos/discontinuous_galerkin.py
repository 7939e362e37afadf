"""Poisson on an ellipse, by the cut interior penalty method.

    −Δu = f in Ω,   u = u_D on Γ

The facet terms run over the parts of the facets inside Ω_h. u_D = u + φ exposes an error in Γ_h.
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
from ufl import avg, div, grad, inner, jump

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
    cells = 8 * 2**level
    background = mesh.create_rectangle(
        COMM, [(-1, -1), (1, 1)], (cells, cells), diagonal=mesh.DiagonalType.crossed
    )
    x, y = ufl.SpatialCoordinate(background)
    phi = x**2 + x * y + 1.5 * y**2 - 0.55
    omega = iso.LevelSetGeometry(background, phi, degree).inside
    exact = ufl.sin(3 * x) * ufl.cos(2 * y)

    V = fem.functionspace(omega.mesh, ("DG", degree))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    n = ufl.FacetNormal(omega.mesh)
    F = (inner(grad(u), grad(v)) + inner(div(grad(exact)), v)) * omega.dx
    F -= (inner(avg(grad(u)), jump(v, n)) + inner(jump(u, n), avg(grad(v)))) * omega.dS
    F += 10 * degree**2 / avg(omega.h) * inner(jump(u), jump(v)) * omega.dS
    F += iso.nitsche(u, v, omega, exact + phi) + iso.ghost_penalty(u, v, omega)

    uh = LinearProblem(
        *iso.form(ufl.system(F)), petsc_options_prefix="dg_", petsc_options=DIRECT
    ).solve()

    e, dx = uh - exact, omega.dx(degree=2 * degree + 3)
    errors = {
        "L2": iso.integrate(inner(e, e) * dx) ** 0.5,
        "H1": iso.integrate(inner(grad(e), grad(e)) * dx) ** 0.5,
    }
    return Result(errors, [(omega, uh)])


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

    iso.write_vtk(options.output / "discontinuous_galerkin.vtu", omega.dx, {"u": uh})
    figure = Figure(figsize=(5, 4), layout="constrained")
    colours = iso.plot(omega.dx, uh, ax=figure.gca())
    iso.plot(omega.dGamma, ax=figure.gca(), linewidth=0.8)
    if COMM.rank == 0:
        figure.colorbar(colours)
        figure.savefig(options.output / "discontinuous_galerkin.png", dpi=100)
        print("Wrote", options.output / "discontinuous_galerkin.png")
