"""What the ghost penalty is for: the condition number of the Poisson matrix, as cuts get thin.

The boundary of a disc moves towards four vertices of the mesh, until it leaves slivers of 1e-14
cell widths beyond them. A cross marks a matrix that is not positive definite.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from matplotlib.figure import Figure
from petsc4py import PETSc
from ufl import grad, inner

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD


def spectra(n: int, degree: int, overlap: float) -> list[np.ndarray]:
    """The eigenvalues with and without the penalty. Each rank takes positions of its own."""
    background = mesh.create_rectangle(MPI.COMM_SELF, [(-1, -1), (1, 1)], (2 * n, 2 * n))
    radius = (n // 2 + overlap) / n
    omega = iso.LevelSetGeometry(background, lambda x: np.hypot(x[0], x[1]) - radius, degree).inside
    V = fem.functionspace(omega.mesh, ("Lagrange", degree))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = inner(grad(u), grad(v)) * omega.dx + iso.nitsche(u, v, omega)
    forms = iso.form([a + iso.ghost_penalty(u, v, omega), a])
    return [np.linalg.eigvalsh(fem.assemble_matrix(form).to_dense()) for form in forms]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--degree", type=int, default=2, help="default: %(default)s")
    parser.add_argument("--cells", type=int, default=16, help="per side; default: %(default)s")
    parser.add_argument("--steps", type=int, default=27, help="positions; default: %(default)s")
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for the files")
    options = parser.parse_args()
    options.output = options.output.expanduser()
    if min(options.degree, options.cells, options.steps) < 1:
        parser.error("--degree, --cells and --steps must be 1 or more")

    overlaps = np.geomspace(0.9, 1e-14, options.steps)
    own = {
        d: spectra(options.cells // 2, options.degree, d) for d in overlaps[COMM.rank :: COMM.size]
    }
    results = {d: found for part in COMM.allgather(own) for d, found in part.items()}

    figure = Figure(figsize=(5.5, 4), layout="constrained")
    ax = figure.add_subplot(xlabel="overlap / cell width", ylabel="condition number")
    for i, label in enumerate(["with ghost penalty", "without"]):
        condition = np.array(
            [abs(results[d][i]).max() / max(abs(results[d][i]).min(), 1e-17) for d in overlaps]
        )
        indefinite = np.array([results[d][i][0] <= 0 for d in overlaps])
        ax.loglog(overlaps, condition, ".-", label=label)
        ax.loglog(overlaps[indefinite], condition[indefinite], "kx")
        PETSc.Sys.Print(
            f"{label}: up to {condition.max():.1e}, indefinite {indefinite.sum()} times"
        )
    ax.legend()
    if COMM.rank == 0:
        options.output.mkdir(parents=True, exist_ok=True)
        figure.savefig(options.output / "slivers.png", dpi=100)
        print("Wrote", options.output / "slivers.png")
