"""Solids made with Open CASCADE, a writer of their STEP files, and their exact measures."""

from itertools import pairwise

import numpy as np
import pytest

OCP = pytest.importorskip("OCP")
PRIM, BUILD, OFFSET = OCP.BRepPrimAPI, OCP.BRepBuilderAPI, OCP.BRepOffsetAPI
KINDS = OCP.TopAbs.TopAbs_ShapeEnum
point, vector, direction = OCP.gp.gp_Pnt, OCP.gp.gp_Vec, OCP.gp.gp_Dir


def write_step(path, shape, edit=lambda text: text):
    writer = OCP.STEPControl.STEPControl_Writer()
    writer.Transfer(shape, OCP.STEPControl.STEPControl_AsIs)
    writer.Write(str(path))
    path.write_text(edit(path.read_text()))
    return path


def exact_measures(shape):
    volume, area = OCP.GProp.GProp_GProps(), OCP.GProp.GProp_GProps()
    # Open CASCADE's adaptive rule misses the knots of an extruded or offset spline, by up to 1e-2.
    faces = map(OCP.TopoDS.TopoDS.Face, parts(shape, KINDS.TopAbs_FACE))
    shape = compound(*(as_splines(own) if _is_extruded_or_offset(own) else own for own in faces))
    OCP.BRepGProp.BRepGProp.VolumeProperties_s(shape, volume, 1e-10)
    OCP.BRepGProp.BRepGProp.SurfaceProperties_s(shape, area, 1e-10)
    return volume.Mass(), area.Mass()


def _is_extruded_or_offset(face):
    kind = OCP.BRepAdaptor.BRepAdaptor_Surface(face).GetType()
    kinds = OCP.GeomAbs.GeomAbs_SurfaceType
    return kind in (kinds.GeomAbs_SurfaceOfExtrusion, kinds.GeomAbs_OffsetSurface)


def parts(shape, kind):
    explorer, found = OCP.TopExp.TopExp_Explorer(shape, kind), []
    while explorer.More():
        found.append(explorer.Current())
        explorer.Next()
    return found


def compound(*shapes):
    result, builder = OCP.TopoDS.TopoDS_Compound(), OCP.BRep.BRep_Builder()
    builder.MakeCompound(result)
    for shape in shapes:
        builder.Add(result, shape)
    return result


def block(lower, upper):
    return PRIM.BRepPrimAPI_MakeBox(point(*lower), point(*upper)).Shape()


def frame(origin, axis=(0, 0, 1)):
    return OCP.gp.gp_Ax2(point(*origin), direction(*axis))


def rod(radius, length, origin=(0, 0, 0), axis=(0, 0, 1)):
    return PRIM.BRepPrimAPI_MakeCylinder(frame(origin, axis), radius, length).Shape()


def globe(radius, centre=(0, 0, 0)):
    return PRIM.BRepPrimAPI_MakeSphere(point(*centre), radius).Shape()


def cone(bottom, top, height, origin=(0, 0, 0)):
    return PRIM.BRepPrimAPI_MakeCone(frame(origin), bottom, top, height).Shape()


def less(shape, tool):
    return OCP.BRepAlgoAPI.BRepAlgoAPI_Cut(shape, tool).Shape()


def united(one, other):
    return OCP.BRepAlgoAPI.BRepAlgoAPI_Fuse(one, other).Shape()


def turned(shape, angle, axis=(0, 0, 1), centre=(0, 0, 0)):
    """An instance of the shape, which shares its faces."""
    motion = OCP.gp.gp_Trsf()
    motion.SetRotation(OCP.gp.gp_Ax1(point(*centre), direction(*axis)), angle)
    return shape.Moved(OCP.TopLoc.TopLoc_Location(motion))


def scaled(shape, factor):
    """A negative factor mirrors it."""
    motion = OCP.gp.gp_Trsf()
    motion.SetScale(point(0, 0, 0), factor)
    return BUILD.BRepBuilderAPI_Transform(shape, motion, True).Shape()


def as_splines(shape):
    return BUILD.BRepBuilderAPI_NurbsConvert(shape).Shape()


def loose(shape):
    """The faces, each with edges of its own."""
    return compound(
        *(BUILD.BRepBuilderAPI_Copy(face).Shape() for face in parts(shape, KINDS.TopAbs_FACE))
    )


def wire(*curves):
    maker = BUILD.BRepBuilderAPI_MakeWire()
    for curve in curves:
        maker.Add(BUILD.BRepBuilderAPI_MakeEdge(curve).Edge())
    return maker.Wire()


def lines(*points):
    return [OCP.GC.GC_MakeSegment(point(*a), point(*b)).Value() for a, b in pairwise(points)]


