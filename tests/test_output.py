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
    u = fem.Function(fem.functionspace(omega.mesh, ("P", k)), name="u <1>")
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
    with pytest.raises(ValueError, match="2D"):
        iso.plot(iso.LevelSetGeometry(box(2, 3), ball(), 1).inside.dx)
