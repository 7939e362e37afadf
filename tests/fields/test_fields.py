"""Point values, extended domains and transfer."""

import gc
import weakref

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from elements import element
from helpers import COMM, ball, box, maximum, norm, order, unstructured
from ufl import conj

import dolfinx_iso as iso


@pytest.mark.parametrize("dim", [2, 3])
def test_values_at_points_that_differ_from_rank_to_rank(dim):
    omega = iso.LevelSetGeometry(unstructured(10, dim), ball(), 3).inside
    u = fem.Function(fem.functionspace(omega.mesh, ("P", 3, (dim,))))
    u.interpolate(lambda x: 2 * x[:dim])
    rng = np.random.default_rng(COMM.rank)
    directions = rng.normal(size=(0 if COMM.rank == 1 else 200, dim))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    points = directions * np.minimum(rng.uniform(0, 0.8, (len(directions), 1)), 0.6)  # many on Γ
    assert np.allclose(iso.evaluate(u, points), 2 * points, atol=1e-12)
    assert iso.evaluate(ufl.div(u), np.zeros(3)) == pytest.approx(2 * dim)

    near, far = np.full(dim, 0.615 / np.sqrt(dim)), np.full(dim, 5.0)
    assert np.isnan(iso.evaluate(u, [near, far], outside="nan")).all()
    assert np.allclose(
        iso.evaluate(u, [near, far], outside="extend"), [2 * near, far * np.nan], equal_nan=True
    )
    with pytest.raises(ValueError, match="outside the domain"):
        iso.evaluate(u, [far] if COMM.rank == 0 else [])
    with pytest.raises(ValueError, match="coordinates each"):
        iso.evaluate(u, np.zeros((dim, 5)))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("distance", [0.01, 0.3])
def test_an_extended_mesh_covers_the_distance_whatever_the_level_set(dim, distance):
    n = 24 if dim == 2 else 10
    background = box(n, dim, ghost_mode=mesh.GhostMode.none)
    geometry = iso.LevelSetGeometry(background, lambda x: 1e-3 * np.exp(x[0]) * ball(0.55)(x), 2)
    directions = np.random.default_rng(0).normal(size=(500, dim))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    for side, sign in ((geometry.inside, 1), (geometry.outside, -1)):
        omega = side.extended(distance)
        x = ufl.SpatialCoordinate(omega.mesh)
        assert np.isfinite(
            iso.evaluate(x[0], (0.55 + sign * distance) * directions, outside="extend")
        ).all()
        r = np.linalg.norm(omega.mesh.geometry.x, axis=1)
        assert maximum(sign * (r - 0.55)) < distance + 3 * (2 / n) * np.sqrt(dim)
        for name in ("dx", "dGamma", "ds", "dS"):
            assert iso.integrate(1 * getattr(omega, name)) == pytest.approx(
                iso.integrate(1 * getattr(side, name))
            )
        # The penalty holds all of the strip.
        e = iso.solve_poisson(omega, 0, x[0]) - x[0]
        assert norm(e, ufl.dx(domain=omega.mesh)) < 1e-7


def pair(n, dim, k):
    background = box(n, dim)
    old = iso.LevelSetGeometry(background, ball(0.5), k).inside.extended(0.1)
    return old, iso.LevelSetGeometry(background, ball(0.52, (0.05, 0.03, 0)), k).inside.extended(
        0.1
    )


def smooth(m, x, size):
    return [m.sin((i + 1) / 2 * x[0] + x[1] + i) for i in range(size)]


@pytest.mark.parametrize(
    ("dim", "family", "rate"),
    [
        (2, "P3", 4),
        (2, "vector", 3),
        (2, "DG", 3),
        (2, "symmetric", 2),
        (2, "enriched", 2),
        (2, "N2curl", 3),
        (3, "vector", 3),
        (3, "BDM", 3),
    ],
)
def test_transfer_keeps_the_order(dim, family, rate):
    sizes, errors = [12, 24, 48] if dim == 2 else [8, 14], []
    for n in sizes:
        old, new = pair(n, dim, 3)
        u = fem.Function(fem.functionspace(old.mesh, element(family, dim)))

        def exact(domain, u=u):
            value = ufl.as_tensor(
                np.reshape(
                    smooth(ufl, ufl.SpatialCoordinate(domain.mesh), ufl.product(u.ufl_shape)),
                    u.ufl_shape,
                ).tolist()
            )
            return ufl.sym(value) if family == "symmetric" else value

        u.interpolate(fem.Expression(exact(old), u.function_space.element.interpolation_points))
        moved = iso.transfer(u, fem.functionspace(new.mesh, element(family, dim)))
        errors.append(norm(moved - exact(new), new.dx(degree=8)))
    assert order(sizes, errors) > rate - 0.3


