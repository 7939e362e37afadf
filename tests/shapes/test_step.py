"""STEP files, against the exact measures of their solids."""

import re
from itertools import pairwise

import numpy as np
import pytest
from surfaces import face_areas, measures, triangles_of

from dolfinx_iso.shapes import read_surface

pytestmark = pytest.mark.serial


@pytest.fixture(scope="module")
def occ():
    return pytest.importorskip("OCP")


@pytest.fixture
def write(occ, tmp_path):
    def written(shape, edit=lambda text: text):
        path, writer = tmp_path / "part.STP", occ.STEPControl.STEPControl_Writer()
        writer.Transfer(shape, occ.STEPControl.STEPControl_AsIs)
        writer.Write(str(path))
        text = edit(path.read_text())
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return path

    return written


@pytest.fixture
def bored(occ):
    """A block of 4 by 3 by 2, less a quarter of a cylinder of radius 1."""
    block = occ.BRepPrimAPI.BRepPrimAPI_MakeBox(4, 3, 2).Shape()
    bore = occ.BRepPrimAPI.BRepPrimAPI_MakeCylinder(1, 2).Shape()
    return occ.BRepAlgoAPI.BRepAlgoAPI_Cut(block, bore).Shape()


VOLUME, AREA = 24 - np.pi / 2, 48 + np.pi / 2


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-5, None])
def test_the_measures_follow_the_tolerance(write, bored, tolerance):
    shape = read_surface(write(bored), tolerance=tolerance)
    bound = np.pi * (tolerance or 1e-4 * 29**0.5)
    assert measures(shape) == pytest.approx((VOLUME, AREA), abs=bound)
    assert shape.faces == tuple(f"face{i}" for i in range(1, 8))


@pytest.mark.parametrize("tolerance", [3e-2, 3e-3])
def test_a_ball_and_a_torus_are_within_the_tolerance(occ, write, tolerance):
    def samples(solid):
        corners = triangles_of(read_surface(write(solid.Shape()), tolerance=tolerance)).corners
        return np.r_[corners.mean(axis=1), *(corners + np.roll(corners, 1, 1)).swapaxes(0, 1) / 2].T

    x = samples(occ.BRepPrimAPI.BRepPrimAPI_MakeSphere(1))
    assert np.abs(np.linalg.norm(x, axis=0) - 1).max() < tolerance
    x = samples(occ.BRepPrimAPI.BRepPrimAPI_MakeTorus(2, 1))
    assert np.abs(np.hypot(np.hypot(x[0], x[1]) - 2, x[2]) - 1).max() < tolerance


@pytest.mark.parametrize("prefix", ["$", ".MICRO.", ".NANO.", ".KILO."])
def test_lengths_are_in_the_unit_of_the_file(write, bored, prefix):
    shape = read_surface(write(bored, lambda text: text.replace(".MILLI.", prefix)))
    assert measures(shape) == pytest.approx((VOLUME, AREA), rel=1e-4)


def test_names_and_encodings(write, bored):
    def edit(text):
        for name in ("clamp", "clamp", "NONE", "Fuß v1.2", r"\X2\67087403\X0\ "):
            text = text.replace("ADVANCED_FACE(''", f"ADVANCED_FACE('{name}'", 1)
        return text.replace("\n", "\r\n").encode("utf-8-sig")

    faces = read_surface(write(bored, edit)).faces
    assert faces == ("clamp", "face1", "Fuß v1_2", "月球", "face2", "face3")


def test_an_assembly_of_a_hollow_part(occ, write):
    box, point = occ.BRepPrimAPI.BRepPrimAPI_MakeBox, occ.gp.gp_Pnt(1, 1, 1)
    part = occ.BRepAlgoAPI.BRepAlgoAPI_Cut(
        box(3, 3, 3).Shape(), box(point, 1, 1, 1).Shape()
    ).Shape()
    motion = occ.gp.gp_Trsf()
    motion.SetRotation(occ.gp.gp_Ax1(occ.gp.gp_Pnt(9, 0, 0), occ.gp.gp_Dir(0, 0, 1)), np.pi)
    whole, builder = occ.TopoDS.TopoDS_Compound(), occ.BRep.BRep_Builder()
    builder.MakeCompound(whole)
    builder.Add(whole, part)
    builder.Add(whole, part.Moved(occ.TopLoc.TopLoc_Location(motion)))
    shape = read_surface(write(whole, lambda text: text.replace("_FACE(''", "_FACE('pad'", 1)))
    assert measures(shape) == pytest.approx((52, 120))
    assert face_areas(shape)["pad"] == pytest.approx(18)
    assert shape.distance([[16.5], [-1.5], [1.5]]) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text[:3000], "truncated"),
        (lambda text: re.sub(r"(VERTEX_POINT\('',)#\d+", r"\1#1", text), "VertexPoint is faulty"),
        (lambda text: "Dear Sir", "not STEP"),
        (lambda text: re.sub(r"#30 = .*?;", "", text, flags=re.S), "damaged"),
        (lambda text: text.replace("(4.,3.,2.)", "(NaN,3.,2.)"), "damaged"),
        (lambda text: re.sub(r"CLOSED_SHELL\('',\(#\d+,", "CLOSED_SHELL('',(", text), "is open"),
    ],
)
def test_errors(write, bored, edit, message):
    with pytest.raises(ValueError, match=message):
        read_surface(write(bored, edit))


def test_too_fine_a_tolerance(write, bored):
    with pytest.raises(ValueError, match="too many triangles"):
        read_surface(write(bored), tolerance=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("tolerance", [1e-3, 1e-4])
def test_an_extruded_spline_is_within_the_tolerance(occ, write, tolerance):
    """Below y = x³ - x/2 + 1, from x = 0 to 1."""
    point, edge = occ.gp.gp_Pnt, occ.BRepBuilderAPI.BRepBuilderAPI_MakeEdge
    poles = occ.collections.Array1_gp_Pnt(1, 4)
    for i, y in enumerate([1, 5 / 6, 2 / 3, 1.5]):
        poles.SetValue(i + 1, point(i / 3, y, 0))
    wire = occ.BRepBuilderAPI.BRepBuilderAPI_MakeWire(edge(occ.Geom.Geom_BezierCurve(poles)).Edge())
    for start, end in pairwise([(1, 1.5, 0), (1, 0, 0), (0, 0, 0), (0, 1, 0)]):
        wire.Add(edge(point(*start), point(*end)).Edge())
    base = occ.BRepBuilderAPI.BRepBuilderAPI_MakeFace(wire.Wire()).Face()
    prism = occ.BRepPrimAPI.BRepPrimAPI_MakePrism(base, occ.gp.gp_Vec(0, 0, 0.2)).Shape()
    splines = occ.BRepBuilderAPI.BRepBuilderAPI_NurbsConvert(prism).Shape()
    shape = read_surface(write(splines), tolerance=tolerance)
    x, z = np.random.default_rng(0).random((2, 2000))
    assert np.abs(shape.distance([x, x**3 - x / 2 + 1, 0.2 * z])).max() < tolerance


def test_smooth_changes_nothing(write, bored):
    path = write(bored)
    assert measures(read_surface(path, smooth=True)) == measures(read_surface(path))
