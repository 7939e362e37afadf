"""Open CASCADE's surfaces and curves as carriers."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import OCP
from numpy.typing import NDArray

from .._curved.carriers import Carrier, CarrierKind, analytic, spline

_SURFACES, _CURVES = OCP.GeomAbs.GeomAbs_SurfaceType, OCP.GeomAbs.GeomAbs_CurveType
_C1 = OCP.GeomAbs.GeomAbs_Shape.GeomAbs_C1
# For offsets, which no spline is equal to: the error in Open CASCADE's lengths, and the effort.
_TOLERANCE, _DEGREE, _SPANS = 1e-6, 9, 400


class Converted(NamedTuple):
    """A carrier, whose parameters are about `factors` times the original's plus `offsets`."""

    carrier: Carrier
    factors: NDArray | float = 1.0
    offsets: NDArray | float = 0.0


def surface_of(face: Any, scale: float) -> Converted:
    """The surface of a face, with all lengths multiplied by `scale`."""
    adaptor = OCP.BRepAdaptor.BRepAdaptor_Surface(face, False)
    match adaptor.GetType():
        case _SURFACES.GeomAbs_Plane:
            return _about(CarrierKind.PLANE, adaptor.Plane(), scale)
        case _SURFACES.GeomAbs_Cylinder:
            return _about(
                CarrierKind.CONE, cylinder := adaptor.Cylinder(), scale, cylinder.Radius()
            )
        case _SURFACES.GeomAbs_Cone:
            return _about(
                CarrierKind.CONE, c := adaptor.Cone(), scale, c.RefRadius(), c.SemiAngle()
            )
        case _SURFACES.GeomAbs_Sphere:
            return _about(
                CarrierKind.TORUS, ball := adaptor.Sphere(), scale, 0, scale * ball.Radius()
            )
        case _SURFACES.GeomAbs_Torus:
            torus = adaptor.Torus()
            return _about(
                CarrierKind.TORUS, torus, scale, torus.MajorRadius(), scale * torus.MinorRadius()
            )
        case _SURFACES.GeomAbs_SurfaceOfRevolution if turned := _turned_arc(adaptor, scale):
            return turned
        case _SURFACES.GeomAbs_BSplineSurface if not (
            adaptor.IsUPeriodic() or adaptor.IsVPeriodic()
        ):
            return Converted(_spline_surface(adaptor.BSpline(), scale))
    bounds = OCP.BRepTools.BRepTools.UVBounds_s(face)
    surface = _as_spline_surface(OCP.BRep.BRep_Tool.Surface_s(face), adaptor.GetType(), bounds)
    return _stretched(_spline_surface(surface, scale), bounds, surface.Bounds())


def curve_of(edge: Any, scale: float) -> Converted:
    """The curve of an edge, with all lengths multiplied by `scale`."""
    adaptor = OCP.BRepAdaptor.BRepAdaptor_Curve(edge)
    match adaptor.GetType():
        case _CURVES.GeomAbs_Line:
            axis = adaptor.Line().Position()
            origin = scale * np.array(axis.Location().Coord())
            return Converted(analytic(CarrierKind.LINE, origin, axis.Direction().Coord()))
        case _CURVES.GeomAbs_Circle:
            return _about(CarrierKind.CIRCLE, circle := adaptor.Circle(), scale, circle.Radius())
        case _CURVES.GeomAbs_BSplineCurve if not adaptor.IsPeriodic():
            return Converted(_spline_curve(adaptor.BSpline(), scale))
    bounds = adaptor.FirstParameter(), adaptor.LastParameter()
    if adaptor.Is3DCurve() and adaptor.GetType() != _CURVES.GeomAbs_OffsetCurve:
        piece = OCP.Geom.Geom_TrimmedCurve(OCP.BRep.BRep_Tool.Curve_s(edge, 0, 0), *bounds)
        curve = OCP.GeomConvert.GeomConvert.CurveToBSplineCurve_s(piece)
    else:
        fit = OCP.GeomConvert.GeomConvert_ApproxCurve(adaptor, _TOLERANCE, _C1, _SPANS, _DEGREE)
        curve = fit.Curve()
    if curve.IsPeriodic():
        curve.SetNotPeriodic()
    ends = curve.FirstParameter(), curve.LastParameter()
    return _stretched(_spline_curve(curve, scale), bounds, ends)


