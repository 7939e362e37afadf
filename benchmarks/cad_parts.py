"""Lifelike parts in millimetres, made with Open CASCADE. Usage: cad_parts.py FOLDER.

It writes each part as STEP, and prints the paths as JSON.
"""

import json
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import OCP
from OCP.BRepAlgoAPI import BRepAlgoAPI_Cut, BRepAlgoAPI_Fuse
from OCP.BRepPrimAPI import BRepPrimAPI_MakeBox, BRepPrimAPI_MakeCylinder
from OCP.gp import gp_Ax2, gp_Dir, gp_Pnt

KINDS = OCP.TopAbs.TopAbs_ShapeEnum
X, Y, Z = np.eye(3)

type Point = Sequence[float]


def box(lower: Point, upper: Point) -> Any:
    """The box between two corners."""
    return BRepPrimAPI_MakeBox(gp_Pnt(*lower), gp_Pnt(*upper)).Shape()


def rod(base: Point, direction: Point, radius: float, length: float) -> Any:
    """The cylinder that starts at a point."""
    axis = gp_Ax2(gp_Pnt(*base), gp_Dir(*direction))
    return BRepPrimAPI_MakeCylinder(axis, radius, length).Shape()


def union(*solids: Any) -> Any:
    """The union, with one face for each smooth piece of its boundary."""
    whole = reduce(lambda a, b: BRepAlgoAPI_Fuse(a, b).Shape(), solids)
    merger = OCP.ShapeUpgrade.ShapeUpgrade_UnifySameDomain(whole)
    merger.Build()
    return merger.Shape()


def without(solid: Any, *tools: Any) -> Any:
    """A solid less some others."""
    return reduce(lambda a, b: BRepAlgoAPI_Cut(a, b).Shape(), tools, solid)


def members(shape: Any, kind: Any) -> Iterator[Any]:
    """The solids, faces or edges of a shape."""
    explorer = OCP.TopExp.TopExp_Explorer(shape, kind)
    while explorer.More():
        yield explorer.Current()
        explorer.Next()


def rounded(solid: Any, radius: float, is_chosen: Callable[..., np.ndarray]) -> Any:
    """A solid with fillets on the edges along which `is_chosen(x, y, z)` holds."""
    fillets = OCP.BRepFilletAPI.BRepFilletAPI_MakeFillet(solid)
    for edge in map(OCP.TopoDS.TopoDS.Edge, members(solid, KINDS.TopAbs_EDGE)):
        curve = OCP.BRepAdaptor.BRepAdaptor_Curve(edge)
        steps = np.linspace(curve.FirstParameter(), curve.LastParameter(), 4)
        if is_chosen(*np.round([curve.Value(t).Coord() for t in steps], 6).T).all():
            fillets.Add(radius, edge)
    return fillets.Shape()


def shaft() -> Any:
    """Diameters 30 and 20, 60 long, with a fillet of radius 2 at the shoulder z = 30."""
    stepped = union(rod((0, 0, 0), Z, 15, 30), rod((0, 0, 30), Z, 10, 30))
    return rounded(stepped, 2, lambda x, y, z: (z == 30) & (np.hypot(x, y) < 11))


def bracket() -> Any:
    """An angle with round corners, a boss with a fillet and a bore, and two counterbored holes."""
    part = union(box((0, -25, 0), (60, 25, 8)), box((0, -25, 0), (8, 25, 55)))
    part = rounded(part, 6, lambda x, y, z: (x == 8) & (z == 8))
    part = rounded(part, 10, lambda x, y, z: (abs(y) == 25) & ((x == 60) | (z == 55)))
    part = union(part, rod((8, 0, 35), X, 13, 8))
    part = rounded(part, 2, lambda x, y, z: (x == 8) & (np.hypot(y, z - 35) < 14))
    holes = [rod((45, y, z), Z, r, 10) for y in (-13, 13) for z, r in [(-1, 3.3), (5, 5.5)]]
    return without(part, rod((-1, 0, 35), X, 8, 20), *holes)


def housing() -> Any:
    """An open case of 80 × 50 × 30 with walls 2 thick, four screw bosses and a cable's hole."""

    def tub(inset: float) -> Any:
        a, b = 40 - inset, 25 - inset
        block = box((-a, -b, inset), (a, b, 30 + inset))
        block = rounded(block, 10 - inset, lambda x, y, z: (abs(x) == a) & (abs(y) == b))
        return rounded(block, 5 - inset, lambda x, y, z: z == inset)

    places = [(x, y) for x in (-28, 28) for y in (-13, 13)]
    part = union(without(tub(0), tub(2)), *(rod((*p, 1), Z, 4, 17) for p in places))
    return without(part, rod((35, 0, 17), X, 6, 10), *(rod((*p, 6), Z, 1.5, 20) for p in places))


def blade() -> Any:
    """A twisted, tapered blade on a square root. Its skin is a B-spline through four ellipses."""
    loft = OCP.BRepOffsetAPI.BRepOffsetAPI_ThruSections(True)
    sections = [(8, 18, 5, 0), (30, 17, 4, 0.2), (55, 14, 3, 0.5), (80, 10, 2.5, 0.9)]
    for z, chord, thickness, twist in sections:
        axes = gp_Ax2(gp_Pnt(0, 0, z), gp_Dir(*Z), gp_Dir(np.cos(twist), np.sin(twist), 0))
        edge = OCP.BRepBuilderAPI.BRepBuilderAPI_MakeEdge(OCP.gp.gp_Elips(axes, chord, thickness))
        loft.AddWire(OCP.BRepBuilderAPI.BRepBuilderAPI_MakeWire(edge.Edge()).Wire())
    return union(box((-22, -10, 0), (22, 10, 8)), loft.Shape())


def hinge() -> Any:
    """An assembly of four solids that touch: a fork, a link, a bush and a pin with a head."""
    fork = rounded(box((-35, -15, -12), (12, 15, 12)), 9, lambda x, y, z: (x > 0) & (abs(z) == 12))
    pin = union(rod((0, -19, 0), Y, 4, 34), rod((0, 15, 0), Y, 7, 3))
    sleeve = rod((0, -7, 0), Y, 6, 14)
    link = union(rod((0, -7, 0), Y, 10, 14), box((0, -7, -5), (45, 7, 5)))
    fork = without(fork, box((-15, -7, -13), (13, 7, 13)), pin)
    assembly, builder = OCP.TopoDS.TopoDS_Compound(), OCP.BRep.BRep_Builder()
    builder.MakeCompound(assembly)
    for solid in fork, without(link, sleeve), without(sleeve, pin), pin:
        builder.Add(assembly, solid)
    return assembly


PARTS = (shaft, bracket, housing, blade, hinge)


def write_step(shape: Any, path: Path) -> Path:
    """Write a shape to a STEP file, whose path is returned."""
    OCP.Message.Message.DefaultMessenger_s().ChangePrinters().Clear()
    writer = OCP.STEPControl.STEPControl_Writer()
    writer.Transfer(shape, OCP.STEPControl.STEPControl_StepModelType.STEPControl_AsIs)
    if writer.Write(str(path)) != OCP.IFSelect.IFSelect_RetDone:
        raise OSError(f"Could not write {path}.")
    return path


if __name__ == "__main__":
    paths = [write_step(part(), Path(sys.argv[1], f"{part.__name__}.step")) for part in PARTS]
    print(json.dumps(list(map(str, paths))))
