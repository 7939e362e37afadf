"""Effective elastic constants of a body-centred cubic lattice of struts, from one periodic cell.

    −div σ(ε + ∇ˢw) = 0 in Ω,   σ n = 0 on Γ,   w periodic,   C : ε = the mean of σ over the cell

The solid has E = 1 and ν = 0.3. The lattice has cubic symmetry, so a stretch and a shear give all
of C. Its struts bend under a stretch along an axis, but not under a shear: Zener's ratio
2 C44 / (C11 − C12), which is 1 for an isotropic solid, is large.
"""

import argparse
import operator
from functools import reduce
from itertools import product
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import default_scalar_type, fem, mesh
from dolfinx.fem.petsc import LinearProblem
from ufl import grad, inner

import dolfinx_iso as iso
from dolfinx_iso.shapes import Shape, ball, cylinder

COMM = MPI.COMM_WORLD
E, NU = 1.0, 0.3
MU, LAMBDA = E / (2 + 2 * NU), E * NU / ((1 + NU) * (1 - 2 * NU))
STRUT_RADIUS, NODE_RADIUS = 0.11, 0.23
STRETCH = np.diag([1.0, 0, 0])
SHEAR = np.array([[0, 0, 0.5], [0, 0, 0], [0.5, 0, 0]])


def create_lattice() -> Shape:
    """All that reaches into the unit cube: struts from its centre to its corners, and the nodes."""
    centre, corners = (0.5, 0.5, 0.5), list(product((0, 1), repeat=3))
    nodes = [ball(point, NODE_RADIUS) for point in (centre, *corners)]
    struts = [cylinder(centre, corner, STRUT_RADIUS) for corner in corners]
    return reduce(operator.or_, nodes + struts)


def stress(gradient: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    """Hooke's law."""
    return 2 * MU * ufl.sym(gradient) + LAMBDA * ufl.tr(gradient) * ufl.Identity(3)


def solve(background: mesh.Mesh, degree: int) -> tuple[iso.Domain, fem.Function, dict[str, float]]:
    """The lattice, its periodic displacement w under the shear, and its constants."""
    omega = iso.LevelSetGeometry(background, create_lattice(), degree, periodic=True).inside
    V = fem.functionspace(omega.mesh, ("Lagrange", degree, (3,)))
    w, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    strain = fem.Constant(omega.mesh, STRETCH.astype(default_scalar_type))

    a = inner(stress(grad(w)), grad(v)) * omega.dx
    a += iso.ghost_penalty(w, v, omega, weight=2 * MU + LAMBDA)
    a += 1e-8 * E * inner(w, v) * omega.dx  # nothing else fixes the translations
    L = -inner(stress(strain), grad(v)) * omega.dx
    problem = LinearProblem(iso.form(a), iso.form(L), petsc_options_prefix="lattice_")
    iso.set_preconditioner(problem.solver, V)

    constants = {}
    for load, entries in [(STRETCH, {"C11": (0, 0), "C12": (1, 1)}), (SHEAR, {"C44": (0, 2)})]:
        strain.value = load
        wh = problem.solve()
        for name, entry in entries.items():  # the cell's volume is 1
            constants[name] = iso.integrate(stress(strain + grad(wh))[entry] * omega.dx).real
    return omega, wh, constants


def von_mises(wh: fem.Function) -> ufl.core.expr.Expr:
    """The equivalent stress under the shear."""
    deviator = ufl.dev(stress(ufl.as_matrix(SHEAR.tolist()) + grad(wh)))
    return 1.5**0.5 * ufl.sqrt(inner(deviator, deviator))


def draw(background: mesh.Mesh, wh: fem.Function, degree: int, path: Path) -> None:
    """Two cells by two, coloured by the stress."""
    omega = iso.LevelSetGeometry(background, create_lattice(), degree, periodic=True).inside
    field = von_mises(iso.transfer(wh, fem.functionspace(omega.mesh, wh.ufl_element())))
    figure, ax = plt.subplots(figsize=(5, 4), layout="constrained")
    style = {"view": (12, -70), "cmap": "turbo", "clim": (0, 0.8)}
    for i, k in product((0, 1), repeat=2):
        shift = fem.Constant(omega.mesh, np.array([i, 0, k], dtype=default_scalar_type))
        colours = iso.plot(omega.dx, field, ax=ax, displacement=shift, **style)
    if COMM.rank == 0:
        figure.colorbar(colours, label="von Mises stress / E γ", shrink=0.7, extend="max")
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

    for level in range(options.levels):
        n = round(12 * 2 ** (level / 2))
        background = mesh.create_unit_cube(COMM, n, n, n)
        omega, wh, constants = solve(background, options.degree)
        density = iso.integrate(1 * omega.dx)
        c11, c12, c44 = constants.values()
        if COMM.rank == 0:
            print(
                f"n = {n}: density {density:.5f}; C11 = {c11:.5f}, C12 = {c12:.5f}, "
                f"C44 = {c44:.5f}; Zener's ratio {2 * c44 / (c11 - c12):.2f}",
                flush=True,
            )

    fields = {"periodic displacement": wh, "von Mises": von_mises(wh)}
    iso.write_vtk(options.output / "homogenised_lattice.vtu", omega.dx, fields)
    draw(background, wh, options.degree, options.output / "homogenised_lattice.png")


if __name__ == "__main__":
    main()
