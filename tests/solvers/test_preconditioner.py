import numpy as np
import pytest
import ufl
from common import DIRECT
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from helpers import COMM, ROOT, ball, box, constant, long, norm, run_python
from petsc4py import PETSc
from problems import iterations, poisson
from ufl import conj, div, grad, inner

import dolfinx_iso as iso
from dolfinx_iso import shapes
from dolfinx_iso._solvers import band, coarse


def assert_steady(counts):
    assert max(counts) <= 30 and max(counts) <= 1.3 * min(counts), counts


@pytest.mark.serial
@pytest.mark.parametrize(
    ("dim", "k"), [(2, 1), (2, 2), (2, 3), (2, 4), *long((3, 1), (3, 2), (3, 3))]
)
def test_iterations_depend_on_neither_mesh_size_nor_cut(dim, k, monkeypatch):
    monkeypatch.setattr(coarse, "_suits_factor", lambda *_: False)  # as on the largest meshes
    sizes = (
        [n * 4 // max(k, 2) for n in (24, 48, 96, 192)]
        if dim == 2
        else [[24, 32, 44, 60], [8, 12, 20, 32], [8, 12, 16, 20]][k - 1]
    )
    assert_steady([iterations(*poisson(n, dim, k)) for n in sizes])
    n = 32 if dim == 2 else 12
    radii = [0.5 + 2 / n * overlap for overlap in (1e-13, 1e-4, 0.1, 0.5, 0.9)]
    assert_steady([iterations(*poisson(n, dim, k, ball(radius))) for radius in radii])


@pytest.mark.parametrize(("n", "dim", "k"), [(48, 2, 2), (32, 2, 4), (8, 3, 3)])
def test_a_factorised_coarse_space_saves_iterations(n, dim, k, monkeypatch):
    counts = []
    for is_factorised in (False, True):
        monkeypatch.setattr(coarse, "_suits_factor", lambda *_, choice=is_factorised: choice)
        counts.append(iterations(*poisson(n, dim, k)))
    assert counts[1] <= counts[0]


@pytest.mark.parametrize(("dim", "k"), [(2, 4), (3, 3)])
def test_the_papers_penalty(dim, k):
    assert (
        iterations(*poisson(32 if dim == 2 else 8, dim, k, kind="derivative"), wide_band=True) <= 50
    )


@pytest.mark.parametrize("dim", [2, 3])
def test_a_clamped_elastic_beam(dim):
    counts = []
    for n in [32, 64] if dim == 2 else [10, 16]:
        omega = iso.LevelSetGeometry(box(n, dim), lambda x: x[1] ** 2 + x[2] ** 2 - 0.1, 2).inside
        V = fem.functionspace(omega.mesh, ("P", 2, (dim,)))
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        a = (2 * inner(ufl.sym(grad(u)), grad(v)) + inner(div(u), div(v))) * omega.dx
        a += iso.ghost_penalty(u, v, omega)
        facets = mesh.locate_entities_boundary(omega.mesh, dim - 1, lambda x: np.isclose(x[0], -1))
        dofs = fem.locate_dofs_topological(V, dim - 1, facets)
        bcs = [fem.dirichletbc(constant(omega.mesh, np.zeros(dim)), dofs, V)]
        problem = LinearProblem(
            *iso.form([a, conj(v[1]) * omega.dx]), bcs=bcs, petsc_options_prefix="beam_"
        )
        counts.append(iterations(problem, V, bcs=bcs))
        direct = LinearProblem(
            problem.a, problem.L, bcs=bcs, petsc_options_prefix="lu_", petsc_options=DIRECT
        ).solve()
        assert norm(problem.u - direct, omega.dx) < 1e-7 * norm(direct, omega.dx)
    assert max(counts) <= 50, counts


def test_a_solver_can_be_used_again_and_set_up_again():
    problem, V = poisson(16, 2, 2)
    first = iterations(problem, V)
    expected = problem.u.copy()
    problem.solve()
    assert problem.solver.getIterationNumber() == first == iterations(problem, V)
    assert norm(problem.u - expected, ufl.dx) < 1e-9


def test_options_override_it():
    options, chosen = (
        PETSc.Options(),
        {
            "test_ksp_type": "gmres",
            "test_ksp_rtol": 1e-3,
            "test_sub_1_fieldsplit_interior_pc_type": "sor",
        },
    )
    problem, V = poisson(16, 2, 2)
    try:
        for key, value in chosen.items():
            options[key] = value
        assert iterations(problem, V) < 10 and problem.solver.getType() == "gmres"
        assert (
            problem.solver.getPC().getCompositePC(1).getFieldSplitSubKSP()[0].getPC().getType()
            == "sor"
        )
    finally:
        for key in chosen:
            del options[key]


def test_other_spaces_are_refused():
    problem, V = poisson(8, 2, 1)
    with pytest.raises(NotImplementedError, match="continuous Lagrange"):
        iso.set_preconditioner(problem.solver, fem.functionspace(V.mesh, ("DG", 1)))
    with pytest.raises(TypeError, match=r"problem\.solver"):
        iso.set_preconditioner(problem, V)
    with pytest.raises(ValueError, match="wrong mesh"):
        iso.set_preconditioner(problem.solver, fem.functionspace(box(2), ("P", 1)))


def assert_like_a_direct_solve(problem, omega):
    direct = LinearProblem(problem.a, problem.L, petsc_options_prefix="lu_", petsc_options=DIRECT)
    expected = direct.solve()
    assert norm(problem.u - expected, omega.dx) < 1e-7 * norm(expected, omega.dx)


def elasticity(omega, k, weight=3.5, face=None):
    dim = omega.mesh.topology.dim
    V = fem.functionspace(omega.mesh, ("P", k, (dim,)))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)

    def stress(w):
        return 2 * ufl.sym(grad(w)) + 1.5 * div(w) * ufl.Identity(dim)

    a = inner(stress(u), grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega, weight=weight)
    measure = omega.dGamma(face) if face else omega.dGamma
    a += iso.nitsche(u, v, omega, flux=stress, weight=weight, measure=measure)
    return LinearProblem(*iso.form([a, conj(v[1]) * omega.dx]), petsc_options_prefix="solid_"), V


