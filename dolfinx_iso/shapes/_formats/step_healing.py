"""Finds the faces that Open CASCADE has tessellated wrongly or not at all, and tries other ways.

Each remedy rebuilds faces together with the edges that they share, and all faces are then
tessellated again. So the triangles always conform.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import OCP
from numpy.typing import NDArray
from scipy.sparse import csr_array

from .._curved.carriers import CarrierKind
from .._notices import warn
from .._repair.duplicates import welded
from .._repair.soup import lengths, normals, place
from .._repair.topology import Sides, begins, edge_ends, odd, side_keys
from .step_bodies import area_of, attempt, compound, edges_of, faces_of
from .step_fusion import Assembly
from .tessellation import FaceMeshes, mesh_faces

# The share of its area by which a face's triangles may be off, besides what its rim explains.
_SAME_AREA = 0.1
_FINENESSES = 1, 1.6, 3.7  # of the triangles, in each round of remedies

type _Image = Callable[[Any], Any]  # what has become of a face
type _Remedy = Callable[[list, list], _Image]  # changes copies of all faces, given the faulty ones


class _Trial(NamedTuple):
    """One way to tessellate the faces of an assembly."""

    faces: list
    parents: NDArray[np.intp]  # the assembly's face that each is a piece of
    meshes: FaceMeshes
    is_open: NDArray[np.bool_]  # for each face, whether it is beside a hole in a solid's surface
    is_wrong: NDArray[np.bool_]  # whether its parent's triangles do not have the parent's area

    @property
    def faults(self) -> tuple[int, int]:
        """How many of the assembly's faces are wrong, and how many are beside a hole."""
        return len(set(self.parents[self.is_wrong])), len(set(self.parents[self.is_open]))


def sound_meshes(
    assembly: Assembly, deflection: float, scale: float
) -> tuple[FaceMeshes, csr_array] | None:
    """Triangles that close up around each body, and the `uses` of their faces; or else None.

    The deflection and the result are in lengths that are `scale` times those of the assembly.
    """

    def tried(faces: list, parents: NDArray, fineness: float) -> _Trial:
        meshes = mesh_faces(faces, deflection, scale, fineness)
        is_proper = (meshes.corners != np.roll(meshes.corners, 1, axis=1)).any(axis=2).all(axis=1)
        meshes = meshes.take(is_proper)
        is_open = _are_open(meshes, assembly.uses[:, parents].sign())
        is_wrong = _are_wrong(meshes, parents, assembly.faces, deflection, scale)
        return _Trial(faces, parents, meshes, is_open, is_wrong[parents])

    def healed(trial: _Trial, remedy: _Remedy, fineness: float) -> _Trial:
        faces = faces_of(OCP.BRepBuilderAPI.BRepBuilderAPI_Copy(compound(trial.faces)).Shape())
        is_faulty = trial.is_wrong if trial.is_wrong.any() else trial.is_open
        image = remedy(faces, [faces[number] for number in np.flatnonzero(is_faulty)])
        pieces = [faces_of(image(face)) or [face] for face in faces]
        parents = np.repeat(trial.parents, list(map(len, pieces)))
        return tried([piece for own in pieces for piece in own], parents, fineness)

    best = first = tried(assembly.faces, np.arange(len(assembly.faces)), 1)
    for fineness in _FINENESSES:
        start = best  # half a success may stand in the way of the next remedy
        for remedy in _REMEDIES if fineness == 1 else (_unchanged, *_REMEDIES):
            if any(best.faults):
                trial = attempt(healed, start, remedy, fineness)
                best = trial if trial and trial.faults < best.faults else best
        if best is start and fineness > 1:
            break

    for number, parent in enumerate(best.parents):  # a cone stays one, though meshed as a spline
        if first.meshes.carriers[parent].kind != CarrierKind.SPLINE:
            best.meshes.carriers[number] = first.meshes.carriers[parent]
    meshes, uses = best.meshes, assembly.uses[:, best.parents]
    if best.is_open.any() or not len(meshes.faces):
        return None
    cones = np.vecdot(meshes.corners[:, 0] - meshes.corners[0, 0], normals(meshes.corners))
    if not (uses.sign() @ np.bincount(meshes.faces, cones, len(best.faces)) > 0).all():
        return None
    if len(wrong := meshes.corners[best.is_wrong[meshes.faces]]):
        warn(
            f"Open CASCADE gives the face at {place(wrong[0].mean(axis=0))} triangles that do not "
            "have its area, so the shape may be wrong there. Check that face in the CAD program."
        )
    return meshes, uses


