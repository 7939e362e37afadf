"""Transport, against flows that are known in closed form."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import (
    COMM,
    ball,
    box,
    level_set_function,
    long,
    maximum,
    norm,
    order,
    random_function,
    unresolved,
    unstructured,
)
from scipy.spatial import KDTree

import dolfinx_iso as iso
from dolfinx_iso import shapes


def rotation(background):
    x = ufl.SpatialCoordinate(background)
    return ufl.as_vector([-x[1], x[0], 0][: len(x)])


def volume(phi, k):
    with unresolved():
        return iso.integrate(1 * iso.LevelSetGeometry(phi.function_space.mesh, phi, k).inside.dx)


def swirl_error(background, k, calls=1):
    """Each sphere about the origin turns at a rate of its own, which vanishes at the walls."""
    x = ufl.SpatialCoordinate(background)
    rate = ufl.max_value(1 - ufl.dot(x, x), 0) ** 6

    def exact(t):
        return ufl.sin(2 * (x[0] * ufl.cos(rate * t) + x[1] * ufl.sin(rate * t)) + 0.3)

    phi = iso.interpolate(exact(0), fem.functionspace(background, ("P", k)))
    for _ in range(calls):
        phi = iso.advect(phi, rate * rotation(background), 1 / calls)
    return norm(phi - exact(1), ufl.dx(background, degree=2 * k + 3))


@pytest.mark.parametrize("k", [1, 2, 3, *long(4, 5)])
def test_the_order_is_at_least_k_and_a_half(k):
    sizes = (16, 32) if k < 4 else (32, 64)  # a high degree nears its order later
    assert order(sizes, [swirl_error(unstructured(n), k) for n in sizes]) > k + 0.5


@pytest.mark.parametrize("k", [1, *long(2, 3)])
def test_the_order_in_3d(k):
    sizes = 8, 16
    assert order(sizes, [swirl_error(box(n, 3), k) for n in sizes]) > k + 0.5


def test_many_short_steps_do_what_a_long_one_does():
    background = box(16)
    assert swirl_error(background, 2, 20) == pytest.approx(swirl_error(background, 2), rel=0.05)


@pytest.mark.serial
@pytest.mark.parametrize(("dim", "k"), [(2, 1), (2, 2), (2, 3), (3, 2), *long((2, 6), (3, 4))])
def test_a_step_of_any_length_stays_bounded(dim, k):
    """With rough data, inflow, a sink, and a jump in the velocity."""
    background = unstructured(8 if dim == 2 else 3, dim)
    x = ufl.SpatialCoordinate(background)
    phi = random_function(fem.functionspace(background, ("P", k)))
    shear = ufl.sign(x[1] - 0.1) * ufl.unit_vector(0, dim)
    for velocity in (rotation(background), -x, x, np.ones(dim), shear):
        assert maximum(np.abs(iso.advect(phi, velocity, 20).x.array)) < 3


@pytest.mark.serial
@pytest.mark.parametrize("k", [1, 2, 3])
def test_no_boundary_comes_in_through_a_wall(k):
    phi = level_set_function(unstructured(16), k, ball(0.3, (-0.5, -0.2, 0)))
    moved = iso.advect(phi, (1, 0.4), 1)
    assert volume(moved, k) == pytest.approx(0.09 * np.pi, rel=0.2 if k == 1 else 0.01)
    assert -maximum(-iso.advect(phi, (1, 0.4), 10).x.array) > 0.1


def test_the_result_is_new_and_steps_can_be_undone():
    phi = level_set_function(box(16), 3, lambda x: np.exp(-12 * (x[0] - 0.1) ** 2 - 16 * x[1] ** 2))
    before, velocity = phi.x.array.copy(), rotation(phi.function_space.mesh)
    for scale in (1, 1e-200, 1e200):
        phi.x.array[:] = scale * before
        back = iso.advect(iso.advect(phi, velocity, 0.3), velocity, -0.3)
        assert back.name == "phi" and back.function_space is phi.function_space
        assert maximum(np.abs(back.x.array / scale - before)) < 5e-3
        assert (phi.x.array == scale * before).all()
    for still in iso.advect(phi, velocity, 0), iso.advect(phi, (0, 0), 1):
        assert still is not phi and (still.x.array == phi.x.array).all()


def vortex(n, k, period=2.0, steps=20):
    """The level set of a disc, before and after LeVeque's reversed single vortex."""
    background = box(n, low=0)
    x = np.pi * ufl.SpatialCoordinate(background)
    flow = ufl.as_vector(
        [-(ufl.sin(x[0]) ** 2) * ufl.sin(2 * x[1]), ufl.sin(x[1]) ** 2 * ufl.sin(2 * x[0])]
    )
    phi = start = iso.interpolate(
        shapes.ball((0.5, 0.75), 0.15), fem.functionspace(background, ("P", k))
    )
    # The factor cos(πt/T), integrated over each step.
    for dt in np.diff(period / np.pi * np.sin(np.linspace(0, np.pi, steps + 1))):
        phi = iso.advect(phi, flow, dt)
    return start, phi


