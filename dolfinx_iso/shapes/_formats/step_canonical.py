"""Turns splines that are planes, cylinders, cones, lines or circles into just those.

Open CASCADE finds where such faces coincide far more quickly and surely than it does for splines.
"""

from collections import defaultdict
from typing import Any

import numpy as np
import OCP

from .step_bodies import Body, ShapeIndex, area_of, attempt, edges_of, faces_of

_SURFACES, _CURVES = OCP.GeomAbs.GeomAbs_SurfaceType, OCP.GeomAbs.GeomAbs_CurveType
_ANALYTIC = (
    _SURFACES.GeomAbs_Plane,
    _SURFACES.GeomAbs_Cylinder,
    _SURFACES.GeomAbs_Cone,
    _SURFACES.GeomAbs_Sphere,
    _SURFACES.GeomAbs_Torus,
)
_TOOL, _Recognition = OCP.BRep.BRep_Tool, OCP.ShapeAnalysis.ShapeAnalysis_CanonicalRecognition
_SAME_AREA = 1e-4


def is_free_form(face: Any) -> bool:
    """Whether a face is none of plane, cylinder, cone, sphere and torus."""
    return OCP.BRepAdaptor.BRepAdaptor_Surface(face, False).GetType() not in _ANALYTIC


def canonical(body: Body, tolerance: float) -> Body:
    """The body with the simplest faces within a tolerance, or as it is if those spoil it."""
    if not any(map(is_free_form, faces_of(body.shape))):
        return body
    return attempt(_converted, body.copied(), tolerance) or body


def with_upright_spheres(body: Body) -> Body:
    """The body with the poles of its whole spheres along z, so that equal ones have equal seams."""
    context, is_changed = OCP.BRepTools.BRepTools_ReShape(), False
    for face in faces_of(body.shape):
        surface = OCP.BRepAdaptor.BRepAdaptor_Surface(face, False)
        if surface.GetType() == _SURFACES.GeomAbs_Sphere and all(
            _TOOL.Degenerated_s(edge) or _TOOL.IsClosed_s(edge, face) for edge in edges_of(face)
        ):
            old, frame = surface.Sphere(), OCP.gp.gp_Ax3()
            frame.SetLocation(old.Location())
            new = OCP.BRepBuilderAPI.BRepBuilderAPI_MakeFace(OCP.gp.gp_Sphere(frame, old.Radius()))
            oriented = new.Face().Oriented(face.Orientation())
            context.Replace(face, oriented if old.Direct() else oriented.Reversed())
            is_changed = True
    return (is_changed and body.changed(context.Apply(body.shape), context.Apply)) or body


def _converted(body: Body, tolerance: float) -> Body | None:
    """Changes the body in place, so it must be a copy."""
    builder, fixer = OCP.BRep.BRep_Builder(), OCP.ShapeBuild.ShapeBuild_Edge()
    free = filter(is_free_form, faces_of(body.shape))
    found = [(face, surface) for face in free if (surface := _surface(face, tolerance))]
    if not found:
        return None
    area = area_of(body.shape, _SAME_AREA / 10)
    for face, surface in found:
        for edge in edges_of(face):
            fixer.RemovePCurve(edge, face)
        builder.UpdateFace(face, surface, face.Location(), _TOOL.Tolerance_s(face))
    index, beside = ShapeIndex(), defaultdict(list)
    for face in faces_of(body.shape):
        for edge in edges_of(face):
            beside[index.Add(edge)].append(face)
    for number, faces in beside.items():
        if not any(map(is_free_form, faces)):
            _simplify_edge(OCP.TopoDS.TopoDS.Edge(index.FindKey(number)), faces, tolerance)
    fix = OCP.ShapeFix.ShapeFix_Shape(body.shape)
    fix.SetPrecision(tolerance)
    fix.Perform()
    shape = fix.Shape()
    is_same = abs(area_of(shape, _SAME_AREA / 10) - area) <= _SAME_AREA * area
    if not is_same or shape.ShapeType() != body.shape.ShapeType():
        return None
    is_valid = OCP.BRepCheck.BRepCheck_Analyzer(shape, False).IsValid()
    return body.changed(shape, fix.Context().Apply) if is_valid else None


