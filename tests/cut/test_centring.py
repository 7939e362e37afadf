"""At degree 1, the cuts lie amid a curved boundary."""

import pytest
from dolfinx import fem
from helpers import ball, ball_volume, box, unstructured

import dolfinx_iso as iso


def volume(background, level_set):
    return iso.integrate(1 * iso.LevelSetGeometry(background, level_set, 1).inside.dx)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_volume_is_far_better_than_that_of_the_interpolant(dim):
    background, phi = unstructured(32 if dim == 2 else 14, dim), ball(0.6, (0.013, 0.007, 0))
    interpolant = fem.Function(fem.functionspace(background, ("P", 1)))
    interpolant.interpolate(phi)
    centred, plain = (abs(volume(background, f) - ball_volume(dim)) for f in (phi, interpolant))
    assert centred < 0.25 * plain


@pytest.mark.parametrize("half_width", [0.5, 0.43])
def test_flat_faces_stay_exact_beside_a_kink(half_width):
    assert volume(box(8), lambda x: abs(x[0]) - half_width) == pytest.approx(4 * half_width, 1e-14)
