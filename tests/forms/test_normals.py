"""Normals on all of the boundary, from either side, in forms and in the output."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import ball, box, maximum, norm, unresolved, unstructured
from ufl import dot

import dolfinx_iso as iso
from dolfinx_iso._regions.regions import RegionKind


@pytest.fixture(scope="module", params=[2, 3])
def geometry(request):
    with unresolved():
        return iso.LevelSetGeometry(unstructured(5, request.param), ball(0.8, (0.7, 0.1, 0)), 2)


def test_the_divergence_theorem_holds_with_one_normal(geometry):
    for omega in (geometry.inside, geometry.outside, geometry.inside.extended(0.2)):
        x = ufl.SpatialCoordinate(omega.mesh)
        outflow = iso.integrate(dot(x, omega.normal) * (omega.dGamma + omega.ds))
        assert outflow == pytest.approx(iso.integrate(len(x) * omega.dx), rel=1e-11)
    assert norm(omega.normal - ufl.FacetNormal(omega.mesh), ufl.ds(omega.mesh)) < 1e-13


def test_each_side_has_its_own_sign(geometry):
    signs = {geometry.inside: 1, geometry.outside: -1, geometry.surface: 1}
    x = ufl.SpatialCoordinate(geometry.background)
    radial = x - ufl.as_vector([0.7, 0.1, 0][: len(x)])
    for measured in signs:
        area = iso.integrate(1 * measured.dGamma)
        for side, sign in signs.items():
            found = iso.integrate(dot(radial, side.normal) * measured.dGamma)
            assert found == pytest.approx(sign * 0.8 * area, rel=0.02)
            assert norm(side.normal - ufl.FacetNormal(side.mesh), measured.dGamma) < 1e-13


def test_the_surface_keeps_the_normal_of_the_level_set():
    geometry = iso.LevelSetGeometry(box(6), lambda x: 0.6 * x[0] + 0.8 * x[1] - 0.1, 1)
    surface, expected = geometry.surface, ufl.as_vector([0.6, 0.8])
    for measure in (surface.ds, ufl.ds(surface.mesh), surface.dx):
        assert norm(surface.normal - expected, measure) < 1e-13
    stock = fem.Function(fem.functionspace(surface.mesh, ("DG", 0, (2,))))
    stock.interpolate(
        fem.Expression(surface.normal, stock.function_space.element.interpolation_points)
    )
    assert norm(stock - expected, surface.dx) < 1e-13


def test_the_output_has_the_normal_of_each_piece(geometry):
    inside, outside = geometry.inside, geometry.outside
    dim = inside.mesh.topology.dim
    for n in (inside.normal, ufl.FacetNormal(inside.mesh)):
        values = iso.vtk_mesh(inside.ds, n)[-1]
        assert maximum(np.abs(values - np.eye(dim)[0])) < 1e-12
        *_, x, values = iso.vtk_mesh(outside.dGamma, n)
        assert maximum(np.abs(values - (x - [0.7, 0.1, 0])[:, :dim] / 0.8)) < 0.3


def test_the_pieces_of_one_cell_may_differ_in_their_normals():
    omega = iso.LevelSetGeometry(box(3, 3), lambda x: x[0] + 0.3 * x[1] + 0.2 * x[2], 1).inside
    whole = iso.integrate(omega.normal[0] * omega.dGamma)
    interface = omega._domain.regions.of(RegionKind.INTERFACE)
    second = interface.ranges[interface.ranges[:, 1] > 1, 0] + 1
    interface.normals[second] *= -1
    flipped = iso.integrate(omega.normal[0] * omega.dGamma)
    values = iso.vtk_mesh(omega.dGamma, omega.normal[0])[-1]
    assert omega.mesh.comm.allreduce((values < 0).sum() - 3 * len(second)) == 0
    interface.measures[second] = 0
    first_only = iso.integrate(omega.normal[0] * omega.dGamma)
    assert flipped == pytest.approx(2 * first_only - whole) and first_only < 0.99 * whole
