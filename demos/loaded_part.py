"""A lever from an STL file, clamped in its large bore and pushed sideways in the small one.

    −div σ(u) = 0,  u = 0 in the large bore,  σ(u) n = t in the small one,  free elsewhere.

The demo first writes the file, as a CAD program would. An STL file has no names, so its faces are
the patches between sharp edges: `python -m dolfinx_iso lever.stl --info` lists them.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from scipy.spatial import ConvexHull, Delaunay
from ufl import div, grad, inner, sym

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD
MU, LAMBDA, FORCE = 80e3, 120e3, 500.0  # steel in MPa, and N
LARGE_BORE, SMALL_BORE = "face1", "face5"


def write_lever(path: Path) -> None:
    """A plate 6 mm thick around two bores, in binary STL."""
    angles = 2 * np.pi * (np.arange(48) + 0.5) / 48
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    rims = np.concatenate([14 * circle, 8 * circle + (70, 0)])
    outline = rims[ConvexHull(rims).vertices]
    loops = [outline, 8 * circle[::-1], 4 * circle[::-1] + (70, 0)]  # material on the left
    points = np.concatenate(loops)
    triangles = Delaunay(points).simplices
    loop_of = np.repeat([0, 1, 2], [len(loop) for loop in loops])[triangles]
    flat = points[triangles[(loop_of.min(axis=1) == 0) | (np.ptp(loop_of, axis=1) > 0)]]

    def at(z: float, x: np.ndarray) -> np.ndarray:
        return np.concatenate([x, np.full((*x.shape[:-1], 1), z)], axis=-1)

    a, b = points, np.concatenate([np.roll(loop, -1, axis=0) for loop in loops])
    walls = np.stack([at(0, a), at(0, b), at(6, b), at(0, a), at(6, b), at(6, a)], axis=1)
    corners = np.concatenate([at(6, flat), at(0, flat[:, ::-1]), walls.reshape(-1, 3, 3)])
    records = np.zeros(len(corners), [("normal", "<f4", 3), ("x", "<f4", (3, 3)), ("spare", "<u2")])
    records["x"] = corners
    path.write_bytes(bytes(80) + len(records).to_bytes(4, "little") + records.tobytes())


def stress(u: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    """Hooke's law."""
    return 2 * MU * sym(grad(u)) + LAMBDA * div(u) * ufl.Identity(3)


def solve(path: Path, h: float, degree: int) -> tuple[iso.Domain, fem.Function, float]:
    """The domain, the displacement, and the deflection of the small bore."""
    lever = iso.shapes.read_surface(path)
    omega = iso.LevelSetGeometry(
        iso.create_background(COMM, lever, h, lattice="bcc"), lever, 1
    ).inside
    pin = omega.dGamma(SMALL_BORE)
    area = iso.integrate(1 * pin)

    V = fem.functionspace(omega.mesh, ("Lagrange", degree, (3,)))
    u, v, stiffness = ufl.TrialFunction(V), ufl.TestFunction(V), 2 * MU + LAMBDA
    a = inner(stress(u), grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega, weight=stiffness)
    a += iso.nitsche(u, v, omega, flux=stress, weight=stiffness, measure=omega.dGamma(LARGE_BORE))
    L = inner(FORCE / area, v[1]) * pin

    problem = LinearProblem(iso.form(a), iso.form(L), petsc_options_prefix="lever_")
    iso.set_preconditioner(problem.solver, V)
    uh = problem.solve()
    return omega, uh, iso.integrate(uh[1] * pin).real / area


def draw(omega: iso.Domain, field: ufl.core.expr.Expr, path: Path) -> None:
    """The lever, coloured by a stress."""
    figure, ax = plt.subplots(figsize=(7, 2.6), layout="constrained")
    colours = iso.plot(omega.dx, field, ax=ax, view=(45, -75), cmap="turbo", clim=(0, 60))
    if COMM.rank == 0:
        figure.colorbar(colours, label="von Mises stress in MPa", extend="max")
        figure.savefig(path, dpi=100)


def main() -> None:
    """Write the file, solve, and draw."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--degree", type=int, default=2, help="of the solution")
    parser.add_argument("--h", type=float, default=2.5, help="the size of the cells, in mm")
    parser.add_argument("--output", type=Path, default=Path("output"), help="a folder")
    parser.add_argument("--file-only", action="store_true", help="just write lever.stl")
    options = parser.parse_args()
    options.output = options.output.expanduser()
    path = options.output / "lever.stl"
    if COMM.rank == 0:
        options.output.mkdir(parents=True, exist_ok=True)
        write_lever(path)
    COMM.Barrier()
    if options.file_only:
        return

    omega, uh, deflection = solve(path, options.h, options.degree)
    if COMM.rank == 0:
        print(f"The small bore moves by {deflection:.4f} mm.")
    deviator = ufl.dev(stress(uh))
    von_mises = 1.5**0.5 * ufl.sqrt(inner(deviator, deviator))
    fields = {"displacement": uh, "von Mises": von_mises}
    iso.write_vtk(options.output / "loaded_part.vtu", omega.dGamma, fields)
    draw(omega, von_mises, options.output / "loaded_part.png")


if __name__ == "__main__":
    main()
