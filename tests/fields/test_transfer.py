"""Functions between backgrounds and domains, and from expressions."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from elements import FAMILIES, element
from helpers import (
    assert_close,
    ball,
    box,
    constant,
    gathered,
    maximum,
    norm,
    order,
    random_function,
    unresolved,
    unstructured,
)
from petsc4py import PETSc

import dolfinx_iso as iso

PHI = ball(0.62, (0.03, -0.02, 0))


def refined(m):
    m.topology.create_entities(1)
    return mesh.refine(m)[0]


def inside(m, degree=2, phi=PHI):
    with unresolved():
        return iso.LevelSetGeometry(m, phi, degree).inside


def function(m, family, f):
    u = fem.Function(fem.functionspace(m, family), name="state")
    u.interpolate(f)
    return u


def moved_to(m, u):
    return iso.transfer(u, fem.functionspace(m, u.ufl_element()))


def nodal_error(u, f):
    return maximum(np.abs(u.x.array - f(u.function_space.tabulate_dof_coordinates().T)))


def linear(x):
    return 1 + 2 * x[0] - x[1] + 3 * x[2]


def cubic(x):
    return linear(x) ** 3 + x[0] * x[1]


def wave(x):
    return np.sin(2 * x[0] + x[1] - x[2])


@pytest.mark.parametrize(
    ("dim", "family"), [*((2, f) for f in FAMILIES), (3, "P3"), (3, "N1curl"), (3, "symmetric")]
)
def test_a_function_survives_a_tour_of_refined_and_repartitioned_meshes(dim, family):
    background = unstructured(4 if dim == 2 else 2, dim)
    u = random_function(fem.functionspace(background, element(family, dim)))
    copy = iso.partition_by_level_set(background, PHI)
    # Bubbles are no functions of a finer mesh.
    finer = copy if family == "enriched" else iso.refine_near_boundary(copy, PHI, 4 - dim)
    whole = inside(finer, 1, lambda x: x[0] - 0.999)
    w = u
    for m in (copy, finer, whole.mesh, finer, background):
        w = moved_to(m, w)
    assert_close(gathered(w.x), gathered(u.x), 1e-10)


@pytest.mark.parametrize("dim", [2, 3])
def test_polynomials_are_exact_on_straight_cells(dim):
    background = unstructured(7 if dim == 2 else 4, dim)
    u = function(background, ("P", 3), cubic)
    uh = moved_to(inside(background, 1).mesh, u)
    for m in (refined(background), box(5, dim), iso.refine_near_boundary(background, PHI, 4 - dim)):
        omega = inside(m, 1)
        for source, target in [(u, m), (u, inside(m, 2).mesh), (uh, omega.extended(0.1).mesh)]:
            moved = moved_to(target, source)
            assert moved.name == "state" and nodal_error(moved, cubic) < 1e-6


@pytest.mark.parametrize("dim", [2, 3])
def test_linear_fields_are_exact_between_curved_meshes(dim):
    background = box(10 if dim == 2 else 6, dim)
    fine = iso.refine_near_boundary(background, PHI, 3 if dim == 2 else 1)
    for old, new in [(background, fine), (fine, background)]:
        with unresolved():
            before, after = (iso.LevelSetGeometry(m, PHI, 2) for m in (old, new))
        for side in ("inside", "outside"):
            u = function(getattr(before, side).extended(0.05).mesh, ("P", 2), linear)
            assert nodal_error(moved_to(getattr(after, side).mesh, u), linear) < 1e-8
        assert nodal_error(moved_to(after.surface.mesh, u), linear) < 1e-8


def test_a_dg0_function_keeps_its_value_on_each_cell():
    def square(x):
        return np.floor(4 * x[0]) + 10 * np.floor(4 * x[1])

    def of_cells(m):
        u, nodes = fem.Function(fem.functionspace(m, ("DG", 0))), m.geometry.dofmaps[0][:, :3]
        u.x.array[u.function_space.dofmap.list[:, 0]] = square(m.geometry.x[nodes].mean(axis=1).T)
        return u

    background = box(8)
    old = inside(background, 3).extended(0.3).mesh
    fine = iso.partition_by_level_set(iso.refine_near_boundary(background, PHI, 3), PHI)
    new = inside(fine, 3).mesh
    for source, target in [(background, old), (background, fine), (background, new), (old, new)]:
        assert np.array_equal(moved_to(target, of_cells(source)).x.array, of_cells(target).x.array)


@pytest.mark.parametrize(("dim", "k"), [(2, 3), (3, 2)])
def test_all_routes_keep_the_order(dim, k):
    sizes, errors = [12, 24, 48] if dim == 2 else [6, 11], []
    for n in sizes:
        background = box(n, dim)
        omega, fine = inside(background, k), inside(iso.refine_near_boundary(background, PHI), k)
        u, uh, uf = (function(m, ("P", k), wave) for m in (background, omega.mesh, fine.mesh))
        routes = [(u, omega, omega.mesh), (uh, omega, background), (uh, fine, fine.mesh)]
        routes.append((uf, omega, omega.mesh))
        errors.append([])
        for source, domain, target in routes:
            x = ufl.SpatialCoordinate(domain.mesh)
            exact = ufl.sin(2 * x[0] + x[1] - (x[2] if dim == 3 else 0))
            errors[-1].append(norm(moved_to(target, source) - exact, domain.dx(degree=2 * k + 2)))
    assert (order(sizes, errors) > k + 0.7).all()


def test_a_background_gets_nan_beyond_the_domains_mesh():
    background = box(12, ghost_mode=mesh.GhostMode.none)
    omega = inside(background)
    u = function(omega.mesh, ("P", 2), linear)
    size = u.function_space.dofmap.index_map.size_global
    w, fine = moved_to(background, u), refined(background)
    assert np.isfinite(gathered(w.x)).sum() == size
    assert nodal_error(moved_to(omega.mesh, w), linear) < 1e-12
    for v in (w, moved_to(fine, u), moved_to(fine, w)):
        x = v.function_space.tabulate_dof_coordinates().T
        assert np.isfinite(v.x.array[PHI(x) < 0]).all() and np.isnan(v.x.array[PHI(x) > 0.3]).all()
        assert not (np.abs(v.x.array - linear(x)) > 1e-12).any()


def test_between_the_domains_of_one_geometry():
    geometry = iso.LevelSetGeometry(box(12), PHI, 2)
    u = function(geometry.inside.mesh, ("P", 2), linear)
    for target in (geometry.surface, geometry.inside.extended(0.2)):
        assert nodal_error(moved_to(target.mesh, u), linear) < 1e-9
    with pytest.raises(ValueError, match="share the cut cells only"):
        moved_to(geometry.outside.mesh, u)


def test_a_part_of_a_mixed_function_and_a_real_number():
    background = box(6)
    real = basix.ufl.real_element("triangle", ())
    u = function(background, ("P", 1, (2,)), lambda x: [0 * x[0], linear(x)])
    omega = inside(refined(background))
    assert nodal_error(moved_to(omega.mesh, u.sub(1)), linear) < 1e-12
    number = iso.interpolate(2.5, fem.functionspace(background, real))
    assert np.allclose(moved_to(omega.mesh, number).x.array, 2.5)


def test_a_mesh_that_does_not_cover_is_refused():
    background = box(8)
    u, uh = (function(m, ("P", 1), linear) for m in (background, inside(background).mesh))
    larger = box(16, low=-1.01, high=1)
    speck = inside(box(40), 1, lambda x: np.minimum(PHI(x), ball(0.02, (0.9, 0.9, 0))(x)))
    for source, target in [(u, larger), (uh, larger), (uh, speck.mesh), (u, box(2, 2, 5, 6))]:
        with pytest.raises(ValueError, match="does not cover"):
            moved_to(target, source)
    with pytest.raises(ValueError, match="2D mesh to a 3D one"):
        iso.transfer(u, fem.functionspace(box(2, 3), ("P", 1)))


def test_a_piece_with_too_few_values_is_refused():
    speck = ball(0.03)
    u = function(inside(box(80), 1, speck).mesh, ("P", 1), linear)
    with pytest.raises(ValueError, match="too few values"):
        moved_to(inside(box(4), 1, speck).mesh, u)


@pytest.mark.parametrize("mumps", [True, False])
@pytest.mark.parametrize(
    ("dim", "n", "size"), [(2, 12, 1e-6), (3, 6, 1e-6), (2, 4, 1), (2, 4, 1e9)]
)
def test_the_continuation_works_at_any_scale(dim, n, size, mumps, monkeypatch):
    class Sys(PETSc.Sys):
        hasExternalPackage = staticmethod(lambda name: False)

    if not mumps:
        monkeypatch.setattr(PETSc, "Sys", Sys)
    omega = inside(box(n, dim, -size, size), 1, ball(0.45 * size))
    u = function(omega.mesh, ("P", 3), lambda x: cubic(x / size))
    moved = moved_to(omega.extended(0.3 * size).mesh, u)
    assert len(gathered(moved.x)) > len(gathered(u.x))
    assert nodal_error(moved, lambda x: cubic(x / size)) < 1e-5


@pytest.mark.parametrize(
    ("dim", "family"), [(2, "P3"), (2, "RT"), (2, "Regge"), (3, "symmetric"), (3, "N2curl")]
)
def test_interpolate_agrees_with_dolfinx_on_curved_cells(dim, family):
    omega = inside(unstructured(6, dim))
    V, x = fem.functionspace(omega.mesh, element(family, dim)), ufl.SpatialCoordinate(omega.mesh)
    value = [x[0] * x[1] ** 2, x * x[1], ufl.outer(x, x)][len(V.value_shape)]
    expected = fem.Function(V)
    expected.interpolate(fem.Expression(value, V.element.interpolation_points))
    assert_close(gathered(iso.interpolate(value, V).x), gathered(expected.x))


@pytest.mark.parametrize("dim", [2, 3])
def test_interpolate_mixes_the_meshes_of_a_geometry(dim):
    background = box(8, dim)
    geometry = iso.LevelSetGeometry(background, PHI, 2)
    omega, c = geometry.inside, constant(geometry.inside.mesh, 2.0)
    f, u = function(background, ("P", 3), cubic), function(omega.mesh, ("P", 2), linear)
    V, W = (fem.functionspace(m, ("P", 2)) for m in (omega.mesh, background))
    found = iso.interpolate(c * f * u, V)
    assert nodal_error(found, lambda x: 2 * cubic(x) * linear(x)) < 1e-10
    assert nodal_error(iso.interpolate(c * f, W), lambda x: 2 * cubic(x)) < 1e-11

    jump = u - function(geometry.outside.mesh, ("P", 2), linear)
    values = gathered(iso.interpolate(jump, fem.functionspace(background, ("DG", 0))).x)
    assert np.isfinite(values).sum() == geometry.summary().cut_cells
    assert np.nanmax(np.abs(values)) < 1e-12

    mixed = fem.functionspace(omega.mesh, element("mixed", dim))
    x = ufl.SpatialCoordinate(background)
    w = iso.interpolate([*x, *np.zeros(dim), omega.h], mixed)
    assert norm(w - ufl.as_vector([*x, *[0] * dim, omega.h]), omega.dx(degree=2)) < 1e-12

    n = iso.interpolate(omega.normal, fem.functionspace(omega.mesh, ("DG", 2, (dim,))))
    assert norm(n - omega.normal, omega.dGamma(degree=4)) < 1e-2


def test_interpolate_takes_numbers():
    background = box(4)
    for m in (background, inside(background).mesh):
        for value in (0, 3, np.float32(0.5), (0, 0), np.array([[1, 2], [3, 4.5]])):
            u = iso.interpolate(value, fem.functionspace(m, ("P", 2, np.shape(value) or None)))
            assert np.allclose(u.x.array.reshape(-1, np.size(value)), np.ravel(value))


def test_what_interpolate_refuses():
    background, other = box(6), box(6)
    geometry = iso.LevelSetGeometry(background, PHI, 1)
    omega = geometry.inside
    V, W = (fem.functionspace(m, ("P", 1)) for m in (omega.mesh, background))
    vectors = fem.functionspace(omega.mesh, ("P", 1, (2,)))
    for value, space, error, message in [
        (1.0, vectors, ValueError, "shape"),
        (1.0, vectors.sub(0), ValueError, "collapse"),
        (1.0, omega, TypeError, "FunctionSpace"),
        (linear, V, TypeError, "Function.interpolate"),
        (ufl.lt(omega.h, 1), V, TypeError, "conditional"),
        (ufl.TestFunction(V), V, ValueError, "test or trial"),
        (ufl.FacetNormal(omega.mesh), vectors, ValueError, "omega.normal"),
        (omega.h("+"), V, ValueError, "estrict"),
        (geometry.outside.h, V, ValueError, "does not have"),
        (inside(background).h, V, ValueError, "iso.transfer"),
        (inside(other).h, W, ValueError, "iso.transfer"),
        (ufl.SpatialCoordinate(other)[0], W, ValueError, "iso.transfer"),
        (fem.Constant(omega.mesh, np.float32(1)), V, NotImplementedError, "float64"),
    ]:
        with pytest.raises(error, match=message):
            iso.interpolate(value, space)


def two_bodies(gap, angle, flat):
    """The level set of two balls or half spaces, and a coordinate across the gap."""
    axis = np.array([np.cos(angle), np.sin(angle), 0])

    def across(x):
        return axis @ x - 0.013

    def phi(x):
        if flat:
            return gap / 2 - np.abs(across(x))
        return np.minimum(*(ball(0.4, (0.013 + s * (0.4 + gap / 2)) * axis)(x) for s in (1, -1)))

    return phi, across


def differs_across_the_gap(omega, phi, across):
    nodes = omega.mesh.geometry.dofmaps[0][:, : omega.mesh.topology.dim + 1]
    x = omega.mesh.geometry.x
    innermost = nodes[np.arange(len(nodes)), phi(x.T)[nodes].argmin(axis=1)]
    side = fem.Function(fem.functionspace(omega.mesh, ("DG", 0)))
    side.x.array[side.function_space.dofmap.list[:, 0]] = np.sign(across(x[innermost].T))
    x = ufl.SpatialCoordinate(omega.mesh)
    return iso.interpolate(side * (5 + x[0] - 2 * x[1]), fem.functionspace(omega.mesh, ("P", 2)))


@pytest.mark.parametrize(
    ("dim", "n", "cells", "angle", "flat"),
    [
        (2, 16, 1.5, 0.4, False),
        (2, 16, 1.5, 0.4, True),
        (2, 16, 1.26, 1.145, False),
        (2, 16, 1.45, 2.3, True),
        (3, 8, 1.8, 0.6, False),
        (3, 8, 1.8, 0.6, True),
    ],
)
def test_values_do_not_cross_a_gap(dim, n, cells, angle, flat):
    background, (phi, across) = box(n, dim), two_bodies(cells * 2 / n, angle, flat)
    with unresolved():
        fine = iso.refine_near_boundary(background, phi, 4 - dim)
    domains = [inside(m, 1, phi) for m in (background, fine, box(n + 1, dim))]
    assert all(omega.num_components == 2 for omega in domains)
    coarse, fine, other = (differs_across_the_gap(omega, phi, across) for omega in domains)
    for source, expected in [(coarse, fine), (fine, coarse), (coarse, other)]:
        moved = iso.transfer(source, expected.function_space)
        assert_close(gathered(moved.x), gathered(expected.x), 1e-9)


@pytest.mark.parametrize("dim", [2, 3])
def test_tags_reach_both_sides_of_a_gap(dim):
    background, (phi, _) = box(8, dim), two_bodies(0.3, 0, True)
    omega = inside(background, 1, lambda x: phi(x + 0.013))
    middle = mesh.locate_entities(background, 0, lambda x: np.isclose(x[0], 0))
    tags = iso.transfer(mesh.meshtags(background, 0, np.sort(middle), 1), omega.mesh)
    owned = tags.indices < omega.mesh.topology.index_map(0).size_local
    assert omega.mesh.comm.allreduce(owned.sum()) == 2 * 9 ** (dim - 1)
