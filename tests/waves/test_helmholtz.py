"""Solves with complex PETSc."""

import helmholtz
import numpy as np
import pytest
import scattering
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from helpers import ROOT, ball, box, complex_petsc, long, norm, order, real_petsc, run_python, solve
from ufl import div, grad, inner

import dolfinx_iso as iso

pytestmark = pytest.mark.complex


@complex_petsc
@pytest.mark.parametrize(
    ("dim", "k"), [(2, 1), (2, 2), (2, 3), (2, 4), (3, 2), *long((3, 1), (3, 3))]
)
def test_orders_with_an_impedance_condition(dim, k):
    sizes = [32, 64] if dim == 2 else [20, 30] if k == 1 else [10, 15]
    errors = [helmholtz.solve(dim, n, k).errors for n in sizes]
    assert order(sizes, [e["L2"] for e in errors]) > k + 0.8
    assert order(sizes, [e["H1"] for e in errors]) > k - 0.2


@complex_petsc
@pytest.mark.parametrize("is_soft", [True, False])
def test_scattering_by_a_disc_converges_to_the_bessel_series(is_soft):
    errors = [scattering.solve(cells, 3, 10, is_soft)[2] for cells in (4, 8)]
    assert errors[1] < 1e-4 and order([4, 8], errors) > 3.7


@complex_petsc
def test_nitsche_keeps_the_order_with_a_complex_coefficient():
    sizes, errors = [16, 32], []
    for n in sizes:
        omega = iso.LevelSetGeometry(box(n), ball(0.7), 2).inside
        x, V = ufl.SpatialCoordinate(omega.mesh), fem.functionspace(omega.mesh, ("P", 2))
        u, v, exact = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.exp(3j * x[0] + x[1])
        kappa = 1 + 3j + 1j * x[0]
        F = (inner(kappa * grad(u), grad(v)) + inner(div(kappa * grad(exact)), v)) * omega.dx
        F += iso.nitsche(u, v, omega, exact, flux=lambda w, k=kappa: k * grad(w), weight=kappa)
        errors.append(
            norm(solve(F + iso.ghost_penalty(u, v, omega, weight=kappa)) - exact, omega.dx)
        )
    assert order(sizes, errors) > 2.85


@complex_petsc
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_solve_poisson_with_complex_and_with_real_data(solver):
    omega = iso.LevelSetGeometry(box(12), ball(0.7), 3).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    real = fem.Function(fem.functionspace(omega.mesh, ("P", 1)), dtype=np.float64)
    real.x.array[:] = 2
    uh = iso.solve_poisson(omega, 4 - 8j, 1j * real * x[0], solver=solver)
    exact = (1 - 2j) * (0.49 - ufl.dot(x, x)) + 2j * x[0]
    assert norm(uh - exact, omega.dx) < 1e-4


@real_petsc
def test_real_petsc_says_what_it_takes_to_solve_a_complex_problem():
    omega = iso.LevelSetGeometry(box(6), ball(0.7), 1).inside
    with pytest.raises(TypeError, match="wheels-complex"):
        iso.solve_poisson(omega, 1j, 0)


def operator(name, u, v, omega):
    penalty, laplacian = iso.ghost_penalty(u, v, omega), inner(grad(u), grad(v)) * omega.dx
    if name == "waves":
        return laplacian + penalty - 36 * inner(u, v) * omega.dx - 6j * inner(u, v) * omega.dGamma
    if name == "eddy currents":
        return laplacian + penalty + 300j * inner(u, v) * omega.dx + iso.nitsche(u, v, omega)
    potential = 3 * ufl.perp(ufl.SpatialCoordinate(omega.mesh))  # Hermitian, and not symmetric
    return inner(*(grad(w) - 1j * potential * w for w in (u, v))) * omega.dx + penalty


@complex_petsc
@pytest.mark.parametrize("name", ["waves", "eddy currents", "magnetic field"])
@pytest.mark.parametrize("wide_band", [False, True])
def test_the_preconditioner_does_not_mind_the_mesh_size(name, wide_band):
    for n in (16, 48):
        omega = iso.LevelSetGeometry(box(n), ball(0.7), 2).inside
        V = fem.functionspace(omega.mesh, ("P", 2))
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        a = operator(name, u, v, omega)
        L = inner(1j + ufl.SpatialCoordinate(omega.mesh)[0], v) * omega.dx
        problem = LinearProblem(*iso.form([a, L]), petsc_options_prefix="complex_")
        iso.set_preconditioner(problem.solver, V, wide_band=wide_band)
        problem.solver.setTolerances(max_it=999)  # rules out the direct solver
        uh, expected = problem.solve(), solve(a - L)
        assert problem.solver.getIterationNumber() <= 15
        assert norm(uh - expected, omega.dx) < 1e-8 * norm(expected, omega.dx)


@pytest.mark.long
@pytest.mark.serial
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        pytest.param("helmholtz", ["--levels", 2], marks=complex_petsc),
        pytest.param("scattering", ["--levels", 2], marks=complex_petsc),
        ("maxwell_cavity", ["--dim", 2]),
    ],
)
def test_the_scripts_run_under_mpi(name, arguments, tmp_path):
    run_python(ROOT / "demos" / f"{name}.py", *arguments, "--output", tmp_path, ranks=2)
    assert all((tmp_path / name).with_suffix(s).stat().st_size for s in (".png", ".vtu"))
