"""Boundaries that touch the mesh, extreme scales, unresolved geometry, and meshes of all sorts."""

import numpy as np
import pytest
import ufl
from dolfinx import io, mesh
from helpers import (
    COMM,
    ball,
    ball_volume,
    box,
    norm,
    order,
    poisson_error,
    rounding_floor,
    unresolved,
    unstructured,
)

import dolfinx_iso as iso

DIMS = pytest.mark.parametrize("dim", [2, 3])


def measures(geometry):
    inside, outside = geometry.inside, geometry.outside
    return [iso.integrate(1 * m) for m in (inside.dx, outside.dx, inside.dGamma, inside.ds)]


def assert_solves_quadratics(omega, tolerance=1e-10):
    x = ufl.SpatialCoordinate(omega.mesh)
    u = x[0] ** 2 + x[0] * x[1] + 1
    assert norm(iso.solve_poisson(omega, -2, u) - u, omega.dx) < tolerance


def noise(size):
    return lambda x: size * np.sign(np.sin(1e4 * x[1] + 777 * x[2] + 333 * x[0]))


@DIMS
@pytest.mark.parametrize("offset", [lambda x: 0, lambda x: 1e-16, lambda x: -1e-16, noise(1e-16)])
def test_a_boundary_along_facets_counts_once(dim, offset):
    geometry = iso.LevelSetGeometry(
        box(10 if dim == 2 else 4, dim, 0.0), lambda x: x[0] - 0.5 + offset(x), 2
    )
    assert measures(geometry) == pytest.approx([0.5, 0.5, 1, dim], abs=1e-13)
    for omega in (geometry.inside, geometry.outside):
        assert iso.integrate(1 * omega.dGamma) == pytest.approx(1)
        assert_solves_quadratics(omega)


@DIMS
@pytest.mark.parametrize("sign", [1, -1])
def test_a_boundary_through_vertices_and_edges(dim, sign):
    geometry = iso.LevelSetGeometry(box(4, dim, 0.0), lambda x: x[0] + sign * x[1] - (sign > 0), 2)
    assert measures(geometry)[:3] == pytest.approx([0.5, 0.5, np.sqrt(2)], abs=1e-13)
    assert_solves_quadratics(geometry.inside)


@DIMS
@pytest.mark.parametrize("offset", [0, 1e-16, -1e-16])
def test_a_zero_set_that_touches_a_vertex(dim, offset):
    background = box(4, dim)
    geometry = iso.LevelSetGeometry(background, lambda x: offset - (x**2).sum(axis=0), 2)
    floor = rounding_floor(background, 2**dim)
    assert measures(geometry)[:3] == pytest.approx([2**dim, 0, 0], abs=floor)
    assert_solves_quadratics(geometry.inside)
    empty = iso.LevelSetGeometry(background, lambda x: offset + (x**2).sum(axis=0), 2)
    assert measures(empty) == pytest.approx([0, 2**dim, 0, 0], abs=floor)


@DIMS
@pytest.mark.parametrize("offset", [0, 1e-16, -1e-16])
def test_a_zero_set_on_the_box(dim, offset):
    geometry = iso.LevelSetGeometry(box(4, dim, 0.0), lambda x: offset - x[0], 2)
    floor = rounding_floor(geometry.background, 2 * dim - 1)
    assert measures(geometry) == pytest.approx([1, 0, 1, 2 * dim - 1], abs=floor)
    assert_solves_quadratics(geometry.inside)
    flipped = iso.LevelSetGeometry(box(4, dim, 0.0), lambda x: offset + x[0], 2)
    assert measures(flipped) == pytest.approx([0, 1, 0, 0], abs=floor)
    assert_solves_quadratics(flipped.outside)


@DIMS
@pytest.mark.parametrize("sign", [1, -1])
def test_a_square_whose_corner_cells_have_all_vertices_on_it(dim, sign):
    with unresolved():
        geometry = iso.LevelSetGeometry(
            box(8, dim), lambda x: sign * (np.abs(x).max(axis=0) - 0.5), 1
        )
    square = geometry.inside if sign > 0 else geometry.outside
    floor = rounding_floor(geometry.background)
    assert iso.integrate(1 * square.dx) == pytest.approx(1, abs=floor)
    assert iso.integrate(1 * square.dGamma) == pytest.approx(2 * dim, abs=floor)
    x = ufl.SpatialCoordinate(square.mesh)
    assert norm(iso.solve_poisson(square, -2, x[0] ** 2, degree=2) - x[0] ** 2, square.dx) < 1e-10


