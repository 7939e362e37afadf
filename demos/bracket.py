"""A steel angle bracket with a rib and a fillet, bolted to a wall and loaded at its tip.

    −div σ(u) = 0 in Ω,   u = 0 in the four bolt holes,   1 kN downward, spread over the eye

Lengths are in mm and stresses in MPa; E = 210 GPa and ν = 0.3. It prints the mean deflection of the
eye, and the volume beside the exact one. The stress is singular at the bolt holes' rims and the
rib's ends, so the picture's scale is capped. In ParaView, colour bracket_faces.vtu by "face name".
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
from dolfinx_iso.shapes import Shape, box, cylinder, half_space

COMM = MPI.COMM_WORLD
E, NU, FORCE = 210e3, 0.3, 1000.0
MU, LAMBDA = E / (2 + 2 * NU), E * NU / ((1 + NU) * (1 - 2 * NU))
# The plates without their holes, the fillet on both sides of the rib, and the rib.
VOLUME = 8 * (60 * 132 - np.pi * (4 * 5**2 + 8**2)) + 54 * 8**2 * (1 - np.pi / 4) + 6 * 42**2 / 2


def create_bracket() -> Shape:
    """The part, with the faces "bolts" and "eye" among others."""
    wall = box((0, -30, 0), (8, 30, 60), name="wall")
    shelf = box((0, -30, 0), (80, 30, 8), name="shelf")
    fillet = box((8, -30, 8), (16, 30, 16)) - cylinder((16, -40, 16), (16, 40, 16), 8)
    rib = box((8, -3, 8), (50, 3, 50)) & half_space((50, 0, 8), (1, 0, 1))
    part = wall | shelf | Shape(fillet, "fillet") | Shape(rib, "rib")
    for y, z in [(-18, 28), (18, 28), (-18, 48), (18, 48)]:
        part -= cylinder((-5, y, z), (15, y, z), 5, name="bolts")
    return part - cylinder((65, 0, -5), (65, 0, 15), 8, name="eye")


def stress(u: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    """Hooke's law."""
    return 2 * MU * ufl.sym(grad(u)) + LAMBDA * div(u) * ufl.Identity(3)


def solve(h: float, degree: int) -> tuple[iso.Domain, fem.Function, float]:
    """The bracket, its displacement and the mean deflection of the eye."""
    bracket = create_bracket()
    omega = iso.LevelSetGeometry(
        iso.create_background(COMM, bracket, h, lattice="bcc"), bracket, degree
    ).inside
    bolts, eye = omega.dGamma("bolts"), omega.dGamma("eye")
    eye_area = iso.integrate(1 * eye)

    V = fem.functionspace(omega.mesh, ("Lagrange", degree, (3,)))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    stiffness = 2 * MU + LAMBDA
    a = inner(stress(u), grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega, weight=stiffness)
    a += iso.nitsche(u, v, omega, flux=stress, weight=stiffness, measure=bolts)
    L = inner(-FORCE / eye_area, v[2]) * eye

    problem = LinearProblem(iso.form(a), iso.form(L), petsc_options_prefix="bracket_")
    iso.set_preconditioner(problem.solver, V)
    uh = problem.solve()
    return omega, uh, -iso.integrate(uh[2] * eye).real / eye_area


def draw(omega: iso.Domain, field: ufl.core.expr.Expr, degree: int, path: Path) -> None:
    """The bracket, coloured by a stress. The picture does not depend on `degree`."""
    figure, ax = plt.subplots(figsize=(6, 5), layout="constrained")
    colours = iso.plot(omega.dx, field, ax=ax, view=(30, -40), cmap="turbo", clim=(0, 80))
    if COMM.rank == 0:
        figure.colorbar(colours, label="von Mises stress in MPa", shrink=0.7, extend="max")
        figure.savefig(path, dpi=100)


def main() -> None:
    """Print a row for each mesh, and draw the last."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--degree", type=int, default=2, help="of solution and geometry")
    parser.add_argument("--levels", type=int, default=2, help="meshes, ever finer")
    parser.add_argument("--output", type=Path, default=Path("output"), help="a folder")
    options = parser.parse_args()
    options.output = options.output.expanduser()
    if min(options.degree, options.levels) < 1:
        parser.error("The degree and the levels must be 1 or more.")
    options.output.mkdir(parents=True, exist_ok=True)

    for h in 5 / 2 ** (np.arange(options.levels) / 2):
        omega, uh, deflection = solve(h, options.degree)
        volume = iso.integrate(1 * omega.dx)
        if COMM.rank == 0:
            print(
                f"h = {h:.2f}: deflection {deflection:.5f} mm; "
                f"volume {volume:.1f} mm³, exact {VOLUME:.1f}",
                flush=True,
            )

    deviator = ufl.dev(stress(uh))
    von_mises = 1.5**0.5 * ufl.sqrt(inner(deviator, deviator))
    fields = {"displacement": uh, "von Mises": von_mises}
    iso.write_vtk(options.output / "bracket.vtu", omega.dx, fields)
    iso.write_vtk(options.output / "bracket_faces.vtu", omega.dGamma)
    draw(omega, von_mises, options.degree, options.output / "bracket.png")


if __name__ == "__main__":
    main()
