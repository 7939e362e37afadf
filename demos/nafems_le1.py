"""NAFEMS LE1: an elliptic membrane in plane stress, pulled outward at its rim.

    −div σ(u) = 0 between the ellipses with semi-axes (2, 1) m and (3.25, 2.75) m, for x, y > 0
    σn = 10 MPa · n on the outer one,   u_x = 0 on x = 0,   u_y = 0 on y = 0

With E = 210 GPa and ν = 0.3, the published tangential stress σ_yy at D = (2, 0) is 92.7 MPa.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from ufl import div, grad, inner

import dolfinx_iso as iso
from dolfinx_iso.shapes import Shape, box

COMM = MPI.COMM_WORLD
E, NU, TENSION = 210e3, 0.3, 10.0  # in MPa
MU, LAMBDA = E / (2 + 2 * NU), E * NU / (1 - NU**2)  # λ of plane stress
D, REFERENCE = (2, 0), 92.7


def ellipse(a: float, b: float, name: str) -> Shape:
    """The ellipse with these semi-axes."""
    return Shape(lambda x: np.hypot(x[0] / a, x[1] / b) - 1, name)


def stress(u: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    """Hooke's law."""
    return 2 * MU * ufl.sym(grad(u)) + LAMBDA * div(u) * ufl.Identity(2)


def solve(h: float, degree: int) -> tuple[iso.Domain, fem.Function]:
    """The membrane and its displacement."""
    membrane = (box((0, 0), (4, 4)) & ellipse(3.25, 2.75, "outer")) - ellipse(2, 1, "inner")
    omega = iso.LevelSetGeometry(iso.create_background(COMM, membrane, h), membrane, degree).inside

    V = fem.functionspace(omega.mesh, ("Lagrange", degree, (2,)))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    stiffness = 2 * MU + LAMBDA
    a = inner(stress(u), grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega, weight=stiffness)
    # A plane of symmetry holds one component, whose flux is that row of the stress.
    for i, face in enumerate(["x-", "y-"]):
        flux = (stress(u)[i, :], stress(v)[i, :])
        a += iso.nitsche(u[i], v[i], omega, flux=flux, weight=stiffness, measure=omega.dGamma(face))
    L = TENSION * inner(omega.normal, v) * omega.dGamma("outer")

    problem = LinearProblem(iso.form(a), iso.form(L), petsc_options_prefix="le1_")
    iso.set_preconditioner(problem.solver, V)
    return omega, problem.solve()


def main() -> None:
    """Print a row for each mesh, and draw the last."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--degree", type=int, default=3, help="of solution and geometry")
    parser.add_argument("--levels", type=int, default=4, help="meshes, each twice as fine")
    parser.add_argument("--output", type=Path, default=Path("output"), help="a folder")
    options = parser.parse_args()
    options.output = options.output.expanduser()
    if min(options.degree, options.levels) < 1:
        parser.error("The degree and the levels must be 1 or more.")
    options.output.mkdir(parents=True, exist_ok=True)

    for h in 0.2 / 2 ** np.arange(options.levels):
        omega, uh = solve(h, options.degree)
        found = iso.evaluate(stress(uh)[1, 1], D).real
        if COMM.rank == 0:
            print(f"h = {h:.3f}: σ_yy(D) = {found:.3f} MPa, published {REFERENCE}", flush=True)

    figure, ax = plt.subplots(figsize=(5, 4), layout="constrained")
    colours = iso.plot(omega.dx, stress(uh)[1, 1], ax=ax)
    iso.plot(omega.dGamma, ax=ax, linewidth=0.8)
    if COMM.rank == 0:
        ax.annotate("D", D, xytext=(-12, 0), textcoords="offset points")
        figure.colorbar(colours, label="$σ_{yy}$ in MPa", shrink=0.8)
        figure.savefig(options.output / "nafems_le1.png", dpi=100)


if __name__ == "__main__":
    main()
