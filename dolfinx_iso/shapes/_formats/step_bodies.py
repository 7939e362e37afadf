"""Closed solids of Open CASCADE, whose faces remember which face of the file they come from."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import OCP
from numpy.typing import NDArray

KINDS = OCP.TopAbs.TopAbs_ShapeEnum
ShapeIndex = OCP.collections.IndexedMap_TopoDS_Shape_TopTools_ShapeMapHasher


class Body(NamedTuple):
    """A solid whose faces are joined along all their edges."""

    shape: Any
    origins: list[int]  # for each of `faces_of(shape)`, its number among all faces of the file
    solid: int  # the number of the file's solid that gives it its name

    def changed(self, shape: Any, image: Callable[[Any], Any]) -> "Body | None":
        """The body as another shape, where `image` says what has become of each face.

        It is None if the shape has a face that comes from none.
        """
        origins = traced(faces_of(self.shape), self.origins, image, shape)
        return None if origins is None else Body(shape, origins, self.solid)

    def copied(self) -> "Body":
        """A copy that shares nothing with other instances, and has its place in its coordinates."""
        bare = self.shape.Located(OCP.TopLoc.TopLoc_Location())
        motion = self.shape.Location().Transformation()
        copy = OCP.BRepBuilderAPI.BRepBuilderAPI_Transform(bare, motion, True)
        return self._replace(shape=copy.Shape())


def traced(
    faces: list, origins: list[int], image: Callable[[Any], Any], shape: Any
) -> list[int] | None:
    """The origins of a shape's faces, which are the images of some others; None if one is not."""
    index, found = ShapeIndex(), {}
    for face, origin in zip(faces, origins, strict=True):
        for piece in faces_of(image(face)):
            found[index.Add(piece)] = origin
    numbers = list(map(index.FindIndex, faces_of(shape)))
    return [found[number] for number in numbers] if numbers and all(numbers) else None


def parts(shape: Any, kind: Any) -> Iterator[Any]:
    """The parts of one kind in a shape, each as often as it is used."""
    explorer = OCP.TopExp.TopExp_Explorer(shape, kind)
    while explorer.More():
        yield explorer.Current()
        explorer.Next()


def faces_of(shape: Any) -> list:
    """The faces of a shape, oriented as it uses them."""
    return list(map(OCP.TopoDS.TopoDS.Face, parts(shape, KINDS.TopAbs_FACE)))


def edges_of(shape: Any) -> list:
    """The edges of a shape, each as often as it is used."""
    return list(map(OCP.TopoDS.TopoDS.Edge, parts(shape, KINDS.TopAbs_EDGE)))


def compound(shapes: Iterable[Any]) -> Any:
    """One shape that holds several."""
    result, builder = OCP.TopoDS.TopoDS_Compound(), OCP.BRep.BRep_Builder()
    builder.MakeCompound(result)
    for shape in shapes:
        builder.Add(result, shape)
    return result


def boxes_of(shapes: Iterable[Any]) -> NDArray[np.float64]:
    """(n, 2, 3) the lowest and highest corners of boxes around some shapes."""
    corners = []
    for shape in shapes:
        OCP.BRepBndLib.BRepBndLib.Add_s(shape, box := OCP.Bnd.Bnd_Box(), False)
        corners.append((box.CornerMin().Coord(), box.CornerMax().Coord()))
    return np.reshape(corners, (-1, 2, 3))


def diagonal(boxes: NDArray) -> float:
    """The size of the box around some of `boxes_of`."""
    return float(np.linalg.norm(np.ptp(boxes, axis=(0, 1))))


def tolerance_of(shape: Any) -> float:
    """How far a shape's vertices and edges may be from its faces, at most."""
    return float(OCP.ShapeAnalysis.ShapeAnalysis_ShapeTolerance().Tolerance(shape, 1))


def volume_of(shape: Any, accuracy: float | None = None) -> float:
    """A shape's signed volume. Without a relative accuracy it is quick, but rough on splines."""
    result, options = OCP.GProp.GProp_GProps(), (accuracy,) if accuracy else ()
    OCP.BRepGProp.BRepGProp.VolumeProperties_s(shape, result, *options)
    return float(result.Mass())


def area_of(shape: Any, accuracy: float | None = None) -> float:
    """A shape's area. Without a relative accuracy it is quick, but rough on splines."""
    result, options = OCP.GProp.GProp_GProps(), (accuracy,) if accuracy else ()
    OCP.BRepGProp.BRepGProp.SurfaceProperties_s(shape, result, *options)
    return float(result.Mass())


def attempt[T](action: Callable[..., T], *arguments: Any) -> T | None:
    """The result of a call, or None if Open CASCADE raises an exception in it."""
    try:
        return action(*arguments)
    except Exception as error:
        if not type(error).__module__.startswith("OCP"):
            raise
        return None
