"""Poisson on an ellipse, on a graded mesh (the paper's section 6.2).

    −Δu = cos y in Ω = {3x² + y² < 1},   u = cos y on Γ

The mesh is refined three times where it meets Ω at |y| > 0.8, then uniformly. The level set is
added to the boundary data: that changes nothing on Γ, but exposes an error in Γ_h.
"""

import numpy as np
import ufl
from common import COMM, Result, errors, norm, parser, plot_convergence, run
from dolfinx import mesh

import dolfinx_iso as iso


def level_set(x: np.ndarray) -> np.ndarray:
    """Negative inside the ellipse."""
    return np.sqrt(3 * x[0] ** 2 + x[1] ** 2) - 1


def graded_mesh(level: int) -> mesh.Mesh:
    """The paper's mesh."""
    background = mesh.create_rectangle(
        COMM, [(-1, -1.1), (1, 1.1)], (8, 8), diagonal=mesh.DiagonalType.crossed
    )
    for step in range(3 + level):
        background.topology.create_connectivity(2, 1)
        edges = None
        if step < 3:
            corners = background.geometry.x[background.geometry.dofmaps[0]]
            samples = (np.vstack([np.eye(3), (1 - np.eye(3)) / 2]) @ corners).T
            cells = np.flatnonzero(
                ((level_set(samples) < 0) & (np.abs(samples[1]) > 0.8)).any(axis=0)
            )
            edges = mesh.compute_incident_entities(
                background.topology, cells.astype(np.int32), 2, 1
            )
        background = mesh.refine(background, edges, None, mesh.RefinementOption.none)[0]
    return background


def solve(level: int, degree: int) -> Result:
    """Solve on one level."""
    omega = iso.LevelSetGeometry(graded_mesh(level), level_set, degree).inside
    x, y = ufl.SpatialCoordinate(omega.mesh)
    u = ufl.cos(y)
    u_D = u + ufl.sqrt(3 * x**2 + y**2) - 1
    uh = iso.solve_poisson(omega, u, u_D, stabilization="derivative", facets="band")
    on_boundary = {"L2(Γ)": norm(uh - u, omega.dGamma, degree)}
    return Result(errors(uh - u, omega, degree) | on_boundary, [(omega, uh)])


if __name__ == "__main__":
    options = parser(__doc__, [1, 2, 3], levels=4).parse_args()
    plot_convergence(options.output / "ellipse_convergence.png", run("ellipse", solve, options))
