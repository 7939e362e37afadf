"""What the ghost penalty is for: the condition number of the Poisson matrix, as cuts get thin.

The boundary of a disc moves towards four vertices of the mesh, until it leaves slivers of 1e-14
cell widths beyond them. A cross marks a matrix that is not positive definite.
"""

from mpi4py import MPI

import numpy as np
import ufl
from common import COMM, parser, save, say
from dolfinx import fem, mesh
from matplotlib.figure import Figure
from ufl import grad, inner

import dolfinx_iso as iso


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
    options = parser(__doc__, 2, cells=16, steps=27).parse_args()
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
        say(f"{label}: up to {condition.max():.1e}, indefinite {indefinite.sum()} times")
    ax.legend()
    save(figure, options.output / "slivers.png")
