"""Each error must come on all ranks, or these tests would hang under MPI."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from helpers import COMM, IS_COMPLEX, ball, box, run_python
from petsc4py import PETSc
from ufl import conj

import dolfinx_iso as iso


def on_last_rank(x):
    if COMM.rank == COMM.size - 1:
        raise KeyError("no luck")
    return ball()(x)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("phi", "error", "message"),
    [
        (lambda x: np.full(x.shape[1], np.nan), ValueError, r"NaN or infinite at \(-1, -1"),
        (
            lambda x: np.where(x[0] > 0.4, np.nan, ball()(x)),
            ValueError,
            r"NaN or infinite at \(0.5, ",
        ),
        (lambda x: np.where(x[0] > 0.6, np.inf, ball()(x)), ValueError, r"infinite at \(0.75, "),
        (
            lambda x: np.where(x[0] == 0.625, np.nan, ball()(x)),
            ValueError,
            r"infinite at \(0.625, ",
        ),
        (lambda x: x, ValueError, "returned shape"),
        (lambda x: 1.0, ValueError, "returned shape"),
        (lambda x: x[0] > 0, TypeError, "real numbers"),
        (on_last_rank, KeyError, "no luck"),
        (lambda x: np.maximum(ball()(x), 0), ValueError, "zero on the whole cell"),
        (lambda x: np.sign(ball(0.61)(x)), ValueError, "discontinuous"),
        (0.5, TypeError, "callable"),
    ],
)
def test_bad_level_sets(dim, phi, error, message):
    with pytest.raises(error, match=message):
        iso.LevelSetGeometry(box(8, dim), phi, 2)


def test_bad_ufl_level_sets():
    background = box(8)
    x = ufl.SpatialCoordinate(background)
    broken = fem.Function(fem.functionspace(background, ("DG", 0)))
    broken.interpolate(ball())
    for phi, message in [
        (broken, "discontinuous"),
        (broken + 0.01 * x[0], "discontinuous"),
        (ufl.conditional(x[0] < 0.1, -1, 1), "discontinuous"),
        (x, "scalar"),
        (ufl.lt(x[0], 0), "scalar"),
        (ufl.SpatialCoordinate(box(4))[0], "another mesh"),
        (ufl.TestFunction(broken.function_space), "test or trial"),
    ]:
        with pytest.raises(ValueError, match=message):
            iso.LevelSetGeometry(background, phi, 2)


def test_a_steep_level_set_is_not_taken_for_discontinuous():
    omega = iso.LevelSetGeometry(box(8), lambda x: np.tanh(1e4 * (x[0] - 0.125)), 1).inside
    assert iso.integrate(1 * omega.dx) == pytest.approx(2.25)


def test_bad_meshes_and_degrees():
    element = basix.ufl.element("P", "triangle", 1, shape=(3,))
    manifold = mesh.create_mesh(MPI.COMM_SELF, np.array([[0, 1, 2]]), element, np.eye(3))
    for background, degree, message in [
        (box(4, cell_type=mesh.CellType.quadrilateral), 2, "quadrilateral.*CellType.triangle"),
        (box(2, 3, cell_type=mesh.CellType.hexahedron), 2, "hexahedron"),
        (mesh.create_unit_interval(COMM, 8), 2, "interval"),
        (manifold, 2, "manifold"),
        (iso.LevelSetGeometry(box(8), ball(), 2).inside.mesh, 2, "first-order"),
        (box(4), 7, "from 1 to 6"),
        (box(2, 3), 5, "from 1 to 4"),
        (box(4), 0, "from 1 to 6"),
        (box(4), 2.5, "integer"),
    ]:
        with pytest.raises(ValueError, match=message):
            iso.LevelSetGeometry(background, ball(), degree)
    with pytest.raises(NotImplementedError, match="Single-precision"):
        iso.LevelSetGeometry(box(4, dtype=np.float32), ball(), 2)


@pytest.fixture(scope="module")
def geometry():
    return iso.LevelSetGeometry(box(8), ball(), 2)


def test_meshes_that_do_not_belong_together(geometry):
    omega, other = geometry.inside, iso.LevelSetGeometry(geometry.background, ball(0.5), 2).inside
    u = fem.Function(fem.functionspace(omega.mesh, ("P", 2)))
    for form, message in [
        (u * other.dx, "iso.transfer"),
        (u * other.normal[0] * omega.dGamma, "one LevelSetGeometry"),
        (ufl.SpatialCoordinate(other.mesh)[0] * omega.dx, "one LevelSetGeometry"),
        (ufl.TestFunction(fem.functionspace(box(3), ("P", 1))) * omega.dx, "one LevelSetGeometry"),
        (u * omega.dx(domain=box(3)), "one LevelSetGeometry"),
        (u * geometry.outside.dx, "wrong mesh"),
        (conj(ufl.TestFunction(u.function_space)) * geometry.outside.dx, "wrong mesh"),
        (u * omega.dx(1), "no MeshTags"),
        (
            u * omega.dx(1, subdomain_data=mesh.meshtags(box(3), 2, np.empty(0, np.int32), 1)),
            "another mesh",
        ),
        (
            u * omega.ds(1, subdomain_data=mesh.meshtags(omega.mesh, 2, np.empty(0, np.int32), 1)),
            "dimension 1",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            iso.form(form)


def test_unsupported_constructs_are_named(geometry):
    omega = geometry.inside
    u = fem.Function(fem.functionspace(omega.mesh, ("P", 2)))
    at_points = fem.Function(
        fem.functionspace(omega.mesh, basix.ufl.quadrature_element("triangle", degree=2))
    )
    macro = fem.Function(fem.functionspace(omega.mesh, basix.ufl.element("iso", "triangle", 1)))
    for form, error, message in [
        (at_points * omega.dx, NotImplementedError, "quadrature element"),
        (macro * omega.dx, NotImplementedError, "macro element"),
        (ufl.cell_avg(u) * omega.dx, NotImplementedError, "cell_avg"),
        (u * omega.dx(scheme="vertex"), NotImplementedError, "'vertex'"),
        (u * omega.dx(degree=61), ValueError, "from 0 to 60"),
        (ufl.FacetNormal(omega.mesh)[0] * omega.dx, ValueError, "omega.normal"),
        (iso.normal_derivative(u) * omega.dx, ValueError, "has a normal"),
        (u.dx(0) * omega.dS, ValueError, "must be restricted"),
        (u, TypeError, "measure missing"),
    ]:
        with pytest.raises(error, match=message):
            iso.form(form)
    with pytest.raises(NotImplementedError, match="Complex"):
        iso.form(1j * omega.h * omega.dx, dtype=np.float64)
    for dtype in (np.complex64, np.float32):
        with pytest.raises(NotImplementedError, match="double precision"):
            iso.form(u * omega.dx, dtype=dtype)
    with pytest.raises(ValueError, match=r"ufl\.lhs"):
        iso.form(conj(ufl.TestFunction(u.function_space)) * omega.dx + u * omega.dGamma)
    with pytest.raises(ValueError, match="must be linear"):
        iso.form(ufl.sin(ufl.TestFunction(u.function_space)) * omega.dx)
    with pytest.raises(ValueError, match="test or trial"):
        iso.integrate(conj(ufl.TestFunction(u.function_space)) * omega.dx)


def test_the_stock_compiler_refuses_cut_measures(geometry):
    omega = geometry.inside
    V = fem.functionspace(omega.mesh, ("P", 1))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    at_points = fem.Function(
        fem.functionspace(omega.mesh, basix.ufl.quadrature_element("triangle", degree=2))
    )
    for form in (
        conj(v) * omega.dx,
        conj(v) * omega.dx(degree=3) + conj(v) * ufl.dx,
        conj(v) * omega.dGamma(metadata={"quadrature_degree": 2}),
        at_points * omega.dx,
        iso.ghost_penalty(u, v, omega),
        conj(iso.normal_derivative(v)) * ufl.ds,
    ):
        # DOLFINx compiles on rank 0, and tells the others no more than that it failed there.
        with pytest.raises((TypeError, RuntimeError), match=None if COMM.rank else r"iso\.form"):
            fem.form(form)


def test_solves_that_cannot_work(geometry):
    omega = geometry.inside
    x = ufl.SpatialCoordinate(omega.mesh)
    with pytest.raises(ValueError, match=r"empty.*sign convention"):
        iso.solve_poisson(iso.LevelSetGeometry(box(4), lambda x: 1 + 0 * x[0], 2).inside, 1, 0)
    with pytest.raises(RuntimeError, match="right-hand side is NaN"):
        iso.solve_poisson(omega, ufl.sqrt(x[0]), 0)
    with pytest.raises(TypeError, match="SpatialCoordinate"):
        iso.solve_poisson(omega, lambda x: x[0], 0)
    with pytest.raises(ValueError, match="'patch' or 'derivative'"):
        iso.solve_poisson(omega, 1, 0, stabilization="none")
    with pytest.raises(TypeError, match=r"geometry\.inside"):
        iso.solve_poisson(geometry, 1, 0)
    with pytest.warns(UserWarning, match="not positive definite"):
        iso.solve_poisson(omega, 1, 0, penalty=0.1, solver="iterative" if IS_COMPLEX else "auto")
    options = PETSc.Options()
    options["iso_poisson_ksp_max_it"] = 1
    try:
        with pytest.raises(RuntimeError, match="DIVERGED_MAX_IT"):
            iso.solve_poisson(omega, 1, 0, solver="iterative")
    finally:
        del options["iso_poisson_ksp_max_it"]


def test_a_failing_compiler(geometry, shared_path, monkeypatch):
    x = ufl.SpatialCoordinate(geometry.inside.mesh)
    form, options = ufl.erf(x[0]) ** 7 * geometry.inside.dx, {"cache_dir": shared_path}
    for compiler in ("false", "no-such-compiler"):
        monkeypatch.setenv("CC", compiler)
        with pytest.raises(RuntimeError, match=f"C compiler '{compiler}' failed.*CC"):
            iso.form(form, jit_options=options)
    monkeypatch.delenv("CC")
    assert isinstance(iso.form(form, jit_options=options), fem.Form)


@pytest.mark.serial
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("sys.modules['dolfinx'] = None", "cannot import DOLFINx"),
        ("dolfinx.__version__ = '0.9.0'", "does not work with DOLFINx 0.9.0"),
        ("dolfinx.default_scalar_type = 'float32'", "float32"),
    ],
)
def test_a_wrong_dolfinx_says_what_to_install(change, message):
    script = (
        f"import sys, mpi4py.MPI, dolfinx\n{change}\n"
        "try: import dolfinx_iso\nexcept ImportError as error: print(error)"
    )
    output = run_python("-c", script)
    assert message in output and "Install DOLFINx 0.11" in output


def test_a_form_that_ffcx_refuses_is_refused_on_all_ranks(geometry):
    if COMM.size == 1:
        pytest.skip("FFCx's own error does no harm on one rank.")
    v = ufl.TestFunction(fem.functionspace(geometry.inside.mesh, ("P", 1)))
    with pytest.raises(ValueError, match="must be linear"):
        iso.form(ufl.sin(conj(v)) * ufl.dx)
