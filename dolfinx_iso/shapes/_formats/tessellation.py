"""Triangles on the faces of Open CASCADE's shapes."""

from io import BytesIO
from typing import Any

import numpy as np
import OCP
from numpy.typing import NDArray

from .._repair.soup import edge_lengths, lengths, normals

# In radians, between neighbouring triangles: holes below the tolerance stay round.
_TURN = 0.5
# The shares of the tolerance to ask of the mesher in turn, as it overshoots on doubly curved faces.
_SHARES = (1 / 2, 1 / 4, 1 / 8)
_SAMPLES = 100


def tessellated(shape: Any, faces: list, tolerance: float) -> tuple[list[NDArray], list[float]]:
    """Each face's triangles as (n, 3, 3) corners, and an estimate of their distance from it."""
    for share in _SHARES:
        OCP.BRepTools.BRepTools.Clean_s(shape)
        _mesh(shape, share * tolerance, is_adaptive=True)
        results = [_checked(face, tolerance, share) for face in faces]
        if max(error for _, error in results) <= tolerance:
            break
    return [corners for corners, _ in results], [error for _, error in results]


def _mesh(shape: Any, deflection: float, is_adaptive: bool) -> None:
    options = OCP.IMeshTools.IMeshTools_Parameters()
    options.Deflection, options.Angle, options.InParallel = deflection, _TURN, False
    options.ControlSurfaceDeflection = is_adaptive
    OCP.BRepMesh.BRepMesh_IncrementalMesh(shape, options)


def _checked(face: Any, tolerance: float, share: float) -> tuple[NDArray, float]:
    """A face's triangles and error. Tries the plain mesher if the adaptive one falls short."""
    result = _measured(face, tolerance)
    if result[1] <= tolerance:
        return result
    # On extruded splines the adaptive mesher can stall, where the plain one does not.
    copy = OCP.TopoDS.TopoDS.Face(OCP.BRepBuilderAPI.BRepBuilderAPI_Copy(face).Shape())
    _mesh(copy, share * tolerance, is_adaptive=False)
    other = _measured(copy, tolerance)
    return other if len(other[0]) and other[1] < result[1] else result


def _measured(face: Any, tolerance: float) -> tuple[NDArray, float]:
    """A face's triangles, and an estimate of their distance from it."""
    corners = _corners(face)
    if not len(corners):
        return corners, 0.0  # a gap, which is closed or reported like any other
    claimed = OCP.BRep.BRep_Tool.Triangulation_s(face, OCP.TopLoc.TopLoc_Location()).Deflection()
    if claimed <= tolerance:
        return corners, claimed
    # The mesher's own figure counts shifts along the face too, so a high one is checked.
    largest = corners[np.argsort(-lengths(normals(corners)), kind="stable")[:_SAMPLES]]
    longest = corners[np.argsort(-edge_lengths(corners).sum(axis=1), kind="stable")[:_SAMPLES]]
    chosen = np.r_[largest, longest]
    surface = OCP.ShapeAnalysis.ShapeAnalysis_Surface(OCP.BRep.BRep_Tool.Surface_s(face))
    error = 0.0
    for point in ((chosen + np.roll(chosen, 1, axis=1)) / 2).reshape(-1, 3):
        surface.ValueOfUV(OCP.gp.gp_Pnt(*point), tolerance / 100)
        error = max(error, surface.Gap())
    return corners, error


def _corners(face: Any) -> NDArray[np.float64]:
    """(n, 3, 3) the corners of a face's triangles."""
    location = OCP.TopLoc.TopLoc_Location()
    mesh = OCP.BRep.BRep_Tool.Triangulation_s(face, location)
    if mesh is None:
        return np.empty((0, 3, 3))
    # Open CASCADE hands out arrays in bulk only through its binary format.
    bare, stream = OCP.TopoDS.TopoDS_Face(), BytesIO()
    OCP.BRep.BRep_Builder().MakeFace(bare, mesh)
    version = OCP.BinTools.BinTools_FormatVersion.BinTools_FormatVersion_VERSION_3
    OCP.BinTools.BinTools.Write_s(bare, stream, True, False, version)
    data = stream.getvalue().partition(b"Triangulations 1\n")[2]
    start, count = 17, mesh.NbNodes()  # after two counts, a flag and the deflection
    nodes = np.frombuffer(data, "<f8", 3 * count, start).reshape(-1, 3)
    start += count * (40 if mesh.HasUVNodes() else 24)
    facets = np.frombuffer(data, "<i4", 3 * mesh.NbTriangles(), start).reshape(-1, 3) - 1

    motion = location.Transformation()
    matrix = np.array([[motion.Value(i, j) for j in (1, 2, 3, 4)] for i in (1, 2, 3)])
    # Term by term, so that a node has the same image in all its faces.
    nodes = sum((nodes[:, [a]] * matrix[:, a] for a in range(3)), matrix[:, 3])
    is_reversed = face.Orientation() == OCP.TopAbs.TopAbs_Orientation.TopAbs_REVERSED
    return nodes[facets[:, ::-1] if is_reversed != motion.IsNegative() else facets]
