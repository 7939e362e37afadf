"""Penalties whose weight is a field."""

import numpy as np
import pytest
import ufl
from common import DIRECT
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem, assemble_matrix
from helpers import COMM, ball, box, constant, long, norm
from scipy import sparse
from ufl import grad, inner

import dolfinx_iso as iso


def operator(omega, kappa, k, u_D=0, **options):
    V = fem.functionspace(omega.mesh, ("P", k))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    F = kappa * inner(grad(u), grad(v)) * omega.dx(degree=2 * k + 2)
    F += iso.ghost_penalty(u, v, omega, weight=kappa, **options)
    measure = omega.dGamma + omega.ds
    flux = {"flux": lambda w: kappa * grad(w), "weight": kappa}
    return V, F + iso.nitsche(u, v, omega, u_D, measure=measure, **flux)


def whole_matrix(compiled):
    matrix = assemble_matrix(compiled)
    matrix.assemble()
    shape = matrix.getLocalSize()[0], matrix.getSize()[1]
    rows = sparse.csr_array(matrix.getValuesCSR()[::-1], shape=shape)
    matrix.destroy()
    return sparse.vstack(COMM.allgather(rows)).toarray()


def is_definite(compiled):
    matrix = whole_matrix(compiled)
    scale = np.abs(matrix.diagonal()) ** -0.5
    return np.linalg.eigvalsh(scale[:, None] * matrix * scale)[0] > -1e-13


def scattered(x, seed):
    """Numbers in [0, 1) that seem random, but follow from the position alone."""
    return 1e3 * np.sin(np.array([37.1, 91.7, 53.3]) @ np.round(x, 6) + seed) % 1


def field(kind, omega, seed):
    x, dim = ufl.SpatialCoordinate(omega.mesh), omega.mesh.topology.dim
    if kind == "jump within cells":
        return ufl.conditional(ufl.real(ufl.sin(9 * x[0] + 4 * x[1] + seed)) > 0.3, 1e5, 1)
    if kind == "steep":
        return ufl.exp(7 * ufl.sin(5 * x[0] + seed) * ufl.cos(4 * x[dim - 1]))
    element = {"cellwise": ("DG", 0), "root of P1": ("P", 1), "P2": ("P", 2)}[kind]
    f = fem.Function(fem.functionspace(omega.mesh, element))
    if kind == "cellwise":
        f.interpolate(lambda x: 10 ** (6 * scattered(x, seed)))
    else:
        f.interpolate(lambda x: 1 + (30 if kind == "root of P1" else 1) * scattered(x, seed) ** 3)
    return f**1.5 if kind == "root of P1" else f**3 if kind == "P2" else f


@pytest.mark.filterwarnings("ignore::dolfinx_iso.UnresolvedGeometryWarning")
@pytest.mark.parametrize("kind", ["cellwise", "jump within cells", "steep", "root of P1", "P2"])
@pytest.mark.parametrize(("dim", "k"), [(2, 2), *long((2, 1), (2, 4), (3, 1), (3, 2))])
def test_any_positive_field_gives_a_definite_matrix(kind, dim, k):
    for seed in range(4):
        centre = np.random.default_rng(seed).uniform(-0.4, 0.4, 3) * (np.arange(3) < dim)
        omega = iso.LevelSetGeometry(box(11 if dim == 2 else 6, dim), ball(0.72, centre), 2).inside
        assert is_definite(iso.form(operator(omega, field(kind, omega, seed), k)[1])), seed


@pytest.mark.long
@pytest.mark.parametrize("options", [{"facets": "cut"}, {"kind": "derivative", "facets": "band"}])
def test_so_do_the_other_penalties(options):
    omega = iso.LevelSetGeometry(box(11), ball(0.72, (0.02, 0.05, 0)), 2).inside
    assert is_definite(iso.form(operator(omega, field("cellwise", omega, 0), 2, **options)[1]))


