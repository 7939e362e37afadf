"""Poisson with Dirichlet, Neumann and Robin parts, on a disc that the box cuts off on two sides.

    −Δu = f in Ω,   u = u_D on the left wall,   ∂ₙu = g on the bottom wall,   ∂ₙu + 2u = r on Γ

The data r uses the true normal, so an error in Γ_h shows.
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


class Result(NamedTuple):
    """The errors by name, and the solution on its domain."""

    errors: dict[str, float]
    views: list[tuple[iso.Domain, fem.Function]]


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

    iso.write_vtk(options.output / "boundary_conditions.vtu", omega.dx, {"u": uh})
    figure = Figure(figsize=(5, 4), layout="constrained")
    colours = iso.plot(omega.dx, uh, ax=figure.gca())
    iso.plot(omega.dGamma, ax=figure.gca(), linewidth=0.8)
    if COMM.rank == 0:
        figure.colorbar(colours)
        figure.savefig(options.output / "boundary_conditions.png", dpi=100)
        print("Wrote", options.output / "boundary_conditions.png")
