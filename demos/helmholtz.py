"""Helmholtz's equation with an impedance condition on a circle or a sphere. It needs complex PETSc.

    −Δu − κ²u = 0 in Ω = {r < R},   ∂u/∂n − iκu = g on Γ

The solution is a plane wave. The data g is right on the true boundary alone.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem, mesh
from dolfinx.fem.petsc import LinearProblem
from matplotlib.figure import Figure
from petsc4py import PETSc
from ufl import dot, grad, inner

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD
RADIUS = 0.7
WAVE_VECTORS = {2: (8.0, 6.0), 3: (1.0, 2.0, 2.0)}
DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


class Result(NamedTuple):
    """The errors by name, and the solution on its domain."""

    errors: dict[str, float]
    omega: iso.Domain
    u: fem.Function


def solve(dim: int, cells: int, degree: int) -> Result:
    """Solve with that many cells on each side of the box."""
    create = mesh.create_rectangle if dim == 2 else mesh.create_box
    background = create(COMM, [-np.ones(dim), np.ones(dim)], [cells] * dim)
    omega = iso.LevelSetGeometry(background, iso.shapes.ball([0] * dim, RADIUS), degree).inside
    x, kappa = ufl.SpatialCoordinate(omega.mesh), np.linalg.norm(WAVE_VECTORS[dim])
    exact = ufl.exp(1j * dot(ufl.as_vector(WAVE_VECTORS[dim]), x))
    g = dot(grad(exact), x) / RADIUS - 1j * kappa * exact

    V = fem.functionspace(omega.mesh, ("Lagrange", degree))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = (inner(grad(u), grad(v)) - kappa**2 * inner(u, v)) * omega.dx
    a += -1j * kappa * inner(u, v) * omega.dGamma + iso.ghost_penalty(u, v, omega)
    L = inner(g, v) * omega.dGamma(degree=2 * degree + 2)

    options = DIRECT if dim == 2 else {}
    problem = LinearProblem(*iso.form([a, L]), petsc_options_prefix="wave_", petsc_options=options)
    if dim == 3:
        iso.set_preconditioner(problem.solver, V)
    uh = problem.solve()

    e, dx = uh - exact, omega.dx(degree=2 * degree + 3)
    squares = {"L2": inner(e, e), "H1": inner(grad(e), grad(e))}
    return Result({name: iso.integrate(f * dx) ** 0.5 for name, f in squares.items()}, omega, uh)


def main() -> None:
    """Print the errors and their orders."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--dim", type=int, choices=(2, 3), default=2, help="default: %(default)s")
    parser.add_argument("--degree", type=int, nargs="+", default=[1, 2, 3], help="default: 1 2 3")
    parser.add_argument("--levels", type=int, default=3, help="meshes; default: %(default)s")
    parser.add_argument("--output", type=Path, default=Path("output"), help="a folder")
    options = parser.parse_args()
    if min(*options.degree, options.levels) < 1:
        parser.error("--degree and --levels must be 1 or more")
    if not np.issubdtype(default_scalar_type, np.complexfloating):
        parser.error("it needs complex PETSc: SCALAR=complex scripts/with-env plot python ...")

    levels = np.arange(options.levels)
    sizes = 32 * 2**levels if options.dim == 2 else np.round(12 * 1.5**levels).astype(int)
    for k in options.degree:
        PETSc.Sys.Print(f"\nk = {k}\ncells          L2  order          H1  order")
        previous = {}
        for i, cells in enumerate(sizes):
            errors, omega, uh = solve(options.dim, int(cells), k)
            row = f"{cells:5}"
            for name, error in errors.items():
                order = i and np.log(previous[name] / error) / np.log(cells / sizes[i - 1])
                row += f"{error:12.3e}{f'{order:.2f}' if i else '':>7}"
            PETSc.Sys.Print(row)
            previous = errors

    iso.write_vtk(options.output / "helmholtz.vtu", omega.dx, {"u": uh})
    if options.dim == 2:
        figure = Figure(figsize=(5, 4), layout="constrained")
        colours = iso.plot(omega.dx, uh, ax=figure.gca(), cmap="RdBu_r")
        iso.plot(omega.dGamma, ax=figure.gca(), linewidth=0.8)
        if COMM.rank == 0:
            figure.colorbar(colours, label="Re u")
            figure.savefig(options.output / "helmholtz.png", dpi=100)
            print("Wrote", options.output / "helmholtz.png")


if __name__ == "__main__":
    main()
