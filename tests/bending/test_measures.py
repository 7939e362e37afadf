"""Curved STEP faces, alone and among other shapes, against closed forms."""

from itertools import pairwise

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from helpers import COMM, assemble, long, unstructured
from helpers import box as grid
from numpy import pi
from step_parts import (
    as_splines,
    block,
    frame,
    occ,
    read,
    rod,
    rounded,
    sphere,
    step_ball,
    step_rod,
    without,
)

import dolfinx_iso as iso
from dolfinx_iso.shapes import Shape, ball, box, cone, cylinder, half_space, polyhedron, torus


def dome(ring, radius, turn):
    """An arc of a circle that crosses the z axis, turned about that. It ends flat or in a tip."""
    turns, build = turn * np.array([0, 0.5, 1]), occ.BRepBuilderAPI
    arc = [occ.gp.gp_Pnt(ring + radius * np.cos(t), 0, radius * np.sin(t)) for t in turns]
    top = [occ.gp.gp_Pnt(0, 0, arc[2].Z())] * (arc[2].X() > 1e-9)
    corners = [arc[2], *top, occ.gp.gp_Pnt(0, 0, 0), arc[0]]
    wire = build.BRepBuilderAPI_MakeWire()
    for edge in ([occ.GC.GC_MakeArcOfCircle(*arc).Value()], *pairwise(corners)):
        wire.Add(build.BRepBuilderAPI_MakeEdge(*edge).Edge())
    face = build.BRepBuilderAPI_MakeFace(wire.Wire()).Face()
    return occ.BRepPrimAPI.BRepPrimAPI_MakeRevol(face, frame((0, 0, 0)).Axis()).Shape()


SOLIDS = {
    "rod": (lambda: rod(0.6, 0, 1), 0.36 * pi, 1.92 * pi),
    "ball": (lambda: sphere(0.7), 4 / 3 * pi * 0.343, 1.96 * pi),
    "cone": (
        lambda: occ.BRepPrimAPI.BRepPrimAPI_MakeCone(0.6, 0, 0.8).Shape(),
        0.096 * pi,
        0.96 * pi,
    ),
    "torus": (
        lambda: occ.BRepPrimAPI.BRepPrimAPI_MakeTorus(0.6, 0.25).Shape(),
        0.075 * pi**2,
        0.6 * pi**2,
    ),
    "horn": (
        lambda: occ.BRepPrimAPI.BRepPrimAPI_MakeTorus(0.4, 0.4).Shape(),
        0.128 * pi**2,
        0.64 * pi**2,
    ),
    "spline": (lambda: as_splines(sphere(0.7)), 4 / 3 * pi * 0.343, 1.96 * pi),
    "fillets": (
        lambda: rounded(block((0, 0, 0), (1, 1, 1)), 0.1),
        0.896 + 0.076 / 3 * pi,
        3.84 + 0.52 * pi,
    ),
    # Their walls are thinner than the sag of the first triangles.
    "tube": (
        lambda: without(rod(0.6, 0, 1), rod(0.5995, -1, 2)),
        pi * (0.36 - 0.5995**2),
        2 * pi * (0.36 - 0.5995**2 + 1.1995),
    ),
    "bubble": (
        lambda: without(sphere(0.7), sphere(0.699)),
        4 / 3 * pi * (0.343 - 0.699**3),
        4 * pi * (0.49 + 0.699**2),
    ),
}


def cut(shape, background=0.25, degree=3):
    if isinstance(background, float):
        background = iso.create_background(COMM, shape, background)
    return iso.LevelSetGeometry(background, shape, degree)


def sizes(*measures):
    return [iso.integrate(1 * measure) for measure in measures]


def cap(height, radius=0.7):
    """The volume of a ball's cap, its round area and its flat one."""
    volume = pi * height**2 * (radius - height / 3)
    return [volume, 2 * pi * radius * height, pi * height * (2 * radius - height)]


@pytest.mark.parametrize("name", SOLIDS)
def test_volume_and_area_of_a_moved_solid(name):
    build, volume, area = SOLIDS[name]
    shape = read(build()).rotated(0.3, (1, 2, 3)).scaled(2).translated((5, 0, 1))
    omega = cut(shape, 0.4).inside
    assert sizes(omega.dx, omega.dGamma) == pytest.approx([8 * volume, 4 * area], rel=1e-6)
    assert omega.num_components == 1


def test_a_wall_too_thin_for_any_triangles_gets_a_warning():
    shape = read(
        without(
            sphere(0.7),
            occ.BRepPrimAPI.BRepPrimAPI_MakeSphere(frame((0, 0, 0), (1, 2, 3)), 0.69999).Shape(),
        )
    )
    with pytest.warns(iso.UnresolvedGeometryWarning, match="too close to be told apart"):
        cut(shape, 0.5, 2)