@pytest.mark.parametrize(("dim", "k"), [(2, 3), (3, 2)])
def test_it_is_symmetric_and_definite_and_factorises_nothing(dim, k, monkeypatch):
    monkeypatch.setattr(band, "use_factorisation", None)
    problem, V = poisson(16 if dim == 2 else 8, dim, k)
    assert iterations(problem, V) <= 30
    x, y, applied_x, applied_y = (problem.b.duplicate() for _ in range(4))
    random = np.random.default_rng(COMM.rank)
    for vector, result in [(x, applied_x), (y, applied_y)]:
        vector.array[:] = random.uniform(-1, 1, len(vector.array))
        problem.solver.getPC().apply(vector, result)
    size = np.sqrt(x.dot(applied_x) * y.dot(applied_y))
    assert abs(x.dot(applied_y) - y.dot(applied_x)) < 1e-8 * size


@pytest.mark.serial
@pytest.mark.parametrize("ranks", [4, *long(16)])
def test_iterations_do_not_depend_on_the_ranks(ranks):
    code = f"""
import sys, mpi4py.MPI
sys.path.append({str(ROOT / "tests")!r})
from problems import iterations, poisson
from petsc4py import PETSc
PETSc.Sys.Print(*(iterations(*poisson(*case)) for case in [(32, 2, 4), (12, 3, 2), (2, 2, 1)]))
"""
    one, many = (list(map(int, run_python("-c", code, ranks=n).split())) for n in (1, ranks))
    assert many == pytest.approx(one, abs=3)


@pytest.mark.parametrize(("thickness", "most"), [(0.1, 60), (0.004, 3)])
def test_a_thin_wall(thickness, most):
    arch = shapes.ball((0, 0), 0.8) - shapes.ball((0, 0), 0.8 - thickness)
    arch &= shapes.half_space((0, 0.01), (0, -1), name="feet")
    omega = iso.LevelSetGeometry(box(32), arch, 2).inside
    problem, V = elasticity(omega, 2, face="feet")
    assert iterations(problem, V) <= most


def test_elasticity_without_weights_is_solved_with_a_warning():
    omega = iso.LevelSetGeometry(box(16), ball(0.6, (0.013, 0.01, 0)), 2).inside
    problem, V = elasticity(omega, 2, weight=0.5)
    with pytest.warns(UserWarning, match="not positive definite"):
        iterations(problem, V)
    assert_like_a_direct_solve(problem, omega)


