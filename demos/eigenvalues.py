"""The Dirichlet eigenvalues of a disc, with SLEPc.

The demo solves −Δu = λu in Ω = {r < R}, with u = 0 on Γ. The exact eigenvalues are (j/R)², for
the zeros j of the Bessel functions. The error is the largest relative one among the first six,
and the picture shows the fifth mode.
"""

from argparse import ArgumentDefaultsHelpFormatter, ArgumentParser
from collections import namedtuple
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc
from scipy.special import jn_zeros
from slepc4py import SLEPc
from ufl import grad, inner

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD
RADIUS, COUNT = 0.8, 6
Result = namedtuple("Result", ["errors", "views"])  # errors by name, and (domain, field) pairs


def solve(level: int, degree: int) -> Result:
    """Solve on one level."""
    n = 8 * 2**level
    background = mesh.create_rectangle(
        COMM, [(-1, -1), (1, 1)], (n, n), diagonal=mesh.DiagonalType.crossed
    )
    omega = iso.LevelSetGeometry(background, lambda x: np.hypot(x[0], x[1]) - RADIUS, degree).inside
    V = fem.functionspace(omega.mesh, ("Lagrange", degree))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = (
        inner(grad(u), grad(v)) * omega.dx
        + iso.nitsche(u, v, omega)
        + iso.ghost_penalty(u, v, omega)
    )
    # Weak enough to keep the penalty's own modes far above those of the disc.
    m = inner(u, v) * omega.dx + iso.ghost_penalty(u, v, omega, weight=1e-3 * omega.h**2)
    A, M = map(assemble_matrix, iso.form([a, m]))
    A.assemble()
    M.assemble()

    solver = SLEPc.EPS().create(COMM)
    solver.setOperators(A, M)
    solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    solver.setDimensions(2 * COUNT)  # spare ones, so that no copy of a double eigenvalue is missed
    solver.setTolerances(1e-12)
    solver.setTarget(0.0)
    solver.getST().setType(SLEPc.ST.Type.SINVERT)
    solver.solve()
    found = np.array([solver.getEigenvalue(i).real for i in range(COUNT)])
    mode = fem.Function(V)
    solver.getEigenvector(COUNT - 2, mode.x.petsc_vec)
    mode.x.scatter_forward()
    for item in (solver, A, M):
        item.destroy()

    zeros = np.sort([jn_zeros(abs(order), COUNT) for order in range(-COUNT, COUNT)], axis=None)
    return Result(
        {"eigenvalues": np.abs(found / (zeros[:COUNT] / RADIUS) ** 2 - 1).max()}, [(omega, mode)]
    )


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
        errors = [result.errors["eigenvalues"] for result in results]
        PETSc.Sys.Print(f"k = {k}  errors", *(f"{e:.3e}" for e in errors), end="  ")
        PETSc.Sys.Print("orders", *(f"{p:.2f}" for p in -np.diff(np.log2(errors))))

    [(omega, mode)] = results[-1].views
    iso.write_vtk(options.output / "eigenvalues.vtu", omega.dx, {"u": mode})
    plt.figure(figsize=(5, 4), layout="constrained")
    colours = iso.plot(omega.dx, mode)
    iso.plot(omega.dGamma, linewidth=0.8)
    if COMM.rank == 0:
        plt.colorbar(colours)
        plt.savefig(options.output / "eigenvalues.png")
        print("Wrote", options.output / "eigenvalues.png")
