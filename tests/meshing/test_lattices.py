"""Body-centred and equilateral backgrounds: their cells, refinement, periodic cells and files."""

from itertools import combinations, permutations, product
from math import factorial

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from helpers import COMM, long, norm

import dolfinx_iso as iso
from dolfinx_iso import shapes
from dolfinx_iso._base.cells import simplex
from dolfinx_iso._meshing.subdivision import _children

DIMS = pytest.mark.parametrize("dim", [2, 3])
CENTRE = np.array([0.013, -0.021, 0.007])


def bcc(shape, h, comm=COMM, **options):
    return iso.create_background(comm, shape, h, lattice="bcc", **options)


def corners(background):
    """Those of all ranks' cells."""
    dim = background.topology.dim
    owned = background.geometry.dofmaps[0][: background.topology.index_map(dim).size_local]
    return np.concatenate(background.comm.allgather(background.geometry.x[owned, :dim]))


def volumes(x):
    return np.abs(np.linalg.det(x[:, 1:] - x[:, :1])) / factorial(x.shape[2])


def edge_ratios(x):
    pairs = np.array(list(combinations(range(x.shape[1]), 2)))
    lengths = np.linalg.norm(x[:, pairs[:, 0]] - x[:, pairs[:, 1]], axis=2)
    return lengths.min(axis=1) / lengths.max(axis=1)


def wall_area(background):
    """It grows by twice the area of any hanging facet."""
    return iso.integrate(1 * ufl.ds(domain=background))


def indicator(background, function):
    result = fem.Function(fem.functionspace(background, ("DG", 0)))
    result.interpolate(function)
    return result


@DIMS
def test_the_cells_are_alike_and_as_many_as_on_cubes(dim):
    shape = shapes.ball(CENTRE[:dim], 0.7) | shapes.box((0,) * dim, (1.1,) + (0.4,) * (dim - 1))
    background = bcc(shape, 0.17)
    x = corners(background)
    assert volumes(x) == pytest.approx(0.17**dim / factorial(dim), rel=1e-12)
    assert edge_ratios(x) == pytest.approx(1 if dim == 2 else 3**0.5 / 2, rel=1e-12)
    assert iso.integrate(1 * iso.LevelSetGeometry(background, shape, 1).inside.ds) == 0


@DIMS
def test_a_box_is_cut_exactly_in_any_position(dim):
    for sides in np.random.default_rng(dim).uniform(0.05, 1, (4, dim)):
        shape = shapes.box(-sides, np.zeros(dim))
        omega = iso.LevelSetGeometry(bcc(shape, 0.25), shape, 2).inside
        assert iso.integrate(1 * omega.dx) == pytest.approx(sides.prod(), rel=1e-12)


def squircle(m, x):
    return sum((x[i] - CENTRE[i]) ** 4 for i in range(len(x))) ** 0.25 - 0.7


def flower(m, x):
    angle = (m.arctan2 if m is np else m.atan2)(x[1] - CENTRE[1], x[0] - CENTRE[0])
    return m.sqrt(sum((x[i] - CENTRE[i]) ** 2 for i in (0, 1))) - 0.6 - 0.12 * m.cos(5 * angle)


def poisson_error(background, level_set, k, slope=1.0):
    """In H¹, with boundary data that is right on Γ alone unless the slope is zero."""
    dim = background.topology.dim
    omega = iso.LevelSetGeometry(background, lambda x: level_set(np, x[:dim]), k).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    exact = ufl.sin(2 * x[0] + 0.3) * ufl.exp(x[dim - 1])
    data = exact + fem.Constant(omega.mesh, np.float64(slope)) * level_set(ufl, x)
    uh = iso.solve_poisson(omega, 3 * exact, data)
    return norm(ufl.grad(uh - exact), omega.dx(degree=2 * k + 2))


def sphere(m, x):
    return m.sqrt(sum((x[i] - CENTRE[i]) ** 2 for i in range(len(x)))) - 0.7


@pytest.mark.parametrize(
    ("dim", "k", "h"), [(2, 3, 0.1), *long((2, 4, 0.1), (3, 2, 0.2), (3, 3, 0.2))]
)
def test_the_order_holds_and_the_error_is_below_that_on_cubes(dim, k, h):
    shape = shapes.ball(CENTRE[:dim], 0.7)
    coarse, fine = (poisson_error(bcc(shape, size), sphere, k) for size in (h, h / 2))
    assert np.log2(coarse / fine) > k - 0.35
    assert fine < 0.85 * poisson_error(iso.create_background(COMM, shape, h / 2), sphere, k)


@pytest.mark.parametrize(("level_set", "k"), [(flower, 3), *long((flower, 4), (squircle, 4))])
def test_the_geometry_adds_little_to_the_error(level_set, k):
    background = bcc(shapes.box((-0.8, -0.8), (0.8, 0.8)), 1 / 32)
    assert poisson_error(background, level_set, k) < 1.1 * poisson_error(
        background, level_set, k, 0
    )


@DIMS
def test_the_fit_keeps_planes_and_walls_in_place(dim):
    cell = shapes.box((0,) * dim, (1,) * dim)
    shape = shapes.ball((0.1,) * dim, 0.7) & shapes.Shape(
        shapes.half_space((0.55,) * dim, np.eye(dim)[0]), "flat"
    )
    omega = iso.LevelSetGeometry(bcc(cell, 0.2, periodic=True), shape, 3).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    assert iso.integrate((x[0] - 0.55) ** 2 * omega.dGamma("flat")) < 1e-26
    assert iso.integrate(ufl.dot(x, omega.normal) ** 2 * omega.ds) < 1e-26