@pytest.mark.parametrize(("degree", "error"), [(1, 2e-4), (2, 2e-5), (3, 1e-7), *long((4, 1e-9))])
def test_the_accuracy_follows_the_degree(degree, error):
    omega = cut(step_rod(), degree=degree).inside
    assert sizes(omega.dx, omega.dGamma) == pytest.approx([0.36 * pi, 1.92 * pi], rel=3 * error)


def test_points_and_normals_are_those_of_the_true_face():
    omega = cut(step_ball()).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    radius, misfit = ufl.sqrt(ufl.dot(x, x)), omega.normal - x / 0.7
    assert abs(iso.integrate((radius - 0.7) ** 2 * omega.dGamma)) < 1e-7**2
    assert abs(iso.integrate(ufl.dot(misfit, misfit) * omega.dGamma)) < 1e-5**2


def test_points_of_the_true_face_can_be_evaluated():
    omega = cut(read(without(block((-1, -1, -1), (1, 1, 1)), sphere(0.7))), 0.4, 2).inside
    directions = np.random.default_rng(0).normal(size=(500, 3))
    points = 0.7 * directions / np.linalg.norm(directions, axis=1)[:, None]
    x = ufl.SpatialCoordinate(omega.mesh)
    assert iso.evaluate(x, points) == pytest.approx(points)
    assert np.isnan(iso.evaluate(x, 0.95 * points, outside="nan")).all()


def test_local_refinement_gives_a_better_boundary_there_alone():
    def count_and_error(background):
        omega = cut(step_ball(), background, 2).inside
        x, (shell,) = (
            ufl.SpatialCoordinate(omega.mesh),
            omega._active.geometry.bends.patches.spans[None],
        )
        near = ufl.conditional(x[2] > 0.69, 1, 0)
        return len(shell), iso.integrate(near * (ufl.dot(x, x) - 0.49) ** 2 * omega.dGamma) ** 0.5

    coarse = iso.create_background(COMM, step_ball(), 0.3)
    fine = iso.refine_near_boundary(coarse, ball((0, 0, 0.7), 0.08), times=3)
    (few, before), (many, after) = count_and_error(coarse), count_and_error(fine)
    assert after < before / 30 and many < 8 * few  # everywhere, it would be 64 times as many


def test_a_slanted_plane_cuts_an_ellipse():
    omega = cut(step_rod() & half_space((0, 0, 0.03), (0.3, 0.2, 1), name="cut")).inside
    assert sizes(omega.dx, omega.dGamma("cut"), omega.dGamma("face1")) == pytest.approx(
        [0.36 * 0.53 * pi, 0.36 * 1.13**0.5 * pi, 1.2 * 0.53 * pi], rel=1e-7
    )


def test_flat_faces_with_round_edges_on_the_facets():
    omega = cut(step_rod(), grid(8, 3)).inside
    assert sizes(omega.dx, omega.dGamma("face1"), omega.dGamma("face2")) == pytest.approx(
        [0.36 * pi, 1.2 * pi, 0.36 * pi], rel=1e-7
    )


@pytest.mark.parametrize(("height", "normal"), [(0.25, (0, 0, 1)), (0, (0, 1, 0))])
def test_a_plane_on_the_facets_even_through_the_seam(height, normal):
    plane = half_space(height * np.array(normal), normal, name="cut")
    omega = cut(step_ball() & plane, grid(8, 3)).inside
    assert sizes(omega.dx, omega.dGamma("face1"), omega.dGamma("cut")) == pytest.approx(
        cap(0.7 + height), rel=1e-7
    )


def test_a_part_that_reaches_past_the_background():
    geometry = cut(step_ball().translated((0, 0.05, 0.6)), unstructured(6, 3))
    inside, outside, (volume, _, flat) = geometry.inside, geometry.outside, cap(1.1)
    assert sizes(inside.dx, inside.dGamma, inside.ds) == pytest.approx(cap(1.1), rel=1e-7)
    assert sizes(outside.dx, outside.ds) == pytest.approx([8 - volume, 24 - flat], rel=1e-7)


@pytest.mark.parametrize("other", [step_ball, lambda: ball((0, 0, 0), 0.7)])
def test_two_round_faces_meet_in_a_circle(other):
    omega = cut(step_ball() & other().translated((0.2, 0.4, 0.4)), 0.2).inside
    assert sizes(omega.dx, omega.dGamma) == pytest.approx(2 * np.array(cap(0.4)[:2]), rel=1e-7)