@pytest.mark.parametrize("dim", [2, 3])
def test_transfer_of_a_mixed_function_is_exact_for_linear_fields_on_the_whole_new_mesh(dim):
    old, new = pair(16 if dim == 2 else 8, dim, 2)
    u = fem.Function(fem.functionspace(old.mesh, element("mixed", dim)), name="state")
    u.sub(0).interpolate(lambda x: x[:dim] + 1)
    u.sub(2).interpolate(lambda x: 3 + 0 * x[0])
    moved = iso.transfer(u, fem.functionspace(new.mesh, element("mixed", dim)))
    expected = ufl.as_vector([*(xi + 1 for xi in ufl.SpatialCoordinate(new.mesh)), *[0] * dim, 3])
    assert (
        moved.name == "state" and norm(moved - expected, ufl.dx(domain=new.mesh, degree=4)) < 1e-9
    )


def test_transfer_raises_if_the_domain_has_left_the_strip():
    old, _ = pair(24, 2, 2)
    u = fem.Function(fem.functionspace(old.mesh, ("P", 2)))
    for background, message in [
        (old._active.background.mesh, "Shorten the time step, or widen the strip"),
        (box(24), "same background"),
    ]:
        new = iso.LevelSetGeometry(background, ball(0.5, (0.33, 0, 0)), 2).inside
        with pytest.raises(ValueError, match=message):
            iso.transfer(u, fem.functionspace(new.mesh, ("P", 2)))


def free_communicators():
    taken = []
    try:
        while len(taken) < 3000:
            taken.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        pass
    for comm in taken:
        comm.Free()
    return len(taken)


def test_a_step_frees_its_meshes_without_the_garbage_collector():
    background = box(8)

    def step(uh, shift):
        omega = iso.LevelSetGeometry(background, ball(0.5, (shift, 0, 0)), 2).inside.extended(0.1)
        old = 1 if uh is None else iso.transfer(uh, fem.functionspace(omega.mesh, ("P", 2)))
        return iso.solve_poisson(omega, old, 0, solver="iterative")

    uh = step(step(step(None, 0), 0.1), 0)
    gc.collect()
    gc.disable()
    try:
        uh = step(uh, 0.1)
        before, record = (
            free_communicators(),
            weakref.ref(uh.function_space.mesh.ufl_domain().active.geometry),
        )
        for i in range(10):
            uh = step(uh, 0.1 * (i % 2))
        assert record() is None and free_communicators() >= before - 2
    finally:
        gc.enable()


def test_forms_that_went_through_ufl_algorithms_are_freed_too():
    background = box(8)
    before = free_communicators()
    for _ in range(80):
        omega = iso.LevelSetGeometry(background, ball(), 1).inside
        V = fem.functionspace(omega.mesh, ("P", 1))
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        iso.form(ufl.system(u * conj(v) * omega.dx + iso.nitsche(u, v, omega, 1.0)))
    assert free_communicators() > before - 400


@pytest.mark.serial
@pytest.mark.long
def test_keeping_every_domain_ends_in_an_error_not_a_crash():
    if free_communicators() == 3000:
        pytest.skip("This MPI has communicators to spare.")
    background, kept = box(2), []
    with pytest.raises(RuntimeError, match="run out of communicators"):
        for _ in range(3000):
            kept.append(iso.LevelSetGeometry(background, ball(), 1).inside)
    kept.clear()


def test_points_of_the_true_boundary_count_as_inside_at_degree_one():
    omega, angles = iso.LevelSetGeometry(box(16), ball(0.7), 1).inside, np.linspace(0, 6, 300)
    points = 0.7 * np.column_stack([np.cos(angles), np.sin(angles)])
    assert np.allclose(iso.evaluate(ufl.SpatialCoordinate(omega.mesh), points), points)