def _about(
    kind: CarrierKind, shape: Any, scale: float, radius: float = 0, second: float = 0
) -> Converted:
    frame = shape.Position()
    origin = scale * np.array(frame.Location().Coord())
    return Converted(analytic(kind, origin, frame.Direction().Coord(), scale * radius, second))


def _turned_arc(adaptor: Any, scale: float) -> Converted | None:
    """The torus of a circle that is turned about an axis in its plane, which it may cross."""
    if adaptor.BasisCurve().GetType() != _CURVES.GeomAbs_Circle:
        return None
    circle, line = adaptor.BasisCurve().Circle(), adaptor.AxeOfRevolution()
    centre, origin = (np.array(own.Location().Coord()) for own in (circle, line))
    normal, axis = (np.array(own.Direction().Coord()) for own in (circle.Axis(), line))
    origin += (centre - origin) @ axis * axis
    if abs(normal @ axis) * circle.Radius() + abs(normal @ (centre - origin)) > _TOLERANCE:
        return None
    radii = scale * float(np.linalg.norm(centre - origin)), scale * circle.Radius()
    return Converted(analytic(CarrierKind.TORUS, scale * origin, axis, *radii))


def _as_spline_surface(surface: Any, kind: Any, bounds: tuple[float, ...]) -> Any:
    """A spline for the part of a surface within the bounds (u0, u1, v0, v1) of its parameters."""
    limits = np.reshape(surface.Bounds(), (2, 2))
    limits[[surface.IsUPeriodic(), surface.IsVPeriodic()]] = -np.inf, np.inf
    bounds = np.clip(np.reshape(bounds, (2, 2)), limits[:, :1], limits[:, 1:]).ravel().tolist()
    if any(bounds[i + 1] - bounds[i] > period for i, period in _periods(surface)):
        # Trimming would take away a whole turn, so the face gets all of the surface that way.
        for i, period in _periods(surface):
            bounds[i + 1] = min(bounds[i + 1], bounds[i] + period)
    piece = OCP.Geom.Geom_RectangularTrimmedSurface(surface, *bounds)
    if kind in (_SURFACES.GeomAbs_OffsetSurface, _SURFACES.GeomAbs_OtherSurface):
        effort = _DEGREE, _DEGREE, _SPANS, 1
        result = OCP.GeomConvert.GeomConvert_ApproxSurface(piece, _TOLERANCE, _C1, _C1, *effort)
        result = result.Surface()
    else:
        result = OCP.GeomConvert.GeomConvert.SurfaceToBSplineSurface_s(piece)
    if result.IsUPeriodic():
        result.SetUNotPeriodic()
    if result.IsVPeriodic():
        result.SetVNotPeriodic()
    return result


def _periods(surface: Any) -> list[tuple[int, float]]:
    """For each periodic parameter, where its bounds are in (u0, u1, v0, v1), and its period."""
    found = [(0, surface.UPeriod())] if surface.IsUPeriodic() else []
    return found + ([(2, surface.VPeriod())] if surface.IsVPeriodic() else [])


def _stretched(carrier: Carrier, old: Iterable[float], new: Iterable[float]) -> Converted:
    """A carrier whose parameters have the bounds `new` where the original's are `old`."""
    (low, high), (new_low, new_high) = (np.fromiter(b, float).reshape(-1, 2).T for b in (old, new))
    factors = (new_high - new_low) / (high - low)
    return Converted(carrier, factors, new_low - factors * low)


def _spline_surface(surface: Any, scale: float) -> Carrier:
    counts = surface.NbUPoles(), surface.NbVPoles()
    rows, columns = (np.indices(counts).reshape(2, -1) + 1).tolist()
    poles = _coordinates(map(surface.Pole, rows, columns)).reshape(*counts, 3)
    weights = np.fromiter(map(surface.Weight, rows, columns), float).reshape(counts)
    knots = [np.fromiter(k, float) for k in (surface.UKnotSequence(), surface.VKnotSequence())]
    return spline(knots, scale * poles, weights)


def _spline_curve(curve: Any, scale: float) -> Carrier:
    numbers = range(1, curve.NbPoles() + 1)
    poles = _coordinates(map(curve.Pole, numbers))
    weights = np.fromiter(map(curve.Weight, numbers), float)
    return spline([np.fromiter(curve.KnotSequence(), float)], scale * poles, weights)


def _coordinates(points: Iterable[Any]) -> NDArray[np.float64]:
    return np.fromiter(map(OCP.gp.gp_Pnt.Coord, points), (float, 3))