def _surface(face: Any, tolerance: float) -> Any | None:
    """The plane, cylinder or cone of a face, with the same normal and its seam on an edge."""
    edges = edges_of(face)
    if any(map(_TOOL.Degenerated_s, edges)):
        return None
    plane, cylinder, cone = OCP.gp.gp_Pln(), OCP.gp.gp_Cylinder(), OCP.gp.gp_Cone()
    if _Recognition(face).IsPlane(tolerance, plane):
        surface = OCP.Geom.Geom_Plane(plane)
    elif _Recognition(face).IsCylinder(tolerance, cylinder):
        surface = OCP.Geom.Geom_CylindricalSurface(cylinder)
    elif _Recognition(face).IsCone(tolerance, cone):
        surface = OCP.Geom.Geom_ConicalSurface(cone)
    else:
        return None
    old = _TOOL.Surface_s(face)
    middle = np.reshape(OCP.BRepTools.BRepTools.UVBounds_s(face), (2, 2)).mean(axis=1)
    point = old.Value(*middle)
    if surface.IsUPeriodic():
        frame, seams = surface.Position(), [e for e in edges if _TOOL.IsClosed_s(e, face)]
        start = _TOOL.Pnt_s(OCP.TopExp.TopExp.FirstVertex_s(seams[0])) if seams else point
        arm = OCP.gp.gp_Dir(OCP.gp.gp_Vec(frame.Location(), start))
        frame.SetXDirection(arm if seams else arm.Reversed())
        surface.SetPosition(frame)
    place = OCP.ShapeAnalysis.ShapeAnalysis_Surface(surface).ValueOfUV(point, tolerance)
    if _normal(old, *middle).Dot(_normal(surface, *place.Coord())) < 0:
        surface.UReverse()
    return surface


def _normal(surface: Any, u: float, v: float) -> Any:
    return surface.DN(u, v, 1, 0).Crossed(surface.DN(u, v, 0, 1))


def _simplify_edge(edge: Any, faces: list, tolerance: float) -> None:
    """Give the edge between some faces a line or a circle in place of a spline, if it is one."""
    old = OCP.BRepAdaptor.BRepAdaptor_Curve(edge)
    if _TOOL.Degenerated_s(edge) or old.GetType() != _CURVES.GeomAbs_BSplineCurve:
        return
    ends = old.FirstParameter(), old.LastParameter()
    start, end = map(old.Value, ends)
    line, circle = OCP.gp.gp_Lin(), OCP.gp.gp_Circ()
    if _Recognition(edge).IsLine(tolerance, line):
        curve = OCP.Geom.Geom_Line(start, OCP.gp.gp_Dir(OCP.gp.gp_Vec(start, end)))
        last = start.Distance(end)
    elif _Recognition(edge).IsCircle(tolerance, circle):
        arm = OCP.gp.gp_Vec(circle.Location(), start)
        axis = circle.Axis().Direction()
        if arm.Crossed(old.DN(ends[0], 1)).Dot(OCP.gp.gp_Vec(axis)) < 0:
            axis.Reverse()
        circle.SetPosition(OCP.gp.gp_Ax2(circle.Location(), axis, OCP.gp.gp_Dir(arm)))
        curve = OCP.Geom.Geom_Circle(circle)
        is_closed = OCP.TopExp.TopExp.FirstVertex_s(edge).IsSame(
            OCP.TopExp.TopExp.LastVertex_s(edge)
        )
        last = 2 * np.pi if is_closed else OCP.ElCLib.ElCLib.Parameter_s(circle, end)
    else:
        return
    builder = OCP.BRep.BRep_Builder()
    for face in faces:
        OCP.ShapeBuild.ShapeBuild_Edge().RemovePCurve(edge, face)
    builder.UpdateEdge(edge, curve, _TOOL.Tolerance_s(edge))
    builder.Range(edge, 0.0, last)
