"""Has Open CASCADE put a first, coarse mesh of triangles on faces."""

from collections.abc import Iterator
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np
import OCP
from numpy.typing import NDArray

from .._curved.carriers import Carrier
from .._curved.tessellation import Segments
from .step_bodies import area_of, compound
from .step_carriers import curve_of, surface_of

# In radians, between neighbouring triangles: holes below the deflection stay round.
_TURN = 0.5
_SLENDEREST = 1e-7  # a face's area over its squared rim; such a ring takes 2,000 segments a side


class FaceMeshes(NamedTuple):
    """The n triangles of some faces, each face by itself, and what they lie on."""

    corners: NDArray[np.float64]  # (n, 3, 3) anticlockwise, seen from where the face points
    faces: NDArray[np.intp]  # (n,) the face of each, which is also its carrier; ascending
    guesses: NDArray[np.float64]  # (n, 2) the carrier's parameters near the triangle's centre
    carriers: list[Carrier]  # the faces' surfaces, and then the edges' curves
    segments: Segments

    def take(self, rows: NDArray) -> "FaceMeshes":
        """The meshes with just some of their triangles."""
        own = self.corners[rows], self.faces[rows], self.guesses[rows]
        return FaceMeshes(*own, self.carriers, self.segments)


class _Mesh(NamedTuple):
    nodes: NDArray[np.float64]  # (m, 3)
    parameters: NDArray[np.float64]  # (m, 2)
    facets: NDArray[np.int32]  # (n, 3)


def mesh_faces(faces: list, deflection: float, scale: float, fineness: float = 1) -> FaceMeshes:
    """Triangles within about `deflection` of some faces, which conform along shared edges.

    The deflection and the result are in lengths that are `scale` times those of the faces. With a
    `fineness` above 1, curved edges are that many times shorter.
    """
    _triangulate(faces, deflection / scale / fineness**2, _TURN / fineness)
    corners, guesses, surfaces = [], [], []
    curves: list[Carrier] = []
    segments = [(np.empty((0, 3)), np.empty(0, dtype=np.intp), np.empty(0))]
    known = OCP.collections.Map_TopoDS_Shape_TopTools_ShapeMapHasher()
    for face in faces:
        (nodes, parameters, facets), surface = _mesh_of(face), surface_of(face, scale)
        corners.append(scale * nodes[facets])
        guesses.append(parameters[facets].mean(axis=1) * surface.factors + surface.offsets)
        surfaces.append(surface.carrier)
        for edge, rows, steps in _polygons(face) if len(facets) else ():
            if known.Add(edge):
                curve = curve_of(edge, scale)
                numbers = np.full(len(rows) - 1, len(faces) + len(curves))
                steps = _middles(steps) * curve.factors + curve.offsets
                segments.append((scale * _middles(nodes[rows]), numbers, steps))
                curves.append(curve.carrier)
    return FaceMeshes(
        np.concatenate(corners),
        np.repeat(np.arange(len(faces)), list(map(len, corners))),
        np.concatenate(guesses),
        surfaces + curves,
        Segments(*map(np.concatenate, zip(*segments, strict=True))),
    )


def _triangulate(faces: list, deflection: float, turn: float) -> None:
    """Have Open CASCADE store triangles in the faces, in place of any that they have."""

    def mesh(shape: Any, on_edges: float) -> None:
        options = OCP.IMeshTools.IMeshTools_Parameters()
        options.Deflection, options.DeflectionInterior = on_edges, deflection
        options.Angle, options.InParallel = turn, False
        OCP.BRepMesh.BRepMesh_IncrementalMesh(shape, options)

    OCP.BRepTools.BRepTools.Clean_s(whole := compound(faces))
    mesh(whole, deflection)
    # It gives up on a narrow face whose rims cross as polygons, such as the ring of a press fit.
    # But it keeps the edges of a face that has finer triangles already.
    failed = filter(_lacks_triangles, faces)
    narrow = [(sag, face) for face in failed if 0 < (sag := _sag_within(face)) < deflection]
    if narrow:
        OCP.BRepTools.BRepTools.Clean_s(whole)
        for sag, face in sorted(narrow, key=lambda pair: pair[0]):
            mesh(face, sag)
        mesh(whole, deflection)


