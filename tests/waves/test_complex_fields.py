"""Complex Functions at points, between meshes and in files; and geometry, which stays real."""

import base64
from xml.etree import ElementTree

import numpy as np
import pytest
import ufl
from dolfinx import default_scalar_type, fem, mesh
from helpers import COMM, ball, box, constant, gathered, norm, random_function
from matplotlib.figure import Figure

import dolfinx_iso as iso

pytestmark = pytest.mark.complex
COMPLEX = np.complex128


@pytest.fixture(scope="module")
def omega():
    return iso.LevelSetGeometry(box(12), ball(0.5), 2).inside


def linear(x):
    return (1 + 2j) * x[0] - 3j * x[1] + 1


def linear_function(omega):
    V = fem.functionspace(omega.mesh, ("P", 2))
    u = iso.interpolate(linear(ufl.SpatialCoordinate(omega.mesh)), V)
    u.name = "u"
    return u


def test_evaluate(omega):
    u, points = linear_function(omega), np.array([[0.1, 0.2], [0.3, -0.35], [0.9, 0.9]])
    found, expected = iso.evaluate(u, points, outside="nan"), linear(points.T)
    assert found[:2] == pytest.approx(expected[:2])
    assert np.isnan([found[2].real, found[2].imag]).all()
    assert iso.evaluate(ufl.grad(u), points[0]) == pytest.approx([1 + 2j, -3j])
    with pytest.raises(ValueError, match="point has an imaginary part"):
        iso.evaluate(u, (0.1, 0.2j if COMM.rank == 0 else 0))
    real = fem.Function(u.function_space, dtype=np.float64)
    real.x.array[:] = 2
    sizes = iso.evaluate(ufl.as_vector([real * abs(u), ufl.imag(u)]), points[0])
    assert sizes.dtype == np.float64
    assert sizes == pytest.approx([2 * abs(expected[0]), expected[0].imag])


def test_evaluate_beyond_a_periodic_cell():
    omega = iso.LevelSetGeometry(box(6), ball(0.7), 1, periodic=True).outside
    found = iso.evaluate(linear(ufl.SpatialCoordinate(omega.mesh)), [(2.9, 0.9), (-0.9, -4.9)])
    assert found == pytest.approx([linear((2.9, 0.9)), linear((-0.9, -4.9))])


@pytest.mark.parametrize("element", [("P", 2, (2,)), ("N1curl", 3)])
def test_transfer_to_a_moved_domain_and_to_a_refined_background(element):
    def field(domain):
        x = ufl.SpatialCoordinate(domain.mesh)
        return ufl.as_vector([linear(x), 2j - x[0]])

    background = box(12)
    background.topology.create_entities(1)
    old = iso.LevelSetGeometry(background, ball(0.5), 1).inside.extended(0.2)
    u = iso.interpolate(field(old), fem.functionspace(old.mesh, element))
    for cells in (background, mesh.refine(background)[0]):
        new = iso.LevelSetGeometry(cells, ball(0.5, (0.15, 0, 0)), 1).inside.extended(0.25)
        moved = iso.transfer(u, fem.functionspace(new.mesh, element))
        assert moved.dtype == COMPLEX
        assert norm(moved - field(new), ufl.dx(new.mesh, degree=4)) < 1e-8


def test_the_types_of_new_functions(omega, shared_path):
    V, whole = (fem.functionspace(m, ("P", 1)) for m in (omega.mesh, box(3)))
    assert iso.interpolate(1, V).dtype == default_scalar_type
    assert gathered(iso.interpolate(2j, V).x) == pytest.approx(2j)
    for dtype in (np.float64, COMPLEX):
        u = random_function(whole, dtype=dtype)
        assert iso.transfer(u, whole).dtype == dtype
        iso.save(shared_path / "u.h5", u)
        loaded = iso.load(shared_path / "u.h5", whole)
        assert loaded.dtype == np.result_type(dtype, default_scalar_type)
        assert gathered(loaded.x) == pytest.approx(gathered(u.x))


