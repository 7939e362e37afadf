"""Bodies that their supports leave free to move."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem, NonlinearProblem
from helpers import COMM, long, norm
from petsc4py import PETSc
from ufl import conj, div, dot, grad, inner

import dolfinx_iso as iso
from dolfinx_iso.shapes import ball, box, polyhedron

pytestmark = pytest.mark.filterwarnings("error:The load is not in balance")

STIFFNESS = 3.5  # 2μ + λ, with μ = 1 and λ = 1.5


def stress(w):
    return 2 * ufl.sym(grad(w)) + 1.5 * div(w) * ufl.Identity(len(w))


def inside(shape, h, degree=1):
    return iso.LevelSetGeometry(iso.create_background(COMM, shape, h), shape, degree).inside


def elastic(omega, rollers=(), k=2):
    V = fem.functionspace(omega.mesh, ("P", k, (omega.mesh.topology.dim,)))
    u, v, n = ufl.TrialFunction(V), ufl.TestFunction(V), omega.normal
    a = inner(stress(u), grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega, weight=STIFFNESS)
    if rollers:
        options = {"weight": STIFFNESS, "measure": omega.dGamma(rollers)}
        a += iso.nitsche(
            dot(u, n), dot(v, n), omega, flux=(stress(u) * n, stress(v) * n), **options
        )
    return V, v, a


def diffusion(omega, k=2):
    V = fem.functionspace(omega.mesh, ("P", k))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    return V, u, v, inner(grad(u), grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega)


def prepare(a, L, V, most=60, **options):
    problem = LinearProblem(*iso.form([a, L]), petsc_options_prefix="free_", **options)
    iso.set_preconditioner(problem.solver, V, options.get("bcs", ()))
    if most:
        problem.solver.setTolerances(max_it=most)
    return problem


def pressure(v, omega, faces=None):
    return -inner(omega.normal, v) * (omega.dGamma(faces) if faces else omega.dGamma)


def shrunk(omega, centre):
    """The displacement under a unit pressure from all sides."""
    x = ufl.SpatialCoordinate(omega.mesh)
    return -(x - ufl.as_vector(centre)) / (2 + 1.5 * len(centre))


def assert_equal(uh, exact, omega, tolerance=1e-7):
    assert norm(uh - exact, omega.dx) < tolerance * norm(exact, omega.dx)


@pytest.mark.parametrize("rollers", [(), ("z-",), ("z-", "x-"), ("x-", "y-", "z-")])
def test_a_block_under_pressure_moves_about_its_centre_where_it_is_free(rollers):
    omega = inside(box((0, 0, 0), (1, 1, 2)), 0.4)
    V, v, a = elastic(omega, rollers)
    loaded = tuple(face for face in omega.faces if face not in rollers)
    centre = [
        0 if f"{axis}-" in rollers else c for axis, c in zip("xyz", (0.5, 0.5, 1), strict=True)
    ]
    assert_equal(prepare(a, pressure(v, omega, loaded), V).solve(), shrunk(omega, centre), omega)


@pytest.mark.parametrize("seed", [0, 1, *long(2, 3, 4, 5, 6, 7)])
def test_a_roller_at_any_angle_place_and_size(seed):
    random = np.random.default_rng(seed)
    angle, size = random.uniform(0, 6), 10 ** random.uniform(-4, 3)
    corner = size * random.uniform(-100, 100, 2)
    plate = box((0, 0), (2 * size, size)).rotated(angle).translated(corner)
    omega = inside(plate, size * random.uniform(0.1, 0.3))
    V, v, a = elastic(omega, "y-")
    middle = corner + size * np.array([np.cos(angle), np.sin(angle)])
    uh = prepare(a, pressure(v, omega, ("x-", "x+", "y+")), V).solve()
    assert_equal(uh, shrunk(omega, middle), omega)


def test_a_roller_on_triangles_in_single_precision():
    corners = np.array([[0, 0, 0], [3, 0, 0], [0, 3, 0], [0, 0, 3], [1, 1, 0]], dtype=float)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    triangles = [[0, 4, 1], [1, 4, 2], [2, 4, 0], [0, 1, 3], [1, 2, 3], [2, 0, 3]]
    shape = polyhedron((corners @ turn + 5).astype(np.float32), triangles)
    omega = inside(shape, 0.6)
    normals = {
        f: iso.integrate(dot(omega.normal, ufl.as_vector(turn[2])) * omega.dGamma(f))
        for f in omega.faces
    }
    base = min(normals, key=normals.get)
    V, v, a = elastic(omega, base)
    uh = prepare(a, pressure(v, omega, tuple(set(omega.faces) - {base})), V).solve()
    assert_equal(uh, shrunk(omega, np.array([0.75, 0.75, 0]) @ turn + 5), omega, 1e-5)


def test_each_body_has_its_own_motions():
    """One is on a roller, one is free, and one is much smaller than a cell."""
    centres = [(0.5, 0), (2, 0.5), (3.005, 0.505)]
    shape = (
        box((0, 0), (1, 1), name="a") | box((1.6, 0.1), (2.4, 0.9)) | box((3, 0.5), (3.01, 0.51))
    )
    omega = inside(shape, 0.13)
    V, v, a = elastic(omega, "a.y-")
    uh = prepare(a, pressure(v, omega) - pressure(v, omega, "a.y-"), V).solve()
    for number, centre in enumerate(centres):
        on_body = ufl.conditional(ufl.eq(ufl.real(omega.component), number), 1, 0)
        assert_equal(on_body * uh, on_body * shrunk(omega, centre), omega, 1e-5)


def test_a_curved_body_at_degree_3():
    omega = inside(ball((1, 2), 1) - ball((1, 2), 0.4), 0.1, 3)
    V, v, a = elastic(omega, k=3)
    assert_equal(prepare(a, pressure(v, omega), V).solve(), shrunk(omega, (1, 2)), omega, 1e-5)


def test_a_thin_free_wall():
    omega = inside(box((0, 0), (1, 0.004)).rotated(0.3), 0.1)
    V, v, a = elastic(omega)
    centre = np.array([[np.cos(0.3), -np.sin(0.3)], [np.sin(0.3), np.cos(0.3)]]) @ (0.5, 0.002)
    uh = prepare(a, pressure(v, omega), V, most=None).solve()
    assert_equal(uh, shrunk(omega, centre), omega, 1e-5)


def test_a_strong_condition_on_one_component():
    omega = iso.LevelSetGeometry(
        mesh.create_rectangle(COMM, [(-1, -1), (1, 1)], (16, 16)), box((-0.4, -2), (0.6, 0.5)), 1
    ).inside
    V, v, a = elastic(omega)
    facets = mesh.locate_entities_boundary(omega.mesh, 1, lambda x: np.isclose(x[1], -1))
    dofs = fem.locate_dofs_topological(V.sub(1), 1, facets)
    bcs = [fem.dirichletbc(PETSc.ScalarType(0), dofs, V.sub(1))]
    uh = prepare(a, pressure(v, omega), V, bcs=bcs).solve()
    assert_equal(uh, shrunk(omega, (0.1, -1)), omega)


@pytest.mark.parametrize("count", [1, 8])
def test_bonded_materials_move_as_one(count):
    """With 64 inclusions, the bodies are too many to try one by one."""
    centres = (np.array(list(np.ndindex(count, count))) + 0.5) / count
    grains = ball(centres[0], 0.27 / count)
    for centre in centres[1:]:
        grains |= ball(centre, 0.27 / count)
    square = box((0, 0), (1, 1))
    materials = {"grains": grains, "matrix": square - grains}
    geometry = iso.LevelSetGeometry(iso.create_background(COMM, square, 0.12 / count), materials, 1)
    sides = [geometry[name] for name in materials]
    W = ufl.MixedFunctionSpace(*(fem.functionspace(side.mesh, ("P", 1, (2,))) for side in sides))
    u, v = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    a = sum(
        inner(stress(w), grad(z)) * side.dx + iso.ghost_penalty(w, z, side, weight=STIFFNESS)
        for w, z, side in zip(u, v, sides, strict=True)
    )
    fluxes = stress(u[0]), stress(v[0])
    a += iso.nitsche(u[0] - u[1], v[0] - v[1], sides[0], flux=fluxes, weight=STIFFNESS)
    L = pressure(v[1], sides[1], ("x-", "x+", "y-", "y+"))
    solutions = prepare(ufl.extract_blocks(a), ufl.extract_blocks(L), W, most=100).solve()
    for uh, side in zip(solutions, sides, strict=True):
        assert_equal(uh, shrunk(side, (0.5, 0.5)), side, 1e-6)


@pytest.mark.parametrize(
    ("load", "words"),
    [
        (lambda x: (1, 0, -5), r"the body is free to move along \(1, 0, 0\)"),
        (lambda x: (0, -0.005, -5), r"move along \(0, -1, 0\)"),
        (
            lambda x: (0.5 - x[1], x[0] - 0.5, -5),
            r"rotate about the axis \(0, 0, 1\) through \(0.5, 0.5, ",
        ),
    ],
)
def test_a_load_out_of_balance_is_refused_by_the_name_of_the_motion(load, words):
    omega = inside(box((0, 0, 0), (1, 1, 2)), 0.4)
    V, v, a = elastic(omega, "z-")
    L = inner(ufl.as_vector(load(ufl.SpatialCoordinate(omega.mesh))), v) * omega.dGamma("z+")
    problem = prepare(a, L, V, most=None)
    for _ in range(2):
        with pytest.raises(PETSc.Error, match=f"not in balance.*{words}"):
            problem.solve()
    problem.solver.setErrorIfNotConverged(False)
    with pytest.warns(UserWarning, match=words):
        problem.solve()
    assert problem.solver.getConvergedReason() < 0


def test_a_body_that_nothing_holds_is_named():
    omega = inside(ball((0, 0), 1, name="held") | box((2, 0), (3, 1)), 0.2, 2)
    V, u, v, a = diffusion(omega)
    a += iso.nitsche(u, v, omega, measure=omega.dGamma("held"))
    with pytest.raises(PETSc.Error, match=r"any constant can be added .* body around \(2\.[45]"):
        prepare(a, conj(v) * omega.dx, V).solve()
    on_disc = 1 - omega.component
    uh = prepare(a, 4 * on_disc * conj(v) * omega.dx, V).solve()
    x = ufl.SpatialCoordinate(omega.mesh)
    assert_equal(uh, on_disc * (1 - dot(x, x)), omega, 1e-3)


def test_a_slight_imbalance_is_taken_out_with_a_warning():
    omega = inside(box((0, 0), (1, 1)), 0.2)
    V, _, v, a = diffusion(omega)
    L = (omega.normal[0] * conj(v)) * omega.dGamma + 0.01 * conj(v) * omega.dx
    with pytest.warns(UserWarning, match=r"not in balance.* 0\.\d\d% of the load"):
        uh = prepare(a, L, V).solve()
    assert_equal(uh, ufl.SpatialCoordinate(omega.mesh)[0] - 0.5, omega)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_load_that_is_only_rounding_is_no_imbalance(degree):
    """In a periodic cell with a straight channel, the corrector along the channel is zero."""
    cell = mesh.create_unit_cube(COMM, 5, 5, 5)
    slot = box((0.27, 0.31, -1), (0.63, 0.74, 2))
    omega = iso.LevelSetGeometry(cell, slot, 1, periodic=True).outside
    V, _, v, a = diffusion(omega, degree)
    assert norm(prepare(a, conj(v.dx(2)) * omega.dx, V).solve(), omega.dx) < 1e-12


def test_a_weak_spring_holds():
    omega = inside(box((0, 0), (1, 1)), 0.2)
    V, u, v, a = diffusion(omega)
    uh = prepare(a + 1e-7 * inner(u, v) * omega.dx, 1e-7 * conj(v) * omega.dx, V, most=None).solve()
    assert norm(uh - 1, omega.dx) < 1e-4


@pytest.mark.parametrize("spring", [1, 1e-4, 1e-8, *long(30, 5, 0.1, 0.01)])
def test_a_weak_spring_holds_beside_a_roller(spring):
    omega = inside(box((0, 0), (1, 1)).rotated(0.4), 0.2)
    V, v, a = elastic(omega, "y-")
    along = ufl.as_vector([np.cos(0.4), np.sin(0.4)])
    a += spring * inner(ufl.TrialFunction(V), v) * omega.dx
    uh = prepare(a, spring * inner(along, v) * omega.dx, V, most=None).solve()
    assert_equal(uh, along, omega, 1e-4)


def test_a_torque_in_a_round_sleeve_gets_a_warning():
    omega = inside(ball((1, 2), 1, name="sleeve") - ball((1, 2), 0.5, name="bore"), 0.15, 2)
    V, v, a = elastic(omega, "sleeve")
    arm = ufl.SpatialCoordinate(omega.mesh) - ufl.as_vector((1, 2))
    with pytest.warns(UserWarning, match=r"free to rotate about the point \(1, 2\)"):
        prepare(a, inner(ufl.perp(arm), v) * omega.dx, V, most=None).solve()
    uh = prepare(a, pressure(v, omega, "bore"), V, most=None).solve()
    # Lamé's tube: u = c (1/r − r), with the radial stress −c (2/r² + 5) = −1 at r = 1/2.
    assert iso.evaluate(uh, (1.75, 2))[0] == pytest.approx((1 / 0.75 - 0.75) / 13, rel=5e-3)


def test_advection_balances_other_loads():
    """For −u'' + 2u' = f on the unit interval, f must be orthogonal to exp(−2x), not to 1."""
    omega = inside(box((0, 0), (1, 1)), 0.2)
    V, u, v, a = diffusion(omega, 3)
    x = ufl.SpatialCoordinate(omega.mesh)[0]
    exact = 3 * x**2 - 2 * x**3 - 0.5
    f = 2 * exact.dx(0) - exact.dx(0).dx(0)
    problem = prepare(a + 2 * inner(u.dx(0), v) * omega.dx, inner(f, v) * omega.dx, V)
    problem.solver.setType("gmres")
    assert_equal(problem.solve(), exact, omega)