def test_a_level_set_beside_a_part_converges_at_second_order():
    shape = step_ball() & Shape(lambda x: (x**2).sum(axis=0) - 0.49).translated((0.2, 0.4, 0.4))
    errors = [abs(sizes(cut(shape, h, 2).inside.dx)[0] - 2 * cap(0.4)[0]) for h in (0.24, 0.12)]
    assert errors[1] < errors[0] / 4 and errors[1] < 1e-2 * cap(0.4)[0]


def prism(sides):
    turns, i = 2 * pi * np.arange(sides) / sides, np.arange(sides)
    rim, j, n = np.column_stack([np.cos(turns), np.sin(turns)]), (i + 1) % sides, sides
    x = [(*p, z) for z in (-1, 1) for p in rim] + [(0, 0, -1), (0, 0, 1)]
    fans = np.c_[j, i, 0 * i + 2 * n], np.c_[i + n, j + n, 0 * i + 2 * n + 1]
    return polyhedron(x, np.r_[np.c_[i, j, j + n], np.c_[i, j + n, i + n], *fans])


def test_a_bore_through_a_faceted_wall():
    omega = cut(prism(200) - cylinder((-2, 0.1, 0), (2, 0.1, 0), 0.4, name="bore"), 0.3).inside
    turns, corners = 2 * pi * np.arange(10**5) / 10**5, np.linspace(-pi / 2, pi / 2, 101)
    lengths = 2 * np.interp(0.1 + 0.4 * np.cos(turns), np.sin(corners), np.cos(corners))
    assert sizes(omega.dGamma("bore")) == pytest.approx([0.8 * pi * lengths.mean()], rel=1e-6)


@pytest.mark.parametrize(
    ("tool", "area"),
    [
        # Each is halved by the planes of two facets, one on either side of the prism's edge.
        (ball((1, 0, 0), 0.3), 4 * pi * 0.09),
        (torus((1, 0, 0), 0.3, 0.1), 4 * pi**2 * 0.03),
        (cone((1, 0, 0.3), (1, 0, -0.3), 0.45), 0.54 * pi),
        (cone((1, 0, -0.4), (1, 0, 0.4), 0.3, 0.3), 0.48 * pi + 0.18 * pi),
    ],
)
def test_each_primitive_on_the_edge_of_a_prism(tool, area):
    omega = cut(Shape(tool, "tool") & prism(12), 0.15).inside
    assert sizes(omega.dGamma("tool")) == pytest.approx([area * 5 / 12], rel=1e-5)


def test_a_disc_on_the_rim_of_a_polygon():
    turns, rows = 2 * pi * np.arange(300) / 300, np.arange(300)
    polygon = polyhedron(np.c_[np.cos(turns), np.sin(turns)], np.c_[rows, np.roll(rows, -1)])
    # The disc's rim goes through two corners of the polygon.
    radius = 2 * np.sin(pi / 15)
    omega = cut(polygon - ball((1, 0), radius, name="dent"), 0.2).inside
    assert sizes(omega.dGamma("dent")) == pytest.approx([radius * pi * 13 / 15], rel=1e-7)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("base", "area"),
    [
        (lambda: box((-0.8, -0.8, -0.8), (0.8, 0.8, -0.5)), 7.04),
        (lambda: step_rod(0.8, -0.8, -0.5).translated((0.05, 0.03, 0)), 1.76 * pi),
    ],
)
def test_a_rod_that_stands_on_another_material(base, area, order):
    geometry = cut(dict([("rod", step_rod()), ("base", base())][::order]), 0.3)
    found = sizes(geometry["rod"].dGamma("base"), geometry["base"].dGamma, geometry.inside.dGamma)
    assert found == pytest.approx([0.36 * pi, area, area + 1.2 * pi], rel=1e-7)


@pytest.mark.parametrize(
    "where",
    [
        lambda: half_space((0, 0, 0.2), (0, 0, -1)),
        lambda: lambda x: x[2] > 0.2,
        lambda: ball((0, 0, 0.7), 0.7**0.5),
        lambda: step_rod(0.45**0.5, 0, 1),
    ],
)
def test_marks_end_where_they_should(where):
    omega = cut(step_ball().marked("cap", where())).inside
    assert sizes(omega.dGamma("cap"), omega.dGamma) == pytest.approx(
        [0.7 * pi, 1.96 * pi], rel=1e-5
    )


