"""A PDE on a sphere, by the trace finite element method.

The demo solves −Δ_Γ u + u = f on Γ = {r = R}. The exact solution is the spherical harmonic
u = xyz / r³. The unknowns live on the cut cells. A penalty on the normal derivative, over these
whole cells, fixes what the trace on Γ_h leaves open.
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
from ufl import dot, grad, inner

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD
RADIUS = 0.7
DIRECT = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 200,  # room for pivoting
    "ksp_error_if_not_converged": True,
}
Result = namedtuple("Result", ["errors", "views"])  # errors by name, and (domain, field) pairs


def solve(level: float, degree: int) -> Result:
    """Solve on one level."""
    cells = round(8 * 2**level)
    background = mesh.create_box(COMM, [(-1, -1, -1), (1, 1, 1)], (cells, cells, cells))
    surface = iso.LevelSetGeometry(
        background, lambda x: np.linalg.norm(x, axis=0) - RADIUS, degree
    ).surface
    x, n = ufl.SpatialCoordinate(surface.mesh), surface.normal
    exact = x[0] * x[1] * x[2] / dot(x, x) ** 1.5

    def tangential_gradient(w: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        return grad(w) - dot(grad(w), n) * n

    V = fem.functionspace(surface.mesh, ("Lagrange", degree))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = (inner(tangential_gradient(u), tangential_gradient(v)) + inner(u, v)) * surface.dGamma
    a += inner(dot(grad(u), n), dot(grad(v), n)) / surface.h * surface.dx
    L = (12 / RADIUS**2 + 1) * inner(exact, v) * surface.dGamma(degree=2 * degree + 2)

    uh = LinearProblem(
        iso.form(a), iso.form(L), petsc_options_prefix="surface_", petsc_options=DIRECT
    ).solve()

    e, dGamma = uh - exact, surface.dGamma(degree=2 * degree + 3)
    l2 = iso.integrate(inner(e, e) * dGamma) ** 0.5
    h1 = iso.integrate(inner(tangential_gradient(e), tangential_gradient(e)) * dGamma) ** 0.5
    return Result({"L2": l2, "H1": h1}, [(surface, uh)])


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=ArgumentDefaultsHelpFormatter)
    parser.add_argument("--degree", type=int, default=2, help="degree k")
    parser.add_argument("--levels", type=int, default=3, help="number of meshes")
    parser.add_argument("--output", type=Path, default="output", help="folder for the files")
    options = parser.parse_args()
    options.output = options.output.expanduser()
    if min(options.degree, options.levels) < 1:
        parser.error("--degree and --levels must be 1 or more")

    results = [solve(level, options.degree) for level in range(options.levels)]
    for name in results[0].errors:
        errors = [result.errors[name] for result in results]
        PETSc.Sys.Print(f"{name}  errors", *(f"{e:.3e}" for e in errors), end="  ")
        PETSc.Sys.Print("orders", *(f"{p:.2f}" for p in -np.diff(np.log2(errors))))

    [(surface, uh)] = results[-1].views
    iso.write_vtk(options.output / "laplace_beltrami.vtu", surface.dGamma, {"u": uh})
    plt.figure(figsize=(5, 4), layout="constrained")
    colours = iso.plot(surface.dGamma, uh)
    if COMM.rank == 0:
        plt.colorbar(colours)
        plt.savefig(options.output / "laplace_beltrami.png")
        print("Wrote", options.output / "laplace_beltrami.png")
