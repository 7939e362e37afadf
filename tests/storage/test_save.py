"""What is saved on some ranks is read on others, and what does not fit is refused."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI

import basix
import basix.ufl
import h5py
import numpy as np
import pytest
import rounding
import ufl
from dolfinx import fem, mesh
from elements import FAMILIES, element
from helpers import COMM, ball, box, maximum, norm, random_function

import dolfinx_iso as iso
from dolfinx_iso import shapes

pytestmark = pytest.mark.filterwarnings("ignore::dolfinx_iso.UnresolvedGeometryWarning")

FIRST_FORMAT = Path(__file__).parent / "version_1"


def renumbered(n, dim, seed, comm=COMM):
    """`box`, with its vertices, its cells and each cell's corners in a random order."""
    grid = box(n, dim, comm=MPI.COMM_SELF).geometry
    cells, x = rounding.shuffled(grid.dofmaps[0], grid.x[:, :dim], seed)
    cells = np.random.default_rng(seed).permuted(cells, axis=1).astype(np.int64)
    keep = slice(None) if comm.rank == 0 else slice(0)
    grid_cell = ["triangle", "tetrahedron"][dim - 2]
    return mesh.create_mesh(
        comm, cells[keep], basix.ufl.element("P", grid_cell, 1, shape=(dim,)), x[keep]
    )


def inside(background, k=2, radius=0.7):
    return iso.LevelSetGeometry(background, ball(radius), k).inside


def moments(u):
    """Numbers that depend on every dof, and on no numbering."""
    domain = u.function_space.mesh
    x, flat = ufl.SpatialCoordinate(domain), [u[i] for i in np.ndindex(u.ufl_shape)]
    total = sum((i + 1) * part for i, part in enumerate(flat))
    # Exact rules, as the points of others would follow the order of the corners.
    dx = ufl.dx(domain, degree=12)
    return iso.integrate(total * (1 + x[0] + 3 * x[1] ** 2) * dx), norm(total, dx)


def on_rank_zero(path, action):
    """Run an action there, and give its result to all."""
    return COMM.bcast(action(path) if COMM.rank == 0 else None)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("dim", [2, 3])
def test_each_family_comes_back_on_other_ranks_and_numbers(family, dim, shared_path):
    """From all ranks to one, and back: the second time onto the Function that was saved."""
    n, path = (6, 4)[dim - 2], shared_path / "u.h5"
    omega = inside(renumbered(n, dim, 1))
    u = random_function(fem.functionspace(omega.mesh, element(family, dim)))
    u.name = "ü and a \0"
    iso.save(path, u)
    assert maximum(np.abs(iso.load(path, u.function_space).x.array - u.x.array)) < 1e-14

    def through_one_rank(path):
        other = inside(renumbered(n, dim, 2, MPI.COMM_SELF))
        found = iso.load(path, fem.functionspace(other.mesh, element(family, dim)))
        iso.save(path, found)
        return iso.evaluate(found, points)

    points = np.random.default_rng(0).uniform(-0.38, 0.38, (50, dim))
    expected = iso.evaluate(u, points)
    assert (
        np.abs(on_rank_zero(path, through_one_rank) - expected).max()
        < 1e-9 * np.abs(expected).max()
    )
    back = iso.load(path, u.function_space)
    assert maximum(np.abs(back.x.array - u.x.array)) < 1e-12 and back.name == u.name


def domains(comm):
    background = box(8, comm=comm)
    slotted = shapes.box((-0.8, -0.7), (0.8, 0.7)) - shapes.box((0.06, -1), (0.11, 0.4))
    geometry = iso.LevelSetGeometry(background, ball(0.6), 3)
    two = iso.LevelSetGeometry(background, {"a": ball(0.4), "b": ball(0.8)}, 2)
    small = iso.LevelSetGeometry(background, ball(0.2, (0.7, 0.7, 0)), 1)
    return [
        background,
        iso.LevelSetGeometry(background, slotted, 2).inside.mesh,  # its cut cells have copies
        iso.LevelSetGeometry(background, ball(0.6), 2, periodic=True).outside.mesh,
        *(
            d.mesh
            for d in (geometry.surface, geometry.inside.extended(0.2), two["b"], small.inside)
        ),
    ]


