"""Poisson's equation on an ellipse, by the cut interior penalty method.

The demo solves −Δu = f in Ω, with u = u_D on Γ. The facet terms run over the parts of the facets
inside Ω_h. The exact solution is u = sin 3x · cos 2y. The data u_D adds the level set to it, which
changes nothing on Γ, but exposes an error in Γ_h.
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
Result = namedtuple("Result", ["errors", "views"])  # errors by name, and (domain, field) pairs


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
    l2 = iso.integrate(inner(e, e) * dx) ** 0.5
    h1 = iso.integrate(inner(grad(e), grad(e)) * dx) ** 0.5
    return Result({"L2": l2, "H1": h1}, [(omega, uh)])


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
            PETSc.Sys.Print(f"k = {k}  {name}  errors", *(f"{e:.3e}" for e in errors), end="  ")
            PETSc.Sys.Print("orders", *(f"{p:.2f}" for p in -np.diff(np.log2(errors))))

    [(omega, uh)] = results[-1].views
    iso.write_vtk(options.output / "discontinuous_galerkin.vtu", omega.dx, {"u": uh})
    plt.figure(figsize=(5, 4), layout="constrained")
    colours = iso.plot(omega.dx, uh)
    iso.plot(omega.dGamma, linewidth=0.8)
    if COMM.rank == 0:
        plt.colorbar(colours)
        plt.savefig(options.output / "discontinuous_galerkin.png")
        print("Wrote", options.output / "discontinuous_galerkin.png")