def circle(radius, origin, axis=(0, 0, 1)):
    return OCP.Geom.Geom_Circle(frame(origin, axis), radius)


def through(points, is_periodic=False):
    array = OCP.collections.HArray1_gp_Pnt(1, len(points))
    for number, x in enumerate(points, 1):
        array.SetValue(number, point(*x))
    fit = OCP.GeomAPI.GeomAPI_Interpolate(array, is_periodic, 1e-9)
    fit.Perform()
    return fit.Curve()


def face(*curves):
    return BUILD.BRepBuilderAPI_MakeFace(wire(*curves)).Face()


def revolved(profile, angle=2 * np.pi):
    return PRIM.BRepPrimAPI_MakeRevol(profile, OCP.gp.gp.OZ_s(), float(angle)).Shape()


def extruded(profile, way=(0, 0, 5)):
    return PRIM.BRepPrimAPI_MakePrism(profile, vector(*way)).Shape()


def filleted(shape, radius, which=slice(None), end_radius=None):
    maker = OCP.BRepFilletAPI.BRepFilletAPI_MakeFillet(shape)
    for edge in parts(shape, KINDS.TopAbs_EDGE)[which]:
        maker.Add(radius, *[end_radius] * bool(end_radius), OCP.TopoDS.TopoDS.Edge(edge))
    return maker.Shape()


def loft(*wires, tip=None):
    maker = OFFSET.BRepOffsetAPI_ThruSections(True)
    for section in wires:
        maker.AddWire(section)
    if tip:
        maker.AddVertex(BUILD.BRepBuilderAPI_MakeVertex(point(*tip)).Vertex())
    return maker.Shape()


def pipe(spine, radius):
    start, tangent = spine.Value(t := spine.FirstParameter()), spine.DN(t, 1)
    profile = face(circle(radius, start.Coord(), tangent.Coord()))
    return OFFSET.BRepOffsetAPI_MakePipe(wire(spine), profile).Shape()


def hollowed(shape, thickness, opening=-1):
    openings, maker = OCP.collections.List_TopoDS_Shape(), OFFSET.BRepOffsetAPI_MakeThickSolid()
    openings.Append(parts(shape, KINDS.TopAbs_FACE)[opening])
    maker.MakeThickSolidByJoin(shape, openings, thickness, 1e-6)
    return maker.Shape()


def spindle(ring, tube, side):
    """A sector of the inner (-1) or the outer (1) part of a torus that crosses its axis."""
    top = np.sqrt(tube**2 - ring**2)
    ends = point(0, 0, -top), point(tube + side * ring, 0, 0), point(0, 0, top)
    arc = OCP.GC.GC_MakeArcOfCircle(*ends).Value()
    return revolved(face(arc, *lines((0, 0, top), (0, 0, -top))), 4)


def stretched(shape, factors):
    motion = OCP.gp.gp_GTrsf()
    for number, factor in enumerate(factors, 1):
        motion.SetValue(number, number, factor)
    return BUILD.BRepBuilderAPI_GTransform(shape, motion).Shape()


def bean(z=0.0, size=1.0):
    t = np.arange(7) * 2 * np.pi / 7
    r = size * (5 + 0.8 * np.cos(2 * t) + 0.4 * np.sin(3 * t))
    return through(np.c_[r * np.cos(t), r * np.sin(t), z + 0 * t], True)


def vase(bottom=3):
    side = through([(bottom, 0, 0), (5, 0, 3), (3, 0, 7), (4, 0, 10)])
    return face(side, *lines((4, 0, 10), (0, 0, 10), (0, 0, 0), *[(bottom, 0, 0)] * bool(bottom)))


def ellipse():
    return face(OCP.Geom.Geom_Ellipse(frame((0, 0, 0)), 6, 3))


def tee():
    return united(rod(3, 14, (0, 0, -7)), rod(2, 7, axis=(1, 0, 0)))


def countersunk():
    plate = less(block((-5, -5, 0), (5, 5, 4)), rod(1, 4))
    return less(plate, cone(1, 3, 2, (0, 0, 2)))


