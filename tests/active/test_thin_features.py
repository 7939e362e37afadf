"""Ribs and slots that are thinner than a cell."""

from functools import reduce
from operator import or_

import numpy as np
import pytest
import ufl
from dolfinx import fem
from elements import element
from helpers import EPSILON, box, norm, order, random_function, solve, unresolved, unstructured
from solids import block, patch_error, turned
from ufl import conj, div, dot, grad, inner

import dolfinx_iso as iso
from dolfinx_iso.shapes import ball, half_space, torus

DIMS = pytest.mark.parametrize("dim", [2, 3])


def slotted(dim, width, seed=1, end=-1):
    whole = block(dim, (-0.5, -0.5, -0.5), (0.5, 0.5, 0.5))
    return turned(whole - block(dim, (0.03, end, -1), (0.03 + width, 1, 1), name="slot"), dim, seed)


@pytest.mark.parametrize(
    ("dim", "family"), [(2, "P3"), (2, "DG"), (2, "RT"), (3, "vector"), (3, "N1curl")]
)
def test_nothing_leaks_across_a_hairline(dim, family):
    geometry = iso.LevelSetGeometry(unstructured(4, dim), slotted(dim, 1e-9), 1)
    with unresolved():
        domains = geometry.inside, geometry.inside.extended(0.1)
    for omega in domains:
        assert omega.num_components == 2
        V = fem.functionspace(omega.mesh, element(family, dim))
        u, v, heated = ufl.TrialFunction(V), ufl.TestFunction(V), omega.component
        F = (inner(grad(u), grad(v)) + inner(u - heated * random_function(V), v)) * omega.dx
        uh = solve(F + inner(ufl.jump(u), ufl.jump(v)) * omega.dS + iso.ghost_penalty(u, v, omega))
        assert norm((1 - heated) * uh, omega.dx) < 1e-14 * norm(heated * uh, omega.dx)


@DIMS
def test_a_slot_that_ends_in_the_body_with_dg_and_ordinary_measures(dim):
    """At its end, one cell has both copies of its neighbour behind one facet."""
    omega = iso.LevelSetGeometry(box(7, dim), slotted(dim, 0.01, end=-0.1), 1).inside
    V = fem.functionspace(omega.mesh, ("DG", 2))
    w, n = random_function(V), ufl.FacetNormal(omega.mesh)
    across = ufl.jump(w, n)[0] * omega.dS + w * omega.normal[0] * omega.dGamma
    assert iso.integrate(across) == pytest.approx(iso.integrate(w.dx(0) * omega.dx), abs=1e-12)
    assert iso.integrate(1 * ufl.dS(domain=omega.mesh) + 1 * ufl.ds(domain=omega.mesh)) > 0
    assert omega.num_components == 1 and patch_error(omega, 2) < 1e-9


def test_a_thin_slot_opens_as_on_a_mesh_that_resolves_it():
    def opening(n):
        omega = iso.LevelSetGeometry(box(n), slotted(2, 0.02, end=-0.1), 1).inside
        V = fem.functionspace(omega.mesh, ("P", 2, (2,)))
        u, v, normal = ufl.TrialFunction(V), ufl.TestFunction(V), omega.normal
        F = (2 * inner(ufl.sym(grad(u)), grad(v)) + div(u) * conj(div(v)) + inner(u, v)) * omega.dx
        uh = solve(F + iso.ghost_penalty(u, v, omega) + inner(normal, v) * omega.dGamma("slot"))
        return iso.integrate(-dot(uh, normal) * omega.dGamma("slot"))

    assert opening(32) == pytest.approx(opening(128), rel=0.15)


@DIMS
@pytest.mark.parametrize("thickness", [1e-2, 1e-4])
def test_nitsche_holds_on_a_rib_with_no_solid_cell(dim, thickness):
    rib = turned(block(dim, (-0.6, 0, -0.5), (0.6, thickness, 0.5)), dim, 1)
    omega = iso.LevelSetGeometry(box(6, dim), rib, 2).inside
    assert patch_error(omega, 2) < 10 * EPSILON**0.5  # the matrix is singular to rounding
    # Between two plates at zero, the solution of -Δu = 1 is a parabola.
    mean = iso.integrate(iso.solve_poisson(omega, 1, 0) * omega.dx) / iso.integrate(1 * omega.dx)
    assert mean == pytest.approx(thickness**2 / 12, rel=0.25)