def test_newtons_method_without_a_dirichlet_condition():
    omega = inside(box((0, 0), (1, 1)), 0.2)
    V = fem.functionspace(omega.mesh, ("P", 2))
    uh, v = fem.Function(V), ufl.TestFunction(V)
    F = inner((1 + dot(grad(uh), grad(uh))) * grad(uh), grad(v)) * omega.dx
    F += iso.ghost_penalty(uh, v, omega) - (2 * omega.normal[0] + 1e-12) * conj(v) * omega.dGamma
    F, J = iso.form([F, ufl.derivative(F, uh)])
    options = {"snes_rtol": 1e-10, "snes_error_if_not_converged": True}
    problem = NonlinearProblem(
        F, uh, J=J, petsc_options_prefix="free_newton_", petsc_options=options
    )
    iso.set_preconditioner(problem.solver.ksp, V)
    problem.solve()
    assert_equal(uh, ufl.SpatialCoordinate(omega.mesh)[0] - 0.5, omega)


def test_newtons_method_where_a_constant_is_free_only_as_a_test_function():
    omega = inside(box((0, 0), (1, 1)), 0.1)
    V = fem.functionspace(omega.mesh, ("P", 2))
    uh, v = fem.Function(V), ufl.TestFunction(V)
    F = inner((1 + uh**2) * grad(uh), grad(v)) * omega.dx + iso.ghost_penalty(uh, v, omega)
    F -= omega.normal[0] * conj(v) * omega.dGamma
    F, J = iso.form([F, ufl.derivative(F, uh)])
    options = {"snes_rtol": 1e-9, "snes_error_if_not_converged": True}
    problem = NonlinearProblem(F, uh, J=J, petsc_options_prefix="free_heat_", petsc_options=options)
    iso.set_preconditioner(problem.solver.ksp, V)
    problem.solver.ksp.setType("gmres")
    problem.solve()
    assert_equal(uh + uh**3 / 3, ufl.SpatialCoordinate(omega.mesh)[0] - 0.5, omega, 1e-3)


def test_a_null_space_that_the_user_has_attached_is_left_to_petsc():
    omega = inside(box((0, 0), (1, 1)), 0.2)
    V, _, v, a = diffusion(omega)
    problem = prepare(a, omega.normal[0] * conj(v) * omega.dGamma, V)
    problem.A.setNullSpace(PETSc.NullSpace().create(constant=True, comm=COMM))
    assert_equal(grad(problem.solve()), ufl.unit_vector(0, 2), omega)
    assert abs(problem.x.sum()) < 1e-8
