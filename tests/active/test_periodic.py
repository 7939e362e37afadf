"""Periodic cells: the walls cannot be told from any other plane of the mesh."""

from itertools import product

from mpi4py import MPI

import numpy as np
import pytest
import rounding
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from helpers import COMM, ball_volume, box, long, norm, order, random_function, solve, unresolved
from lattices import (
    CENTRE,
    balls,
    blobs,
    dg_error,
    poisson_error,
    repeated,
    scattered_box,
    unit_box,
    wave,
)
from ufl import div, grad, inner

import dolfinx_iso as iso
from dolfinx_iso import shapes


def periodic(background, shape, degree=2):
    return iso.LevelSetGeometry(background, shape, degree, periodic=True)


def sizes(omega, *names):
    return [iso.integrate(1 * getattr(omega, name)) for name in names]


def num_dofs(omega, element):
    return fem.functionspace(omega.mesh, element).dofmap.index_map.size_global


@pytest.mark.parametrize(
    ("dim", "degree", "meshes", "make"),
    [
        (2, 2, (16, 32), balls),
        (2, 3, (16, 32), blobs),
        *long(*((2, k, (16, 32, 64), make) for k in (1, 2, 3, 4) for make in (balls, blobs))),
        *long((3, 1, (12, 24), balls), (3, 2, (10, 20), blobs), (3, 3, (8, 14), balls)),
    ],
)
def test_full_order_with_bodies_across_walls_and_corners(dim, degree, meshes, make):
    geometries = [periodic(unit_box(n, dim), make(dim), degree) for n in meshes]
    for side in ("outside", "inside"):
        errors = [poisson_error(getattr(g, side), degree) for g in geometries]
        assert order(meshes, errors) > degree + 0.75


@pytest.mark.parametrize(("dim", "degree"), [(2, 3), *long((2, 4), (3, 2), (3, 3))])
def test_a_ball_that_overlaps_its_images_keeps_its_order(dim, degree):
    meshes, centre, distances = (12, 24, 48, 96) if dim == 2 else (8, 16), (0.5,) * dim, []
    for n in meshes:
        omega = periodic(unit_box(n, dim), shapes.ball(centre, 0.61), degree).inside
        x = ufl.SpatialCoordinate(omega.mesh) - ufl.as_vector(centre)
        distances.append(norm(ufl.sqrt(inner(x, x)) - 0.61, omega.dGamma))
    assert order(meshes, distances) > degree + 0.75


