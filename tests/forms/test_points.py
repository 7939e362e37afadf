from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import COMM, assemble, ball, box, gathered, random_function, solve

import dolfinx_iso as iso
from dolfinx_iso import shapes


@pytest.mark.parametrize(("dim", "k"), [(2, 1), (2, 3), (3, 2)])
def test_an_integral_is_the_sum_of_the_values(dim, k):
    omega = iso.LevelSetGeometry(box(8, dim), ball(0.6), k).inside
    points = np.random.default_rng(0).normal(size=(30, dim))
    points *= 0.6 / np.linalg.norm(points, axis=1, keepdims=True) * np.linspace(0, 1, 30)[:, None]
    points = np.vstack([points, points[:2], 0.25 * np.eye(dim)])  # twice, and on vertices
    x, V = ufl.SpatialCoordinate(omega.mesh), fem.functionspace(omega.mesh, ("P", k))
    dPoint, u = omega.dPoint(points), random_function(V)
    assert iso.integrate(ufl.exp(x[0]) * dPoint) == pytest.approx(np.exp(points[:, 0]).sum())
    values, dofs = iso.evaluate(u, points), gathered(u.x)
    load = assemble(iso.form(ufl.conj(ufl.TestFunction(V)) * dPoint))
    assert load @ dofs == pytest.approx(values.sum())
    springs = assemble(iso.form(ufl.derivative(ufl.inner(u, ufl.TestFunction(V)) * dPoint, u)))
    assert dofs @ springs @ dofs == pytest.approx(values @ values)


def test_two_sets_in_one_form_stay_apart():
    omega = iso.LevelSetGeometry(box(6), ball(0.6), 2).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    total = x[0] * omega.dPoint((0.1, 0)) + x[0] * omega.dPoint((0.3, 0))(degree=5)
    assert iso.integrate(total + 1 * omega.dPoint([])) == pytest.approx(0.4)


def test_the_green_function_of_a_disc():
    omega = iso.LevelSetGeometry(box(32), ball(0.8), 3).inside
    V = fem.functionspace(omega.mesh, ("P", 3))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    F = ufl.inner(ufl.grad(u), ufl.grad(v)) * omega.dx - ufl.conj(v) * omega.dPoint((0.3, 0))
    uh = solve(F + iso.nitsche(u, v, omega) + iso.ghost_penalty(u, v, omega))
    z = -0.2 + 0.3j
    exact = np.log(abs(0.64 - 0.3 * z) / abs(0.8 * (z - 0.3))) / (2 * np.pi)
    assert iso.evaluate(uh, (z.real, z.imag)) == pytest.approx(exact, rel=1e-5)


def test_a_point_beside_a_slot_belongs_to_its_own_body():
    part = shapes.box((-0.8, -0.5), (0.8, 0.5)) - shapes.box((0.101, -1), (0.103, 1))
    omega = iso.LevelSetGeometry(box(7), part, 1).inside
    for x, body in (0.1, 0), (0.101, 0), (0.103, 1), (0.104, 1):
        assert iso.integrate(omega.component * omega.dPoint((x, 0.2))) == pytest.approx(body)
    for x in 0.102, 0.803, 5:
        with pytest.raises(ValueError, match="outside the domain"):
            omega.dPoint([(0, 0), (x, 0.2)])


def test_a_point_on_a_periodic_wall_counts_once():
    omega = iso.LevelSetGeometry(box(8), ball(0.6), 2, periodic=True).outside
    assert iso.integrate(1 * omega.dPoint([(1, 1), (-1, 0), (2.9, 0.3)])) == pytest.approx(3)


def test_bad_input():
    omega = iso.LevelSetGeometry(box(6), ball(0.6), 2).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    with pytest.raises(ValueError, match="one row of 2"):
        omega.dPoint((0, 0, 1))
    point = omega.dPoint((0, 0))
    with pytest.raises(TypeError, match=r"iso\.form"):  # each rank by itself, to get the message
        fem.form(x[0] * point, jit_comm=MPI.COMM_SELF)
    direction = fem.Function(fem.functionspace(omega.mesh, ("P", 1, (2,))))
    with pytest.raises(NotImplementedError, match="dPoint"):
        iso.integrate(ufl.derivative(x[0] * omega.dPoint((0, 0)), x, direction))
    if COMM.size > 1:
        with pytest.raises(ValueError, match="different points"):
            omega.dPoint((0.01 * COMM.rank, 0))
