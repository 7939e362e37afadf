"""The gradient on the boundary is about as good in the emptiest cells as in the full ones."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import box, long, maximum, solve

import dolfinx_iso as iso


def stress(u):
    return 2 * ufl.sym(ufl.grad(u)) + 1.5 * ufl.div(u) * ufl.Identity(len(u))


def worst_errors(background, centre, k, is_elastic, is_held):
    """The largest error of the gradient on a sphere, in small cuts and in well-filled cells."""
    dim = len(centre)
    omega = iso.LevelSetGeometry(background, iso.shapes.ball(centre, 0.62), k).inside
    x = ufl.SpatialCoordinate(omega.mesh) - ufl.as_vector(centre)
    waves = [
        ufl.sin(2 * x[i] + x[(i + 1) % dim] + 0.3 + i) * ufl.exp(x[(i - 1) % dim])
        for i in range(dim)
    ]
    exact, flux, weight = (
        (ufl.as_vector(waves), stress, 3.5) if is_elastic else (waves[0], ufl.grad, 1)
    )
    V = fem.functionspace(omega.mesh, ("P", k, exact.ufl_shape or None))
    u, v, dGamma = ufl.TrialFunction(V), ufl.TestFunction(V), omega.dGamma(degree=2 * k + 2)
    F = ufl.inner(flux(u), ufl.grad(v)) + ufl.inner(u - exact + ufl.div(flux(exact)), v)
    F = F * omega.dx(degree=2 * k + 1) + iso.ghost_penalty(u, v, omega, weight=weight)
    if is_held:
        F += iso.nitsche(u, v, omega, exact, flux=flux, weight=weight, measure=dGamma)
    else:
        F -= ufl.inner(ufl.dot(flux(exact), omega.normal), v) * dGamma
    error = ufl.grad(solve(F) - exact)
    squares, fractions = iso.vtk_mesh(omega.dGamma, ufl.inner(error, error), omega.volume_fraction)[
        3:
    ]
    return [maximum(squares.real[cells]) for cells in (fractions < 0.1, fractions >= 0.4)]


@pytest.mark.parametrize("is_held", [True, False])
@pytest.mark.parametrize("is_elastic", [False, True])
@pytest.mark.parametrize(
    ("dim", "k", "count"),
    [(2, 3, 3), *long((2, 1, 16), (2, 2, 16), (2, 3, 16), (3, 1, 4), (3, 2, 4), (3, 3, 2))],
)
@pytest.mark.serial
def test_small_cuts_do_not_spike(dim, k, count, is_elastic, is_held):
    n = 16 if dim == 2 else 9
    background = box(n, dim)
    for centre in np.random.default_rng(k).uniform(-1 / n, 1 / n, (count, dim)):
        small, filled = worst_errors(background, centre, k, is_elastic, is_held)
        assert small < 2**2 * filled
