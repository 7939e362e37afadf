"""The effective stiffness of a periodic foam, from its image.

    −div σ(ε + ∇w) = 0 in Ω,   σ n = 0 on Γ,   w periodic,   C ε = the mean of σ

Means are over the whole box. The cells are too coarse for the narrowest necks, so C is corrected
by the traction that is left on Γ. `python -m dolfinx_iso IMAGE --problem stiffness` does the same.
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
MU, LAMBDA = 1 / 2.6, 0.3 / 0.52  # for E = 1 and ν = 0.3
VOIGT = (0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)


def create_sample(voxels: int, h: float) -> iso.Domain:
    """The largest piece of a random, periodic foam. All ranks make the same image."""
    grey = gaussian_filter(np.random.default_rng(1).normal(size=(voxels,) * 3), 3, mode="wrap")
    scan = iso.shapes.image(grey, threshold=0, origin=0.5, pieces="largest")
    background = mesh.create_box(COMM, [(0, 0, 0), (voxels,) * 3], [round(voxels / h)] * 3)
    return iso.LevelSetGeometry(background, scan, degree=2, periodic=True).inside


def stress(gradient: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    """Hooke's law."""
    return 2 * MU * ufl.sym(gradient) + LAMBDA * ufl.tr(gradient) * ufl.Identity(3)


def solve(omega: iso.Domain, volume: float) -> tuple[np.ndarray, ufl.core.expr.Expr]:
    """The matrix C in Voigt's form, and the von Mises stress for the last shear."""
    V = fem.functionspace(omega.mesh, ("Lagrange", 2, (3,)))
    w, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    strain = fem.Constant(omega.mesh, np.zeros((3, 3), dtype=default_scalar_type))
    F = inner(stress(strain + grad(w)), grad(v)) * omega.dx
    F += iso.ghost_penalty(w, v, omega, weight=2 * MU + LAMBDA)
    problem = LinearProblem(*iso.form(ufl.system(F)), petsc_options_prefix="foam_")
    iso.set_preconditioner(problem.solver, V)  # which also fixes the free translations
    problem.solver.setTolerances(rtol=1e-6)

    tensor, leaks = np.zeros((6, 6)), []
    for column, (i, j) in enumerate(VOIGT):
        strain.value = np.outer(np.eye(3)[i], np.eye(3)[j])
        sigma = stress(fem.Constant(omega.mesh, strain.value.copy()) + grad(problem.solve().copy()))
        tensor[:, column] = [iso.integrate(sigma[ij] * omega.dx).real for ij in VOIGT]
        leaks.append(sigma * omega.normal)
    weight, wall = 3.5 * omega.h / 6 / (2 * MU + LAMBDA), omega.dGamma  # see docs/properties.md
    excess = [[iso.integrate(weight * inner(a, b) * wall).real for a in leaks] for b in leaks]
    tensor = tensor @ np.linalg.solve(tensor + excess, tensor) / volume
    return tensor, ufl.real(ufl.sqrt(1.5 * inner(ufl.dev(sigma), ufl.dev(sigma))))


def main() -> None:
    """Print the tensor, and write a picture and a file for ParaView."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--voxels", type=int, default=32, help="across the image")
    parser.add_argument("--h", type=float, default=3, help="the cells' size, in voxels")
    parser.add_argument("--output", type=Path, default=Path("output"), help="a folder")
    options = parser.parse_args()
    path = options.output.expanduser() / "effective_stiffness.vtu"

    omega = create_sample(options.voxels, options.h)
    tensor, field = solve(omega, options.voxels**3)
    iso.write_vtk(path, omega.dx, {"von Mises stress": field})
    figure, ax = plt.subplots(figsize=(5, 4.2), layout="constrained")
    colours = iso.plot(omega.dx, field, ax=ax, cmap="turbo")
    if COMM.rank == 0:
        print(np.array2string(tensor, precision=4, suppress_small=True), flush=True)
        figure.colorbar(colours, label="von Mises stress", shrink=0.8)
        figure.savefig(path.with_suffix(".png"), dpi=100)


if __name__ == "__main__":
    main()
