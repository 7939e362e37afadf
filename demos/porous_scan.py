"""A scan of a porous solid, compressed along z between two plates without friction.

    −div σ(u) = 0 in Ω,   u_z = 0 on the face "z-",   u_z = −1% of the height on "z+"

It prints the effective stiffness, as a share of the solid's Young's modulus; ν = 0.3. Without
--path it makes the grey values of a foam itself. Specks that hang on nothing are dropped. Necks
that are finer than the cells make the result too stiff, so compare two values of --h.
"""

import argparse
import re
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from scipy.ndimage import gaussian_filter
from ufl import div, grad, inner

import dolfinx_iso as iso
from dolfinx_iso.shapes import Shape, image, read_image

COMM = MPI.COMM_WORLD
NU, STRAIN, DEGREE = 0.3, 0.01, 2
MU, LAMBDA = 1 / (2 + 2 * NU), NU / ((1 + NU) * (1 - 2 * NU))


def create_foam(voxels: int) -> Shape:
    """A gyroid, bent at random, in bytes as a scanner would give them. All ranks make the same."""
    white = np.random.default_rng(3).normal(size=(3, voxels, voxels, voxels))
    bends = gaussian_filter(white, (0, 8, 8, 8))
    x, y, z = 2 * np.pi / 28 * (np.indices(white.shape[1:]) + 1.5 * bends / bends.std())
    gyroid = np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x)
    grey = np.round(128 + 100 * np.tanh(2 * gyroid - 0.8)).astype(np.uint8)
    return image(grey, threshold=128, pieces="largest")


def stress(u: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    """Hooke's law."""
    return 2 * MU * ufl.sym(grad(u)) + LAMBDA * div(u) * ufl.Identity(3)


def compress(omega: iso.Domain, height: float) -> fem.Function:
    """The displacement."""
    V = fem.functionspace(omega.mesh, ("Lagrange", DEGREE, (3,)))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    weight = 2 * MU + LAMBDA
    F = inner(stress(u), grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega, weight=weight)
    flux = stress(u)[2, :], stress(v)[2, :]
    for face, travel in (("z-", 0), ("z+", -STRAIN * height)):
        plate = omega.dGamma(face)
        F += iso.nitsche(u[2], v[2], omega, travel, flux=flux, weight=weight, measure=plate)
    # Soft springs keep it from sliding and turning between the plates.
    F += 1e-4 / height * (inner(u[0], v[0]) + inner(u[1], v[1])) * omega.dGamma("z-")

    problem = LinearProblem(*iso.form(ufl.system(F)), petsc_options_prefix="scan_")
    iso.set_preconditioner(problem.solver, V)
    problem.solver.setTolerances(rtol=1e-7)
    return problem.solve()


def draw(omega: iso.Domain, field: ufl.core.expr.Expr, path: Path) -> None:
    """The solid, coloured by a stress."""
    figure, ax = plt.subplots(figsize=(5, 4.2), layout="constrained")
    colours = iso.plot(omega.dx, field, ax=ax, view=(27, -36), cmap="turbo", clim=(0, 1.2))
    if COMM.rank == 0:
        label = "von Mises stress over that of a solid block"
        figure.colorbar(colours, label=label, shrink=0.8, extend="max")
        figure.savefig(path, dpi=100)


def main() -> None:
    """Print the stiffness, and write a picture and a file for ParaView."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--path", type=Path, help="a 3D image, or a folder of slices")
    parser.add_argument("--threshold", type=float, help="above which that image is solid")
    parser.add_argument("--voxels", type=int, default=40, help="across the foam, without --path")
    parser.add_argument("--h", type=float, default=2.5, help="the cells' size, in the scan's unit")
    parser.add_argument("--output", type=Path, default=Path("output"), help="a folder")
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # or -1e3 would count as a flag
    options = parser.parse_args()
    options.output = options.output.expanduser()
    options.output.mkdir(parents=True, exist_ok=True)

    if options.path:
        scan = read_image(options.path.expanduser(), options.threshold, pieces="largest")
    else:
        scan = create_foam(options.voxels)
    background = iso.create_background(COMM, scan, options.h)
    omega = iso.LevelSetGeometry(background, scan, DEGREE).inside

    # The specimen is the box around the solid.
    x = iso.vtk_mesh(omega.dGamma)[2]
    lower = np.min(COMM.allgather(x.min(axis=0, initial=np.inf)), axis=0)
    sizes = np.max(COMM.allgather(x.max(axis=0, initial=-np.inf)), axis=0) - lower
    uh = compress(omega, sizes[2])
    fraction = iso.integrate(1 * omega.dx) / sizes.prod()
    stiffness = (
        iso.integrate(inner(stress(uh), grad(uh)) * omega.dx).real / STRAIN**2 / sizes.prod()
    )
    if COMM.rank == 0:
        print(f"solid fraction {fraction:.4f}; effective stiffness {stiffness:.4f} E", flush=True)

    deviator = ufl.dev(stress(uh))
    von_mises = 1.5**0.5 * ufl.sqrt(inner(deviator, deviator))
    fields = {"displacement": uh, "von Mises": von_mises}
    iso.write_vtk(options.output / "porous_scan.vtu", omega.dx, fields)
    draw(omega, von_mises / STRAIN, options.output / "porous_scan.png")


if __name__ == "__main__":
    main()
