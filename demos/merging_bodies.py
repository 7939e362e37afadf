"""Two discs that merge and part again, and exchange a solute while they touch.

    ∂u/∂t + div(u w − ν ∇u) = 0 in Ω(t),   no flux through the moving boundary

The total mass ∫u is constant; the scheme keeps it only approximately, and its drift is reported.
The domain is a union of two shapes, so it keeps its corners where the discs meet.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem, mesh
from dolfinx.fem.petsc import LinearProblem
from matplotlib.figure import Figure
from petsc4py import PETSc
from ufl import grad, inner

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD
RADIUS, NU = 0.33, 0.2
MEAN_OFFSET, AMPLITUDE = 0.39, 0.15
MAX_SPEED = 2 * np.pi * AMPLITUDE
DIRECT = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 200,  # room for pivoting
    "ksp_error_if_not_converged": True,
}


def march(background: mesh.Mesh, degree: int, steps: int) -> Iterator[tuple]:
    """Yield the time, the domain and the solution, from t = 0 to 1."""
    x, speed = ufl.SpatialCoordinate(background), fem.Constant(background, default_scalar_type(0))
    w = ufl.as_vector([speed * ufl.tanh(20 * x[0]), 0])
    dt = 1 / steps
    strip = 2 * MAX_SPEED * dt

    history: list[fem.Function] = []
    for step in range(steps + 1):
        offset = MEAN_OFFSET + AMPLITUDE * np.cos(2 * np.pi * step * dt)
        speed.value = -MAX_SPEED * np.sin(2 * np.pi * step * dt)
        discs = iso.shapes.ball((-offset, 0), RADIUS) | iso.shapes.ball((offset, 0), RADIUS)
        with warnings.catch_warnings():  # their strips meet, as is right for bodies that merge
            warnings.simplefilter("ignore", iso.UnresolvedGeometryWarning)
            omega = iso.LevelSetGeometry(background, discs, degree).inside.extended(strip)
        V = fem.functionspace(omega.mesh, ("Lagrange", degree))
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)

        if step == 0:
            start = ufl.conditional(x[0] < 0, 1.0, 0.0)
            F = inner(u - start, v) * omega.dx + iso.ghost_penalty(u, v, omega, weight=omega.h**2)
        else:
            history = [iso.transfer(old, V) for old in history]
            change = u - history[0] if step == 1 else 1.5 * u - 2 * history[1] + 0.5 * history[0]
            F = (inner(change / dt, v) + inner(NU * grad(u) - u * w, grad(v))) * omega.dx
            F += speed * ufl.sign(x[0]) * omega.normal[0] * inner(u, v) * omega.dGamma
            weight = (NU + MAX_SPEED * omega.h) * (1 + strip / omega.h)
            F += iso.ghost_penalty(u, v, omega, weight=weight)

        uh = LinearProblem(
            *iso.form(ufl.system(F)), petsc_options_prefix="merging_", petsc_options=DIRECT
        ).solve()
        history = [*history[-1:], uh]
        yield step * dt, omega, uh


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--degree", type=int, default=2, help="default: %(default)s")
    parser.add_argument("--cells", type=int, default=32, help="per side; default: %(default)s")
    parser.add_argument("--steps", type=int, default=100, help="in time; default: %(default)s")
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for the files")
    options = parser.parse_args()
    options.output = options.output.expanduser()
    if min(options.degree, options.cells, options.steps) < 1:
        parser.error("--degree, --cells and --steps must be 1 or more")

    n = options.cells
    background = mesh.create_rectangle(
        COMM, [(-1, -1), (1, 1)], (n, n), diagonal=mesh.DiagonalType.crossed
    )
    series, masses = iso.TimeSeries(options.output / "merging_bodies" / "u.pvd"), []
    for step, (now, omega, uh) in enumerate(march(background, options.degree, options.steps)):
        series.write(now, omega.dx, {"u": uh})
        masses.append(iso.integrate(uh * omega.dx).real)
        drift = masses[-1] / masses[0] - 1
        PETSc.Sys.Print(
            f"step {step}/{options.steps}  t = {now:.3f}  relative drift of the mass {drift:+.2e}"
        )
        if step == options.steps // 2:
            figure = Figure(figsize=(6, 3), layout="constrained")
            colours = iso.plot(omega.dx, uh, ax=figure.gca())
            iso.plot(omega.dGamma, ax=figure.gca(), linewidth=0.8)
            if COMM.rank == 0:
                figure.colorbar(colours)
                figure.savefig(options.output / "merging_bodies.png", dpi=100)
                print("Wrote", options.output / "merging_bodies.png", flush=True)
    PETSc.Sys.Print(f"Largest drift: {np.abs(np.divide(masses, masses[0]) - 1).max():.2e}")