def test_a_thin_curved_rib_keeps_the_order():
    sizes, errors = [12, 24, 48], []
    for n in sizes:
        geometry = iso.LevelSetGeometry(box(n), torus((0.02, 0.01), 0.7, 0.004), 3)
        assert geometry.summary().low_order_cells == 0
        assert (geometry.inside.num_components, geometry.outside.num_components) == (1, 2)
        errors.append(abs(iso.integrate(1 * geometry.inside.dx) / (2 * np.pi * 0.7 * 0.008) - 1))
    assert order(sizes, errors) > 2.7 and errors[-1] < 1e-5


@DIMS
def test_heat_passes_through_layers_that_share_their_cells(dim):
    """Each cell of the thin material meets two copies of that cell in the thick one."""
    layers = [block(dim, (x, -2, -2), (x + 0.01, 2, 2)) for x in (0.05, 0.12)]
    materials = {"thin": reduce(or_, layers), "thick": half_space((2, 0, 0)[:dim], (1, 0, 0)[:dim])}
    geometry = iso.LevelSetGeometry(box(4, dim), materials, 1)
    domains, kappas = [geometry[name] for name in geometry], (0.01, 1)
    W = ufl.MixedFunctionSpace(*(fem.functionspace(omega.mesh, ("P", 1)) for omega in domains))
    u, v, n = ufl.TrialFunctions(W), ufl.TestFunctions(W), domains[0].normal
    F = sum(
        kappa * inner(grad(w), grad(q)) * omega.dx + iso.ghost_penalty(w, q, omega, weight=kappa)
        for w, q, omega, kappa in zip(u, v, domains, kappas, strict=True)
    )
    jump_u, jump_v = u[0] - u[1], v[0] - v[1]
    flux_u, flux_v = (kappas[0] * dot(grad(w[0]), n) for w in (u, v))
    coupling = inner(100 * jump_u - flux_u, jump_v) - inner(jump_u, flux_v)
    F += coupling * domains[0].dGamma("thick")
    thick = domains[1]
    x = ufl.SpatialCoordinate(thick.mesh)
    F += ufl.conditional(abs(x[0]) > 1 - 1e-9, 1, 0) * iso.nitsche(
        u[1], v[1], thick, x[0], measure=thick.ds
    )
    uh = solve(F, blocks=True)[1]
    assert norm(uh.dx(0) - 2 / (1.98 + 0.02 / 0.01), thick.dx) < 1e-10


@DIMS
def test_values_stay_on_their_side_of_a_hairline(dim):
    def domain(background, shift=0.0):
        shape = slotted(dim, 0.004, seed=0).translated((shift, 0, 0)[:dim])
        with unresolved():
            return iso.LevelSetGeometry(background, shape, 2).inside.extended(0.05)

    background = unstructured(6, dim)
    omega = domain(background)
    uh = iso.interpolate(omega.component, fem.functionspace(omega.mesh, ("P", 2)))
    points = np.array([[0.029, 0.1, 0.2], [0.035, 0.1, 0.2]])[:, :dim]
    for outside in ("raise", "extend"):
        assert iso.evaluate(uh, points, outside=outside) == pytest.approx([0, 1])
    finer = iso.refine_near_boundary(background, slotted(dim, 0.004, seed=0))
    for new in (domain(background, 0.001), domain(finer)):
        moved = iso.transfer(uh, fem.functionspace(new.mesh, ("P", 2)))
        assert norm(moved - new.component, new.dx) < 1e-10


def test_a_face_that_is_too_small_for_the_mesh_is_reported_and_can_be_refined():
    shape = block(2, (-0.8, -0.8), (0.8, 0.8)) - ball((0.13, 0.06), 0.03, name="hole")
    with pytest.warns(
        iso.UnresolvedGeometryWarning, match=r"narrower than .* cells, such as that at \(0.0"
    ):
        iso.LevelSetGeometry(box(8), shape, 2)
    omega = iso.LevelSetGeometry(iso.refine_near_boundary(box(8), shape, 5), shape, 3).inside
    assert iso.integrate(1 * omega.dGamma("hole")) == pytest.approx(0.06 * np.pi, rel=1e-4)
    # One that the Booleans remove does not matter.
    iso.LevelSetGeometry(box(8), block(2, (-0.8, -0.8), (0.8, 0.8)) | ball((0.13, 0.06), 0.03), 2)
