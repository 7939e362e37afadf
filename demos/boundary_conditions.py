"""Poisson's equation with Dirichlet, Neumann and Robin conditions.

The demo solves −Δu = f in a disc that the box cuts off on two sides. It sets u = u_D on the left
wall, ∂ₙu = g on the bottom wall, and ∂ₙu + 2u = r on Γ. The exact solution is u = sin 2x · exp y.
The data r uses the true normal, which exposes an error in Γ_h.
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
from ufl import div, dot, grad, inner

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD
CENTRE, RADIUS = (-0.55, -0.6), 1.17
LEFT, BOTTOM = 1, 2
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
    n = 8 * 2**level
    background = mesh.create_rectangle(
        COMM, [(-1, -1), (1, 1)], (n, n), diagonal=mesh.DiagonalType.crossed
    )
    walls = mesh.locate_entities_boundary(
        background, 1, lambda x: np.isclose(np.minimum(x[0], x[1]), -1)
    )
    on_left = np.isclose(mesh.compute_midpoints(background, 1, walls)[:, 0], -1)
    tags = mesh.meshtags(background, 1, walls, np.where(on_left, LEFT, BOTTOM).astype(np.int32))

    x = ufl.SpatialCoordinate(background)
    offset = x - ufl.as_vector(CENTRE)
    phi = ufl.sqrt(dot(offset, offset)) - RADIUS
    omega = iso.LevelSetGeometry(background, phi, degree).inside
    ds = omega.ds(subdomain_data=tags)

    exact = ufl.sin(2 * x[0]) * ufl.exp(x[1])
    V = fem.functionspace(omega.mesh, ("Lagrange", degree))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    F = (inner(grad(u), grad(v)) + inner(div(grad(exact)), v)) * omega.dx
    F += iso.nitsche(u, v, omega, exact, measure=ds(LEFT))
    F += inner(exact.dx(1), v) * ds(BOTTOM)
    F += inner(2 * u - dot(grad(exact), grad(phi)) - 2 * exact - phi, v) * omega.dGamma
    F += iso.ghost_penalty(u, v, omega)

    a, L = iso.form(ufl.system(F))
    uh = LinearProblem(a, L, petsc_options_prefix="conditions_", petsc_options=DIRECT).solve()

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
    iso.write_vtk(options.output / "boundary_conditions.vtu", omega.dx, {"u": uh})
    plt.figure(figsize=(5, 4), layout="constrained")
    colours = iso.plot(omega.dx, uh)
    iso.plot(omega.dGamma, linewidth=0.8)
    if COMM.rank == 0:
        plt.colorbar(colours)
        plt.savefig(options.output / "boundary_conditions.png")
        print("Wrote", options.output / "boundary_conditions.png")