@pytest.mark.parametrize("k", [1, 3])
def test_neumann_conditions_alone(k):
    omega = iso.LevelSetGeometry(box(24), ball(0.6, (0.013, 0.01, 0)), k).inside
    V = fem.functionspace(omega.mesh, ("P", k))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = inner(grad(u), grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega)
    L = omega.normal[0] * conj(v) * omega.dGamma
    problem = LinearProblem(*iso.form([a, L]), petsc_options_prefix="free_")
    assert iterations(problem, V) <= 30
    assert norm(grad(problem.u) - ufl.unit_vector(0, 2), omega.dx) < 1e-4


def test_a_strip():
    omega = iso.LevelSetGeometry(box(24), ball(0.5), 2).inside.extended(0.2)
    problem, V = elasticity(omega, 2)
    assert iterations(problem, V) <= 30
    assert_like_a_direct_solve(problem, omega)


def test_every_solve_that_runs_out_of_iterations_raises():
    for _ in range(3):
        problem, V = poisson(16, 2, 2)
        iso.set_preconditioner(problem.solver, V)
        problem.solver.setTolerances(max_it=2)
        with pytest.raises(PETSc.Error) as caught:
            problem.solve()
        assert "not converged in 2 iterations" in str(caught.value.__cause__)
        del caught
    problem.solver.setErrorIfNotConverged(False)
    problem.solve()
    assert problem.solver.getConvergedReason() < 0


def test_gmres_takes_advection():
    omega = iso.LevelSetGeometry(box(24), ball(0.7), 2).inside
    V = fem.functionspace(omega.mesh, ("P", 2))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = (inner(grad(u), grad(v)) + 10 * u.dx(0) * conj(v)) * omega.dx
    a += iso.nitsche(u, v, omega) + iso.ghost_penalty(u, v, omega)
    problem = LinearProblem(*iso.form([a, conj(v) * omega.dx]), petsc_options_prefix="wind_")
    iso.set_preconditioner(problem.solver, V)
    problem.solver.setType("gmres")
    problem.solve()
    assert problem.solver.getIterationNumber() <= 30
    assert_like_a_direct_solve(problem, omega)


@pytest.mark.parametrize("kind", ["patch", "derivative"])
def test_other_forms_on_the_domain_do_not_change_the_preconditioner(kind):
    def run(with_others):
        at_the_wall = ball(0.7, (0.5, 0, 0))
        problem, V = poisson(24, 2, 3, at_the_wall, kind)
        omega = iso.Domain(V.mesh)
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        if with_others:
            iso.integrate(1 * omega.dGhost + 1 * omega.ds)
            for facets in ("cut", "band", "tree"):
                iso.form(iso.ghost_penalty(u, v, omega, "derivative", facets=facets))
        iso.set_preconditioner(problem.solver, V)
        problem.solver.setConvergenceHistory()
        problem.solve()
        return problem.solver.getConvergenceHistory()

    assert run(True) == pytest.approx(run(False), rel=1e-3)


def test_the_papers_penalty_is_seen_in_the_matrix():
    """In 2D it gets the factorised band unasked, as clusters do poorly with it."""
    counts = {
        wide_band: iterations(*poisson(32, 2, 4, kind="derivative"), wide_band=wide_band)
        for wide_band in (None, True, False)
    }
    assert counts[None] == counts[True] < counts[False] / 2


@pytest.mark.parametrize("part", ["coarse_", "sub_0_mg_coarse_"])
def test_options_reach_the_parts_of_the_one_preconditioner(part, shared_path):
    options, key = PETSc.Options(), f"test_{part}ksp_view"
    problem, V = poisson(16, 2, 2)
    options[key] = f"ascii:{shared_path / 'view'}"
    try:
        assert iterations(problem, V) <= 15 and problem.solver.getPC().getType() == "python"
    finally:
        del options[key]
    problem.solver.reset()  # closes the file
    COMM.barrier()
    assert f"KSP Object: (test_{part})" in (shared_path / "view").read_text()


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("option", "value"),
    [("interior_ksp_max_it", 2), ("band_ksp_type", "preonly"), ("band_pc_type", "jacobi")],
)
def test_options_for_the_field_split_give_the_same_solution(dim, option, value):
    omega = iso.LevelSetGeometry(
        box(16 if dim == 2 else 7, dim), ball(0.55, (0.1, 0.1, 0)), 2
    ).inside
    problem, V = elasticity(omega, 2)
    options, key = PETSc.Options(), f"solid_sub_1_fieldsplit_{option}"
    options[key] = value
    try:
        assert iterations(problem, V) <= 40
    finally:
        del options[key]
    assert_like_a_direct_solve(problem, omega)
