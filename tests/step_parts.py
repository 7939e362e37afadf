"""Simple solids, read back from STEP files. Each rank writes a file of its own."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from dolfinx_iso.shapes import read_surface

occ = pytest.importorskip("OCP")


def read(solid, **options):
    with TemporaryDirectory() as folder:
        printers = occ.Message.Message.DefaultMessenger_s().ChangePrinters()
        printers.Clear()
        path, writer = Path(folder, "part.step"), occ.STEPControl.STEPControl_Writer()
        writer.Transfer(solid, occ.STEPControl.STEPControl_AsIs)
        writer.Write(str(path))
        return read_surface(path, **options)


def frame(origin, axis=(0, 0, 1)):
    return occ.gp.gp_Ax2(occ.gp.gp_Pnt(*origin), occ.gp.gp_Dir(*axis))


def rod(radius, low, high):
    """A solid about the z axis. Its faces are the side, the top and the bottom."""
    return occ.BRepPrimAPI.BRepPrimAPI_MakeCylinder(frame((0, 0, low)), radius, high - low).Shape()


def sphere(radius):
    return occ.BRepPrimAPI.BRepPrimAPI_MakeSphere(radius).Shape()


def block(lower, upper):
    return occ.BRepPrimAPI.BRepPrimAPI_MakeBox(occ.gp.gp_Pnt(*lower), occ.gp.gp_Pnt(*upper)).Shape()


def without(solid, tool):
    return occ.BRepAlgoAPI.BRepAlgoAPI_Cut(solid, tool).Shape()


def rounded(solid, radius):
    """The solid with a fillet on each edge."""
    maker = occ.BRepFilletAPI.BRepFilletAPI_MakeFillet(solid)
    edges = occ.TopExp.TopExp_Explorer(solid, occ.TopAbs.TopAbs_ShapeEnum.TopAbs_EDGE)
    while edges.More():
        maker.Add(radius, occ.TopoDS.TopoDS.Edge(edges.Current()))
        edges.Next()
    return maker.Shape()


def as_splines(solid):
    return occ.BRepBuilderAPI.BRepBuilderAPI_NurbsConvert(solid).Shape()


@cache
def step_rod(radius=0.6, low=-0.5, high=0.5):
    return read(rod(radius, low, high))


@cache
def step_ball(radius=0.7):
    return read(sphere(radius))
