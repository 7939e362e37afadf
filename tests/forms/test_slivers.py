"""The default parameters, as the boundary moves through the mesh."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from helpers import ball, box, long, norm, order
from scipy.sparse import linalg

import dolfinx_iso as iso

OVERLAPS = [0.9, 0.7, 0.5, 0.3, 0.1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12, 1e-14]


def examine(background, phi, k):
    """The L² error and the condition number. Asserts that the matrix is positive definite."""
    omega = iso.LevelSetGeometry(background, phi, k).inside
    x, V = ufl.SpatialCoordinate(omega.mesh), fem.functionspace(omega.mesh, ("P", k))
    u, v, exact = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.sin(2 * x[0] + 0.3) * ufl.exp(x[1])
    F = ufl.inner(ufl.grad(u), ufl.grad(v)) * omega.dx
    F -= ufl.inner(3 * exact, v) * omega.dx(degree=2 * k)
    F += iso.ghost_penalty(u, v, omega)
    for measure in (omega.dGamma, omega.ds):
        F += iso.nitsche(u, v, omega, exact, measure=measure)
    a, L = iso.form(ufl.system(F))
    A = fem.assemble_matrix(a).to_scipy().tocsc()
    # Without pivoting, the pivots have the signs of the eigenvalues.
    factor = linalg.splu(A, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    assert factor.U.diagonal().min() > 0
    uh = fem.Function(V)
    uh.x.array[:] = factor.solve(fem.assemble_vector(L).array)
    start = np.random.default_rng(0).uniform(-1, 1, A.shape[0])
    extremes = [
        linalg.eigsh(B, 1, v0=start, ncv=8, tol=0.02)[0][0]
        for B in (A, linalg.LinearOperator(A.shape, factor.solve))
    ]
    return norm(uh - exact, omega.dx(degree=2 * k + 2)), np.prod(extremes)


def assert_no_spikes(results):
    errors, conditions = np.transpose(results)
    # Downwards there is more room: at degree 4, the best approximation itself varies as much.
    assert np.median(errors) / 2.5 < errors.min() and errors.max() < 2 * np.median(errors)
    assert conditions.max() < 10 * np.median(conditions)


@pytest.mark.serial
@pytest.mark.parametrize(
    ("dim", "k", "count"),
    [
        (2, 3, 20),
        (3, 1, 20),
        *long((2, 1, 200), (2, 2, 200), (2, 3, 200), (2, 4, 200), (3, 1, 200), (3, 2, 40)),
    ],
)
def test_random_positions(dim, k, count):
    n = 16 if dim == 2 else 8
    background = box(n, dim, **({"diagonal": mesh.DiagonalType.crossed} if dim == 2 else {}))
    centres = np.random.default_rng(k).uniform(-1 / n, 1 / n, (count, 3)) * (np.arange(3) < dim)
    assert_no_spikes([examine(background, ball(0.6, centre), k) for centre in centres])


@pytest.mark.serial
@pytest.mark.parametrize(
    ("dim", "k"), [(2, 1), (2, 2), (3, 1), (3, 2), *long((2, 3), (2, 4), (3, 3), (3, 4))]
)
def test_a_boundary_crosses_a_cell(dim, k):
    n = 16 if dim == 2 else 3
    background, width = box(n, dim), 2 / n
    plane = 0.5 if dim == 2 else 1 / 3
    assert_no_spikes(
        [examine(background, lambda x, d=d: x[0] - plane - d * width, k) for d in OVERLAPS]
    )
    if dim == 2:
        assert_no_spikes([examine(background, ball(0.625 + d * width), k) for d in OVERLAPS])


@pytest.mark.serial
@pytest.mark.parametrize(
    ("dim", "k", "count"), [(2, 3, 10), (3, 2, 6), *long((2, 3, 200), (3, 2, 100), (3, 3, 40))]
)
def test_a_flat_sliver_beside_cells_that_another_face_cuts(dim, k, count):
    background, rng = box(4, dim), np.random.default_rng(k)
    for _ in range(count):
        lower, upper = rng.uniform(0.15, 0.95, (2, dim)) * [[-1], [1]]
        upper[0] = 0.5 + 10 ** rng.uniform(-4, -1)
        examine(background, iso.shapes.box(lower, upper), k)


@pytest.mark.serial
@pytest.mark.parametrize("k", [1, 2, *long(3, 4)])
def test_the_condition_number_grows_like_the_inverse_square_of_h_at_most(k):
    sizes = [32, 64, 128]
    growth = -order(sizes, [examine(box(n), ball(0.6, (0.013, 0.007, 0)), k)[1] for n in sizes])
    assert growth < 2.2 and (k > 1 or growth > 1.7)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_slivers_between_ranks(dim, solver):
    background = box(8 if dim == 2 else 4, dim, ghost_mode=mesh.GhostMode.none)
    for overlap in (1e-3, 1e-14):
        omega = iso.LevelSetGeometry(background, lambda x, d=overlap: x[0] + x[1] - d, 2).inside
        assert iso.integrate(1 * omega.dx) == pytest.approx(
            (4 - (2 - overlap) ** 2 / 2) * (dim - 1), abs=1e-13
        )
        u = ufl.SpatialCoordinate(omega.mesh)[0] ** 2
        e = iso.solve_poisson(omega, -2, u, solver=solver) - u
        assert norm(e, ufl.dx(domain=omega.mesh)) < 1e-8  # also where Ω_h hardly reaches
