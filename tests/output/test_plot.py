"""Pictures of 3D domains, against what a viewer must see."""

import sys
from io import BytesIO

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import mesh
from helpers import COMM, ball, box, constant
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d import proj3d

import dolfinx_iso as iso
from dolfinx_iso import shapes

TOP, FRONT = (90, -90), (0, -90)  # x points to the right in both, and y or z up
GREY = pytest.approx([195] * 3, abs=25)


def axes(**options):
    return FigureCanvasAgg(Figure(figsize=(3, 3))).figure.add_subplot(**options)


def seen(ax, comm=COMM):
    """On all ranks: the place to the right and up of each pixel, its content, and its area."""
    raster = comm.bcast(ax.images[0].raster if comm.rank == 0 else None)
    rows, columns = np.nonzero(np.isfinite(raster.pixels["depth"]))
    right, up = raster.pitch * (raster.first + np.column_stack([columns, rows])).T
    return right, up, raster.pixels[rows, columns], raster.pitch**2


def colours_at(ax, *points):
    """On all ranks: the finished picture's red, green and blue at some places."""
    found = None
    if COMM.rank == 0:
        ax.figure.canvas.draw()
        image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3].astype(int)
        found = image[*ax.transData.transform(points).astype(int).T[::-1]]
    return COMM.bcast(found)


def is_close(found, expected):
    return np.allclose(found, expected, atol=1e-5)


def with_x(omega):
    return omega, ufl.SpatialCoordinate(omega.mesh)


@pytest.fixture(scope="module")
def sphere():
    return iso.LevelSetGeometry(box(8, 3), ball(), 3)


@pytest.fixture(scope="module")
def cube():
    shape = shapes.box((-0.55,) * 3, (0.55,) * 3)
    return with_x(iso.LevelSetGeometry(box(4, 3), shape, 1).inside)


@pytest.mark.parametrize("side", ["inside", "surface"])
def test_a_ball_shows_its_near_half(sphere, side):
    (omega, x), ax = with_x(getattr(sphere, side)), axes()
    measure = omega.dx if side == "inside" else omega.dGamma
    colours = iso.plot(measure, ufl.sin(3 * x[0]) + x[1], ax=ax, view=FRONT)
    right, up, pixels, area = seen(ax)
    y = -pixels["depth"]
    assert len(right) * area == pytest.approx(np.pi * 0.6**2, rel=4e-3)
    assert np.abs(np.sqrt(right**2 + up**2 + y**2) - 0.6).max() < 3e-3 and y.max() < 0.03
    assert np.abs(pixels["value"] - np.sin(3 * right) - y).max() < 5e-3
    assert np.abs(pixels["normal"] - np.column_stack([right, up, -y]) / 0.6).max() < 0.06
    assert (colours is None) == (COMM.rank > 0)


def test_the_lines_are_on_the_silhouette_and_the_sharp_edges(cube):
    (omega, _), ax = cube, axes()
    iso.plot(omega.dx, ax=ax, view=(0, -45))
    raster = COMM.bcast(ax.images[0].raster if COMM.rank == 0 else None)
    right, up = np.abs(raster.pitch * (raster.first + np.argwhere(raster.edges().T))).T
    distances = np.abs([right, right - 0.55 * 2**0.5, up - 0.55])
    assert distances.min(axis=0).max() < 1.01 * raster.pitch
    lengths = np.bincount(distances.argmin(axis=0)) * raster.pitch / 2
    assert lengths == pytest.approx([1.1, 2.2, 2.2 * 2**0.5], rel=0.02)


@pytest.mark.parametrize("view", [(30, -60), (-50, 10, 40)])
def test_the_angles_are_those_of_matplotlib(cube, view):
    (omega, _), ax = cube, axes(projection="3d", proj_type="ortho", box_aspect=(1, 1, 1))
    ax.view_init(*view)
    ax.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1))
    theirs = np.array(proj3d.proj_transform(*np.eye(4)[1:], ax.get_proj())[:2])
    theirs = theirs[:, 1:] - theirs[:, :1]
    colours = iso.plot(omega.dx, ax=ax)
    if COMM.rank == 0:
        ax.figure.colorbar(colours)
        ax.figure.savefig(BytesIO())
    flat = ax.child_axes[0] if COMM.rank == 0 else None
    camera = COMM.bcast(flat and flat.images[0].camera)
    assert np.allclose(camera[:2], theirs / np.linalg.norm(theirs[0]))
    right, _, _, area = seen(flat)
    assert len(right) * area == pytest.approx(1.1**2 * np.abs(camera[2]).sum(), rel=3e-3)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("view", [TOP, (-90, -90)])