@pytest.mark.parametrize(
    ("dim", "n", "make"), [(2, 12, balls), (2, 12, blobs), *long((3, 8, balls), (3, 14, blobs))]
)
def test_neither_a_shift_by_whole_cells_nor_the_partition_matters(dim, n, make):
    def figures(background, centre):
        geometry = periodic(background, make(dim, centre))
        found = [poisson_error(geometry.outside, 2, centre)]
        with unresolved():
            domains = geometry.inside, geometry.outside, geometry.inside.extended(0.05)
        for omega in (*domains, geometry.surface):
            found += sizes(omega, "dx", "dGamma", "ds", "dS", "dGhost", "dPatch")
            found += [omega.num_components, num_dofs(omega, ("Lagrange", 3))]
        return found

    middle = CENTRE + np.array([1, -1, 1]) * (n // 2) / n
    found, shifted = (figures(unit_box(n, dim), centre) for centre in (CENTRE, middle))
    assert found[0] == pytest.approx(shifted[0], rel=1e-3)  # facets' rules turn with the numbering
    assert found[1:] == pytest.approx(shifted[1:], rel=1e-6)
    found, alone = (figures(scattered_box(n, dim, comm), CENTRE) for comm in (COMM, MPI.COMM_SELF))
    assert found == pytest.approx(alone, rel=1e-7)


@pytest.mark.parametrize(("dim", "n"), [(2, 10), *long((3, 6))])
def test_the_two_sides_fill_the_cell(dim, n):
    geometry = periodic(unit_box(n, dim), balls(dim), 3)
    (inside, *walls), (outside, *others) = (
        sizes(omega, "dx", "ds") for omega in (geometry.inside, geometry.outside)
    )
    assert inside + outside == pytest.approx(1, abs=1e-12)
    assert inside == pytest.approx(ball_volume(dim, 0.33), rel=1e-3)
    assert walls + others == [0, 0]
    assert geometry.inside.num_components == 1


@pytest.mark.parametrize(
    ("dim", "family"),
    [(2, "Lagrange"), *long(*product((2, 3), ("RT", "BDM", "N1curl")), (3, "Lagrange"))],
)
def test_functions_are_conforming_across_the_walls(dim, family):
    omega = periodic(scattered_box(5, dim), balls(dim), 3).outside
    u = random_function(fem.functionspace(omega.mesh, (family, 3)))
    n = ufl.FacetNormal(omega.mesh)("+")
    jump = u("+") - u("-")
    if family != "Lagrange":
        jump = jump - inner(jump, n) * n if family == "N1curl" else inner(jump, n)
    for measure in (omega.dS, ufl.dS(domain=omega.mesh, degree=4)):
        assert norm(jump, measure) < 1e-11 * norm(u("+"), measure)


@pytest.mark.parametrize("dim", [2, *long(3)])
def test_kernels_see_the_neighbour_beside_them(dim):
    omega = periodic(scattered_box(8, dim), balls(dim)).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    f = inner(x, x)
    assert norm(f("+") - f("-"), omega.dPatch) < 1e-12
    assert norm(iso.normal_derivative(f("+") - f("-"), 1), omega.dGhost) < 1e-11


@pytest.mark.long
def test_discontinuous_galerkin_converges():
    errors = [dg_error(periodic(unit_box(n), balls(2)).outside, 2) for n in (16, 32)]
    assert order((16, 32), errors) > 2.75


def test_the_other_walls_remain_boundary():
    shape = repeated(shapes.ball((0.05, 0), 0.3), 2, axes=(0,))
    geometry = iso.LevelSetGeometry(unit_box(16), shape, 3, periodic=(0,))
    assert sizes(geometry.inside, "dx", "ds") == pytest.approx([np.pi * 0.045, 0.6], rel=1e-3)
    assert sizes(geometry.outside, "ds") == pytest.approx([1.4], rel=1e-3)
    assert geometry.inside.num_components == 1
    assert poisson_error(geometry.outside, 3) < 1e-4


@pytest.mark.parametrize("dim", [2, 3])
def test_a_face_on_a_wall_is_boundary_only_where_nothing_lies_beyond(dim):
    def bar(start, end, low, high, name):
        return shapes.box((start, low, 0)[:dim], (end, high, 1)[:dim], name=name)

    shape = bar(0, 0.3, 0.13, 0.58, "left") | bar(0.6, 1, 0.41, 0.77, "right")
    geometry = periodic(scattered_box(4, dim), shape)
    omega, perimeter = geometry.inside, 2 * (0.3 + 0.45 + 0.4 + 0.36 - 0.17)
    assert sizes(omega, "dx", "dGamma", "ds") == pytest.approx([0.279, perimeter, 0], abs=1e-13)
    assert sizes(geometry.outside, "dx", "dGamma") == pytest.approx([0.721, perimeter])
    faces = [iso.integrate(1 * omega.dGamma(name)) for name in ("left.x-", "right.x+")]
    assert faces == pytest.approx([0.28, 0.19])
    assert omega.num_components == 1


@pytest.mark.parametrize("start", [0, 0.7])
def test_a_face_on_a_wall_needs_none_on_the_other(start):
    geometry = periodic(unit_box(5), shapes.box((start, 0.33), (start + 0.3, 0.71)))
    for omega, area in ((geometry.inside, 0.114), (geometry.outside, 0.886)):
        assert sizes(omega, "dx", "dGamma", "ds") == pytest.approx([area, 1.36, 0], abs=1e-13)
        x = ufl.SpatialCoordinate(omega.mesh)
        flux = iso.integrate(ufl.cos(2 * np.pi * x[0]) * omega.normal[0] * omega.dGamma)
        assert flux == pytest.approx(
            iso.integrate(ufl.cos(2 * np.pi * x[0]).dx(0) * omega.dx(degree=10))
        )


@pytest.mark.parametrize(("dim", "n"), [(2, 12), *long((3, 8))])
def test_cutting_a_shape_off_at_the_walls_changes_nothing(dim, n):
    background, cell = unit_box(n, dim), shapes.box((0,) * dim, (1,) * dim)
    whole, trimmed = (periodic(background, s).inside for s in (balls(dim), balls(dim) & cell))
    assert sizes(trimmed, "dx", "dGamma", "dS") == pytest.approx(sizes(whole, "dx", "dGamma", "dS"))
    assert num_dofs(trimmed, ("Lagrange", 2)) == num_dofs(whole, ("Lagrange", 2))
    with pytest.raises(ValueError, match="no part of the boundary"):
        trimmed.dGamma("x-")


@pytest.mark.parametrize("dim", [2, 3])
def test_struts_that_end_on_the_walls_go_through_them(dim):
    def strut(start, end):
        return shapes.cylinder((start, 0.45, 0.52)[:dim], (end, 0.45, 0.52)[:dim], 0.3)

    omega = periodic(unit_box(6, dim), strut(0, 0.35) | strut(0.55, 1), 3).inside
    section, rim = (0.6, 2) if dim == 2 else (0.09 * np.pi, 0.6 * np.pi)
    expected = [0.8 * section, 0.8 * rim + 2 * section]
    assert sizes(omega, "dx", "dGamma") == pytest.approx(expected, rel=1e-3)
    assert omega.num_components == 1


def test_bodies_that_touch_on_a_wall_stay_apart():
    squares = shapes.box((0.7, 0.1), (1, 0.43)) | shapes.box((0, 0.43), (0.3, 0.8))
    assert periodic(unit_box(7), squares).inside.num_components == 2


@pytest.mark.parametrize(("offset", "scale"), [(1e3, 0.7), (0, 1e-7), (-3e5, 1e4)])
def test_boxes_of_any_size_and_place(offset, scale):
    shape = balls(2).scaled(scale).translated((offset, offset))
    omega = periodic(box(12, 2, offset, offset + scale), shape, 3).inside
    assert iso.integrate(1 * omega.dGamma) == pytest.approx(0.66 * np.pi * scale, rel=1e-4)
    assert omega.num_components == 1


def test_walls_that_almost_agree_are_made_equal():
    background = unit_box(12)
    x, y, _ = background.geometry.x.T
    x[:], y[:] = x + 1e-9 * np.sin(7 * y), y + 1e-9 * np.sin(5 * x + y)
    cell = iso.LevelSetGeometry(background, shapes.ball((0.5, 0.5), 0.2), 2, periodic=True)
    assert sum(sizes(cell.inside, "dx") + sizes(cell.outside, "dx", "ds")) == pytest.approx(1)
    layer = shapes.box((-1, 0.31), (2, 0.62)) - shapes.box((-1, 0.45), (2, 0.47))
    assert periodic(background, layer).inside.num_components == 2


def test_values_that_almost_agree_are_made_equal():
    def phi(x):  # its zero set goes through vertices on the walls
        return np.sin(2 * np.pi * x[0]) + np.sin(2 * np.pi * x[1]) + 1e-9 * (x[0] - 0.5) - 1

    omega = periodic(unit_box(24), phi).inside
    assert omega.num_components == 1


def test_a_function_is_a_periodic_level_set():
    background = unit_box(16)
    phi = fem.Function(fem.functionspace(background, ("Lagrange", 3)))
    phi.interpolate(blobs(2))
    found, expected = (sizes(periodic(background, s, 3).inside, "dx") for s in (phi, blobs(2)))
    assert found == pytest.approx(expected)


def test_a_level_set_need_be_periodic_only_where_it_changes_sign():
    geometry = periodic(unit_box(16), shapes.ball((0.3, 0.62), 0.28), 3)
    assert poisson_error(geometry.outside, 3) < 1e-4


def test_evaluate_reaches_through_the_bent_walls():
    omega = periodic(unit_box(12), balls(2), 3).outside
    x = ufl.SpatialCoordinate(omega.mesh)
    u = iso.interpolate(wave(omega), fem.functionspace(omega.mesh, ("Lagrange", 4)))
    points = np.array(list(product((0, 1e-4, 1 - 1e-4, 1, 2.3), np.linspace(0.33, 0.6, 30))))
    values = iso.evaluate(ufl.as_vector([u, wave(omega), *x]), points)
    assert values[:, 0] == pytest.approx(values[:, 1], abs=1e-4)
    assert values[:, 2:] == pytest.approx(points, abs=1e-12)
    assert np.isnan(iso.evaluate(u, CENTRE[:2] + 1, outside="nan"))


@pytest.mark.long
def test_transfer_follows_a_body_through_the_walls():
    def space(omega):
        return fem.functionspace(omega.mesh, ("Lagrange", 3))

    background = unit_box(24)
    old = periodic(background, balls(2, np.array([0.79, 0.23]), 0.2), 3).inside.extended(0.1)
    u = iso.interpolate(wave(old), space(old))
    for target in (background, unit_box(48), unit_box(31)):
        new = periodic(target, balls(2, np.array([0.86, 0.17]), 0.2), 3).inside
        assert norm(iso.transfer(u, space(new)) - wave(new), new.dx) < 1e-4
    x = ufl.SpatialCoordinate(background)
    f = iso.interpolate(ufl.sin(2 * np.pi * x[0]), fem.functionspace(background, ("Lagrange", 3)))
    x = ufl.SpatialCoordinate(new.mesh)
    assert norm(iso.transfer(f, space(new)) - ufl.sin(2 * np.pi * x[0]), new.dx) < 1e-4


def test_tags_of_the_other_walls_give_strong_conditions():
    background = scattered_box(12)
    shape = repeated(shapes.ball((0.05, 0.5), 0.3), 2, axes=(0,))
    omega = iso.LevelSetGeometry(background, shape, 2, periodic=(0,)).outside
    floor = mesh.locate_entities(background, 1, lambda x: np.isclose(x[1], 0))
    tags = mesh.meshtags(background, 1, floor, 1)
    assert iso.integrate(1 * omega.ds(1, subdomain_data=tags)) == pytest.approx(1)
    V = fem.functionspace(omega.mesh, ("Lagrange", 2))
    dofs = fem.locate_dofs_topological(V, 1, iso.transfer(tags, omega.mesh).find(1))
    assert COMM.allreduce(np.count_nonzero(dofs < V.dofmap.index_map.size_local)) == 24


def test_output_keeps_the_walls_apart():
    omega = periodic(unit_box(8), balls(2)).inside
    _, types, x = iso.vtk_mesh(omega.dx)[:3]
    assert np.ptp(x.reshape(len(types), 6, 3), axis=1).max(initial=0) < 0.2
    nodes = omega.mesh.geometry
    assert len(np.unique(nodes.dofmaps[0])) == len(nodes.x)
    owned = np.vstack(COMM.allgather(nodes.x[: nodes.index_map().size_local]))
    assert owned[nodes.input_global_indices] == pytest.approx(nodes.x, abs=1e-14)


@pytest.mark.parametrize(("dim", "meshes"), [(2, (16,)), *long((2, (32, 128)), (3, (8, 16)))])
def test_the_preconditioner_solves_a_cell_problem(dim, meshes):
    for n in meshes:
        omega = periodic(unit_box(n, dim), balls(dim)).outside
        V = fem.functionspace(omega.mesh, ("Lagrange", 2, (dim,)))
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        F = inner(ufl.sym(grad(u)) + ufl.Identity(dim), grad(v)) * omega.dx
        F += 1e-8 * inner(u, v) * omega.dx + iso.ghost_penalty(u, v, omega)
        problem = LinearProblem(*iso.form(ufl.system(F)), petsc_options_prefix="periodic_")
        iso.set_preconditioner(problem.solver, V)
        problem.solver.setTolerances(max_it=999)  # rules out the direct solver
        uh = problem.solve()
        assert problem.solver.getIterationNumber() < 40
        assert abs(iso.integrate(uh[0] * omega.dx)) < 1e-4
        if n == meshes[0]:
            assert norm(div(uh - solve(F)), omega.dx) < 1e-7


@pytest.mark.parametrize(
    ("shape", "where"),
    [
        (shapes.ball((0.1, 0.5), 0.3), r"\(0, 0\.2"),
        (shapes.half_space((0.5, 0), (1, 0)), r"\(0, 0\.06"),
        (shapes.ball((0.1, 0.5), 0.3) | shapes.ball((1.1, 0.5), 0.3001), r"\(0, 0\.2"),
        (lambda x: x[1] - 0.4 - 0.01 * x[0], r"\(0, 0\.4"),
    ],
)
def test_a_geometry_that_does_not_match_is_refused(shape, where):
    with pytest.raises(ValueError, match=f"geometry does not match.*{where}"):
        iso.LevelSetGeometry(unit_box(8), shape, 2, periodic=(0,))


@pytest.mark.parametrize("seed", range(4))
def test_the_place_of_a_mismatch_does_not_depend_on_the_numbering(seed):
    background = rounding.shuffling(mesh.create_rectangle, seed)(COMM, [(-1, 0), (0, 1)], (8, 8))
    with pytest.raises(ValueError, match=r"the material at \(-1, 0\.0625\)"):
        iso.LevelSetGeometry(background, shapes.half_space((-0.5, 0), (1, 0)), 1, periodic=(0,))


def test_a_background_that_does_not_match_is_refused():
    sheared = unit_box(8)
    x, y, _ = sheared.geometry.x.T
    y += 0.01 * x * y * (1 - y)
    with pytest.raises(ValueError, match=r"background does not match.*vertex at \(0, 0.125\)"):
        periodic(sheared, balls(2))

    twisted = unit_box(4, 3)
    x, y, _ = twisted.geometry.x.T
    # The same vertices on both walls, but the diagonals of one are mirrored.
    y[x == 1] = 1 - y[x == 1]
    with pytest.raises(ValueError, match=r"background does not match.*facet at \(0, "):
        iso.LevelSetGeometry(twisted, balls(3), 2, periodic=(0,))


@pytest.mark.parametrize("count", [1, 2])
def test_a_period_needs_three_cells(count):
    background = mesh.create_rectangle(COMM, [(0, 0), (1, 1)], (8, count))
    layer = shapes.box((0.2, -1), (0.7, 2))
    with pytest.raises(ValueError, match="one or two cells across its period in y"):
        periodic(background, layer)
    assert iso.LevelSetGeometry(background, layer, 2, periodic=(0,)).outside.num_components == 1
    assert sizes(periodic(unit_box(3), layer).outside, "dx", "ds") == pytest.approx([0.5, 0])


@pytest.mark.parametrize(
    ("axes", "error"),
    [
        *((axes, TypeError) for axes in (0, 1, "x", None, (True, False), (0.0,))),
        *((axes, ValueError) for axes in ((2,), (-1,), (0, 0))),
    ],
)
def test_bad_axes_are_refused(axes, error):
    with pytest.raises(error, match="periodic"):
        iso.LevelSetGeometry(unit_box(4), balls(2), 1, periodic=axes)


def test_poisson_needs_a_boundary():
    omega = periodic(unit_box(4), shapes.box((0, 0), (1, 1))).inside
    with pytest.raises(ValueError, match="no boundary"):
        iso.solve_poisson(omega, 1, 0)