# Where a ridge crosses a facet, a gap is left whose sides are as short as the sag.
@pytest.mark.parametrize(("height", "error"), [(0.1, 1e-6), (0.6, 1 / 40**2)])
def test_the_divergence_theorem_holds_in_each_cell(height, error):
    omega = cut(step_ball().translated((0, 0.05, height)), unstructured(6, 3), 2).inside
    v = ufl.conj(ufl.TestFunction(fem.functionspace(omega.mesh, ("DG", 1))))
    x, n = ufl.SpatialCoordinate(omega.mesh), ufl.FacetNormal(omega.mesh)
    field = ufl.as_vector([x[1] + 1, x[0] * x[2], x[2] ** 2])
    within = ufl.div(field * v) * omega.dx
    across = ufl.dot(field, omega.normal) * v * omega.dGamma + ufl.dot(field, n) * v * omega.ds
    across += ufl.dot(field("+"), ufl.jump(v, n)) * omega.dS
    rest, scale = (np.abs(assemble(iso.form(form))).max() for form in (within - across, within))
    assert rest < error * scale


def test_tagged_cells_take_their_own_lenses():
    background = grid(8, 3)
    cells = mesh.locate_entities(background, 3, lambda x: x[2] >= -1e-9)
    tags = mesh.meshtags(background, 3, cells, 1)
    omega = cut(step_rod(0.6, -0.4, 0.3), background).inside
    upper = omega.dx(1, subdomain_data=tags), omega.dGamma(1, subdomain_data=tags)
    assert sizes(*upper) == pytest.approx([0.108 * pi, 0.72 * pi], rel=1e-7)


def test_a_rod_through_a_periodic_cell():
    shape = step_rod(0.6, -1, 1).rotated(pi / 2, (0, 1, 0))
    omega = iso.LevelSetGeometry(grid(5, 3), shape, 2, periodic=True).inside
    assert sizes(omega.dx, omega.dGamma) == pytest.approx([0.72 * pi, 2.4 * pi], rel=1e-7)


@pytest.mark.parametrize("seed", [0, 1, *long(*range(2, 40))])
@pytest.mark.filterwarnings("ignore::dolfinx_iso.UnresolvedGeometryWarning")
def test_random_booleans_add_up_and_are_closed(seed):
    """Half of them have round coordinates, on a mesh whose planes they may share."""
    rng = np.random.default_rng(seed)

    def placed(shape):
        if seed % 2:
            turned = shape.rotated(pi / 2 * rng.integers(4), np.eye(3)[rng.integers(3)])
            return turned.translated(rng.integers(-1, 2, 3) / 4)
        return shape.rotated(rng.uniform(0, 3), rng.normal(size=3)).translated(
            rng.uniform(-0.2, 0.2, 3)
        )

    parts = step_rod(0.55, -0.5, 0.25), step_ball(0.6)
    tools = (
        step_rod(0.35, -0.25, 0.5),
        box((-0.5, -0.25, 0), (0.5, 0.5, 0.5)),
        torus((0, 0, 0), 0.4, 0.17),
    )
    part, tool = placed(parts[rng.integers(2)]), placed(tools[rng.integers(3)])
    # A small block keeps the common material from being empty.
    both = (part & tool) | box((0.8, 0.8, 0.8), (0.9, 0.9, 0.9))
    geometry, volumes = cut({"both": both, "part": part}, grid(8, 3)), {}
    for name in ("both", "part"):
        omega = geometry[name]
        x, n = ufl.SpatialCoordinate(omega.mesh), omega.normal
        volumes[name] = iso.integrate(1 * omega.dx)
        flux = iso.integrate(ufl.dot(x + ufl.as_vector([1, 2, -1]), n) * omega.dGamma)
        assert flux == pytest.approx(3 * volumes[name], abs=1e-4)
    alone = iso.integrate(1 * cut(part, grid(8, 3)).inside.dx)
    assert volumes["both"] + volumes["part"] == pytest.approx(alone + 1e-3, rel=1e-6)


@pytest.mark.parametrize(("ring", "radius"), [(0.3, 0.5), (-0.3, 0.8)])
@pytest.mark.parametrize("share", [1, -1, 0.99])
def test_both_sheets_of_a_torus_that_crosses_its_axis(share, ring, radius):
    turn = abs(share) * np.arccos(-ring / radius)
    shape = read(dome(ring, radius, np.sign(share) * turn))
    omega = iso.LevelSetGeometry(iso.create_background(COMM, shape, 0.3), shape, 2).inside
    ends = (ring + radius) ** 2 + (ring + radius * np.cos(turn)) ** 2
    area = 2 * pi * radius * (ring * turn + radius * np.sin(turn)) + pi * ends
    assert iso.integrate(1 * omega.dGamma) == pytest.approx(area, rel=5e-5)


def test_a_torus_that_passes_through_itself_is_refused():
    with pytest.raises(ValueError, match="passes through itself"):
        read(occ.BRepPrimAPI.BRepPrimAPI_MakeTorus(0.3, 0.5).Shape())