def test_walls_close_a_domain(periodic, view):
    geometry = iso.LevelSetGeometry(
        box(8, 3), lambda x: 0.6 - np.hypot(*x[:2]), 2, periodic=periodic
    )
    ax = axes()
    iso.plot(geometry.inside.dx, ax=ax, view=view)
    right, _, pixels, area = seen(ax)
    on_wall = np.isclose(pixels["depth"], 1)
    assert on_wall.mean() > 0.995
    assert len(right) * area == pytest.approx(4 - np.pi * 0.6**2, rel=0.01)


def test_tagged_cells_open_a_section():
    background, ax = box(8, 3), axes()
    omega, x = with_x(iso.LevelSetGeometry(background, ball(), 3).inside)
    cells = mesh.locate_entities(background, 3, lambda x: x[2] < 1e-9)
    half = omega.dx(subdomain_data=mesh.meshtags(background, 3, cells, 7))(7)
    iso.plot(half, x, ax=ax, view=TOP)
    right, up, pixels, area = seen(ax)
    assert len(right) * area == pytest.approx(np.pi * 0.6**2, rel=4e-3)
    inner = np.hypot(right, up) < 0.58
    assert np.abs(pixels["depth"][inner]).max() < 0.02
    lengths = np.sqrt(right**2 + up**2 + pixels["depth"] ** 2)
    assert np.abs(pixels["value"] - lengths).max() < 0.015


def test_the_walls_alone_and_an_open_surface_from_behind():
    omega, ax = iso.LevelSetGeometry(box(3, 3), lambda x: x[2] + 2 * x[0] - 9, 1).inside, axes()
    iso.plot(omega.ds, ax=ax, view=TOP)
    right, _, pixels, area = seen(ax)
    assert len(right) * area == pytest.approx(4, rel=0.01) and is_close(pixels["depth"], 1)
    omega, ax = iso.LevelSetGeometry(box(3, 3), lambda x: 0.1 - x[2], 1).inside, axes()
    iso.plot(omega.dGamma, ax=ax, view=TOP)
    assert np.allclose(seen(ax)[2]["normal"], (0, 0, 1))


@pytest.mark.parametrize("order", [1, -1])
def test_two_calls_hide_each_other(order):
    # A small plate is in front of a large one at the left, and behind it at the right.
    large = shapes.box((-0.9, -0.9, -0.1), (0.9, 0.9, 0.1))
    small = shapes.box((-0.2, -0.1, -0.5), (0.2, 0.1, 0.5)) & shapes.half_space(
        (0, 0, 0.1), (1, 0, 1)
    )
    ax, calls = axes(), [(large, "red"), (small, "blue")]
    for shape, colour in calls[::order]:
        iso.plot(iso.LevelSetGeometry(box(4, 3), shape, 1).inside.dx, ax=ax, view=TOP, color=colour)
    right, up, pixels, area = seen(ax)
    is_small = pixels["layer"] == (order > 0)
    assert is_small.sum() * area == pytest.approx(0.04, rel=0.08)
    assert is_close(pixels["depth"], np.where(is_small, 0.1 - right, 0.1))
    assert right[is_small].max() < 1e-9 and np.abs(up[is_small]).max() < 0.1 + 1e-9
    assert list(colours_at(ax, (-0.1, 0), (0.1, 0), (0.5, 0.5)).argmax(axis=1)) == [2, 0, 0]


def test_a_face_drawn_later_covers_itself_and_nothing_else():
    shape = shapes.ball((0, 0, 0), 0.6).marked("cap", shapes.half_space((0.3, 0, 0), (-1, 0, 0)))
    omega, ax = iso.LevelSetGeometry(box(8, 3), shape, 2).inside, axes()
    iso.plot(omega.dx, ax=ax, view=TOP)
    iso.plot(omega.dGamma("cap"), ax=ax, color="red")
    right, _, pixels, _ = seen(ax)
    clear = np.abs(right - 0.3) > 0.01
    assert ((pixels["layer"] == 1) == (right > 0.3))[clear].mean() > 0.999
    grey, red = colours_at(ax, (0, 0), (0.4, 0))
    assert list(grey) == GREY and red[0] > 4 * red[1]


