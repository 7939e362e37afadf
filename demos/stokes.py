"""Stokes flow in a disc, with Taylor-Hood elements.

The demo solves −Δu + ∇p = f and div u = 0 in Ω, with u = u_D on Γ. A multiplier holds the mean
of p at zero. The data u_D adds the level set to each component of the exact velocity, which
changes nothing on Γ, but exposes an error in Γ_h.
"""

from argparse import ArgumentDefaultsHelpFormatter, ArgumentParser
from collections import namedtuple
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from petsc4py import PETSc
from ufl import div, grad, inner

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
    if degree < 2:
        raise SystemExit("Taylor-Hood elements need --degree 2 or more.")
    n = 8 * 2**level
    background = mesh.create_rectangle(
        COMM, [(-1, -1), (1, 1)], (n, n), diagonal=mesh.DiagonalType.crossed
    )
    x, y = ufl.SpatialCoordinate(background)
    phi = x**2 + y**2 - 0.6
    omega = iso.LevelSetGeometry(background, phi, degree).inside
    stream = ufl.sin(3 * x) * ufl.cos(2 * y)
    u_exact, p_exact = ufl.as_vector([stream.dx(1), -stream.dx(0)]), ufl.sin(2 * x) * ufl.exp(y)

    elements = [
        ("Lagrange", degree, (2,)),
        ("Lagrange", degree - 1),
        basix.ufl.real_element("triangle", ()),
    ]
    W = ufl.MixedFunctionSpace(*(fem.functionspace(omega.mesh, element) for element in elements))
    (u, p, multiplier), (v, q, constant) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    identity = ufl.Identity(2)

    F = (inner(grad(u), grad(v)) - inner(p, div(v)) - inner(div(u), q)) * omega.dx
    F += (inner(multiplier, q) + inner(p, constant)) * omega.dx
    F -= inner(grad(p_exact) - div(grad(u_exact)), v) * omega.dx(degree=2 * degree + 1)
    fluxes = grad(u) - p * identity, grad(v) - q * identity
    F += iso.nitsche(u, v, omega, u_exact + ufl.as_vector([phi, phi]), flux=fluxes)
    F += iso.ghost_penalty(u, v, omega) - iso.ghost_penalty(p, q, omega, weight=omega.h**2)

    a, L = (ufl.extract_blocks(part) for part in ufl.system(F))
    L = [*L[:2], ufl.ZeroBaseForm((constant,))]
    problem = LinearProblem(
        iso.form(a), iso.form(L), petsc_options_prefix="stokes_", petsc_options=DIRECT
    )
    uh, ph, _ = problem.solve()

    e, dx = uh - u_exact, omega.dx(degree=2 * degree + 3)
    errors = {
        "L2": iso.integrate(inner(e, e) * dx) ** 0.5,
        "H1": iso.integrate(inner(grad(e), grad(e)) * dx) ** 0.5,
        "pressure": iso.integrate(inner(ph - p_exact, ph - p_exact) * dx) ** 0.5,
    }
    return Result(errors, [(omega, uh)])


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
            PETSc.Sys.Print(f"k = {k}  {name:8}  errors", *(f"{e:.3e}" for e in errors), end="  ")
            PETSc.Sys.Print("orders", *(f"{p:.2f}" for p in -np.diff(np.log2(errors))))

    [(omega, uh)] = results[-1].views
    iso.write_vtk(options.output / "stokes.vtu", omega.dx, {"u": uh})
    plt.figure(figsize=(5, 4), layout="constrained")
    colours = iso.plot(omega.dx, uh)
    iso.plot(omega.dGamma, linewidth=0.8)
    if COMM.rank == 0:
        plt.colorbar(colours)
        plt.savefig(options.output / "stokes.png")
        print("Wrote", options.output / "stokes.png")
