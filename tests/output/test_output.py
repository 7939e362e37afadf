from pathlib import Path
from xml.etree import ElementTree

import basix
import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import COMM, ball, ball_volume, box, unstructured
from matplotlib.figure import Figure

import dolfinx_iso as iso


def read(path):
    reader = pytest.importorskip("vtkmodules.vtkIOXML").vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


@pytest.mark.parametrize(("dim", "k"), [(2, 1), (2, 3), (2, 6), (3, 2), (3, 4)])
def test_vtk_reads_the_curved_trimmed_cells(dim, k, shared_path):
    reference = pytest.importorskip("vtkmodules.vtkCommonCore").reference
    omega = iso.LevelSetGeometry(unstructured(10, dim), ball(0.6, (0.1, 0, 0)), k).inside
    u = fem.Function(fem.functionspace(omega.mesh, ("P", k)), name="u <1>", dtype=np.float64)
    u.interpolate(lambda x: x[0] + 2 * x[1])
    iso.write_vtk(shared_path / "new" / "volume.vtu", omega.dx, u)
    iso.write_vtk(shared_path / "boundary.vtu", omega.dGamma, {"n": omega.normal})

    volume, boundary = read(shared_path / "new" / "volume.vtu"), read(shared_path / "boundary.vtu")
    x = np.array(volume.GetPoints().GetData())
    assert np.allclose(np.array(volume.GetPointData().GetArray("u <1>")), x[:, 0] + 2 * x[:, 1])
    assert boundary.GetPointData().GetArray("n").GetNumberOfComponents() == 3

    def position(cell, xi):
        point = [0.0] * 3
        cell.EvaluateLocation(reference(0), xi, point, [0.0] * cell.GetNumberOfPoints())
        return np.array(point)

    # VTK's own interpolation between the nodes finds the sphere, and right-handed cells.
    on_boundary = [
        position(boundary.GetCell(i), [0.21, 0.37 * (dim - 2), 0])
        for i in range(boundary.GetNumberOfCells())
    ]
    assert np.abs(ball(0.6, (0.1, 0, 0))(np.transpose(on_boundary))).max() < 0.1 * 0.25**k
    total, (points, weights) = 0, basix.make_quadrature(omega.mesh.basix_cell(), 2)
    for i in range(volume.GetNumberOfCells()):
        cell = volume.GetCell(i)
        for xi, weight in zip(np.pad(points, ((0, 0), (0, 3 - dim))), weights, strict=True):
            J = [
                position(cell, xi + step) - position(cell, xi - step)
                for step in 1e-4 * np.eye(3)[:dim]
            ]
            total += weight * np.linalg.det(np.array(J)[:, :dim] / 2e-4)
    assert total == pytest.approx(ball_volume(dim), rel=0.04 if k == 1 else 2e-3)


def test_arrays_have_the_layout_of_dolfinx():
    omega = iso.LevelSetGeometry(box(16), ball(0.3, (-0.5, -0.5, 0)), 2).inside
    cells, types, x, values = iso.vtk_mesh(omega.dx, ufl.SpatialCoordinate(omega.mesh))
    assert (
        (cells.reshape(-1, 7)[:, 0] == 6).all()
        and (types == 69).all()
        and len(cells) == 7 * len(types)
    )
    assert x.shape == (6 * len(types), 3) and np.array_equal(values, x[:, :2])
    assert (ball(0.3, (-0.5, -0.5, 0))(x.T) < 1e-3).all() and len(iso.vtk_mesh(omega.dGamma)) == 3


def test_a_time_series_is_complete_after_each_step(shared_path):
    series, background = iso.TimeSeries(shared_path / "u.pvd"), box(16)
    for step, radius in enumerate([0.3, -1.0, 0.35]):  # the second domain is empty
        omega = iso.LevelSetGeometry(background, ball(radius, (-0.5, -0.5, 0)), 1).inside
        series.write(step / 10, omega.dx, {"h": omega.h})
        entries = list(ElementTree.parse(shared_path / "u.pvd").iter("DataSet"))
        assert [float(entry.get("timestep")) for entry in entries] == [
            i / 10 for i in range(step + 1)
        ]
        pieces = list(ElementTree.parse(shared_path / entries[-1].get("file")).iter("Piece"))
        assert pieces and (sum(int(piece.get("NumberOfCells")) for piece in pieces) > 0) == (
            radius > 0
        )
        COMM.Barrier()


