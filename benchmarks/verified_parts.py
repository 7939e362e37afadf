"""Writes the STEP files of problems with published answers: python verified_parts.py FOLDER.

It prints the command for each.
"""

import json
import shlex
import subprocess
import sys
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import OCP
from OCP.BRepAlgoAPI import BRepAlgoAPI_Common, BRepAlgoAPI_Cut, BRepAlgoAPI_Splitter
from OCP.BRepBuilderAPI import (
    BRepBuilderAPI_MakeEdge,
    BRepBuilderAPI_MakeFace,
    BRepBuilderAPI_MakeWire,
    BRepBuilderAPI_Transform,
)
from OCP.BRepPrimAPI import (
    BRepPrimAPI_MakeBox,
    BRepPrimAPI_MakePrism,
    BRepPrimAPI_MakeRevol,
    BRepPrimAPI_MakeSphere,
)
from OCP.gp import gp, gp_Ax1, gp_Ax2, gp_Dir, gp_Elips, gp_Pnt, gp_Trsf, gp_Vec
from scipy.spatial.transform import Rotation

STEEL = "--young 210GPa --poisson 0.3"


class Case(NamedTuple):
    """A solid, the command's flags for it, and the right values under keys of the JSON file."""

    solid: Any
    flags: str
    expected: dict[tuple[str | int, ...], float]


def shaft(turn: Rotation | None = None) -> Case:
    """Diameters of 30 and 20 mm and a fillet of 2 mm, with a stress of 1 in the thin part."""
    turn, middle = turn or Rotation.identity(), (12 - 2**0.5, 32 - 2**0.5)
    outline = [(0, 0), (15, 0), (15, 30), (12, 30), [middle, (10, 32)], (10, 60), (0, 60)]
    solid = BRepPrimAPI_MakeRevol(_profile(outline), gp.OZ_s()).Shape()
    if angle := turn.magnitude():
        motion = gp_Trsf()
        motion.SetRotation(gp_Ax1(gp.Origin_s(), gp_Dir(*turn.as_rotvec())), angle)
        solid = BRepBuilderAPI_Transform(solid, motion, True).Shape()
    held, pulled, fillet, force = turn.apply(
        [(1, 1, 0), (1, 1, 60), (middle[0], 0, middle[1]), (0, 0, 100 * np.pi)]
    ).round(9)
    flags = (
        f"--problem elasticity {STEEL} --fix {_at(held)} --watch {_at(fillet)} "
        f"--force {_at(pulled)} {' '.join(map(str, force))}"
    )
    return Case(solid, flags, {("max_principal_stress",): 2.1118})


def le10(band: float = 20.0) -> Case:
    """NAFEMS LE10, a thick plate under pressure. A band of faces stands for its line of support."""

    def slab(a: float, b: float) -> Any:
        rim = BRepBuilderAPI_MakeEdge(gp_Elips(gp_Ax2(gp_Pnt(0, 0, -300), gp.DZ_s()), a, b)).Edge()
        face = BRepBuilderAPI_MakeFace(BRepBuilderAPI_MakeWire(rim).Wire()).Face()
        return BRepPrimAPI_MakePrism(face, gp_Vec(0, 0, 600)).Shape()

    quarter = BRepPrimAPI_MakeBox(gp_Pnt(0, 0, -400), gp_Pnt(4000, 4000, 400)).Shape()
    ring = BRepAlgoAPI_Cut(slab(3250, 2750), slab(2000, 1000)).Shape()
    solid = BRepAlgoAPI_Common(ring, quarter).Shape()
    for z in (-band / 2, band / 2):
        line = gp_Elips(gp_Ax2(gp_Pnt(0, 0, z), gp.DZ_s()), 3250, 2750)
        solid = _imprinted(solid, BRepBuilderAPI_MakeEdge(line, 0, np.pi / 2).Edge())
    lower, middle, upper = (_at((2298, 1945, z)) for z in (-200, 0, 200))
    flags = (
        f"--problem elasticity {STEEL} --roller @0,2000,0 @2600,0,0 --fix {middle} "
        f"--displace {lower} {upper} 0 0 free --pressure @2000,1200,300 1MPa --probe 2000 0 300"
    )
    return Case(solid, flags, {("probes", 0, "stress", "yy"): -5.38})