@pytest.mark.serial
def test_the_reversed_vortex_keeps_the_area():
    assert volume(vortex(64, 2, steps=2)[1], 2) == pytest.approx(np.pi * 0.15**2, rel=1e-3)


def zalesak(n, k):
    background = box(n, low=-0.5, high=0.5)
    disc = shapes.ball((0, 0.25), 0.15) - shapes.box((-0.025, 0), (0.025, 0.35))
    start = iso.interpolate(disc, fem.functionspace(background, ("P", k)))
    return start, iso.advect(start, rotation(background), 2 * np.pi)


@pytest.mark.serial
@pytest.mark.parametrize("n", [40, *long(64)])
def test_zalesaks_disc_keeps_its_slot(n):
    start, phi = zalesak(n, 2)
    everywhere = iso.LevelSetGeometry(phi.function_space.mesh, lambda x: x[0] - 9, 1).inside
    on_mesh = iso.transfer(phi, fem.functionspace(everywhere.mesh, ("P", 2)))
    heights = np.linspace(0.13, 0.33, 21)
    for x, sign in [(0, 1), (0.015, 1), (-0.015, 1), (0.04, -1), (-0.04, -1)]:
        assert (sign * iso.evaluate(on_mesh, np.column_stack([0 * heights + x, heights])) > 0).all()
    assert volume(phi, 2) == pytest.approx(volume(start, 2), rel=0.01)


@pytest.mark.parametrize(("dim", "k"), [(2, 1), (2, 2), *long((2, 3), (3, 2))])
def test_a_velocity_on_a_domain_is_extended_along_the_normals(dim, k):
    """On Γ it is x/2r + (0.3, 0), so the ball grows and travels, further than its mesh reaches."""
    sizes, errors = (16, 32) if dim == 2 else (12, 16), []
    for n in sizes:
        background = box(n, dim)
        phi = level_set_function(background, k, ball(0.5))
        omega = iso.LevelSetGeometry(background, phi, k).inside
        V = fem.functionspace(omega.mesh, ("P", k, (dim,)))
        grown = iso.advect(phi, iso.interpolate(ufl.SpatialCoordinate(omega.mesh), V), 0.5)
        moved = iso.advect(phi, iso.interpolate(0.3 * np.eye(dim)[0], V), 1)
        same = iso.advect(phi, 0.3 * np.eye(dim)[0], 1)
        assert maximum(np.abs(moved.x.array - same.x.array)) < 1e-8
        new = iso.LevelSetGeometry(background, grown, k).inside
        x = ufl.SpatialCoordinate(new.mesh)
        errors.append(norm(ufl.sqrt(ufl.dot(x, x)) - 0.75, new.dGamma))
    assert order(sizes, errors) > k + 0.5


@pytest.mark.parametrize("side", ["inside", "outside", "surface"])
def test_a_speed_along_the_normal(side):
    background = box(24)
    phi = level_set_function(background, 2, ball(0.5))
    omega = getattr(iso.LevelSetGeometry(background, phi, 2), side)
    radius = 0.3 if side == "outside" else 0.7
    moved = iso.advect(phi, 2 * omega.normal, 0.1)
    assert volume(moved, 2) == pytest.approx(np.pi * radius**2, rel=2e-3)