def test_each_kind_of_mesh(shared_path):
    alone = domains(MPI.COMM_SELF)
    for i, domain in enumerate(domains(COMM)):
        u = random_function(fem.functionspace(domain, ("P", 2)))
        iso.save(shared_path / f"{i}.h5", u)
        found = iso.load(shared_path / f"{i}.h5", fem.functionspace(alone[i], ("P", 2)))
        assert moments(found) == pytest.approx(moments(u), rel=1e-10)


def test_real_spaces_other_scalars_and_nan(shared_path):
    background, path = box(4), shared_path / "new folder" / "u.h5"
    real = fem.functionspace(inside(background).mesh, basix.ufl.real_element("triangle", (3,)))
    u = fem.Function(real)
    u.x.array[:] = np.arange(len(u.x.array)) + 1
    iso.save(path, u)
    assert iso.load(path, real).x.array == pytest.approx(u.x.array)

    space = fem.functionspace(background, ("N1curl", 2))
    u = fem.Function(space, dtype=np.complex128)
    u.x.array[:] = random_function(space).x.array + 1j * random_function(space, 7).x.array
    iso.save(path, u)
    assert iso.load(path, space).x.array == pytest.approx(u.x.array)

    u = fem.Function(fem.functionspace(background, ("P", 1)))
    u.interpolate(lambda x: np.where(x[0] > 0.1, np.nan, x[1]))
    iso.save(path, u)
    assert iso.load(path, u.function_space).x.array == pytest.approx(u.x.array, nan_ok=True)


def test_another_mesh_geometry_or_element_is_refused(shared_path):
    background, path = box(8), shared_path / "u.h5"
    omega = inside(background)
    iso.save(path, random_function(fem.functionspace(omega.mesh, ("P", 3))))
    equispaced = basix.ufl.element("P", "triangle", 3, basix.LagrangeVariant.equispaced)
    periodic = iso.LevelSetGeometry(background, ball(0.7), 2, periodic=True).inside
    for domain, chosen, cause in [
        (omega.mesh, ("P", 2), "element P of degree 3, but V has P of degree 2"),
        (omega.mesh, ("DG", 3), "discontinuous"),
        (omega.mesh, ("P", 3, (2,)), r"shape \(2,\)"),
        (omega.mesh, equispaced, "another variant"),
        (background, ("P", 3), "'kind' is domain"),
        (inside(background, 3).mesh, ("P", 3), "'degree' is 2"),
        (periodic.mesh, ("P", 3), "periodic"),
        (inside(background, radius=0.6999).mesh, ("P", 3), "boundary differs"),
        (omega.extended(0.3).mesh, ("P", 3), "cells, and V has"),
        (inside(box(8, diagonal=mesh.DiagonalType.left)).mesh, ("P", 3), "another mesh"),
        (inside(box(4, 3)).mesh, ("P", 3), "dimension"),
    ]:
        with pytest.raises(ValueError, match=cause):
            iso.load(path, fem.functionspace(domain, chosen))

    iso.save(path, random_function(fem.functionspace(background, ("P", 1))))
    for other in box(8, diagonal=mesh.DiagonalType.left), box(8, high=1.001), box(8, low=3, high=4):
        with pytest.raises(ValueError, match="another mesh"):
            iso.load(path, fem.functionspace(other, ("P", 1)))


def test_a_damaged_file_is_refused_or_reads_the_same(shared_path):
    u, path = (
        random_function(fem.functionspace(inside(box(4)).mesh, ("P", 1))),
        shared_path / "u.h5",
    )
    iso.save(path, u)
    whole, rng = on_rank_zero(path, Path.read_bytes), np.random.default_rng(0)
    for length in [0, 5, 100, *rng.integers(len(whole), size=8), len(whole) - 1]:
        on_rank_zero(path, lambda path, length=length: path.write_bytes(whole[:length]))
        with pytest.raises(ValueError, match="truncated"):
            iso.load(path, u.function_space)
    refused = 0
    for place in rng.integers(len(whole), size=60):
        changed = whole[:place] + bytes([whole[place] ^ 16]) + whole[place + 1 :]
        on_rank_zero(path, lambda path, changed=changed: path.write_bytes(changed))
        try:
            assert iso.load(path, u.function_space).x.array == pytest.approx(u.x.array, abs=1e-15)
        except ValueError:
            refused += 1
    assert refused > 30