@DIMS
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_scale_changes_nothing(dim, solver):
    def relative(factor=1.0, size=1.0, shift=0.0):
        background = box(12 if dim == 2 else 8, dim, shift - size, shift + size)
        phi = ball(0.53, (0.02, 0.01, 0))
        origin = shift * (np.arange(3) < dim)[:, None]
        omega = iso.LevelSetGeometry(
            background, lambda x: factor * phi((x - origin) / size), 3
        ).inside
        x = (ufl.SpatialCoordinate(omega.mesh) - ufl.as_vector([shift] * dim)) / size
        uh = iso.solve_poisson(omega, 1 / size**2, ufl.sin(x[0]), solver=solver)
        return np.array([iso.integrate(w * omega.dx) for w in (1, uh**2)]) / size**dim

    expected = relative()
    for options in (
        {"factor": 1e-12},
        {"factor": 1e12},
        {"factor": 1e-200},
        {"size": 1e-6},
        {"size": 1e6},
    ):
        assert relative(**options) == pytest.approx(expected, rel=1e-10)
    assert relative(shift=1e5) == pytest.approx(expected, rel=1e-8)


UNRESOLVED = {
    "high curvature": lambda x: np.hypot(x[0], 9 * np.hypot(x[1] - 0.02, x[2])) - 0.62,
    "kinks": lambda x: np.minimum(ball(0.4, (0.33, 0.1, 0))(x), ball(0.4, (-0.36, 0, 0))(x)),
    "no gradient": lambda x: ((x[0] - 0.11) ** 2 - (x[1] - 0.13) ** 2) + 0.001,
    "near touching": lambda x: ball(0.3, (0.41, 0.1, 0))(x) * ball(0.3, (-0.2, 0.1, 0))(x),
}


@DIMS
@pytest.mark.parametrize("name", UNRESOLVED)
def test_unresolved_geometry_warns_once_and_stays_valid(dim, name):
    with pytest.warns(
        iso.UnresolvedGeometryWarning, match=r"in(side)? \d+ cells.*Refine"
    ) as caught:
        geometry = iso.LevelSetGeometry(box(8, dim), UNRESOLVED[name], 4 if dim == 2 else 3)
        assert geometry.summary().smallest_jacobian >= 0.1
        assert sum(measures(geometry)[:2]) == pytest.approx(2**dim, rel=1e-12)
        omega = geometry.inside
        u = ufl.SpatialCoordinate(omega.mesh)[0]
        assert norm(iso.solve_poisson(omega, 0, u) - u, omega.dx) < 0.02
    assert len(caught) == 1


def test_limiting_is_local():
    def phi(x):
        return np.minimum(ball(0.3, (-0.5, 0, 0))(x), np.hypot(x[0] - 0.5, 40 * x[1]) - 0.3)

    with pytest.warns(iso.UnresolvedGeometryWarning, match="limited"):
        omega = iso.LevelSetGeometry(box(32), phi, 4).inside
    left = ufl.conditional(ufl.SpatialCoordinate(omega.mesh)[0] < 0, 1, 0)
    assert iso.integrate(left * omega.dx(degree=8)) == pytest.approx(ball_volume(2, 0.3), rel=1e-6)


@DIMS
def test_a_bubble_inside_a_cell_is_reported_and_refinement_finds_it(dim):
    phi = ball(0.05, (0.33, 0.16, 0.09 * (dim - 2)))
    with pytest.warns(iso.UnresolvedGeometryWarning, match="changes sign inside"):
        assert (
            iso.LevelSetGeometry(box(4, dim), lambda x: (phi(x) + 0.05) ** 2 - 0.05**2, 2)
            .summary()
            .missed_cells
        )
    refined = iso.refine_near_boundary(box(4, dim), lambda x: (phi(x) + 0.05) ** 2 - 0.05**2, 5)
    assert iso.integrate(1 * iso.LevelSetGeometry(refined, phi, 3).inside.dx) == pytest.approx(
        ball_volume(dim, 0.05), rel=1e-3
    )
    assert (
        refined.topology.index_map(dim).size_global
        < 0.2 * box(4, dim).topology.index_map(dim).size_global * 32**dim
    )


@DIMS
@pytest.mark.parametrize("singular", [np.nan, np.inf])
def test_a_singularity_away_from_the_boundary_does_no_harm(dim, singular):
    def phi(x):
        r = np.linalg.norm(x, axis=0)
        return np.where(r == 0, -singular, np.where(r > 0.99 * np.sqrt(dim), singular, r - 0.6))

    background = box(10, dim)
    expected = measures(iso.LevelSetGeometry(background, ball(), 2))
    assert measures(iso.LevelSetGeometry(background, phi, 2)) == pytest.approx(expected, rel=1e-13)


def read_back(background, folder):
    with io.XDMFFile(COMM, folder / "mesh.xdmf", "w") as file:
        file.write_mesh(background)
    with io.XDMFFile(COMM, folder / "mesh.xdmf", "r") as file:
        return file.read_mesh(ghost_mode=mesh.GhostMode.none)