@pytest.mark.parametrize("kind", ["cellwise", "jump within cells"])
def test_a_jump_leaves_an_exact_solution_exact(kind):
    """Layers along x do not disturb u = x."""
    omega = iso.LevelSetGeometry(box(12), ball(0.72, (0.02, 0.05, 0)), 1).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    kappa, exact = fem.Function(fem.functionspace(omega.mesh, ("DG", 0))), x[0]
    kappa.interpolate(lambda x: np.where(x[1] > 0, 1e4, 1))
    if kind != "cellwise":  # no quadrature is exact then, but a constant needs none
        kappa, exact = field(kind, omega, 0), 1 + x[0] ** 4 - x[0] ** 4
    V, F = operator(omega, kappa, 2, exact)
    problem = LinearProblem(*iso.form(ufl.system(F)), petsc_options_prefix="layers_")
    iso.set_preconditioner(problem.solver, V)
    assert norm(problem.solve() - exact, omega.dx) < 1e-6


@pytest.mark.parametrize(("k", "degree"), [(2, 2), *long((1, 2), (2, 3), (3, 3))])
def test_a_constant_on_a_curved_boundary_gives_no_flux(k, degree):
    omega = iso.LevelSetGeometry(box(12), ball(0.72, (0.02, 0.05, 0)), degree).inside
    forms = iso.form(ufl.system(operator(omega, 1, k, 300.0)[1]))
    uh = LinearProblem(*forms, petsc_options_prefix="kelvin_", petsc_options=DIRECT).solve()
    assert norm(grad(uh), omega.dx) < 1e-7


def test_a_steep_coefficient_keeps_the_order():
    errors = []
    for n in (16, 32, 64):
        omega = iso.LevelSetGeometry(box(n), ball(0.72, (0.02, 0.05, 0)), 2).inside
        x = ufl.SpatialCoordinate(omega.mesh)
        kappa, exact = ufl.exp(6 * x[0]), ufl.sin(2 * x[0] + x[1])
        V, F = operator(omega, kappa, 2, exact)
        F += inner(ufl.div(kappa * grad(exact)), ufl.TestFunction(V)) * omega.dx
        forms = iso.form(ufl.system(F))
        uh = LinearProblem(*forms, petsc_options_prefix="steep_", petsc_options=DIRECT).solve()
        errors.append(norm(grad(uh - exact), omega.dx))
    assert np.log2(errors[0] / errors[2]) / 2 > 1.9, errors


def test_a_form_follows_later_changes_of_its_weight():
    omega = iso.LevelSetGeometry(box(8), ball(0.72, (0.02, 0.05, 0)), 1).inside
    later, unit = field("cellwise", omega, 0), constant(omega.mesh, 1.0)
    kappa = fem.Function(later.function_space)
    compiled = iso.form(operator(omega, unit * kappa, 2)[1])
    expected = whole_matrix(iso.form(operator(omega, later, 2)[1]))
    kappa.x.array[:] = later.x.array
    if COMM.rank == 0:  # asking about a form is not collective
        assert compiled.rank == 2 and compiled.mesh and compiled.dtype and compiled.function_spaces
    for unit.value in (1, 1e-9):
        assert np.allclose(whole_matrix(compiled) / unit.value, expected, rtol=1e-9, atol=1e-2)


def test_a_weight_that_is_replaced_leaves_no_bounds_behind():
    omega = iso.LevelSetGeometry(box(8), ball(0.72, (0.02, 0.05, 0)), 1).inside
    kappa = field("cellwise", omega, 0)
    replaced = ufl.replace(operator(omega, kappa, 2)[1], {kappa: constant(omega.mesh, 1e-3)})
    assert np.allclose(
        *(whole_matrix(iso.form(a)) for a in (replaced, operator(omega, 1e-3, 2)[1]))
    )


def test_fields_on_both_sides_of_an_interface():
    geometry = iso.LevelSetGeometry(box(9), ball(0.6, (0.02, 0.05, 0)), 2)
    sides = geometry.inside, geometry.outside
    W = ufl.MixedFunctionSpace(*(fem.functionspace(side.mesh, ("P", 2)) for side in sides))
    u, v = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    kappa = [field("cellwise", side, seed) for seed, side in enumerate(sides)]
    a = sum(
        k * inner(grad(w), grad(z)) * side.dx + iso.ghost_penalty(w, z, side, weight=k)
        for k, w, z, side in zip(kappa, u, v, sides, strict=True)
    )
    mean = kappa[0] * kappa[1] / (kappa[0] + kappa[1])
    fluxes = tuple(mean * grad(w[0] + w[1]) for w in (u, v))
    a += iso.nitsche(u[0] - u[1], v[0] - v[1], sides[0], flux=fluxes, weight=2 * mean)
    assert is_definite(iso.form(ufl.extract_blocks(a)))