def test_a_failed_write_leaves_the_old_file(shared_path, monkeypatch):
    omega, path = iso.LevelSetGeometry(box(8), ball(), 2).inside, shared_path / "u.vtu"
    iso.write_vtk(path, omega.dx)
    good = path.read_bytes()

    def full_disk(descriptor):
        raise OSError("No space left on device")

    if COMM.rank == COMM.size - 1:
        monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        iso.write_vtk(path, omega.dGamma)
    COMM.Barrier()
    assert path.read_bytes() == good and list(Path(shared_path).iterdir()) == [path]
    with pytest.raises(OSError):
        iso.write_vtk(path / "below_a_file.vtu", omega.dx)
    with pytest.raises(ValueError, match=r"end in \.vtu"):
        iso.write_vtk(shared_path / "u.xdmf", omega.dx)
    with pytest.raises(TypeError, match=r"omega\.dx"):
        iso.write_vtk(path, omega)


def test_a_plot_covers_the_domain():
    omega = iso.LevelSetGeometry(box(8), ball(), 3).inside
    ax = Figure().add_subplot()
    drawn = iso.plot(omega.dx, ufl.SpatialCoordinate(omega.mesh), ax=ax)
    outline = iso.plot(omega.dGamma, ax=ax)
    if COMM.rank == 0:
        corners = np.array([path.vertices[:3] for path in drawn.get_paths()])
        area = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2
        assert area == pytest.approx(ball_volume(2), rel=2e-3)
        assert drawn.get_array().max() == pytest.approx(0.6, rel=1e-3)
        assert np.allclose(np.linalg.norm(outline.get_segments(), axis=2), 0.6, rtol=1e-3)
    else:
        assert drawn is None


NAMES = [
    *("\"'", "<a b='c'/>", "&amp; &", "]]> <!--", "<AppendedData", "%s {0} \\n", "Points"),
    *(" ", " a  b ", "a\tb", "a\nb", "a\r\nb", "\x7f\x85\u2028\ufeff"),
    *("température", "温度", "𝜃", "\U0010ffff", "é<" * 100_000),
]


def test_names_read_back_equal(shared_path):
    omega = iso.LevelSetGeometry(box(6), ball(), 1).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    fields = {name: x[0] + fem.Constant(omega.mesh, np.float64(i)) for i, name in enumerate(NAMES)}
    iso.write_vtk(shared_path / "u.vtu", omega.dx, fields)
    grid = read(shared_path / "u.vtu")
    data, points = grid.GetPointData(), np.array(grid.GetPoints().GetData())
    assert [data.GetArrayName(i) for i in range(data.GetNumberOfArrays())] == NAMES
    for i in range(len(NAMES)):
        assert len(points) and np.allclose(np.array(data.GetArray(i)), points[:, 0] + i)


@pytest.mark.parametrize("everywhere", [True, False], ids=["all ranks", "one rank"])
def test_a_name_that_vtk_cannot_hold_is_refused_before_writing(everywhere, shared_path):
    omega = iso.LevelSetGeometry(box(4), ball(), 1).inside
    series, affected = iso.TimeSeries(shared_path / "new" / "u.pvd"), COMM.rank == COMM.size - 1
    for name, kind, message in [
        ("", ValueError, "empty"),
        *((f"a{c}", ValueError, "cannot hold") for c in "\0\b\v\f\x1b\x1f\ud800\udcff\ufffe\uffff"),
        *((key, TypeError, "must be a string") for key in (1, None, b"u", ("u", 0))),
    ]:
        fields = {"h": omega.h, name if everywhere or affected else "good": omega.h}
        with pytest.raises(kind, match=message):
            iso.write_vtk(shared_path / "new" / "u.vtu", omega.dx, fields)
        with pytest.raises(kind, match=message):
            series.write(0, omega.dx, fields)
    u = fem.Function(fem.functionspace(omega.mesh, ("P", 1)))
    u.name = "\a" if everywhere or affected else "u"
    with pytest.raises(ValueError, match=r"field name '\\x07'"):
        iso.write_vtk(shared_path / "u.vtu", omega.dx, u)
    assert not list(shared_path.iterdir())