def _lacks_triangles(face: Any) -> bool:
    """Whether a face has fewer triangles than any polygon with its nodes needs."""
    mesh = OCP.BRep.BRep_Tool.Triangulation_s(face, OCP.TopLoc.TopLoc_Location())
    return mesh is None or mesh.NbTriangles() < mesh.NbNodes() - 2


def _sag_within(face: Any) -> float:
    """A sag of its edges that is well within a face's mean width, or 0 if that takes too many."""
    OCP.BRepGProp.BRepGProp.LinearProperties_s(face, rim := OCP.GProp.GProp_GProps())
    length = rim.Mass()
    return area / length if (area := area_of(face)) > _SLENDEREST * length**2 else 0.0


def _middles(values: NDArray) -> NDArray[np.float64]:
    return (values[1:] + values[:-1]) / 2


def _polygons(face: Any) -> Iterator[tuple[Any, NDArray[np.intp], NDArray[np.float64]]]:
    """Each edge of a face, with the rows of its nodes and the curve's parameters there."""
    location, tool = OCP.TopLoc.TopLoc_Location(), OCP.BRep.BRep_Tool
    mesh = tool.Triangulation_s(face, location)
    explorer = OCP.TopExp.TopExp_Explorer(face, OCP.TopAbs.TopAbs_ShapeEnum.TopAbs_EDGE)
    while explorer.More():
        edge = OCP.TopoDS.TopoDS.Edge(explorer.Current())
        polygon = tool.PolygonOnTriangulation_s(edge, mesh, location)
        if polygon is not None and not tool.Degenerated_s(edge):
            numbers = range(1, polygon.NbNodes() + 1)
            rows = np.fromiter(map(polygon.Node, numbers), np.intp) - 1
            yield edge, rows, np.fromiter(map(polygon.Parameter, numbers), float)
        explorer.Next()


def _mesh_of(face: Any) -> _Mesh:
    location = OCP.TopLoc.TopLoc_Location()
    mesh = OCP.BRep.BRep_Tool.Triangulation_s(face, location)
    if mesh is None:
        return _Mesh(np.empty((0, 3)), np.empty((0, 2)), np.empty((0, 3), dtype=np.int32))
    # Open CASCADE hands out arrays in bulk only through its binary format.
    bare, stream = OCP.TopoDS.TopoDS_Face(), BytesIO()
    OCP.BRep.BRep_Builder().MakeFace(bare, mesh)
    version = OCP.BinTools.BinTools_FormatVersion.BinTools_FormatVersion_VERSION_3
    OCP.BinTools.BinTools.Write_s(bare, stream, True, False, version)
    data = stream.getvalue().partition(b"Triangulations 1\n")[2]
    start, count = 17, mesh.NbNodes()  # after two counts, a flag and the deflection
    nodes = np.frombuffer(data, "<f8", 3 * count, start).reshape(-1, 3)
    parameters = np.frombuffer(data, "<f8", 2 * count, start + 24 * count).reshape(-1, 2)
    facets = np.frombuffer(data, "<i4", 3 * mesh.NbTriangles(), start + 40 * count)
    facets = facets.reshape(-1, 3) - 1

    motion = location.Transformation()
    matrix = np.array([[motion.Value(i, j) for j in (1, 2, 3, 4)] for i in (1, 2, 3)])
    # Term by term, so that a node has the same image in all its faces.
    nodes = sum((nodes[:, [a]] * matrix[:, a] for a in range(3)), matrix[:, 3])
    is_reversed = face.Orientation() == OCP.TopAbs.TopAbs_Orientation.TopAbs_REVERSED
    return _Mesh(
        nodes, parameters, facets[:, ::-1] if is_reversed != motion.IsNegative() else facets
    )