def test_only_the_faces_of_functions_give_the_velocity():
    background = box(24)
    phi = level_set_function(background, 2, lambda x: x[1] - 0.03)
    omega = iso.LevelSetGeometry(background, iso.Shape(phi) - shapes.ball((0, -0.3), 0.2), 2).inside
    moved = iso.advect(phi, omega.normal, -0.3)
    assert volume(moved, 2) == pytest.approx(2 * 0.73, rel=1e-4)


@pytest.mark.skipif(COMM.size == 1, reason="compares ranks")
def test_ranks_agree_also_where_symmetry_makes_ties():
    results = []
    for comm in (COMM, MPI.COMM_SELF):
        background = box(16, comm=comm)
        phi = level_set_function(background, 2, lambda x: (x[0] / 0.7) ** 2 + (x[1] / 0.4) ** 2 - 1)
        phi = iso.reinitialize(phi)
        omega = iso.LevelSetGeometry(background, phi, 2).inside
        phi = iso.advect(phi, omega.normal + rotation(omega.mesh), 0.1)
        x = ufl.SpatialCoordinate(background)
        results.append([iso.integrate(phi**2 * w * ufl.dx) for w in (1, ufl.exp(x[0] + 2 * x[1]))])
    assert results[0] == pytest.approx(results[1], rel=1e-8)


def test_bad_input():
    background = box(8)
    phi = level_set_function(background, 2, ball())
    omega = iso.LevelSetGeometry(background, phi, 2).inside
    inner = iso.interpolate(omega.normal, fem.functionspace(omega.mesh, ("P", 1, (2,))))
    partial = iso.transfer(inner, fem.functionspace(background, ("P", 1, (2,))))
    whole = iso.LevelSetGeometry(background, lambda x: x[0] - 9, 1).inside
    for arguments, error, cause in [
        ((shapes.ball((0, 0), 1), (1, 0), 1), TypeError, "iso.interpolate"),
        ((inner, (1, 0), 1), ValueError, "on the background"),
        ((partial, (1, 0), 1), ValueError, "scalar"),
        ((fem.Function(fem.functionspace(background, ("DG", 1))), (1, 0), 1), ValueError, "contin"),
        ((phi, 1.0, 1), ValueError, "omega.normal"),
        ((phi, (1, 0, 0), 1), ValueError, "2 components"),
        ((phi, partial, 1), ValueError, "NaN"),
        ((phi, rotation(box(4)), 1), ValueError, "another background"),
        ((phi, rotation(whole.mesh), 1), ValueError, "no boundary"),
        ((phi, (1, 0), np.nan if COMM.rank == 0 else 1), ValueError, "finite"),
        ((phi, (1, 0), 1e9), ValueError, "too long"),
    ]:
        with pytest.raises(error, match=cause):
            iso.advect(*arguments)


@pytest.mark.serial
@pytest.mark.parametrize("k", [1, 2, 3])
def test_many_steps_along_the_normal_raise_no_ripples(k):
    background = unstructured(24)
    phi = level_set_function(background, k, ball(0.35))
    for _ in range(20):
        phi = iso.advect(phi, iso.LevelSetGeometry(background, phi, k).inside.normal, 0.02)
    omega = iso.LevelSetGeometry(background, phi, k).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    assert norm(omega.normal - x / 0.75, omega.dGamma) < (0.2, 0.02, 0.005)[k - 1]


@pytest.mark.parametrize(("k", "calls"), [(1, 1), (2, 8), *long((3, 8))])
def test_a_front_can_start_at_an_inflow_wall(k, calls):
    """The layer is a tenth of a cell thick, and the front is right to that."""
    background = unstructured(16)
    phi = level_set_function(background, k, lambda x: x[0] + 1 - 0.0125)
    for _ in range(calls):
        phi = iso.advect(phi, (1, 0), 0.5 / calls)
    assert volume(phi, k) / 2 == pytest.approx(0.5125, abs=0.0125)