def le11() -> Case:
    """NAFEMS LE11, a sphere, a taper and a cylinder in a linear field of temperature."""

    def on_circle(radius: float, degrees: float) -> tuple[float, float]:
        return radius * np.cos(np.radians(degrees)), radius * np.sin(np.radians(degrees))

    inner = on_circle(1000, 45)
    outline = [(1000, 0), (1400, 0), [on_circle(1400, 15), on_circle(1400, 30)], (1000, 1390)]
    outline += [(1000, 1790), (inner[0], 1790), inner, [on_circle(1000, 20), (1000, 0)]]
    solid = BRepPrimAPI_MakeRevol(_profile(outline), gp.OZ_s(), np.pi / 2).Shape()
    flags = (
        f"--problem elasticity {STEEL} --expansion 2.3e-4 --temperature (sqrt(x^2+y^2)+z)/1000 "
        "--roller @850,850,0 @600,600,1790 @0,900,1200 @900,0,1200 --probe 1000 0 0"
    )
    return Case(solid, flags, {("probes", 0, "stress", "zz"): -105})


def fv32() -> Case:
    """NAFEMS FV32, a tapered membrane. This is half of its thickness, on a plane of symmetry."""
    outline = [(0, -2500), (10_000, -500), (10_000, 500), (0, 2500)]
    solid = BRepPrimAPI_MakePrism(_profile(outline), gp_Vec(0, 25, 0)).Shape()
    flags = (
        "--problem modes --young 200GPa --poisson 0.3 --density 8000kg/m3 "
        "--displace @0,12,0 0 free 0 --roller @5000,0,0"
    )
    frequencies = 44.623, 130.03, 162.70, 246.05, 379.90, 391.44
    return Case(solid, flags, {("frequencies", n): f for n, f in enumerate(frequencies)})


def cavity() -> Case:
    """A spherical cavity of radius 1 in a cube of 40, with a stress of 1. Goodier's peak."""
    cube = BRepPrimAPI_MakeBox(gp_Pnt(-20, -20, -20), gp_Pnt(20, 20, 20)).Shape()
    solid = BRepAlgoAPI_Cut(cube, BRepPrimAPI_MakeSphere(1).Shape()).Shape()
    flags = f"--problem elasticity {STEEL} --pressure @0,0,20 @0,0,-20 -1"
    return Case(solid, flags, {("max_principal_stress",): 1.5 * (9 - 5 * 0.3) / (7 - 5 * 0.3)})


CASES = {"shaft": shaft, "le10": le10, "le11": le11, "fv32": fv32, "cavity": cavity}


def solve(case: Case, folder: Path, options: str) -> tuple[dict, float]:
    """Run the command on a case. Returns its JSON file, and the largest true relative error."""
    path = write_step(case.solid, folder / "part.step")
    flags = [*case.flags.split(), *options.split(), "--output", str(folder)]
    command = [sys.executable, "-m", "dolfinx_iso", str(path), *flags]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    found = json.loads((folder / "part.json").read_text())
    errors = [reduce(getitem, keys, found) / right - 1 for keys, right in case.expected.items()]
    return found, max(errors, key=abs)


def write_step(solid: Any, path: Path) -> Path:
    """Write a solid in millimetres."""
    OCP.Message.Message.DefaultMessenger_s().ChangePrinters().Clear()
    writer = OCP.STEPControl.STEPControl_Writer()
    writer.Transfer(solid, OCP.STEPControl.STEPControl_StepModelType.STEPControl_AsIs)
    path.parent.mkdir(parents=True, exist_ok=True)
    writer.Write(str(path))
    return path


def _profile(outline: list) -> Any:
    """A face in the plane y = 0. A list of two points is an arc through the one to the other."""
    wire, last = BRepBuilderAPI_MakeWire(), gp_Pnt(outline[0][0], 0, outline[0][1])
    for step in outline[1:] + outline[:1]:
        points = [gp_Pnt(x, 0, z) for x, z in (step if isinstance(step, list) else [step])]
        if len(points) == 2:
            wire.Add(
                BRepBuilderAPI_MakeEdge(OCP.GC.GC_MakeArcOfCircle(last, *points).Value()).Edge()
            )
        elif points[0].Distance(last):
            wire.Add(BRepBuilderAPI_MakeEdge(last, points[0]).Edge())
        last = points[-1]
    return BRepBuilderAPI_MakeFace(wire.Wire()).Face()


def _imprinted(solid: Any, edge: Any) -> Any:
    """The solid, with its faces split along an edge that lies on them."""
    splitter, lists = BRepAlgoAPI_Splitter(), []
    for shape in solid, edge:
        lists.append(type(splitter.Arguments())())
        lists[-1].Append(shape)
    splitter.SetArguments(lists[0])
    splitter.SetTools(lists[1])
    splitter.SetFuzzyValue(1e-4)
    splitter.Build()
    return splitter.Shape()


def _at(point: Any) -> str:
    return "@" + ",".join(f"{x:g}" for x in point)


if __name__ == "__main__":
    for name, create in CASES.items():
        case = create()
        path = write_step(case.solid, Path(sys.argv[1], f"{name}.step"))
        print(
            "python -m dolfinx_iso", shlex.join([str(path), *case.flags.split()]), "--accuracy 0.01"
        )
