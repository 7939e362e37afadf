import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import COMM, ball, box, norm, order, random_function

import dolfinx_iso as iso
from dolfinx_iso import shapes
from dolfinx_iso._solvers import direct


def domain(dim, n, k):
    return iso.LevelSetGeometry(box(n, dim), ball(0.63, (0.02, 0.01, 0)), k).inside


@pytest.mark.parametrize(
    ("dim", "shape", "symmetry"),
    [(2, (), None), (2, (2,), None), (3, (3, 3), True), (2, (2, 3), None), (2, (1,), None)],
)
def test_polynomials_are_kept(dim, shape, symmetry):
    omega = iso.LevelSetGeometry(box(5, dim), shapes.box([-0.61] * dim, [0.47] * dim), 1).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    factors = np.random.default_rng(0).uniform(1, 2, shape)
    factors = factors + factors.T if symmetry else factors
    field = (1 + x[0] * x[1]) * ufl.as_tensor(factors.tolist()) if shape else 1 + x[0] * x[1]
    element = basix.ufl.element("P", omega.mesh.basix_cell(), 2, shape=shape, symmetry=symmetry)
    found = iso.project(field, fem.functionspace(omega.mesh, element))
    assert norm(found - field, ufl.dx(omega.mesh)) < 1e-9


@pytest.mark.parametrize("family", ["P", "DG", "RT", "N1curl"])
def test_the_error_falls_at_the_order_of_the_space(family):
    errors, sizes = [], (8, 16, 32)
    for n in sizes:
        omega = domain(2, n, 2)
        x = ufl.SpatialCoordinate(omega.mesh)
        field = ufl.as_vector([ufl.sin(2 * x[0] + x[1]), ufl.exp(x[1])])
        V = fem.functionspace(omega.mesh, (family, 2, (2,) if family in ("P", "DG") else None))
        errors.append(norm(iso.project(field, V) - field, omega.dGamma(degree=8)))
    assert order(sizes, errors) > (2.6 if family in ("P", "DG") else 1.6)


def test_a_mixed_space_and_complex_values():
    omega = domain(2, 8, 1)
    x = ufl.SpatialCoordinate(omega.mesh)
    parts = [basix.ufl.element("P", "triangle", k) for k in (1, 2)]
    V = fem.functionspace(omega.mesh, basix.ufl.mixed_element(parts))
    field = ufl.as_vector([x[0] + 2j * x[1], 1j * x[0] ** 2])
    assert norm(iso.project(field, V) - field, omega.dx) < 1e-10


def test_cell_means_and_integrals_are_conserved():
    omega = domain(2, 9, 1)
    rough = random_function(fem.functionspace(omega.mesh, ("DG", 1)))
    total = iso.integrate(rough * omega.dx)
    for element in ("DG", 0), ("P", 2):
        found = iso.project(rough, fem.functionspace(omega.mesh, element))
        assert iso.integrate(found * omega.dx) == pytest.approx(total, abs=1e-10)
    means = iso.project(rough, fem.functionspace(omega.mesh, ("DG", 0)))
    weights = random_function(means.function_space, 1)
    assert abs(iso.integrate((means - rough) * weights * omega.dx)) < 1e-7


def test_values_beyond_the_domain_are_not_read_and_a_slot_is_not_crossed():
    part = shapes.box((-0.8, -0.5), (0.8, 0.5)) - shapes.box((0.101, -1), (0.103, 1))
    omega = iso.LevelSetGeometry(box(7), part, 1).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    field = ufl.sign(x[0] - 0.102) + 1e-30 * ufl.sqrt(0.25 - x[1] ** 2)
    found = iso.project(field, fem.functionspace(omega.mesh, ("P", 2)))
    assert iso.evaluate(found, [(0.1005, 0), (0.1035, 0)]) == pytest.approx([-1, 1])


def test_the_iterative_solver_agrees_with_the_direct_one(monkeypatch):
    omega = domain(3, 6, 2)
    x = ufl.SpatialCoordinate(omega.mesh)
    V, field = fem.functionspace(omega.mesh, ("P", 2, (2,))), [ufl.sin(3 * x[0]), 0]
    first = iso.project(field, V)
    monkeypatch.setitem(direct._DIRECT_LIMIT, 3, 1)
    assert norm(iso.project(field, V) - first, omega.dGamma) < 1e-7


def test_a_strip_is_filled_and_ranks_may_be_idle():
    small = shapes.ball((0.8, 0.8), 0.12)
    omega = iso.LevelSetGeometry(box(24), small, 1).inside.extended(0.05)
    x = ufl.SpatialCoordinate(omega.mesh)
    found = iso.project(x[0], fem.functionspace(omega.mesh, ("P", 1)))
    assert norm(found - x[0], ufl.dx(omega.mesh)) < 1e-10


def test_bad_input():
    omega = domain(2, 6, 1)
    x, V = ufl.SpatialCoordinate(omega.mesh), fem.functionspace(omega.mesh, ("P", 1))
    with pytest.raises(ValueError, match="shape"):
        iso.project(x, V)
    with pytest.raises(ValueError, match="mesh of a domain"):
        iso.project(1, fem.functionspace(box(3, comm=COMM), ("P", 1)))
    with pytest.raises(ValueError, match="NaN or infinite"):
        iso.project(ufl.exp(1e4 * x[0]), V)
    with pytest.raises(ValueError, match="test or trial"):
        iso.project(ufl.TrialFunction(V), V)
    assert not iso.project(0, V).x.array.any()
