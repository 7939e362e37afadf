"""Equations on curved STEP faces, with data that is right on the true faces alone."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from helpers import COMM, assemble, long, real_petsc
from step_parts import block, read, rod, rounded, step_ball, step_rod, without

import dolfinx_iso as iso
from dolfinx_iso.shapes import box, cylinder

DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
LOWER, UPPER = (-0.7, -0.7, -0.2), (0.7, 0.7, 0.2)


def plate():
    return read(without(block(LOWER, UPPER), rod(0.4, -1, 1)))


def h1_error(shape, background, degree):
    omega = iso.LevelSetGeometry(background, shape, degree).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    exact = ufl.sin(2 * x[0] + 0.3) * ufl.cos(x[1]) * ufl.exp(x[2] / 2)
    off = (
        (x[0] ** 2 + x[1] ** 2 - 0.16)
        * (x[0] ** 2 - 0.49)
        * (x[1] ** 2 - 0.49)
        * (x[2] ** 2 - 0.04)
    )
    error = ufl.grad(iso.solve_poisson(omega, 4.75 * exact, exact + 150 * off) - exact)
    return abs(iso.integrate(ufl.inner(error, error) * omega.dx(degree=2 * degree + 1))) ** 0.5


@pytest.mark.parametrize(
    ("degree", "h"), [(2, 0.26), (3, 0.26), *long((2, 0.1), (3, 0.13), (4, 0.26))]
)
def test_the_order_and_the_error_are_those_of_primitives(degree, h):
    primitives = box(LOWER, UPPER) - cylinder((0, 0, -1), (0, 0, 1), 0.4)
    coarse, fine = (iso.create_background(COMM, primitives, size) for size in (h, h / 2))
    errors = [h1_error(plate(), background, degree) for background in (coarse, fine)]
    assert np.log2(errors[0] / errors[1]) > degree - 0.45
    assert errors[1] < 1.5 * h1_error(primitives, fine, degree)


@real_petsc
def test_a_rod_twists_freely_in_a_frictionless_sleeve():
    shape = step_rod(0.5, 0, 1)
    omega = iso.LevelSetGeometry(iso.create_background(COMM, shape, 0.3), shape, 2).inside
    V = fem.functionspace(omega.mesh, ("P", 2, (3,)))
    u, v, n = ufl.TrialFunction(V), ufl.TestFunction(V), omega.normal
    x = ufl.SpatialCoordinate(omega.mesh)

    def stress(w):
        return 2 * ufl.sym(ufl.grad(w)) + ufl.div(w) * ufl.Identity(3)

    torque, fluxes = ufl.as_vector([-x[1], x[0], 0]), (stress(u) * n, stress(v) * n)
    F = ufl.inner(stress(u), ufl.grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega, weight=3)
    F += iso.nitsche(u, v, omega, flux=stress, weight=3, measure=omega.dGamma("face3"))
    sleeve = omega.dGamma("face1")
    F += iso.nitsche(ufl.dot(u, n), ufl.dot(v, n), omega, flux=fluxes, weight=3, measure=sleeve)
    F -= ufl.dot(torque, v) * omega.dGamma("face2")
    problem = LinearProblem(
        *iso.form(ufl.system(F)), petsc_options_prefix="sleeve_", petsc_options=DIRECT
    )
    points = np.array([(0.5, 0, 1), (0.3, 0.4, 0.5), (0, -0.2, 0.8)])
    twist = points[:, [2]] * np.column_stack([-points[:, 1], points[:, 0], np.zeros(3)])
    assert iso.evaluate(problem.solve(), points) == pytest.approx(twist, abs=1e-3)


@pytest.mark.serial
@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize("seed", [0, *long(*range(1, 12))])
def test_the_matrices_are_definite_though_lenses_have_negative_weights(degree, seed):
    rng = np.random.default_rng(seed)
    shape = [
        plate,
        lambda: step_ball() - cylinder((0.03, 0, -1), (0.03, 0, 1), 0.35),
        lambda: read(
            without(block(LOWER, UPPER), rounded(block((-0.4, -0.4, 0), (0.4, 0.4, 1)), 0.1))
        ),
    ][seed % 3]().rotated(rng.uniform(0, 3), rng.normal(size=3) if seed % 2 else (0, 0, 1))
    background = iso.create_background(COMM, shape, rng.uniform(0.3, 0.4))
    omega = iso.LevelSetGeometry(background, shape, degree).inside
    V = fem.functionspace(omega.mesh, ("P", degree))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    stiffness = ufl.inner(ufl.grad(u), ufl.grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega)
    mass = u * ufl.conj(v) * omega.dx
    for form in (
        stiffness + iso.nitsche(u, v, omega),
        stiffness + mass,
        mass + iso.ghost_penalty(u, v, omega, weight=omega.h**2),
    ):
        assert np.linalg.cholesky(assemble(iso.form(form))).diagonal().real.min() > 0
