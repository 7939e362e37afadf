"""Primitives that run smoothly into each other."""

import numpy as np
import pytest
import ufl
from helpers import COMM, long
from numpy import pi

import dolfinx_iso as iso
from dolfinx_iso.shapes import ball, box, cylinder, torus


def axial(low, high, radius):
    return cylinder((0, 0, low), (0, 0, high), radius)


SHAFT = (
    axial(0, 0.3, 0.7) | axial(0, 0.8, 0.3) | (axial(0.3, 0.5, 0.5) - torus((0, 0, 0.5), 0.5, 0.2))
)
TANGENT = {
    "fillet": (SHAFT, 1.42 * pi + 0.2 * pi**2 * (0.5 - 0.4 / pi)),
    "capsule": (axial(0, 0.5, 0.4) | ball((0, 0, 0.5), 0.4), 0.88 * pi),
    "corner": (
        box((0, 0, 0), (1, 0.7, 0.5))
        | box((0, 0, 0), (0.7, 1, 0.5))
        | axial(0, 0.5, 0.3).translated((0.7, 0.7, 0)),
        3.52 + 0.12 * pi,
    ),
    "elbow": (
        (torus((0, 0, 0), 0.6, 0.25) & box((0, 0, -1), (1, 1, 1)))
        | cylinder((0.6, 0, 0), (0.6, -0.4, 0), 0.25),
        0.325 * pi + 0.15 * pi**2,
    ),
    "stadium": (box((0, -0.3), (1, 0.3)) | ball((0, 0), 0.3) | ball((1, 0), 0.3), 2 + 0.6 * pi),
}


def domain(shape, h, degree):
    return iso.LevelSetGeometry(iso.create_background(COMM, shape, h), shape, degree).inside


@pytest.mark.parametrize(("h", "angle"), [(0.2, 0), *long((0.2, 0.4), (0.13, 1.1), (0.07, 2))])
@pytest.mark.parametrize("name", TANGENT)
def test_the_area(name, h, angle):
    shape, area = TANGENT[name]
    omega = domain(shape.rotated(angle, (0, 0, 1) if name == "stadium" else (1, 2, 3)), h, 3)
    assert iso.integrate(1 * omega.dGamma) == pytest.approx(area, rel=1e-5)
    assert omega.num_components == 1


@pytest.mark.parametrize(("degree", "order"), [(2, 1.8), *long((3, 2.4))])
def test_the_order_on_a_fillet(degree, order):
    def error(h):
        omega = domain(SHAFT, h, degree)
        x = ufl.SpatialCoordinate(omega.mesh)
        exact, r = (
            ufl.sin(2 * x[0] + 0.3) * ufl.cos(x[1]) * ufl.exp(x[2] / 2),
            ufl.sqrt(x[0] ** 2 + x[1] ** 2),
        )
        # The distance from the fillet and its two neighbours, which is zero on them alone.
        off = ufl.sqrt(ufl.max_value(0.5 - r, 0) ** 2 + ufl.max_value(0.5 - x[2], 0) ** 2) - 0.2
        off *= ufl.max_value(x[2] - 0.2, 0) * (0.8 - x[2]) * (0.7 - r) * 100
        e = ufl.grad(iso.solve_poisson(omega, 4.75 * exact, exact + off) - exact)
        return abs(iso.integrate(ufl.inner(e, e) * omega.dx(degree=2 * degree + 1))) ** 0.5

    assert np.log2(error(0.2) / error(0.1)) > order


@pytest.mark.parametrize(
    "shape",
    [
        ball((0, 0, 0), 0.5) | box((-1, -1, -0.8), (1, 1, -0.5)),
        box((-0.5, -1, 0), (1, 1, 0.5)) - axial(-1, 1, 0.5),
        box((-1, -1, 0), (1, 1, 0.5)) - axial(-1, 1, 0.5),
        box((-0.5, -1, 0), (1, 1, 0.5)) | axial(0, 0.3, 0.5) | ball((0.5, 0.5, 0.5), 0.3),
    ],
)
@pytest.mark.filterwarnings("ignore::dolfinx_iso.UnresolvedGeometryWarning")
def test_faces_that_only_touch_or_cross_keep_their_curved_cells(shape):
    geometry = iso.LevelSetGeometry(iso.create_background(COMM, shape, 0.25), shape, 2)
    assert geometry.summary().curved_cells > 0
