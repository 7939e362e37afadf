"""The permeability of a periodic pore space, from its image.

    −Δu + ∇p = f and div u = 0 in Ω,   u = 0 on Γ,   u and p periodic,   K f = the mean of u

Means are over the whole box. `python -m dolfinx_iso IMAGE --problem permeability` does the same.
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
from ufl import div, grad, inner

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD


def create_sample(voxels: int, h: float) -> iso.Domain:
    """The largest piece of a random, periodic pore space. All ranks make the same image."""
    grey = gaussian_filter(np.random.default_rng(1).normal(size=(voxels,) * 3), 3, mode="wrap")
    scan = iso.shapes.image(grey, threshold=0, origin=0.5, pieces="largest")
    background = mesh.create_box(COMM, [(0, 0, 0), (voxels,) * 3], [round(voxels / h)] * 3)
    return iso.LevelSetGeometry(background, scan, degree=2, periodic=True).inside


def solve(omega: iso.Domain, volume: float) -> tuple[np.ndarray, ufl.core.expr.Expr]:
    """The tensor K, and the pressure for the last force."""
    elements = ("Lagrange", 2, (3,)), ("Lagrange", 1)
    W = ufl.MixedFunctionSpace(*(fem.functionspace(omega.mesh, e) for e in elements))
    (u, p), (v, q), n = ufl.TrialFunctions(W), ufl.TestFunctions(W), omega.normal
    f = fem.Constant(omega.mesh, np.zeros(3, dtype=default_scalar_type))

    viscous = inner(grad(u), grad(v)) * omega.dx
    viscous += iso.nitsche(u, v, omega) + iso.ghost_penalty(u, v, omega)
    # Fluid seeps through this penalty, past narrow necks, so it is weak.
    mass, penalty = inner(p, q) * omega.dx, iso.ghost_penalty(p, q, omega, weight=omega.h**2 / 100)
    coupling = (inner(p * n, v) + inner(u, q * n)) * omega.dGamma
    coupling -= (inner(p, div(v)) + inner(div(u), q)) * omega.dx
    parts = viscous + coupling - penalty - 1e-8 * mass, inner(f, v) * omega.dx
    a, L, P = iso.form([ufl.extract_blocks(part) for part in (*parts, viscous + mass + penalty)])
    problem = LinearProblem(a, L, P=P, petsc_options_prefix="pores_")
    iso.set_preconditioner(problem.solver, W)
    problem.solver.setTolerances(rtol=1e-6)

    tensor = np.zeros((3, 3))
    for column, f.value in enumerate(np.eye(3)):
        uh, ph = problem.solve()
        tensor[:, column] = [iso.integrate(uh[i] * omega.dx).real / volume for i in range(3)]
    return tensor, ufl.real(ph)


def main() -> None:
    """Print the tensor, and write a picture and a file for ParaView."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--voxels", type=int, default=32, help="across the image")
    parser.add_argument("--h", type=float, default=3, help="the cells' size, in voxels")
    parser.add_argument("--output", type=Path, default=Path("output"), help="a folder")
    options = parser.parse_args()
    path = options.output.expanduser() / "effective_permeability.vtu"

    omega = create_sample(options.voxels, options.h)
    tensor, field = solve(omega, options.voxels**3)
    iso.write_vtk(path, omega.dx, {"pressure": field})
    figure, ax = plt.subplots(figsize=(5, 4.2), layout="constrained")
    colours = iso.plot(omega.dx, field, ax=ax, cmap="coolwarm")
    if COMM.rank == 0:
        print(np.array2string(tensor, precision=4, suppress_small=True), flush=True)
        figure.colorbar(colours, label="pressure", shrink=0.8)
        figure.savefig(path.with_suffix(".png"), dpi=100)


if __name__ == "__main__":
    main()