@pytest.mark.serial
@pytest.mark.parametrize("k", [1, 2, 3])
def test_many_calls_stay_bounded_with_a_boundary_all_along_the_inflow(k):
    background = unstructured(8)
    phi = random_function(fem.functionspace(background, ("P", k)))
    for _ in range(40):
        phi = iso.advect(phi, -ufl.SpatialCoordinate(background), 0.3)
    assert maximum(np.abs(phi.x.array)) < 3


@pytest.mark.parametrize("k", [2, 3])
def test_a_step_of_a_cell_and_a_half_is_as_accurate_as_shorter_ones(k):
    """The whole flow is as fast as it is at Γ, so such a step must be divided."""
    n, errors = 24, []
    for calls in (4, 8):
        phi = level_set_function(box(n), k, ball(0.4, (-0.25, -0.25, 0)))
        for _ in range(calls):
            phi = iso.advect(phi, (0.5, 0.5), 1 / calls)
        x = phi.function_space.tabulate_dof_coordinates().T
        exact = ball(0.4, (0.25, 0.25, 0))(x)
        errors.append(maximum(np.abs(phi.x.array - exact)[np.abs(exact) < 1 / n]))
    assert errors[0] < 1.1 * errors[1]


def test_values_far_from_the_boundary_move_too():
    """Γ is a small circle in the slow middle. The flow is fastest far from it."""
    background = box(32)
    x = ufl.SpatialCoordinate(background)
    square = ufl.dot(x, x)
    rate = 10 * square * ufl.max_value(1 - square, 0) ** 3

    def exact(t):
        return (square - 0.01) * (2 + x[0] * ufl.cos(rate * t) + x[1] * ufl.sin(rate * t))

    phi = iso.interpolate(exact(0), fem.functionspace(background, ("P", 3)))
    for _ in range(5):
        phi = iso.advect(phi, rate * rotation(background), 0.1)
    dx = ufl.dx(background, degree=8)
    assert norm(phi - exact(0.5), dx) < 1e-3 * norm(exact(0) - exact(0.5), dx)


@pytest.mark.parametrize("k", long(6))
def test_a_velocity_with_a_kink_stays_tame_at_a_high_degree(k):
    background = unstructured(12)
    x = ufl.SpatialCoordinate(background)
    velocity = 4 * ufl.max_value(0.9 - ufl.sqrt(ufl.dot(x, x)), 0) * rotation(background)
    phi = iso.interpolate(x[0], fem.functionspace(background, ("P", k)))
    for _ in range(60):
        phi = iso.advect(phi, velocity, 0.15)
    assert maximum(np.abs(phi.x.array)) < 1.5


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_the_unit_of_length_does_not_matter(size):
    results = []
    for unit in (1, size):
        background = box(8, low=-unit, high=unit)
        phi = level_set_function(background, 2, ball(0.55 * unit, (0.1 * unit, 0, 0)))
        moved = iso.reinitialize(iso.advect(phi, rotation(background), 0.3))
        results.append(iso.integrate((moved / unit) ** 2 * ufl.dx) / unit**2)
    assert results[1] == pytest.approx(results[0], rel=1e-6)


@pytest.mark.skipif(COMM.size == 1, reason="compares ranks")
@pytest.mark.parametrize(("dim", "n"), [(2, 1), (3, 4)])
def test_ranks_agree_at_each_node_also_if_some_have_no_cell(dim, n):
    """The ball is symmetric like the mesh, so nodes are equally far from facets that meet."""

    def distance(x):
        return np.linalg.norm(x[:dim] - 0.9, axis=0) - 0.75

    results = []
    for comm in (COMM, MPI.COMM_SELF):
        background = box(n, dim, comm=comm)
        phi = level_set_function(background, 2, distance)
        with unresolved():
            omega = iso.LevelSetGeometry(background, phi, 2).inside
        phi = iso.advect(iso.advect(phi, omega.normal, 0.05), rotation(background), 0.1)
        x = phi.function_space.tabulate_dof_coordinates()
        results.append((x, np.column_stack([phi.x.array, iso.reinitialize(phi).x.array])))
    (x, found), (everywhere, expected) = results
    assert maximum(np.abs(found - expected[KDTree(everywhere).query(x)[1]])) < 1e-11
