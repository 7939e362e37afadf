"""The effective conductivity of a periodic foam, from its image.

    −div(g + ∇w) = 0 in Ω,   (g + ∇w) · n = 0 on Γ,   w periodic,   K g = the mean of g + ∇w

Means are over the whole box. The cells are too coarse for the narrowest necks, so K is corrected
by the flux that leaks through Γ.

`python -m dolfinx_iso IMAGE --problem conductivity` does the same.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import default_scalar_type, fem, mesh
from dolfinx.fem.petsc import LinearProblem
from scipy.ndimage import gaussian_filter
from ufl import grad, inner

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD


def create_sample(voxels: int, h: float) -> iso.Domain:
    """The largest piece of a random, periodic foam. All ranks make the same image."""
    grey = gaussian_filter(np.random.default_rng(1).normal(size=(voxels,) * 3), 3, mode="wrap")
    scan = iso.shapes.image(grey, threshold=0, origin=0.5, pieces="largest")
    background = mesh.create_box(COMM, [(0, 0, 0), (voxels,) * 3], [round(voxels / h)] * 3)
    return iso.LevelSetGeometry(background, scan, degree=2, periodic=True).inside


def solve(omega: iso.Domain, volume: float) -> tuple[np.ndarray, ufl.core.expr.Expr]:
    """The tensor K, and the size of the flux for the last gradient."""
    V = fem.functionspace(omega.mesh, ("Lagrange", 2))
    w, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    g = fem.Constant(omega.mesh, np.zeros(3, dtype=default_scalar_type))
    F = inner(g + grad(w), grad(v)) * omega.dx + iso.ghost_penalty(w, v, omega)
    problem = LinearProblem(*iso.form(ufl.system(F)), petsc_options_prefix="foam_")
    iso.set_preconditioner(problem.solver, V)  # which also fixes the free constant

    tensor, leaks = np.zeros((3, 3)), []
    for column, g.value in enumerate(np.eye(3)):
        flux = fem.Constant(omega.mesh, g.value.copy()) + grad(problem.solve().copy())
        tensor[:, column] = [iso.integrate(flux[i] * omega.dx).real for i in range(3)]
        leaks.append(ufl.dot(flux, omega.normal))
    weight, wall = 1.9 * omega.h / 6, omega.dGamma  # see docs/properties.md
    excess = [[iso.integrate(weight * inner(a, b) * wall).real for a in leaks] for b in leaks]
    return tensor @ np.linalg.solve(tensor + excess, tensor) / volume, ufl.real(
        ufl.sqrt(inner(flux, flux))
    )


def main() -> None:
    """Print the tensor, and write a picture and a file for ParaView."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--voxels", type=int, default=32, help="across the image")
    parser.add_argument("--h", type=float, default=3, help="the cells' size, in voxels")
    parser.add_argument("--output", type=Path, default=Path("output"), help="a folder")
    options = parser.parse_args()
    path = options.output.expanduser() / "effective_conductivity.vtu"

    omega = create_sample(options.voxels, options.h)
    tensor, field = solve(omega, options.voxels**3)
    iso.write_vtk(path, omega.dx, {"size of the flux": field})
    figure, ax = plt.subplots(figsize=(5, 4.2), layout="constrained")
    colours = iso.plot(omega.dx, field, ax=ax, cmap="turbo")
    if COMM.rank == 0:
        print(np.array2string(tensor, precision=4, suppress_small=True), flush=True)
        figure.colorbar(colours, label="size of the flux", shrink=0.8)
        figure.savefig(path.with_suffix(".png"), dpi=100)


if __name__ == "__main__":
    main()
