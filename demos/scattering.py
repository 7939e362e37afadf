"""A plane wave meets a disc, within a perfectly matched layer. It needs complex PETSc.

    −Δu − κ²u = 0 outside the disc,   u + exp(iκx) or its normal derivative = 0 on Γ

The scattered wave u goes out to infinity. Beyond |x|, |y| = 1 the coordinates are stretched into
the complex plane, where it dies away without an echo. The error is against the Bessel series.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem, mesh
from dolfinx.fem.petsc import LinearProblem
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from petsc4py import PETSc
from scipy.special import h1vp, jvp
from ufl import dot, grad, inner

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD
RADIUS, LAYER = 0.4, 0.5
DECAY = 12  # a wave that crosses the layer squarely falls by exp(−DECAY)
DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def scatter(
    obstacle: iso.Shape, cells: int, degree: int, kappa: float, is_soft: bool
) -> tuple[iso.Domain, fem.Function]:
    """The scattered wave of any obstacle within |x|, |y| < 1, with that many cells in the layer."""
    end, count = 1 + LAYER, round(2 * cells * (1 + LAYER) / LAYER)
    background = mesh.create_rectangle(COMM, [(-end, -end), (end, end)], (count, count))
    omega = iso.LevelSetGeometry(background, obstacle, degree).outside
    x = ufl.SpatialCoordinate(omega.mesh)
    incident = ufl.exp(1j * kappa * x[0])

    depths = [ufl.max_value(abs(coordinate) - 1, 0) / LAYER for coordinate in x]
    sx, sy = (1 + 3j * DECAY / (kappa * LAYER) * depth**2 for depth in depths)
    V = fem.functionspace(omega.mesh, ("Lagrange", degree))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    stretched = ufl.as_vector([sy / sx * u.dx(0), sx / sy * u.dx(1)])
    dx = omega.dx(degree=2 * degree + 2)
    F = (inner(stretched, grad(v)) - kappa**2 * sx * sy * inner(u, v)) * dx
    F += iso.ghost_penalty(u, v, omega)
    if is_soft:
        F += iso.nitsche(u, v, omega, -incident)
    else:
        F += inner(dot(grad(incident), omega.normal), v) * omega.dGamma
    forms = iso.form(ufl.system(F))
    return omega, LinearProblem(*forms, petsc_options_prefix="pml_", petsc_options=DIRECT).solve()


def series(x: np.ndarray, kappa: float, is_soft: bool) -> np.ndarray:
    """The disc's scattered wave at (n, 2) points."""
    m, slope = np.arange(int(kappa * RADIUS) + 30)[:, None], 0 if is_soft else 1
    ratios = jvp(m, kappa * RADIUS, slope) / h1vp(m, kappa * RADIUS, slope)
    waves = h1vp(m, kappa * np.hypot(*x.T), 0) * np.cos(m * np.arctan2(x[:, 1], x[:, 0]))
    return -(np.where(m, 2, 1) * 1j**m * ratios * waves).sum(axis=0)


def solve(
    cells: int, degree: int, kappa: float, is_soft: bool
) -> tuple[iso.Domain, fem.Function, float]:
    """The domain, the scattered wave, and its relative mean square error from Γ to the layer."""
    omega, uh = scatter(iso.shapes.ball((0, 0), RADIUS), cells, degree, kappa, is_soft)
    z = np.outer(np.linspace(RADIUS, 1, 20), np.exp(2j * np.pi * np.arange(97) / 97)).ravel()
    points = np.column_stack([z.real, z.imag])
    exact = series(points, kappa, is_soft)
    return omega, uh, np.linalg.norm(iso.evaluate(uh, points) - exact) / np.linalg.norm(exact)


def draw(omega: iso.Domain, uh: fem.Function, total: ufl.core.expr.Expr, path: Path) -> None:
    """The scattered wave, which dies in the layer, and the amplitude of the whole field."""
    figure = Figure(figsize=(8, 3.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    for ax, field, title, style in [
        (left, uh, "scattered wave, real part", {"cmap": "RdBu_r", "clim": (-1, 1)}),
        (right, abs(total), "amplitude of the whole field", {"cmap": "magma", "clim": (0, 2)}),
    ]:
        colours = iso.plot(omega.dx, field, ax=ax, **style)
        iso.plot(omega.dGamma, ax=ax, linewidth=0.8)
        end = 1 + LAYER * (ax is left)
        ax.set(title=title, xlim=(-end, end), ylim=(-end, end), xticks=[], yticks=[])
        if COMM.rank == 0:
            figure.colorbar(colours)
    left.add_patch(Rectangle((-1, -1), 2, 2, fill=False, linestyle=":"))
    if COMM.rank == 0:
        figure.savefig(path, dpi=100)
        print("Wrote", path)


def main() -> None:
    """Print the error on finer and finer meshes."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--degree", type=int, default=3, help="default: %(default)s")
    parser.add_argument("--levels", type=int, default=3, help="meshes; default: %(default)s")
    parser.add_argument("--kappa", type=float, default=20, help="default: %(default)s")
    parser.add_argument("--hard", action="store_true", help="a sound-hard disc, not a soft one")
    parser.add_argument("--output", type=Path, default=Path("output"), help="a folder")
    options = parser.parse_args()
    options.output = options.output.expanduser()
    if min(options.degree, options.levels) < 1 or not options.kappa > 0:
        parser.error("--degree and --levels must be 1 or more, and --kappa positive")
    if not np.issubdtype(default_scalar_type, np.complexfloating):
        parser.error("it needs complex PETSc: SCALAR=complex scripts/with-env plot python ...")

    PETSc.Sys.Print("cells in the layer  unknowns     error  order")
    previous = None
    for cells in 4 * 2 ** np.arange(options.levels):
        omega, uh, error = solve(cells, options.degree, options.kappa, not options.hard)
        unknowns = uh.function_space.dofmap.index_map.size_global
        order = f"{np.log2(previous / error):7.2f}" if previous else ""
        PETSc.Sys.Print(f"{cells:18}{unknowns:10}{error:10.2e}{order}")
        previous = error

    total = uh + ufl.exp(1j * options.kappa * ufl.SpatialCoordinate(omega.mesh)[0])
    iso.write_vtk(options.output / "scattering.vtu", omega.dx, {"scattered": uh, "total": total})
    draw(omega, uh, total, options.output / "scattering.png")


if __name__ == "__main__":
    main()
