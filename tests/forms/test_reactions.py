"""Nitsche's terms, tested with a rigid motion, balance the load."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import COMM, assemble, constant, solve

import dolfinx_iso as iso
from dolfinx_iso import shapes


def stress(u):
    return 2 * ufl.sym(ufl.grad(u)) + ufl.div(u) * ufl.Identity(len(u))


def part_of(kind):
    if kind == "flat":
        return shapes.box((0, 0, 0), (1, 0.4, 0.4)), "x-"
    if kind == "curved":
        return shapes.box((-1, -1), (2, 1)) - shapes.ball((0, 0), 0.5, name="bore"), "bore"
    return pytest.importorskip("step_parts").step_rod(), "face1"


@pytest.mark.parametrize("data", ["none", "constant", "wavy"])
@pytest.mark.parametrize(("kind", "k"), [("flat", 2), ("curved", 3), ("curved", 2), ("step", 2)])
def test_forces_and_moments_balance(kind, k, data):
    part, face = part_of(kind)
    omega = iso.LevelSetGeometry(iso.create_background(COMM, part, 0.3), part, k).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    V = fem.functionspace(omega.mesh, ("P", k, (len(x),)))
    u, v, unit = ufl.TrialFunction(V), ufl.TestFunction(V), np.eye(len(x))
    u_D = {"none": 0, "constant": 0.3, "wavy": ufl.sin(5 * x[1]) * ufl.as_vector(unit[0])}[data]

    def support(u, v):
        return iso.nitsche(u, v, omega, u_D, flux=stress, weight=3, measure=omega.dGamma(face))

    def load(v):
        return ufl.inner(ufl.as_vector(unit[1] - 2 * unit[0]), v) * omega.dx(degree=2 * k)

    a = ufl.inner(stress(u), ufl.grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega, weight=3)
    uh = solve(a + support(u, v) - load(v))
    turn = x[0] * ufl.as_vector(unit[1]) - x[1] * ufl.as_vector(unit[0])
    linear = iso.interpolate(unit[0], fem.functionspace(omega.mesh, ("P", 1, (len(x),))))
    for motion in constant(omega.mesh, unit[1]), turn, linear, iso.interpolate(turn, V):
        found, expected = (iso.integrate(F) for F in (support(uh, motion), load(motion)))
        assert found == pytest.approx(expected, abs=1e-9)


def test_a_roller_and_a_heat_flow():
    part = shapes.ball((0, 0), 1, name="rim") - shapes.ball((0.1, 0), 0.5, name="bore")
    omega = iso.LevelSetGeometry(iso.create_background(COMM, part, 0.2), part, 3).inside
    V, n = fem.functionspace(omega.mesh, ("P", 3, (2,))), omega.normal

    def roller(u, v):
        fluxes, rim = (stress(u) * n, stress(v) * n), omega.dGamma("rim")
        return iso.nitsche(ufl.dot(u, n), ufl.dot(v, n), omega, flux=fluxes, weight=3, measure=rim)

    def clamp(u, v):
        return iso.nitsche(
            u, v, omega, (0.1, 0), flux=stress, weight=3, measure=omega.dGamma("bore")
        )

    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = ufl.inner(stress(u), ufl.grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega, weight=3)
    uh, along = solve(a + roller(u, v) + clamp(u, v)), constant(omega.mesh, (1, 0))
    assert iso.integrate(roller(uh, along)) == pytest.approx(-iso.integrate(clamp(uh, along)), 1e-9)

    heat = iso.solve_poisson(omega, 1, 0)
    outflow = iso.nitsche(heat, constant(omega.mesh, 1), omega, measure=omega.dGamma(degree=9))
    assert iso.integrate(outflow) == pytest.approx(iso.integrate(1 * omega.dx), 1e-9)


def test_a_flux_with_thermal_strain_needs_no_pair():
    part, _ = part_of("flat")
    omega = iso.LevelSetGeometry(iso.create_background(COMM, part, 0.3), part, 1).inside
    V = fem.functionspace(omega.mesh, ("P", 1, (3,)))
    u, v, warming = ufl.TrialFunction(V), ufl.TestFunction(V), constant(omega.mesh, 7)

    def warm(w):
        return stress(w) - warming * ufl.Identity(3)

    def residual(u):
        F = ufl.inner(warm(u), ufl.grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega, weight=3)
        return F + iso.nitsche(u, v, omega, 0.1, flux=warm, weight=3)

    uh = solve(residual(u))
    assert iso.evaluate(warm(uh), (0, 0.1, 0.1)) == pytest.approx(-7 * np.eye(3), abs=1e-9)
    assert np.abs(assemble(iso.form(residual(uh)))).max() < 1e-10
    wall = omega.dGamma("x-")
    push = iso.nitsche(uh, constant(omega.mesh, (1, 0, 0)), omega, 0.1, flux=warm, measure=wall)
    assert -iso.integrate(push) == pytest.approx(7 * 0.16)