def point_arrays(path):
    arrays = {}
    for array in ElementTree.parse(path).iterfind(".//Piece/*/DataArray[@type='Float64']"):
        values = np.frombuffer(base64.b64decode(array.text)[8:], "<f8")
        arrays.setdefault(array.get("Name"), []).append(values)
    return {name: np.concatenate(parts) for name, parts in arrays.items()}


def test_output_has_both_parts(omega, shared_path):
    u = linear_function(omega)
    iso.write_vtk(shared_path / "u.vtu", omega.dx, {"u": u, "size": abs(u), "h": omega.h})
    arrays = point_arrays(shared_path / "u.vtu")
    assert arrays.keys() == {"Points", "u_real", "u_imag", "size", "h"}
    expected = linear(arrays["Points"].reshape(-1, 3).T)
    assert arrays["u_real"] + 1j * arrays["u_imag"] == pytest.approx(expected)
    assert arrays["size"] == pytest.approx(abs(expected))
    with pytest.raises(ValueError, match="'u_imag'"):
        iso.write_vtk(shared_path / "u.vtu", omega.dx, {"u_imag": omega.h, "u": u})

    iso.TimeSeries(shared_path / "u.pvd").write(
        constant(omega.mesh, 0.5, COMPLEX).value, omega.dx, u
    )
    assert 'timestep="0.5"' in (shared_path / "u.pvd").read_text()

    *_, x, values = iso.vtk_mesh(omega.dGamma, u)
    assert x.dtype == np.float64 and values == pytest.approx(linear(x.T))
    drawn = iso.plot(omega.dx, u, ax=Figure().gca())
    if COMM.rank == 0:
        assert drawn.get_clim() == pytest.approx((0.5, 1.5), abs=0.01)


def test_a_level_set_may_have_a_complex_type_but_no_imaginary_part():
    background = box(12)
    x, radius = ufl.SpatialCoordinate(background), constant(background, 0.5, COMPLEX)
    space = fem.functionspace(background, ("P", 2))
    phi = iso.interpolate(ufl.dot(x, x) - radius**2, space)
    wave = iso.interpolate(x[0] + 1j * x[1], space)
    assert phi.dtype == COMPLEX

    for level_set in (
        phi,
        ufl.max_value(phi, -1),
        ufl.sqrt(ufl.dot(x, x)) - radius,
        abs(wave) - radius,
        lambda x: np.hypot(x[0], x[1]) - radius.value,
    ):
        area = iso.integrate(1 * iso.LevelSetGeometry(background, level_set, 2).inside.dx)
        assert area == pytest.approx(np.pi / 4, rel=1e-3)
    for result in (iso.reinitialize(phi), iso.advect(phi, (radius, 0), radius)):
        assert result.dtype == COMPLEX and not result.x.array.imag.any()
    moved = iso.LevelSetGeometry(background, result, 2).inside
    assert iso.integrate(x[0] * moved.dx) == pytest.approx(np.pi / 16, rel=1e-2)

    for velocity, dt in [((1j, 0), 0.1), (wave * moved.normal, 0.1)]:
        with pytest.raises(ValueError, match="velocity has an imaginary part"):
            iso.advect(phi, velocity, dt)
    if COMM.rank == COMM.size - 1:
        phi.x.array[phi.function_space.dofmap.index_map.size_local - 1] += 1e-6j
    for level_set in (phi, 2 * phi, iso.Shape(phi) & iso.shapes.ball((0, 0), 2), x[0] - 0.1j):
        with pytest.raises(ValueError, match="level set has an imaginary part"):
            iso.LevelSetGeometry(background, level_set, 2)
    with pytest.raises(TypeError, match="imaginary part"):
        iso.LevelSetGeometry(background, lambda x: x[0] - 0.1j, 2)
    with pytest.raises(ValueError, match="φ has an imaginary part"):
        iso.reinitialize(phi)
