"""Helmholtz's equation in a disc or a ball. It needs complex PETSc.

The demo solves −Δu − κ²u = 0 in Ω = {r < R}, with the impedance condition ∂ₙu − iκu = g on Γ.
The exact solution is a plane wave. The data g is right on the true boundary alone.
"""

from argparse import ArgumentDefaultsHelpFormatter, ArgumentParser
from collections import namedtuple
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import default_scalar_type, fem, mesh
from dolfinx.fem.petsc import LinearProblem
from petsc4py import PETSc
from ufl import dot, grad, inner

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD
RADIUS = 0.7
WAVE_VECTORS = {2: (8.0, 6.0), 3: (1.0, 2.0, 2.0)}
DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
Result = namedtuple("Result", ["errors", "omega", "u"])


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
    parser = ArgumentParser(description=__doc__, formatter_class=ArgumentDefaultsHelpFormatter)
    parser.add_argument("--dim", type=int, choices=(2, 3), default=2, help="a disc or a ball")
    parser.add_argument("--degree", type=int, nargs="+", default=[1, 2, 3], help="degrees k")
    parser.add_argument("--levels", type=int, default=3, help="number of meshes")
    parser.add_argument("--output", type=Path, default="output", help="folder for the files")
    options = parser.parse_args()
    options.output = options.output.expanduser()
    if min(*options.degree, options.levels) < 1:
        parser.error("--degree and --levels must be 1 or more")
    if not np.issubdtype(default_scalar_type, np.complexfloating):
        parser.error("it needs complex PETSc: SCALAR=complex scripts/with-env plot python ...")

    levels = np.arange(options.levels)
    sizes = 32 * 2**levels if options.dim == 2 else np.round(12 * 1.5**levels).astype(int)
    PETSc.Sys.Print("cells per side", *sizes)
    for k in options.degree:
        results = [solve(options.dim, int(cells), k) for cells in sizes]
        for name in results[0].errors:
            errors = [result.errors[name] for result in results]
            orders = -np.diff(np.log(errors)) / np.diff(np.log(sizes))
            PETSc.Sys.Print(f"k = {k}  {name}  errors", *(f"{e:.3e}" for e in errors), end="  ")
            PETSc.Sys.Print("orders", *(f"{p:.2f}" for p in orders))

    _, omega, uh = results[-1]
    iso.write_vtk(options.output / "helmholtz.vtu", omega.dx, {"u": uh})
    plt.figure(figsize=(5, 4), layout="constrained")
    colours = iso.plot(omega.dx, uh, cmap="RdBu_r")
    if options.dim == 2:
        iso.plot(omega.dGamma, linewidth=0.8)
    if COMM.rank == 0:
        plt.colorbar(colours, label="Re u")
        plt.savefig(options.output / "helmholtz.png")
        print("Wrote", options.output / "helmholtz.png")


if __name__ == "__main__":
    main()
