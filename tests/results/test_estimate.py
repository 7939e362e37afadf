import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from helpers import COMM, ball, box, gathered, long, norm, solve

import dolfinx_iso as iso
from dolfinx_iso import shapes


def total(indicator):
    return gathered(indicator.x).real.sum() ** 0.5


def unknowns(uh):
    return uh.function_space.dofmap.index_map.size_global


@pytest.mark.parametrize(
    ("dim", "k"), [(2, 1), (2, 2), (2, 3), (3, 1), (3, 2), *long((2, 4), (3, 3))]
)
@pytest.mark.parametrize("along_an_axis", [False, True])
def test_the_estimate_is_near_the_true_error(dim, k, along_an_axis):
    """Along an axis, the gradient's error has hardly any jumps at an even degree."""
    part = shapes.ball([0] * dim, 1) - shapes.ball([0.1] * dim, 0.45)
    omega = iso.LevelSetGeometry(iso.create_background(COMM, part, 0.1 * dim), part, k).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    u = ufl.sin(3 * x[0]) if along_an_axis else ufl.sin(2 * x[0] + x[1]) * ufl.exp(x[dim - 1])
    uh = iso.solve_poisson(omega, -ufl.div(ufl.grad(u)), u)
    true = norm(ufl.grad(u - uh), omega.dx(degree=2 * k + 2))
    assert total(iso.estimate(ufl.grad(uh), omega)) == pytest.approx(true, rel=0.25)


def test_a_stress_a_complex_field_and_a_polynomial():
    omega = iso.LevelSetGeometry(box(12), shapes.box((-0.7, -0.6), (0.52, 0.9)), 1).inside
    x, V = ufl.SpatialCoordinate(omega.mesh), fem.functionspace(omega.mesh, ("P", 2, (2,)))
    u = ufl.as_vector([ufl.exp(2j * x[0] + x[1]), x[0] ** 3])
    uh = iso.project(u, V)
    true = norm(ufl.sym(ufl.grad(u - uh)), omega.dx(degree=8))
    assert total(iso.estimate(ufl.sym(ufl.grad(uh)), omega)) == pytest.approx(true, rel=0.25)
    assert total(iso.estimate(ufl.grad(iso.interpolate(x[0] * x, V)), omega)) < 1e-10


@pytest.mark.parametrize(
    ("dim", "k", "rounds"), [(2, 1, 12), (2, 2, 14), *long((2, 3, 20), (3, 1, 8))]
)
def test_the_loop_restores_the_optimal_rate_at_a_corner(dim, k, rounds):
    part = shapes.box([-1] * dim, [1] * dim) - shapes.box((0, -2, -2)[:dim], (2, 0, 2)[:dim])
    background, history = iso.create_background(COMM, part, 0.37), []
    for _ in range(rounds):
        omega = iso.LevelSetGeometry(background, part, k).inside
        x = ufl.SpatialCoordinate(omega.mesh)
        angle = ufl.atan2(-x[0] - x[1], x[1] - x[0]) + 3 * np.pi / 4
        u = (x[0] ** 2 + x[1] ** 2) ** (1 / 3) * ufl.sin(2 * angle / 3)
        uh = iso.solve_poisson(omega, 0, u)
        indicator = iso.estimate(ufl.grad(uh), omega)
        history.append(
            [
                unknowns(uh),
                norm(ufl.grad(u - uh), omega.dx(degree=40 if dim == 2 else 12)),
                total(indicator),
            ]
        )
        background = iso.refine(indicator)
    sizes, errors, estimates = np.transpose(history)
    assert (estimates / errors > 0.5).all() and (estimates / errors < 2).all()
    # Uniform meshes would give 2/3.
    assert -dim * np.polyfit(np.log(sizes[-5:]), np.log(errors[-5:]), 1)[0] > 0.9 * k


def test_a_coefficient_that_jumps_with_tags_is_no_error():
    background = box(8)
    left = mesh.locate_entities(background, 2, lambda x: x[0] < 1e-9)
    tags = mesh.meshtags(background, 2, left, 1)
    for _ in range(2):
        omega = iso.LevelSetGeometry(background, ball(0.8), 1).inside
        kappa = fem.Function(fem.functionspace(background, ("DG", 0)))
        kappa.x.array[:] = 1
        kappa.x.array[kappa.function_space.dofmap.list[tags.find(1), 0]] = 10
        kappa.x.scatter_forward()
        x = ufl.SpatialCoordinate(omega.mesh)
        kinked = x[1] + ufl.conditional(x[0] < 0, x[0] / 10, x[0])
        V = fem.functionspace(omega.mesh, ("P", 1))
        assert total(iso.estimate(kappa * ufl.grad(iso.interpolate(kinked, V)), omega)) < 1e-10
        background = iso.refine(iso.estimate(ufl.grad(iso.interpolate(x[1] ** 3, V)), omega))
        tags = iso.transfer(tags, background)