def test_the_colours_follow_the_keywords_and_later_changes(cube):
    omega, x = cube
    for style, expected in [
        ({}, (0.45, 1.55)),  # the hidden bottom counts
        ({"clim": (0, 3)}, (0, 3)),
        ({"vmin": 1}, (1, 1.55)),
        ({"norm": LogNorm(vmax=9)}, (0.45, 9)),
    ]:
        colours = iso.plot(omega.dx, x[2] + 1, ax=(ax := axes()), view=TOP, cmap="bwr", **style)
        assert COMM.bcast(colours and colours.get_clim()) == pytest.approx(expected)
    for limits, channel in ((2, 3), 2), ((0.1, 1), 0):
        if COMM.rank == 0:
            colours.set_clim(limits)
            assert ax.figure.colorbar(colours).norm is colours.norm
        (found,) = colours_at(ax, (0, 0))
        assert found[channel] > 200 and np.delete(found, channel).max() < 40


def test_a_tensor_shows_its_length_and_nan_is_grey(cube):
    omega, x = cube
    iso.plot(omega.dx, (x[0] + 1) * ufl.Identity(3), ax=(ax := axes()), view=TOP)
    right, _, pixels, _ = seen(ax)
    assert is_close(pixels["value"], 3**0.5 * (right + 1))
    field = ufl.conditional(ufl.real(x[0]) < 0, constant(omega.mesh, np.nan), 1)
    colours = iso.plot(omega.dx, field, ax=(ax := axes()), view=TOP, cmap="bwr", vmin=0)
    grey, red = colours_at(ax, (-0.3, 0), (0.3, 0))
    assert list(grey) == GREY and red[0] > 4 * red[1]
    assert COMM.bcast(colours and colours.get_clim()) == (0, 1)


def test_a_complex_field_shows_its_real_part(cube):
    (omega, x), ax = cube, axes()
    iso.plot(omega.dx, (2 + 3j) * x[0], ax=ax, view=TOP)
    right, _, pixels, _ = seen(ax)
    assert is_close(pixels["value"], 2 * right)


def test_a_displacement_moves_the_points_and_turns_the_normals(cube):
    (omega, x), ax = cube, axes()
    iso.plot(omega.dx, x[0], ax=ax, view=TOP, displacement=ufl.as_vector([x[0], 0, 2 * x[0]]))
    right, _, pixels, area = seen(ax)
    assert len(right) * area == pytest.approx(2.2 * 1.1, rel=0.01)
    assert is_close(pixels["value"], right / 2) and is_close(pixels["depth"], 0.55 + right)
    assert is_close(pixels["normal"], np.array([-1, 0, 1]) / 2**0.5)


def test_a_displacement_in_2d():
    omega, x = with_x(iso.LevelSetGeometry(box(8), ball(), 3).inside)
    lines = iso.plot(omega.dGamma, ax=axes(), displacement=x)
    assert np.allclose(
        np.linalg.norm(COMM.bcast(lines and lines.get_segments()), axis=2), 1.2, 1e-3
    )


@pytest.mark.skipif(COMM.size == 1, reason="needs several ranks")
@pytest.mark.parametrize(
    ("centre", "radius"), [((0.1, 0, 0.9), 0.7), ((-1, -1, -1), 0.55)], ids=["large", "corner"]
)
def test_the_picture_is_the_same_on_any_number_of_ranks(centre, radius):
    found = []
    for comm in COMM, MPI.COMM_SELF:
        shape = shapes.ball(centre, radius)
        omega, x = with_x(iso.LevelSetGeometry(box(12, 3, comm=comm), shape, 2).inside)
        iso.plot(omega.dx, x[0] * x[1], ax=(ax := axes()))
        found.append(seen(ax, comm))
    (*ours, pixels, _), (*theirs, alone, _) = found
    assert np.allclose(ours, theirs) and is_close(pixels["value"], alone["value"])


def test_an_empty_domain_draws_nothing():
    omega, ax = iso.LevelSetGeometry(box(2, 3), ball(-1), 1).inside, axes()
    assert iso.plot(omega.dx, omega.h, ax=ax) is None
    assert (colours_at(ax, (0.5, 0.5)) == 255).all()


def test_mistakes_raise_on_all_ranks(cube, monkeypatch):
    (omega, x), ax = cube, axes()
    iso.plot(omega.dx, ax=ax)
    for keywords, kind, message in [
        ({"view": TOP}, ValueError, "another view"),
        *(({"view": v}, ValueError, "elevation") for v in ("top", 3, (1,), (0, np.nan))),
        ({"linewidth": 1}, TypeError, "no keyword 'linewidth'"),
        ({"color": "no such colour"}, ValueError, "no such colour"),
        ({"displacement": x[0]}, ValueError, "3 components"),
    ]:
        with pytest.raises(kind, match=message):
            iso.plot(omega.dx, ax=ax, **keywords)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        iso.plot(omega.dx)