def test_foreign_and_later_files_and_bad_arguments(shared_path):
    V, path = fem.functionspace(box(2), ("P", 1, (2,))), shared_path / "u.h5"

    def change(**attributes):
        def write(path):
            with h5py.File(path, "a") as file:
                file.attrs.update(attributes)

        on_rank_zero(path, write)

    with pytest.raises(FileNotFoundError):
        iso.load(path, V)
    change(other=1)
    with pytest.raises(ValueError, match=r"not written by iso\.save"):
        iso.load(path, V)
    iso.save(path, fem.Function(V))
    change(version=99)
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        iso.load(path, V)
    on_rank_zero(path, lambda path: path.write_text("solid part"))
    with pytest.raises(ValueError, match="no HDF5"):
        iso.load(path, V)
    with pytest.raises(ValueError, match="collapse"):
        iso.save(path, fem.Function(V).sub(0))
    with pytest.raises(TypeError, match="a path and then a Function"):
        iso.save(fem.Function(V), path)
    with pytest.raises(OSError, match="Could not save"):
        iso.save(path / "below a file.h5", fem.Function(V))


def test_a_full_disk_leaves_the_previous_file(shared_path, monkeypatch):
    V, path = fem.functionspace(box(4), ("P", 2)), shared_path / "u.h5"
    iso.save(path, u := random_function(V))

    def full_disk(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    if COMM.rank == COMM.size - 1:
        monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match=r"No space.*unchanged"):
        iso.save(path, fem.Function(V))
    assert iso.load(path, V).x.array == pytest.approx(u.x.array)
    assert on_rank_zero(shared_path, os.listdir) == ["u.h5"]


@pytest.mark.serial
def test_a_killed_write_leaves_the_previous_file(tmp_path):
    """The system kills the process as the file passes a size."""
    V, path = fem.functionspace(box(16), ("P", 2)), tmp_path / "u.h5"
    iso.save(path, u := random_function(V))
    script = f"""
from mpi4py import MPI
import resource, signal, dolfinx, h5py, dolfinx_iso as iso
background = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 16, 16)
u = dolfinx.fem.Function(dolfinx.fem.functionspace(background, ("P", 2)))
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))
iso.save({str(path)!r}, u)
"""
    result = subprocess.run([sys.executable, "-B", "-c", script], timeout=120)
    assert result.returncode == -signal.SIGXFSZ and len(list(tmp_path.glob(".*.partial"))) == 1
    assert (iso.load(path, V).x.array == u.x.array).all()


def first_format_spaces():
    """What the files in version_1 were written from. Never change this, or them."""
    flat, solid = box(8), box(1, 3)
    phi = fem.Function(fem.functionspace(flat, ("P", 3)), name="phi")
    phi.interpolate(lambda x: x[0] ** 2 + 1.5 * x[1] ** 2 + 0.1 * x[0] ** 3 - 0.45)
    yield "background", phi
    omega = iso.LevelSetGeometry(flat, phi, 2).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    space = fem.functionspace(omega.mesh, element("mixed", 2))
    yield "domain", iso.interpolate([x[0], x[0] * x[1], 1 + x[1], x[0] ** 2, x[1]], space)
    x = ufl.SpatialCoordinate(solid)
    space = fem.functionspace(solid, element("N1curl", 3))
    yield "edges", iso.interpolate([x[1] * x[2], x[0], 2 - x[1]], space)


def test_the_first_format_still_opens():
    for name, expected in first_format_spaces():
        found = iso.load(FIRST_FORMAT / f"{name}.h5", expected.function_space)
        assert maximum(np.abs(found.x.array - expected.x.array)) < 1e-10
        assert found.name == expected.name


def test_a_series_goes_on_from_any_time(shared_path):
    omega, path = inside(box(4)), shared_path / "u.pvd"

    def times():
        lines = on_rank_zero(path, Path.read_text).splitlines()
        return [
            (float(line.split('"')[1]), line.split('"')[3]) for line in lines if "DataSet" in line
        ]

    for start, end in [(0, 4), (2, 3), (3, 5)]:
        series = iso.TimeSeries(path, append=True)
        for step in range(start, end):
            series.write(0.1 * step, omega.dx)
        assert times() == [(0.1 * i, f"u_{i:06}.vtu") for i in range(end)]
    iso.TimeSeries(path).write(7, omega.dx)
    assert times() == [(7, "u_000000.vtu")]
    on_rank_zero(path, lambda path: path.write_text("<VTKFile"))
    with pytest.raises(ValueError, match="no series that could be continued"):
        iso.TimeSeries(path, append=True).write(8, omega.dx)
