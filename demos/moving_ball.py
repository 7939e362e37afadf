"""Convection-diffusion in a travelling ball, by BDF2 on a fixed background mesh.

The demo solves ∂u/∂t + w · ∇u − ν Δu = f in a ball that moves with w, with ∂ₙu = 0 on Γ(t). Each
step solves on a mesh that reaches as far beyond Γ as the ball can travel in two steps. The picture
shows the last error on Γ_h.
"""

from argparse import ArgumentDefaultsHelpFormatter, ArgumentParser
from collections.abc import Iterator
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import default_scalar_type, fem, mesh
from dolfinx.fem.petsc import LinearProblem
from petsc4py import PETSc
from ufl import div, dot, grad, inner

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD
RADIUS, AMPLITUDE, NU = 0.5, 0.3, 0.1
MAX_SPEED = 2 * np.pi * AMPLITUDE
TIME_STEP = 0.01
DIRECT = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 200,  # room for pivoting
    "ksp_error_if_not_converged": True,
}


def march(background: mesh.Mesh, degree: int, dt: float, steps: int) -> Iterator[tuple]:
    """Yield the time, the domain, the solution and its error after each step."""
    time = fem.Constant(background, default_scalar_type(0))
    t, x = ufl.variable(time), ufl.SpatialCoordinate(background)
    centre = AMPLITUDE * ufl.sin(2 * np.pi * t) * ufl.unit_vector(0, len(x))
    w, square = ufl.diff(centre, t), dot(x - centre, x - centre)
    exact = square / RADIUS**2 * ufl.exp(1 - square / RADIUS**2)
    f = ufl.diff(exact, t) + dot(w, grad(exact)) - NU * div(grad(exact))
    strip = 2 * MAX_SPEED * dt

    history: list[fem.Function] = []
    for step in range(-1, steps + 1):
        time.value = step * dt
        geometry = iso.LevelSetGeometry(background, square - RADIUS**2, degree)
        omega = geometry.inside.extended(strip)
        V = fem.functionspace(omega.mesh, ("Lagrange", degree))
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)

        if len(history) < 2:  # the two starting values
            F = inner(u - exact, v) * omega.dx + iso.ghost_penalty(u, v, omega, weight=omega.h**2)
        else:
            history = [iso.transfer(old, V) for old in history]
            rate = (3 * u - 4 * history[1] + history[0]) / (2 * dt)
            F = (inner(rate + dot(w, grad(u)), v) + NU * inner(grad(u), grad(v))) * omega.dx
            F -= inner(f, v) * omega.dx(degree=2 * degree + 2)
            # The penalty must hold against convection too, and more firmly in a wider strip.
            weight = (NU + MAX_SPEED * omega.h) * (1 + strip / omega.h)
            F += iso.ghost_penalty(u, v, omega, weight=weight)

        uh = LinearProblem(
            *iso.form(ufl.system(F)), petsc_options_prefix="moving_", petsc_options=DIRECT
        ).solve()
        history = [*history[-1:], uh]
        if step >= 0:
            yield step * dt, omega, uh, uh - exact


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=ArgumentDefaultsHelpFormatter)
    parser.add_argument("--degree", type=int, default=2, help="degree k")
    parser.add_argument("--cells", type=int, default=16, help="cells per side")
    parser.add_argument("--steps", type=int, default=15, help="number of time steps")
    parser.add_argument("--output", type=Path, default="output", help="folder for the files")
    options = parser.parse_args()
    options.output = options.output.expanduser()
    if min(options.degree, options.cells, options.steps) < 1:
        parser.error("--degree, --cells and --steps must be 1 or more")

    n = options.cells
    background = mesh.create_box(COMM, [(-1, -1, -1), (1, 1, 1)], (n, n, n))
    series = iso.TimeSeries(options.output / "moving_ball" / "u.pvd")
    states = march(background, options.degree, TIME_STEP, options.steps)
    for step, (now, omega, uh, error) in enumerate(states):
        series.write(now, omega.dx, {"u": uh})
        size = iso.integrate(inner(error, error) * omega.dx(degree=2 * options.degree + 3)) ** 0.5
        PETSc.Sys.Print(f"step {step}/{options.steps}  t = {now:.3f}  L2 error {size:.2e}")

    plt.figure(figsize=(5, 4), layout="constrained")
    colours = iso.plot(omega.dx, error)
    if COMM.rank == 0:
        plt.colorbar(colours)
        plt.savefig(options.output / "moving_ball.png")
        print("Wrote", options.output / "moving_ball.png")