@DIMS
def test_refining_all_cells_gives_the_same_lattice(dim):
    coarse = bcc(shapes.ball((0,) * dim, 1), 0.9)
    x, fine = corners(coarse), corners(iso.refine(indicator(coarse, lambda x: 1 + 0 * x[0]), 1))
    assert volumes(fine) == pytest.approx(volumes(x)[0] / 2**dim, rel=1e-12)
    assert edge_ratios(fine) == pytest.approx(edge_ratios(x)[0], rel=1e-12)
    assert len(fine) == 2**dim * len(x)


@pytest.mark.parametrize("count", [1, 2, 3, *long(4, 5, 6)])
def test_each_pattern_of_halved_edges_fills_its_tetrahedron(count):
    points = np.vstack([np.eye(4), np.eye(4)[simplex(3).edges].mean(axis=1)])
    for key in permutations(range(1, 7), count):
        if count < 6 or key[0] <= 3:
            shares = np.abs(np.linalg.det(points[_children(3, key)]))
            assert shares.sum() == pytest.approx(1) and shares.min() > 0.12


@DIMS
def test_local_refinement_is_conforming_keeps_its_shape_and_ignores_the_ranks(dim):
    found = []
    for comm in (COMM, MPI.COMM_SELF):
        background = bcc(shapes.ball((0,) * dim, 1), 0.8, comm)
        area, volume = wall_area(background), volumes(corners(background)).sum()
        for level in range(7 if dim == 2 else 5):
            size = 0.9 * 0.5**level
            near = indicator(
                background,
                lambda x, r=size: np.linalg.norm((x.T - 9 * CENTRE)[:, :dim], axis=1) < r,
            )
            background = iso.refine(near, 1)
        x = corners(background)
        assert wall_area(background) == pytest.approx(area, rel=1e-12)
        assert volumes(x).sum() == pytest.approx(volume, rel=1e-12)
        assert edge_ratios(x).min() > 0.25 and np.ptp(np.log2(volumes(x))) > 10
        found.append(np.sort(x.mean(axis=1) @ [1, np.e, np.pi][:dim]))
    assert found[0] == pytest.approx(found[1], abs=1e-12)


@pytest.mark.parametrize("lattice", ["cubic", "bcc"])
@DIMS
def test_a_periodic_cell_is_filled_and_stays_periodic(dim, lattice):
    sides = np.array([1.0, 1.3, 0.9])[:dim]
    background = iso.create_background(
        COMM,
        shapes.box(0 * sides, sides),
        0.08 if dim == 2 else 0.15,
        lattice=lattice,
        periodic=True,
    )
    assert volumes(corners(background)).sum() == pytest.approx(sides.prod(), rel=1e-12)
    assert wall_area(background) == pytest.approx(2 * (sides.prod() / sides).sum(), rel=1e-12)
    holes = [shapes.ball(0.1 + sides * step, 0.38) for step in product((0, 1), repeat=dim)]
    shape = holes[0]
    for hole in holes[1:]:
        shape |= hole
    for _ in range(2):
        omega = iso.LevelSetGeometry(background, shape, 2, periodic=True).inside
        assert omega.num_components == 1 and iso.integrate(1 * omega.ds) == 0
        volume = np.pi * 0.38**dim * (1 if dim == 2 else 4 / 3)
        assert iso.integrate(1 * omega.dx) == pytest.approx(volume, rel=3e-3)
        background = iso.refine(indicator(omega.mesh, lambda x: np.exp(-9 * x[0] - 5 * x[1])))


def test_bad_arguments_name_their_remedy():
    disc = shapes.ball((0, 0), 1)
    with pytest.raises(ValueError, match="'cubic' or 'bcc', not 'fcc'"):
        iso.create_background(COMM, disc, 0.3, lattice="fcc")
    with pytest.raises(ValueError, match=r"all corners of its box.*shapes\.box"):
        bcc(disc, 0.3, periodic=True)
    with pytest.raises(TypeError, match="choose the periodic axes in LevelSetGeometry"):
        bcc(disc, 0.3, periodic=(0,))
    with pytest.raises(ValueError, match="periodic=True"):
        iso.LevelSetGeometry(bcc(disc, 0.3), disc, 1, periodic=True)


def test_a_function_is_loaded_only_where_the_cells_are_curved_alike(tmp_path):
    path, shape = COMM.bcast(tmp_path) / "u.h5", shapes.ball((0, 0), 0.7)

    def space(background):
        return fem.functionspace(iso.LevelSetGeometry(background, shape, 3).inside.mesh, ("P", 3))

    def refined(comm):
        return iso.refine_near_boundary(bcc(shape, 0.3, comm), shape)

    saved = fem.Function(space(refined(COMM)))
    saved.interpolate(lambda x: x[0] + 2 * x[1])
    iso.save(path, saved)
    V = space(alone := refined(MPI.COMM_SELF))
    assert iso.load(path, V).x.array == pytest.approx(
        V.tabulate_dof_coordinates() @ [1, 2, 0], abs=1e-11
    )
    geometry, element = alone.geometry, ufl.Mesh(alone.ufl_domain().ufl_coordinate_element())
    copy = mesh.create_mesh(
        MPI.COMM_SELF, geometry.dofmaps[0].astype(np.int64), element, geometry.x[:, :2]
    )
    with pytest.raises(ValueError, match="another mesh or geometry"):
        iso.load(path, space(copy))
