"""Poisson in a ball.

    −Δu = f in Ω = {r < 0.7},   u = u_D on Γ,   u = sin 2x · cos y · exp z

u_D = u + φ is right on Γ alone, so an error in Γ_h shows. Level 0 has 8³ cubes.
"""

from functools import partial

import numpy as np
import ufl
from common import Result, box, errors, norm, parser, plot_convergence, run

import dolfinx_iso as iso


def solve(level: float, degree: int, stabilization: str = "patch") -> Result:
    """Solve on one level."""
    background = box(round(8 * 2**level), dim=3)
    omega = iso.LevelSetGeometry(
        background, lambda x: np.linalg.norm(x, axis=0) - 0.7, degree
    ).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    u = ufl.sin(2 * x[0]) * ufl.cos(x[1]) * ufl.exp(x[2])
    uh = iso.solve_poisson(
        omega, 4 * u, u + ufl.sqrt(ufl.dot(x, x)) - 0.7, stabilization=stabilization
    )
    on_boundary = {"L2(Γ)": norm(uh - u, omega.dGamma, degree)}
    return Result(errors(uh - u, omega, degree) | on_boundary, [(omega, uh)])


if __name__ == "__main__":
    arguments = parser(__doc__, [1, 2, 3], levels=2)
    arguments.add_argument("--stabilization", choices=["derivative", "patch"], default="patch")
    options = arguments.parse_args()
    histories = run("sphere", partial(solve, stabilization=options.stabilization), options)
    plot_convergence(options.output / "sphere_convergence.png", histories)
