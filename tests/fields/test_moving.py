"""The recipe for moving domains, as the manual prints it."""

import numpy as np
import pytest
import ufl
from common import DIRECT
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from helpers import ROOT, box, long, norm

import dolfinx_iso as iso


@pytest.mark.serial
@pytest.mark.parametrize(
    ("nu", "steps"), [(1.0, 20), (1e-2, 20), (0.0, 20), *long((1e-5, 100), (0.0, 100))]
)
def test_the_recipe_is_stable_for_any_diffusion(nu, steps):
    """A disc carries a profile along. If diffusion matters, that is a Neumann eigenfunction."""
    background, speed, dt, radius = box(32, low=0.0), 1.0, 0.004, 0.2
    x, root = ufl.SpatialCoordinate(background), 3.8317059702075125  # J₀' vanishes there

    def square(step):
        return (x[0] - 0.3 - speed * dt * (step + 1)) ** 2 + (x[1] - 0.5) ** 2

    def exact(step):
        if nu < 1e-3:
            return ufl.sin(3 * (x[0] - speed * dt * (step + 1)))
        decay = (1 + dt * nu * (root / radius) ** 2) ** -(step + 1)  # of Euler's method
        return 1 + decay * ufl.bessel_J(0, root / radius * ufl.sqrt(square(step)))

    first = iso.LevelSetGeometry(background, square(-1) - radius**2, 2).inside.extended(speed * dt)
    variables = vars(ufl) | {
        "ufl": ufl,
        "fem": fem,
        "iso": iso,
        "LinearProblem": LinearProblem,
        "options": DIRECT,
        "background": background,
        "level_set_at": lambda step: square(step) - radius**2,
        "uh": iso.interpolate(exact(-1), fem.functionspace(first.mesh, ("P", 2))),
        "w": ufl.as_vector([speed, 0]),
    }
    variables |= {"k": 2, "nu": nu, "speed": speed, "dt": dt, "steps": steps}
    exec(
        (ROOT / "docs" / "moving.md").read_text().split("```python\n")[2].split("```")[0], variables
    )
    error = norm(variables["uh"] - exact(steps - 1), variables["omega"].dx(degree=6))
    assert error < 0.015 * np.sqrt(np.pi * radius**2)  # the error of the time steps