PRIMITIVES = {
    "cone": lambda: cone(4, 0, 9),
    "cone on its tip": lambda: cone(0, 6, 3),
    "sector of a cone": lambda: PRIM.BRepPrimAPI_MakeCone(4, 0, 9, 2.0).Shape(),
    "ball": lambda: globe(5),
    "wedge of a ball": lambda: PRIM.BRepPrimAPI_MakeSphere(5, 2.0).Shape(),
    "hollow ball": lambda: less(globe(5), globe(3, (1, 0, 0))),
    "ball without a cap": lambda: less(globe(5), block((-9, 3, -9), (9, 9, 9))),
    "bead": lambda: less(globe(5), rod(2, 20, (-10, 0.5, 0.3), (1, 0, 0))),
    "torus": lambda: PRIM.BRepPrimAPI_MakeTorus(5, 2).Shape(),
    "lemon": lambda: spindle(2, 5, -1),
    "apple": lambda: spindle(2, 5, 1),
    "rounded block": lambda: filleted(block((0, 0, 0), (10, 8, 6)), 1.5),
    "rounded rod": lambda: filleted(rod(4, 9), 3),
    "countersink": countersunk,
    "drilled hole": lambda: less(rod(5, 8), united(rod(2, 5, (0, 0, 4)), cone(0, 2, 1, (0, 0, 3)))),
    "tee": tee,
    "crossed bores": lambda: less(
        less(globe(6), rod(2, 20, (0, 0, -10))), rod(2, 20, (-10, 0, 0), (1, 0, 0))
    ),
    "slanted cut": lambda: less(
        cone(5, 1, 9), turned(block((-20, -20, 5), (20, 20, 20)), 0.4, (1, 0, 0))
    ),
    "mirrored": lambda: scaled(countersunk(), -1),
    "in metres": lambda: scaled(countersunk(), 1e-3),
    "huge": lambda: scaled(countersunk(), 1e5),
    "far away": lambda: turned(countersunk(), 1, (1, 2, 3), (1e4, 0, 0)),
    "loose faces": lambda: loose(countersunk()),
    "loose faces with a cavity": lambda: loose(less(rod(5, 8), globe(2, (0, 0, 4)))),
    "cup": lambda: hollowed(rod(5, 8), 1, 1),
}
FREE_FORMS = {
    "ball of splines": lambda: as_splines(globe(5)),
    "cone of splines": lambda: as_splines(cone(4, 0, 9)),
    "torus of splines": lambda: as_splines(PRIM.BRepPrimAPI_MakeTorus(5, 2).Shape()),
    "ellipsoid": lambda: stretched(globe(3), (1, 1.5, 2)),
    "elliptic rod": lambda: extruded(ellipse(), (1, 2, 6)),
    "elliptic ring": lambda: revolved(
        face(OCP.Geom.Geom_Ellipse(frame((6, 0, 0), (0, 1, 0)), 3, 2))
    ),
    "periodic spline": lambda: extruded(face(bean())),
    "bored periodic spline": lambda: less(
        extruded(face(bean())), rod(1, 30, (-15, 0, 2.5), (1, 0, 0))
    ),
    "vase": lambda: revolved(vase()),
    "part of a vase": lambda: revolved(vase(), 4),
    "pointed vase": lambda: revolved(vase(0)),
    "loft": lambda: loft(wire(bean()), wire(circle(3, (0, 1, 5))), wire(bean(10, 0.8))),
    "loft to a tip": lambda: loft(
        wire(circle(4, (0, 0, 0))), wire(circle(3, (1, 0, 4))), tip=(0, 0, 9)
    ),
    "pipe": lambda: pipe(through([(0, 0, 0), (4, 1, 3), (5, 5, 7), (3, 9, 9)]), 1.2),
    "filleted tee": lambda: filleted(tee(), 0.6),
    "variable fillet": lambda: filleted(block((0, 0, 0), (10, 8, 6)), 1, slice(1), 3),
    "filleted spline": lambda: filleted(extruded(face(bean())), 1),
    "thick spline": lambda: hollowed(extruded(face(bean())), -0.8),
    "thick vase": lambda: hollowed(revolved(vase()), -0.5, 1),
    "thick loft": lambda: hollowed(loft(wire(bean()), wire(bean(6, 0.8))), -0.7),
    "mirrored vase": lambda: scaled(revolved(vase(), 4), -2),
    "loose splines": lambda: loose(revolved(vase(), 4)),
}


def facets(shape, angle):
    """(n, 3, 3) the triangles of an STL export with this angular deflection."""
    OCP.BRepMesh.BRepMesh_IncrementalMesh(shape, 2.5 * angle**2, False, angle)
    found = []
    for own in map(OCP.TopoDS.TopoDS.Face, parts(shape, KINDS.TopAbs_FACE)):
        place = OCP.TopLoc.TopLoc_Location()
        mesh = OCP.BRep.BRep_Tool.Triangulation_s(own, place)
        nodes = (mesh.Node(i + 1) for i in range(mesh.NbNodes()))
        x = np.array([node.Transformed(place.Transformation()).Coord() for node in nodes])
        rows = np.array([mesh.Triangle(i + 1).Get() for i in range(mesh.NbTriangles())]) - 1
        is_reversed = own.Orientation() == OCP.TopAbs.TopAbs_Orientation.TopAbs_REVERSED
        found.append(x[rows[:, ::-1] if is_reversed else rows])
    return np.vstack(found).astype(np.float32).astype(float)
