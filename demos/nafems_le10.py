"""NAFEMS LE10: a thick elliptic plate under pressure.

    −div σ(u) = 0 between the ellipses with semi-axes (2, 1) m and (3.25, 2.75) m,
                  for x, y > 0 and |z| < 0.3 m
    σn = −1 MPa · n on the top,   u_x = 0 on x = 0,   u_y = 0 on y = 0
    u_x = u_y = 0 on the outer face,   u_z = 0 on its line z = 0

With E = 210 GPa and ν = 0.3, the published σ_yy at D = (2, 0, 0.3) is −5.38 MPa.

A line cannot hold an elastic solid: the deflection grows without bound as the support narrows. Here
u_z = 0 holds on a marked strip about that line. The stress at D hardly depends on its width.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from ufl import div, grad, inner

import dolfinx_iso as iso
from dolfinx_iso.shapes import Shape, box

COMM = MPI.COMM_WORLD
E, NU, PRESSURE = 210e3, 0.3, 1.0  # in MPa
MU, LAMBDA = E / (2 + 2 * NU), E * NU / ((1 + NU) * (1 - 2 * NU))
D, REFERENCE = np.array([2, 0, 0.3]), -5.38
STRIP = 0.02


def ellipse(a: float, b: float, name: str) -> Shape:
    """The elliptic cylinder with these semi-axes."""
    return Shape(lambda x: np.hypot(x[0] / a, x[1] / b) - 1, name)


def stress(u: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    """Hooke's law."""
    return 2 * MU * ufl.sym(grad(u)) + LAMBDA * div(u) * ufl.Identity(3)


def solve(h: float, degree: int, strip: float = STRIP) -> tuple[iso.Domain, fem.Function]:
    """The plate and its displacement, with cells of size h, and h/4 at D."""
    # Marking before the Booleans keeps the strip off the other faces.
    slab = box((-4, -4, -strip / 2), (4, 4, strip / 2))
    outer = ellipse(3.25, 2.75, "outer").marked("strip", slab)
    plate = (box((0, 0, -0.3), (4, 4, 0.3)) & outer) - ellipse(2, 1, "inner")
    background = iso.create_background(COMM, plate, h)
    for radius in (0.3 + h, 0.1 + h / 2):
        background.topology.create_entities(1)
        edges = mesh.locate_entities(
            background, 1, lambda x, r=radius: np.linalg.norm(x.T - D, axis=1) < r
        )
        background = mesh.refine(background, edges)[0]
    omega = iso.LevelSetGeometry(background, plate, degree).inside

    V = fem.functionspace(omega.mesh, ("Lagrange", degree, (3,)))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    stiffness = 2 * MU + LAMBDA
    a = inner(stress(u), grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega, weight=stiffness)
    # Each component is held on its own faces. Its flux is that row of the stress.
    for i, faces in enumerate([("x-", "outer"), ("y-", "outer"), "strip"]):
        flux, held = (stress(u)[i, :], stress(v)[i, :]), omega.dGamma(faces)
        a += iso.nitsche(u[i], v[i], omega, flux=flux, weight=stiffness, measure=held)
    L = -PRESSURE * inner(omega.normal, v) * omega.dGamma("z+")

    problem = LinearProblem(iso.form(a), iso.form(L), petsc_options_prefix="le10_")
    iso.set_preconditioner(problem.solver, V)
    return omega, problem.solve()


def draw(omega: iso.Domain, uh: fem.Function, path: Path) -> None:
    """σ_yy on the top and on the faces at the front, and the point D."""
    figure, ax = plt.subplots(figsize=(5, 4), layout="constrained")
    view, style = (40, -116), {"cmap": "Spectral_r", "clim": (-16, 16)}
    colours = iso.plot(omega.dx, stress(uh)[1, 1], ax=ax, view=view, **style)
    if COMM.rank == 0:
        # The axes measure lengths to the right and up.
        (cos_e, cos_a), (sin_e, sin_a) = np.cos(np.radians(view)), np.sin(np.radians(view))
        place = D @ (-sin_a, cos_a, 0), D @ (-sin_e * cos_a, -sin_e * sin_a, cos_e)
        ax.annotate("D", place, xytext=(2, 7), textcoords="offset points")
        figure.colorbar(
            colours, label="$σ_{yy}$ in MPa", location="bottom", shrink=0.6, extend="both"
        )
        figure.savefig(path, dpi=100)


def main() -> None:
    """Print a row for each mesh, and draw the last."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--degree", type=int, default=3, help="of solution and geometry")
    parser.add_argument("--levels", type=int, default=3, help="meshes, ever finer")
    parser.add_argument("--strip", type=float, default=STRIP, help="the support's width in m")
    parser.add_argument("--output", type=Path, default=Path("output"), help="a folder")
    options = parser.parse_args()
    options.output = options.output.expanduser()
    if min(options.degree, options.levels) < 1:
        parser.error("The degree and the levels must be 1 or more.")
    options.output.mkdir(parents=True, exist_ok=True)

    for h in 1 / (2 + np.arange(options.levels)):
        omega, uh = solve(h, options.degree, options.strip)
        found = iso.evaluate(stress(uh)[1, 1], D).real
        if COMM.rank == 0:
            print(f"h = {h:.3f}: σ_yy(D) = {found:.3f} MPa, published {REFERENCE}", flush=True)
    draw(omega, uh, options.output / "nafems_le10.png")


if __name__ == "__main__":
    main()
