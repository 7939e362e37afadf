"""Prints the volume and the area, in millimetres, of the union of a STEP file's solids."""

import json
import sys

import OCP
from cad_parts import KINDS, members

ACCURACY = 1e-9


def exact_measures(path: str) -> dict[str, float]:
    """Open CASCADE's adaptive integrals over the exact faces."""
    reader = OCP.STEPControl.STEPControl_Reader()
    reader.ReadFile(path)
    reader.TransferRoots()
    whole, *others = list(members(reader.OneShape(), KINDS.TopAbs_SOLID)) or [reader.OneShape()]
    for solid in others:
        whole = OCP.BRepAlgoAPI.BRepAlgoAPI_Fuse(whole, solid).Shape()
    volume, area = OCP.GProp.GProp_GProps(), OCP.GProp.GProp_GProps()
    OCP.BRepGProp.BRepGProp.VolumeProperties_s(whole, volume, ACCURACY)
    OCP.BRepGProp.BRepGProp.SurfaceProperties_s(whole, area, ACCURACY)
    return {"volume": volume.Mass(), "area": area.Mass()}


if __name__ == "__main__":
    print(json.dumps(exact_measures(sys.argv[1])))
