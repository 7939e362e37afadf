import numpy as np
import pytest
import ufl
from dolfinx import fem, la
from helpers import (
    ball,
    ball_volume,
    box,
    maximum,
    norm,
    order,
    poisson_error,
    rounding_floor,
    unresolved,
    unstructured,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import dolfinx_iso as iso
from dolfinx_iso._deformation.basis import hierarchical_basis

DEGREES = [(2, k) for k in range(1, 7)] + [(3, k) for k in range(1, 5)]


def egg(x):
    return np.sqrt(x[0] ** 2 + 1.4 * x[1] ** 2 + 1.2 * x[2] ** 2) - 0.6 + 0.05 * np.sin(2 * x[0])


@pytest.mark.parametrize(("dim", "k"), DEGREES)
def test_lemma_1_orders(dim, k):
    sizes = [16, 24, 32, 48] if dim == 2 else [10, 14, 20]
    shifts, distances = [], []
    for n in sizes:
        geometry = iso.LevelSetGeometry(box(n, dim), egg, k)
        shifts.append(maximum(np.abs(geometry.deformation.x.array)))
        x = ufl.SpatialCoordinate(geometry.surface.mesh)
        z = x[2] if dim == 3 else 0
        phi = ufl.sqrt(x[0] ** 2 + 1.4 * x[1] ** 2 + 1.2 * z**2) - 0.6 + 0.05 * ufl.sin(2 * x[0])
        distances.append(
            iso.integrate(phi**8 * geometry.surface.dGamma(degree=2 * k + 6)) ** (1 / 8)
        )
    assert order(sizes, distances) > k + 0.6
    assert max(shifts) == 0 if k == 1 else 1.7 < order(sizes, shifts) < 2.5


@pytest.mark.parametrize(("dim", "k"), [(2, 4), (3, 3)])
def test_only_the_band_moves_and_no_vertex(dim, k):
    background = box(10, dim)
    before = background.geometry.x.copy()
    geometry = iso.LevelSetGeometry(background, egg, k)
    assert np.array_equal(background.geometry.x, before)

    space = geometry.deformation.function_space
    by_cell = geometry.deformation.x.array.reshape(-1, dim)[space.dofmap.list]
    assert not by_cell[:, : dim + 1].any()

    signs = egg(before.T)[background.geometry.dofmaps[0]] < 0
    on_cut_cell = fem.Function(fem.functionspace(background, ("Lagrange", 2)))
    edge_dofs = on_cut_cell.function_space.dofmap.list[:, dim + 1 :]
    on_cut_cell.x.array[edge_dofs[signs.any(axis=1) & ~signs.all(axis=1)]] = 1
    on_cut_cell.x.scatter_reverse(la.InsertMode.add)
    on_cut_cell.x.scatter_forward()
    assert np.array_equal(by_cell.any(axis=(1, 2)), on_cut_cell.x.array[edge_dofs].any(axis=1))


@pytest.mark.parametrize(("dim", "k"), [(2, 3), (3, 4)])
def test_the_meshes_carry_the_deformation(dim, k):
    background = unstructured(10, dim)
    geometry = iso.LevelSetGeometry(background, egg, k)
    X = ufl.SpatialCoordinate(background)
    moved = X + geometry.deformation
    pulled_back = ufl.exp(moved[0] + 2 * moved[1]) * ufl.det(ufl.grad(moved)) * ufl.dx(degree=14)
    total = sum(
        iso.integrate(ufl.exp(X[0] + 2 * X[1]) * side.dx(degree=14))
        for side in (geometry.inside, geometry.outside)
    )
    exact = 2 * np.sinh(1) * np.sinh(2) * 2 ** (dim - 2)
    assert total == pytest.approx(exact, rel=1e-11)
    assert iso.integrate(pulled_back) == pytest.approx(exact, rel=1e-11)


@pytest.mark.serial
@pytest.mark.parametrize(("dim", "k"), [(2, 6), (3, 4)])
def test_the_extension_preserves_the_degree(dim, k):
    reference, rng = hierarchical_basis(dim, k), np.random.default_rng(0)
    points = reference.lattice(k + 2)
    for degree in range(2, k + 1):
        # A polynomial that vanishes at the vertices, known on facet 0 alone.
        power = rng.uniform(-1, 1, dim + 1)
        values = (reference.nodes @ power) ** degree - reference.nodes @ power**degree
        coefficients = (reference.from_nodes @ values) * (reference.nodes[:, 0] < 1e-12)
        extension = reference.hierarchical(points) @ coefficients
        lower = hierarchical_basis(dim, degree).nodal(points)[0]
        assert np.abs(extension - lower @ np.linalg.lstsq(lower, extension)[0]).max() < 1e-12
        on_facet = points[points[:, 0] == 0]
        expected = (on_facet @ power) ** degree - on_facet @ power**degree
        assert np.allclose(extension[points[:, 0] == 0], expected, atol=1e-12)


@pytest.mark.parametrize(
    ("dim", "k", "centre", "radius"),
    [
        (2, 3, (-1, -1, 0), 1.37),  # a quarter disc
        (2, 4, (-0.3, -1.6, 0), 1.21),  # meets the walls at an angle
        (3, 2, (-1, -1, -1), 1.37),  # an eighth of a ball
        (3, 4, (-1.4, -0.6, -1.3), 1.43),
    ],
)
def test_the_walls_stay_and_the_order_too(dim, k, centre, radius):
    sizes = [16, 32, 64] if dim == 2 else [6, 10, 16]
    distances = []
    for n in sizes:
        geometry = iso.LevelSetGeometry(box(n, dim), ball(radius, centre), k)
        x = ufl.SpatialCoordinate(geometry.background)
        normal = ufl.FacetNormal(geometry.inside.mesh)
        assert norm(ufl.dot(x, normal) - 1, geometry.inside.ds) < 1e-13
        total = iso.integrate(1 * geometry.inside.dx + 1 * geometry.outside.dx)
        assert total == pytest.approx(2**dim, abs=rounding_floor(geometry.background, 2**dim))
        offset = x - ufl.as_vector(centre[:dim])
        phi = ufl.sqrt(ufl.dot(offset, offset)) - radius
        distances.append(
            iso.integrate(phi**8 * geometry.inside.dGamma(degree=2 * k + 6)) ** (1 / 8)
        )
    assert order(sizes, distances) > k + 0.6


@pytest.mark.parametrize(
    ("dim", "k", "centre"), [(2, 3, (-1, -1, 0)), (2, 4, (-0.3, -1.6, 0)), (3, 2, (-1, -1, -1))]
)
def test_poisson_keeps_its_order_where_the_boundary_crosses_the_box(dim, k, centre):
    def phi(x):  # zero on the walls too, where the data must be right as well
        offset = x - ufl.as_vector(centre[:dim])
        return (ufl.dot(offset, offset) - 1.37**2) * ufl.product([1 - xi**2 for xi in x])

    sizes = [12, 24, 48] if dim == 2 else [6, 12]
    errors = [
        poisson_error(iso.LevelSetGeometry(box(n, dim), ball(1.37, centre), k), phi) for n in sizes
    ]
    assert (order(sizes, errors) > [k + 0.75, k - 0.25]).all()


@settings(max_examples=20)
@given(
    st.integers(0, 10**6),
    st.sampled_from([(2, 2), (2, 4), (2, 6), (3, 2), (3, 3)]),
    st.floats(1, 14),
)
def test_random_level_sets_tangle_nothing_and_obey_the_divergence_theorem(seed, case, frequency):
    dim, k = case
    rng = np.random.default_rng(seed)
    waves, phases = rng.normal(0, frequency / 2, (4, 3)), rng.uniform(0, 7, (4, 1))
    background = box(7 if dim == 2 else 3, dim)
    with unresolved():
        geometry = iso.LevelSetGeometry(
            background, lambda x: np.sin(waves @ x + phases).sum(axis=0), k
        )

    X = ufl.SpatialCoordinate(background)
    jacobian = fem.Expression(
        ufl.det(ufl.grad(X + geometry.deformation)),
        hierarchical_basis(dim, 6).lattice(12)[:, 1:].copy(),
    )
    cells = np.arange(background.topology.index_map(dim).size_local, dtype=np.int32)
    assert maximum(-jacobian.eval(background, cells)) < -0.09

    field = ufl.as_vector([X[0] * X[1] + 1, X[0] ** 2 - X[1], X[0] * X[dim - 1]][:dim])
    for omega in (geometry.inside, geometry.outside):
        outflow = ufl.dot(field, omega.normal) * omega.dGamma(degree=2 * k + dim * (k - 1))
        outflow += ufl.dot(field, ufl.FacetNormal(omega.mesh)) * omega.ds
        assert iso.integrate(ufl.div(field) * omega.dx - outflow) == pytest.approx(0, abs=1e-12)


def test_a_function_of_any_degree_and_with_stale_ghosts_is_a_level_set():
    background = box(16)
    x = ufl.SpatialCoordinate(background)
    expected = iso.integrate(
        1 * iso.LevelSetGeometry(background, ufl.dot(x, x) - 0.36, 3).inside.dx
    )
    assert expected == pytest.approx(ball_volume(2), rel=1e-5)
    for degree in (2, 3, 5):
        phi = fem.Function(fem.functionspace(background, ("Lagrange", degree)))
        phi.interpolate(lambda x: x[0] ** 2 + x[1] ** 2 - 0.36)
        phi.x.array[phi.function_space.dofmap.index_map.size_local :] = np.nan
        geometry = iso.LevelSetGeometry(background, phi, 3)
        phi.x.array[:] = 1  # a geometry is a snapshot, also of what it builds later
        assert iso.integrate(1 * geometry.inside.dx) == pytest.approx(expected, rel=1e-12)

    linear = fem.Function(fem.functionspace(background, ("Lagrange", 1)))
    linear.interpolate(ball())
    assert maximum(np.abs(iso.LevelSetGeometry(background, linear, 3).deformation.x.array)) < 1e-14


def test_summary():
    background = box(10, low=0.0)
    summary = iso.LevelSetGeometry(background, lambda x: x[0] - 0.51, 2).summary()
    assert (summary.cells, summary.inside_cells, summary.cut_cells, summary.outside_cells) == (
        200,
        100,
        20,
        80,
    )
    assert summary.smallest_cut == pytest.approx(
        0.01
    ) and summary.smallest_jacobian == pytest.approx(1)
    assert summary.limited_cells == summary.missed_cells == 0
    assert "100 / 20 / 80" in str(summary)
