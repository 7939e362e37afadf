"""Linear elasticity in an ellipsoid, solved by preconditioned CG.

The demo solves −div σ(u) = f in Ω, with u = u_D on Γ. The stress is σ(u) = 2μ ε(u) + λ div(u) I.
The data u_D adds the level set to each component of the exact solution, which changes nothing
on Γ, but exposes an error in Γ_h.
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
from ufl import div, grad, inner

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD
MU, LAMBDA = 1.0, 1.5
Result = namedtuple("Result", ["errors", "views"])  # errors by name, and (domain, field) pairs


def stress(u: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    """Hooke's law."""
    return 2 * MU * ufl.sym(grad(u)) + LAMBDA * div(u) * ufl.Identity(3)


def solve(level: float, degree: int) -> Result:
    """Solve on one level."""
    n = round(8 * 2**level)
    background = mesh.create_box(COMM, [(-1, -1, -1), (1, 1, 1)], (n, n, n))
    x, y, z = ufl.SpatialCoordinate(background)
    phi = x**2 + 1.5 * y**2 + 2 * z**2 - 0.5
    omega = iso.LevelSetGeometry(background, phi, degree).inside
    exact = ufl.as_vector([ufl.sin(x + 2 * y), ufl.cos(2 * z) * x, ufl.exp(x - y)])

    V = fem.functionspace(omega.mesh, ("Lagrange", degree, (3,)))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    stiffness = 2 * MU + LAMBDA
    F = inner(stress(u), grad(v)) * omega.dx + inner(div(stress(exact)), v) * omega.dx(
        degree=2 * degree + 1
    )
    F += iso.nitsche(u, v, omega, exact + ufl.as_vector([phi] * 3), flux=stress, weight=stiffness)
    F += iso.ghost_penalty(u, v, omega, weight=stiffness)

    problem = LinearProblem(*iso.form(ufl.system(F)), petsc_options_prefix="elasticity_")
    iso.set_preconditioner(problem.solver, V)
    uh = problem.solve()

    e, dx = uh - exact, omega.dx(degree=2 * degree + 3)
    l2 = iso.integrate(inner(e, e) * dx) ** 0.5
    h1 = iso.integrate(inner(grad(e), grad(e)) * dx) ** 0.5
    return Result({"L2": l2, "H1": h1}, [(omega, uh)])


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=ArgumentDefaultsHelpFormatter)
    parser.add_argument("--degree", type=int, nargs="+", default=[2, 3], help="degrees k")
    parser.add_argument("--levels", type=int, default=2, help="number of meshes")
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
    iso.write_vtk(options.output / "elasticity.vtu", omega.dx, {"u": uh})
    plt.figure(figsize=(5, 4), layout="constrained")
    colours = iso.plot(omega.dx, uh)
    if COMM.rank == 0:
        plt.colorbar(colours)
        plt.savefig(options.output / "elasticity.png")
        print("Wrote", options.output / "elasticity.png")