def test_materials_are_estimated_apart_and_refined_together():
    materials = {"core": shapes.ball((0, 0), 0.5), "shell": shapes.ball((0, 0), 1)}
    background, errors = iso.create_background(COMM, materials, 0.2), []
    for _ in range(3):
        geometry, indicators, squares = iso.LevelSetGeometry(background, materials, 2), {}, 0
        for slope, name in enumerate(geometry, 1):
            omega = geometry[name]
            u = slope * ufl.sin(4 * ufl.SpatialCoordinate(omega.mesh)[0])
            uh = iso.solve_poisson(omega, 16 * u, u)
            indicators[name] = iso.estimate(ufl.grad(uh), omega)
            squares += norm(ufl.grad(u - uh), omega.dx(degree=8)) ** 2
        assert sum(total(i) ** 2 for i in indicators.values()) == pytest.approx(squares, rel=0.4)
        errors.append(squares)
        background = iso.refine(indicators)
    assert errors[2] < errors[1] / 1.5 < errors[0] / 1.5**2


@pytest.mark.parametrize("dim", [2, 3])
def test_periodic_walls_stay_alike(dim):
    background, errors = box(6, dim), []
    for _ in range(4):
        omega = iso.LevelSetGeometry(background, ball(0.5), 1, periodic=True).outside
        x, V = ufl.SpatialCoordinate(omega.mesh), fem.functionspace(omega.mesh, ("P", 1))
        exact = ufl.exp(-2 * sum(1 + ufl.cos(np.pi * (x[i] - 0.1 * i - 0.1)) for i in range(dim)))
        u, v, dx = ufl.TrialFunction(V), ufl.TestFunction(V), omega.dx(degree=5)
        F = (ufl.inner(ufl.grad(u - exact), ufl.grad(v)) + ufl.inner(u - exact, v)) * dx
        uh = solve(F + iso.ghost_penalty(u, v, omega))
        indicator = iso.estimate(ufl.grad(uh), omega)
        errors.append(norm(ufl.grad(uh - exact), dx))
        assert 0.5 < total(indicator) / errors[-1] < 2
        background = iso.refine(indicator)
    assert errors[-1] < 0.55 * errors[0]


def test_thin_parts_get_a_warning_and_bad_input_an_error():
    wire = shapes.box((-0.8, 0.1), (0.8, 0.11))
    omega = iso.LevelSetGeometry(box(7), wire, 1).inside
    V = fem.functionspace(omega.mesh, ("P", 1))
    uh = iso.interpolate(ufl.SpatialCoordinate(omega.mesh)[0], V)
    with pytest.warns(UserWarning, match="thinner than the cells"):
        assert total(iso.estimate(ufl.grad(uh), omega)) < 1e-8
    for flux in ufl.grad(ufl.TrialFunction(V)), 1.0:
        with pytest.raises(ValueError, match="expression in the solution"):
            iso.estimate(flux, omega)
    with pytest.raises(ValueError, match="NaN or infinite"):
        iso.estimate(ufl.exp(1e4 * uh), omega)
    with pytest.raises(TypeError, match="must be a Domain"):
        iso.estimate(uh, omega.dx)


def test_ranks_may_have_no_cell_of_the_domain():
    omega = iso.LevelSetGeometry(box(48), shapes.ball((0.7, 0.7), 0.15), 2).inside
    uh = iso.solve_poisson(omega, 1, 0)
    indicator = iso.estimate(ufl.grad(uh), omega)
    assert total(indicator) < 0.02 * norm(ufl.grad(uh), omega.dx)
    assert iso.extrema(ufl.real(uh), omega.dx).max == pytest.approx(0.15**2 / 4, rel=0.01)
    assert iso.integrate(1 * omega.dPoint((0.7, 0.7))) == pytest.approx(1)
    assert iso.refine(indicator).topology.index_map(2).size_global > 2 * 48**2