@pytest.mark.skipif(COMM.size == 1, reason="needs several ranks")
def test_ranks_must_agree_on_the_names(shared_path):
    omega = iso.LevelSetGeometry(box(4), ball(), 1).inside
    for names in (["a", "b"][:: 1 if COMM.rank else -1], [f"u{COMM.rank}"], ["u"][: COMM.rank]):
        with pytest.raises(ValueError, match="same field names"):
            iso.write_vtk(shared_path / "u.vtu", omega.dx, dict.fromkeys(names, omega.h))
    assert not list(shared_path.iterdir())


@pytest.mark.parametrize("stem", ["\"a' <b> & c", " a\tb\n", "温度 θ", "x" * 244], ids=range(4))
def test_a_time_series_finds_its_files_whatever_its_name(stem, shared_path):
    parser = pytest.importorskip("vtkmodules.vtkIOXMLParser").vtkXMLDataParser()
    omega = iso.LevelSetGeometry(box(4), ball(), 1).inside
    # The folder's name is not in the file, so it may be anything.
    path = shared_path / "\x01" / f"{stem}.pvd"
    iso.TimeSeries(path).write(0.5, omega.dx)
    parser.SetFileName(str(path))
    assert parser.Parse()
    name = parser.GetRootElement().GetNestedElement(0).GetNestedElement(0).GetAttribute("file")
    assert name == f"{stem}_000000.vtu" and read(path.with_name(name)).GetNumberOfCells() > 0


def test_a_time_series_refuses_a_name_that_it_cannot_list(shared_path):
    for stem in ("a\x01", "a\0", "a\udcff"):
        with pytest.raises(ValueError, match=r"file name .* cannot hold"):
            iso.TimeSeries(shared_path / f"{stem}.pvd")
    omega = iso.LevelSetGeometry(box(4), ball(), 1).inside
    with pytest.raises(OSError, match="too long"):
        iso.TimeSeries(shared_path / f"{'x' * 250}.pvd").write(0, omega.dx)
    COMM.Barrier()
    assert not list(shared_path.iterdir())


@pytest.mark.parametrize("dim", [2, 3])
def test_faces_have_their_names_and_crisp_edges(dim, shared_path):
    cube = iso.shapes.box((-0.55,) * dim, (0.55,) * dim, name="würfel")
    cube = cube.marked("pad", iso.shapes.half_space((0.2, 0, 0)[:dim], (-1, 0, 0)[:dim]))
    omega = iso.LevelSetGeometry(unstructured(3, dim), cube, 1).inside
    iso.write_vtk(shared_path / "faces.vtu", omega.dGamma(("würfel.x-", "würfel.y+")))
    grid = read(shared_path / "faces.vtu")
    strings = grid.GetCellData().GetAbstractArray("face name")
    names = np.array([strings.GetValue(i) for i in range(grid.GetNumberOfCells())])
    numbers = np.array(grid.GetCellData().GetArray("face"))
    assert len(set(zip(names, numbers, strict=True))) == len(set(numbers)) == 3
    x = np.array(grid.GetPoints().GetData()).reshape(len(names), dim, 3)
    for name, low, high in [
        ("würfel.x-", (-0.55, -0.55), (-0.55, 0.55)),
        ("würfel.y+", (-0.55, 0.55), (0.2, 0.55)),
        ("pad", (0.2, 0.55), (0.55, 0.55)),
    ]:
        own = x[names == name, :, :2]
        assert np.allclose([own.min(axis=(0, 1)), own.max(axis=(0, 1))], [low, high])
