"""The preconditioner on several materials, and on Stokes flow."""

import numpy as np
import pytest
import ufl
from common import DIRECT
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from helpers import COMM, IS_COMPLEX, assemble, ball, box, long, norm
from ufl import conj, div, grad, inner

import dolfinx_iso as iso
from dolfinx_iso import shapes


def materials(n, dim, contrast, shift=0.0, elastic=False, **options):
    centre = np.array([0.013 + shift, 0.007, 0])[:dim]
    parts = {"core": shapes.ball(centre, 0.4), "shell": shapes.ball(centre, 0.85)}
    geometry = iso.LevelSetGeometry(box(n, dim), parts, 2)
    domains, kappa = [geometry[name] for name in geometry], (contrast, 1.0)
    element = ("P", 2, (dim,) if elastic else None)
    W = ufl.MixedFunctionSpace(*(fem.functionspace(omega.mesh, element) for omega in domains))
    u, v = ufl.TrialFunctions(W), ufl.TestFunctions(W)

    def flux(w):
        return ufl.sym(grad(w)) if elastic else grad(w)

    F, mean = (
        iso.nitsche(u[1], v[1], domains[1], flux=flux, measure=domains[1].dGamma("outside")),
        contrast / (1 + contrast),
    )
    for omega, k, trial, test in zip(domains, kappa, u, v, strict=True):
        F += (k * inner(flux(trial), grad(test)) - conj(test[0] if elastic else test)) * omega.dx
        F += iso.ghost_penalty(trial, test, omega, weight=k)
    fluxes = tuple(mean * flux(w[0] + w[1]) for w in (u, v))
    F += iso.nitsche(u[0] - u[1], v[0] - v[1], domains[0], flux=fluxes, weight=2 * mean)
    forms = iso.form([ufl.extract_blocks(part) for part in ufl.system(F)])
    return LinearProblem(*forms, petsc_options_prefix="materials_", **options), W, domains


def stokes(n, dim, shift=0.0, **options):
    omega = iso.LevelSetGeometry(box(n, dim), ball(0.7, (0.013 + shift, 0.007, 0)), 2).inside
    return stokes_in(omega, **options)


def stokes_in(omega, **options):
    dim = omega.mesh.topology.dim
    V, Q = (fem.functionspace(omega.mesh, element) for element in [("P", 2, (dim,)), ("P", 1)])
    W = ufl.MixedFunctionSpace(V, Q)
    (u, p), (v, q), x = (
        ufl.TrialFunctions(W),
        ufl.TestFunctions(W),
        ufl.SpatialCoordinate(omega.mesh),
    )
    viscous = inner(grad(u), grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega)
    viscous += iso.nitsche(u, v, omega)
    penalty, n = iso.ghost_penalty(p, q, omega, weight=omega.h**2), omega.normal
    a = viscous - penalty - (p * conj(div(v)) + conj(q) * div(u)) * omega.dx
    a += (inner(p * n, v) + inner(u, q * n)) * omega.dGamma - 1e-8 * p * conj(q) * omega.dx
    L = x[1] * conj(v[0]) * omega.dx
    P = viscous + p * conj(q) * omega.dx + penalty
    a, L, P = iso.form([ufl.extract_blocks(part) for part in (a, L, P)])
    return LinearProblem(a, L, P=P, petsc_options_prefix="saddle_", **options), W, [omega]


def iterations(problem, W, domains):
    iso.set_preconditioner(problem.solver, W)
    problem.solver.setTolerances(max_it=999)  # rules out the direct solver
    problem.solve()
    return problem.solver.getIterationNumber()


def assert_like_a_direct_solve(problem, domains, tolerance=1e-6):
    direct = LinearProblem(problem.a, problem.L, petsc_options_prefix="lu_", petsc_options=DIRECT)
    for found, expected, omega in zip(problem.u, direct.solve(), domains, strict=False):
        assert norm(found - expected, omega.dx) < tolerance * norm(expected, omega.dx)


@pytest.mark.parametrize("contrast", [1e-6, 1, 1e6])
@pytest.mark.parametrize(("dim", "sizes"), [(2, (24, 48, 96)), *long((3, (12, 16, 24)))])
def test_materials_of_any_contrast(dim, sizes, contrast):
    counts = [iterations(*materials(n, dim, contrast)) for n in sizes]
    counts += [iterations(*materials(sizes[0], dim, contrast, shift)) for shift in (0.01, 0.03)]
    assert max(counts) <= min(30, 1.5 * min(counts)), counts


@pytest.mark.parametrize(("kind", "elastic"), [(None, False), ("nest", False), (None, True)])
def test_materials_have_the_direct_solution(kind, elastic):
    problem, W, domains = materials(24, 2, 1e3, elastic=elastic, kind=kind)
    assert iterations(problem, W, domains) <= 40
    assert_like_a_direct_solve(problem, domains)


@pytest.mark.parametrize(("dim", "sizes"), [(2, (16, 32, 64)), *long((3, (10, 14, 20)))])
def test_stokes(dim, sizes):
    counts = [iterations(*stokes(n, dim)) for n in sizes]
    counts += [iterations(*stokes(sizes[1], dim, shift)) for shift in (0.01, 0.03)]
    assert max(counts) <= min(160, 1.5 * min(counts)), counts


@pytest.mark.parametrize("count", [2, 6, *long(16)])
def test_stokes_between_any_number_of_discs(count):
    places = np.indices((24 * count,) * 2)
    shifts = np.random.default_rng(0).uniform(-1, 1, (2, count, count))[:, *places // 24]
    fluid = iso.shapes.image(np.hypot(*(places % 24 - 11.5 - shifts)) > 9, origin=0.5)
    background = mesh.create_rectangle(COMM, [(0, 0), (24 * count,) * 2], [10 * count] * 2)
    flow = stokes_in(iso.LevelSetGeometry(background, fluid, 2, periodic=True).inside)
    assert iterations(*flow) <= 100
    assert_like_a_direct_solve(flow[0], flow[2], 1e-5)


@pytest.mark.parametrize("kind", [None, "nest"])
def test_stokes_has_the_direct_solution(kind):
    problem, W, domains = stokes(16, 2, kind=kind)
    iterations(problem, W, domains)
    assert problem.solver.getType() == ("gmres" if IS_COMPLEX else "minres")
    assert_like_a_direct_solve(problem, domains)


def test_the_spaces_must_be_those_of_the_matrix():
    problem, W, _ = materials(16, 2, 1)
    core, shell = W.ufl_sub_spaces()
    with pytest.raises(ValueError, match="size of the spaces"):
        iso.set_preconditioner(problem.solver, core)
    with pytest.raises(ValueError, match="in their order"):
        iso.set_preconditioner(problem.solver, [shell, shell])
    with pytest.raises(ValueError, match="one geometry"):
        iso.set_preconditioner(problem.solver, [core, materials(16, 2, 1)[1].ufl_sub_space(1)])


def test_a_missing_load_becomes_zero_also_beside_a_second_matrix():
    problem, _, _ = stokes(8, 2)
    assert len(problem.L) == 2 and not assemble(problem.L[1]).any()
