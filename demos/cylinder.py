"""Steady flow around a cylinder at Re = 20: benchmark 2D-1 of Schäfer and Turek.

The demo solves −ν Δu + (u · ∇)u + ∇p = 0 and div u = 0 in a channel, with ν = 0.001. The inflow
is parabolic, the outflow is free, and there is no slip on the walls and the cylinder. The mesh
knows nothing of the cylinder, except that it is finer there. The errors are relative.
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
from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc
from ufl import div, dot, grad, inner

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD
LENGTH, HEIGHT, DIAMETER, NU, MEAN_SPEED = 2.2, 0.41, 0.1, 1e-3, 0.2
REFERENCE = {"drag": 5.57953523, "lift": 0.01061895, "Δp": 0.11752017}
DIRECT = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 200,  # room for pivoting
    "ksp_error_if_not_converged": True,
}
Result = namedtuple("Result", ["errors", "views"])  # errors by name, and (domain, field) pairs


def level_set(x: np.ndarray) -> np.ndarray:
    """Negative in the fluid."""
    return DIAMETER / 2 - np.hypot(x[0] - 0.2, x[1] - 0.2)


def solve(level: int, degree: int) -> Result:
    """Solve on one level."""
    if degree < 2:
        raise SystemExit("Taylor-Hood elements need --degree 2 or more.")
    channel = mesh.create_rectangle(
        COMM, [(0, 0), (LENGTH, HEIGHT)], (54 * 2**level, 10 * 2**level)
    )
    omega = iso.LevelSetGeometry(
        iso.refine_near_boundary(channel, level_set, 3), level_set, degree
    ).inside

    velocity = basix.ufl.element("Lagrange", "triangle", degree, shape=(2,))
    pressure = basix.ufl.element("Lagrange", "triangle", degree - 1)
    W = fem.functionspace(omega.mesh, basix.ufl.mixed_element([velocity, pressure]))
    w = fem.Function(W)
    (u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)

    identity = ufl.Identity(2)
    stress = NU * grad(u) - p * identity
    F = (inner(stress, grad(v)) + inner(grad(u) * u, v) - inner(div(u), q)) * omega.dx
    F += iso.nitsche(u, v, omega, flux=(stress, NU * grad(v) - q * identity), weight=NU)
    F += iso.ghost_penalty(u, v, omega, weight=NU)
    F -= iso.ghost_penalty(p, q, omega, weight=omega.h**2 / NU)

    V = W.sub(0).collapse()[0]
    inflow = fem.Function(V)
    inflow.interpolate(lambda x: [6 * MEAN_SPEED * x[1] * (HEIGHT - x[1]) / HEIGHT**2, 0 * x[1]])
    walls = fem.locate_dofs_geometrical(
        (W.sub(0), V),
        lambda x: np.isclose(x[0], 0) | np.isclose(x[1], 0) | np.isclose(x[1], HEIGHT),
    )
    NonlinearProblem(
        iso.form(F),
        w,
        J=iso.form(ufl.derivative(F, w)),
        bcs=[fem.dirichletbc(inflow, walls, W.sub(0))],
        petsc_options_prefix="cylinder_",
        petsc_options=DIRECT | {"snes_rtol": 1e-10, "snes_error_if_not_converged": True},
    ).solve()

    # With Nitsche's penalty in it, the traction is the one that balances the discrete equations.
    traction = NU * 10 * degree**2 / omega.h * u - dot(stress, omega.normal)
    drag, lift = (
        2 / (MEAN_SPEED**2 * DIAMETER) * iso.integrate(t * omega.dGamma) for t in traction
    )
    front, back = iso.evaluate(p, [(0.15, 0.2), (0.25, 0.2)])
    found = {"drag": drag, "lift": lift, "Δp": front - back}
    return Result(
        {name: abs(found[name] / value - 1) for name, value in REFERENCE.items()}, [(omega, u)]
    )


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=ArgumentDefaultsHelpFormatter)
    parser.add_argument("--degree", type=int, default=3, help="degree k")
    parser.add_argument("--levels", type=int, default=2, help="number of meshes")
    parser.add_argument("--output", type=Path, default="output", help="folder for the files")
    options = parser.parse_args()
    options.output = options.output.expanduser()
    if min(options.degree, options.levels) < 1:
        parser.error("--degree and --levels must be 1 or more")

    PETSc.Sys.Print(f"Reference values: {REFERENCE}")
    results = [solve(level, options.degree) for level in range(options.levels)]
    for name in results[0].errors:
        errors = [result.errors[name] for result in results]
        PETSc.Sys.Print(f"{name:4}  errors", *(f"{e:.3e}" for e in errors), end="  ")
        PETSc.Sys.Print("orders", *(f"{p:.2f}" for p in -np.diff(np.log2(errors))))

    [(omega, u)] = results[-1].views
    iso.write_vtk(options.output / "cylinder.vtu", omega.dx, {"u": u})
    plt.figure(figsize=(9, 1.9), layout="constrained")
    colours = iso.plot(omega.dx, u)
    iso.plot(omega.dGamma, linewidth=0.8)
    if COMM.rank == 0:
        plt.colorbar(colours)
        plt.savefig(options.output / "cylinder.png")
        print("Wrote", options.output / "cylinder.png")