@DIMS
@pytest.mark.parametrize("kind", ["unstructured", "graded", "refined"])
def test_orders_on_meshes_as_people_have_them(dim, kind, shared_path):
    create = {
        "unstructured": lambda n: read_back(unstructured(n, dim), shared_path),
        "graded": lambda n: unstructured(n, dim, grading=1.4),
        "refined": lambda n: iso.refine_near_boundary(box(n * 2 // 3, dim), ball(0.55)),
    }[kind]
    k, sizes = (3, [12, 24, 48]) if dim == 2 else (2, [9, 15])
    if (dim, kind) == (2, "refined"):  # at first, the falling share of fine cells hides the order
        sizes = [24, 48, 96]
    errors = [
        poisson_error(
            iso.LevelSetGeometry(create(n), ball(0.55), k), lambda x: ufl.dot(x, x) - 0.55**2
        )
        for n in sizes
    ]
    assert (order(sizes, errors) > [k + 0.65, k - 0.35]).all()


@DIMS
def test_ghost_cells_of_the_background_make_no_difference(dim):
    errors = [
        poisson_error(iso.LevelSetGeometry(box(8, dim, ghost_mode=mode), ball(), 2), lambda x: 0)
        for mode in (mesh.GhostMode.none, mesh.GhostMode.shared_facet)
    ]
    assert errors[0] == pytest.approx(errors[1], rel=1e-9)


@DIMS
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_no_cut_several_components_and_ranks_with_nothing(dim, solver):
    def pair(x):
        return np.minimum(ball(0.3, (-0.5, -0.5, 0))(x), ball(0.3, (0.5, 0.5, 0))(x))

    corner = ball(0.45, (-1, -1, 2 - dim))
    for n, phi, volume in [
        (12, lambda x: -1 + 0 * x[0], 2**dim),
        (12, pair, 2 * ball_volume(dim, 0.3)),
        (12, corner, ball_volume(dim, 0.45) / 2**dim),
        (1, lambda x: x[0] - 0.3, 1.3 * 2 ** (dim - 1)),  # fewer cells than ranks
    ]:
        omega = iso.LevelSetGeometry(box(n, dim), phi, 2).inside
        assert iso.integrate(1 * omega.dx) == pytest.approx(volume, rel=5e-3)
        u = ufl.SpatialCoordinate(omega.mesh)[0] + 1
        assert norm(iso.solve_poisson(omega, 0, u, solver=solver) - u, omega.dx) < 1e-8


@DIMS
def test_the_outside_ignores_a_wall_on_which_the_level_set_vanishes(dim):
    geometry = iso.LevelSetGeometry(box(6, dim), lambda x: x[0] * (x[0] - 1), 2)
    side = 2 ** (dim - 1)
    assert iso.integrate(1 * geometry.inside.dGamma) == pytest.approx(2 * side)
    for omega in (geometry.outside, geometry.outside.extended(0.9)):
        assert iso.integrate(1 * omega.dGamma) == pytest.approx(side)
        assert iso.integrate(1 * omega.ds) == pytest.approx(dim * side)
        assert_solves_quadratics(omega, 1e-8)


@pytest.mark.parametrize("bulge", [1e-5, 0.1])
def test_the_order_holds_where_the_boundary_crosses_a_wall_that_is_not_flat(bulge):
    sizes, distances = [4, 8, 16], []
    for n in sizes:
        background = box(n, 3)
        x = background.geometry.x
        x[:, 0] *= 1 + bulge * np.cos(x[:, 1] + 0.7 * x[:, 2]) * np.cos(x[:, 2])
        x = ufl.SpatialCoordinate(background)
        phi = x[2] - 0.13 - 0.2 * x[0] ** 2 - 0.1 * x[1] ** 2
        distances.append(
            norm(phi, iso.LevelSetGeometry(background, phi, 3).inside.dGamma(degree=10))
        )
    assert order(sizes, distances) > 3.6


def test_a_submesh_as_background():
    whole = box(12)
    cells = mesh.locate_entities(whole, 2, lambda x: np.minimum(x[0], x[1]) < 1e-9)
    omega = iso.LevelSetGeometry(mesh.create_submesh(whole, 2, cells)[0], ball(), 3).inside
    assert iso.integrate(1 * omega.dx) == pytest.approx(0.75 * ball_volume(2), rel=1e-4)


@DIMS
def test_a_square_along_mesh_lines_is_not_deformed(dim):
    with unresolved():
        geometry = iso.LevelSetGeometry(box(8, dim), lambda x: np.abs(x).max(axis=0) - 0.5, 3)
    assert geometry.summary().curved_cells == 0
    assert_solves_quadratics(geometry.outside, 1e-9)


@pytest.mark.parametrize(
    ("n", "k", "phi"),
    [
        (8, 1, lambda x: np.abs(np.abs(x).max(axis=0) - 0.375) - 0.125),  # one cell wide
        (32, 2, lambda x: np.abs(x[0] - 0.06) - 0.01),  # thinner than a cell
    ],
)
def test_thin_features_are_reported(n, k, phi):
    with pytest.warns(iso.UnresolvedGeometryWarning):
        iso.LevelSetGeometry(box(n), phi, k)