def _joined(corners: NDArray) -> tuple[NDArray, NDArray]:
    return welded(corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3))


def _are_open(meshes: FaceMeshes, signs: csr_array) -> NDArray[np.bool_]:
    """Which faces have an edge at which the surface of one of the rows of `signs` is open."""
    if not len(meshes.faces):
        return np.ones(signs.shape[1], dtype=bool)
    sides = Sides(_joined(meshes.corners)[1])
    edges, faces = np.cumsum(begins(sides.key)) - 1, meshes.faces[sides.facet]
    rims = csr_array((sides.direction.astype(int), (edges, faces)), (edges[-1] + 1, signs.shape[1]))
    return abs(rims).T @ abs(rims @ signs.T).sum(axis=1) > 0


def _are_wrong(
    meshes: FaceMeshes, parents: NDArray, faces: list, deflection: float, scale: float
) -> NDArray[np.bool_]:
    """Which faces have triangles of another area, or none. The meshes are on their pieces."""
    owners, is_unsplit = parents[meshes.faces], len(parents) == len(faces)
    areas = np.bincount(owners, lengths(normals(meshes.corners)) / 2, len(faces))
    result = np.zeros(len(faces), dtype=bool)
    for number, (face, area) in enumerate(zip(faces, areas, strict=True)):
        if area and is_unsplit and meshes.carriers[number].kind == CarrierKind.PLANE:
            continue  # triangles within the right rim cannot go astray
        exact = scale**2 * area_of(face)
        if abs(area - exact) > _SAME_AREA * exact:
            exact = abs(scale**2 * area_of(face, 1e-3))
            margin = _lenses(meshes.corners[owners == number], deflection)
            result[number] = abs(area - exact) > _SAME_AREA * exact + margin + 1e-6 * deflection**2
    return result


def _lenses(corners: NDArray, deflection: float) -> float:
    """A bound on the area between the rim of some triangles and the true edges."""
    if not len(corners):
        return 0.0
    vertices, facets = _joined(corners)
    start, end = vertices[edge_ends(odd(side_keys(facets))).T]
    chords = lengths(end - start)
    return float(chords @ np.minimum(chords / 16, deflection))


def _unchanged(faces: list, faulty: list) -> _Image:
    return lambda face: face


def _fixed(faces: list, faulty: list) -> _Image:
    """Mend the order, the gaps and the seams of the faces' wires."""
    context = OCP.ShapeBuild.ShapeBuild_ReShape()
    for face in faulty:
        fix = OCP.ShapeFix.ShapeFix_Face(OCP.TopoDS.TopoDS.Face(context.Apply(face)))
        fix.SetContext(context)
        fix.Perform()
    return context.Apply


def _reprojected(faces: list, faulty: list) -> _Image:
    """Find anew where the edges run in the faces' parameters."""
    for face in faulty:
        for edge in edges_of(face):
            if not OCP.BRep.BRep_Tool.Degenerated_s(edge):
                OCP.ShapeBuild.ShapeBuild_Edge().RemovePCurve(edge, face)
    return _fixed(faces, faulty)


def _opened(faces: list, faulty: list) -> _Image:
    """Split the faces that close on themselves, so that none has a seam."""
    divider = OCP.ShapeUpgrade.ShapeUpgrade_ShapeDivideClosed(compound(faulty))
    divider.SetNbSplitPoints(2)
    divider.Perform()
    return divider.GetContext().Apply


def _quartered(faces: list, faulty: list) -> _Image:
    """Split the faces along lines of their parameters."""
    divider = OCP.ShapeUpgrade.ShapeUpgrade_ShapeDivideArea(compound(faulty))
    divider.SetSplittingByNumber(True)
    divider.SetNumbersUVSplits(2, 2)
    divider.Perform()
    return divider.GetContext().Apply


def _as_splines(faces: list, faulty: list) -> _Image:
    """Convert all faces to rational splines, which is exact, and has another mesher."""
    converter = OCP.BRepBuilderAPI.BRepBuilderAPI_NurbsConvert(compound(faces))
    converted = dict(zip(map(id, faces), faces_of(converter.Shape()), strict=True))
    return lambda face: converted[id(face)]


_REMEDIES = _quartered, _fixed, _reprojected, _opened, _as_splines
