"""Rebuilds the pointed domes that Open CASCADE's reader collapses.

Such a face is an arc that is turned about an axis on which it ends, as the nose of a bullet is. The
reader misses that pole, drops the seam that leads to it, and leaves the rim with no area.
"""

from typing import Any

import numpy as np
import OCP
from numpy.typing import NDArray

from .step_bodies import attempt, compound, edges_of
from .step_solids import Solid

_COLLAPSED = 1e-9  # the largest extent of such a face along its arc, in radians


def with_domes(solid: Solid) -> Solid:
    """The solid with its collapsed domes rebuilt, and then yet to be sewn. It may be the same."""
    domes = [attempt(_dome, face) for face in solid.faces]
    if all(dome is None for dome in domes):
        return solid
    faces = [face if dome is None else dome for face, dome in zip(solid.faces, domes, strict=True)]
    return solid._replace(shape=compound(faces), faces=faces, is_closed=False)


def _dome(face: Any) -> Any | None:
    """The face from a collapsed face's rim to its pole, or None for any other face."""
    surface = OCP.BRepAdaptor.BRepAdaptor_Surface(face, False)
    if surface.GetType() != OCP.GeomAbs.GeomAbs_SurfaceType.GeomAbs_SurfaceOfRevolution:
        return None
    first, last, rim, top = OCP.BRepTools.BRepTools.UVBounds_s(face)
    is_arc = surface.BasisCurve().GetType() == OCP.GeomAbs.GeomAbs_CurveType.GeomAbs_Circle
    if not is_arc or top - rim > _COLLAPSED or not len(poles := _poles(surface)):
        return None
    side = _side(face)
    ends = sorted([rim, rim + side * np.min(side * (poles - rim) % (2 * np.pi))])
    piece = OCP.Geom.Geom_RectangularTrimmedSurface(
        OCP.BRep.BRep_Tool.Surface_s(face), first, last, *ends
    )
    dome = OCP.BRepBuilderAPI.BRepBuilderAPI_MakeFace(piece, 1e-6).Face()
    return OCP.TopoDS.TopoDS.Face(dome.Oriented(face.Orientation()))


def _poles(surface: Any) -> NDArray[np.float64]:
    """The two angles at which the circle of a surface of revolution meets its axis, or none."""
    circle, axis = surface.BasisCurve().Circle(), surface.AxeOfRevolution()
    outward = np.cross(circle.Axis().Direction().Coord(), axis.Direction().Coord())
    x, y = (outward @ own.Direction().Coord() for own in (circle.XAxis(), circle.YAxis()))
    ring = outward @ np.subtract(circle.Location().Coord(), axis.Location().Coord())
    if abs(ring) >= circle.Radius() * np.hypot(x, y):
        return np.empty(0)
    return np.arctan2(y, x) + np.arccos(-ring / circle.Radius()) * np.array([-1, 1])


def _side(face: Any) -> float:
    """1 if a face lies towards the larger angles from its rim, and else -1."""
    kinds = OCP.TopAbs.TopAbs_Orientation
    forward = OCP.TopoDS.TopoDS.Face(face.Oriented(kinds.TopAbs_FORWARD))
    rim = next(edge for edge in edges_of(forward) if not OCP.BRep.BRep_Tool.Degenerated_s(edge))
    curve = OCP.BRepAdaptor.BRepAdaptor_Curve2d(rim, forward)
    way = curve.Value(curve.LastParameter()).X() - curve.Value(curve.FirstParameter()).X()
    return float(np.sign(way if rim.Orientation() == kinds.TopAbs_FORWARD else -way))
