"""STEP, tessellated by Open CASCADE."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from typing import Any

import numpy as np

from .._repair.faces import numbered
from .._repair.soup import Soup, SurfaceError, check_count
from .names import decoded, grouped, plain
from .source import CUT_SHORT, Source

try:
    import OCP

    from .tessellation import tessellated
except ImportError as error:
    raise ImportError(
        "Reading STEP needs Open CASCADE: pip install 'dolfinx_iso[cad]', which installs "
        "cadquery-ocp-novtk. Or export the part as STL."
    ) from error

# Tolerances, as shares of the diagonal of the part's box.
DEFAULT_TOLERANCE, LEAST_TOLERANCE = 1e-4, 1e-6
_NO_NAMES = ("", "NONE", "NULL", "UNNAMED")


def read_step(source: Source, tolerance: float | None) -> Soup:
    """The triangles of a STEP file. They and the tolerance are in the file's unit of length."""
    source.check_kind("STEP")
    text = _text(source)
    with _silence():
        unit = 1.0  # of Open CASCADE's coordinates, in millimetres
        reader = _transferred(text, unit)
        extent = _diagonal(reader.OneShape())
        if not 1 < extent < 1e5:  # Open CASCADE's tolerances are absolute
            unit = 2.0 ** round(np.log2(extent / 100))
            reader = _transferred(text, unit)
        shape, scale = reader.OneShape(), unit / _file_unit(reader)
        extent = _diagonal(shape) * scale
        tolerance = tolerance or DEFAULT_TOLERANCE * extent
        if tolerance < LEAST_TOLERANCE * extent:
            raise SurfaceError(
                f"The tolerance {tolerance:g} would give too many triangles. The part measures "
                f"{extent:.3g}: take {1.01 * LEAST_TOLERANCE * extent:.3g} or more."
            )
        faces = _faces(shape)
        own_names = _names(reader, faces)
        corners, errors = tessellated(shape, faces, tolerance / scale)

    counts = [len(part) for part in corners]
    check_count(sum(counts))
    numbers = iter(numbered(len(faces), tuple(own_names)))
    groups, names = grouped([name or next(numbers) for name in own_names])
    if max(errors) * scale > tolerance:
        warnings.warn(
            f"The triangles of the face {names[groups[np.argmax(errors)]]!r} lie up to "
            f"{max(errors) * scale:.2g} from it, more than the tolerance {tolerance:.2g}.",
            stacklevel=4,
        )
    vertices = scale * np.concatenate(corners).reshape(-1, 3)
    facets = np.arange(len(vertices)).reshape(-1, 3)
    gap = min(tolerance, 1e-3 * extent)
    return Soup(vertices, facets, np.repeat(groups, counts), names, gap=gap)


def _text(source: Source) -> bytes:
    if b"ISO-10303-21" not in source.text_head:
        raise SurfaceError("It is not STEP, which begins with 'ISO-10303-21'. Check its extension.")
    text = source.text().lstrip()
    if b"END-ISO-10303-21" not in text:
        raise SurfaceError(f"It ends without 'END-ISO-10303-21'. {CUT_SHORT}")

    def in_utf8(match: re.Match) -> bytes:
        name = match[2] if match[2].isascii() else decoded(match[2], source.name_encoding).encode()
        return match[1] + name

    return re.sub(rb"((?:ADVANCED_FACE|FACE_SURFACE)\s*\(\s*')([^']*)", in_utf8, text)


@contextmanager
def _silence() -> Iterator[None]:
    printers = list(OCP.Message.Message.DefaultMessenger_s().Printers())
    levels = [printer.GetTraceLevel() for printer in printers]
    for printer in printers:
        printer.SetTraceLevel(OCP.Message.Message_Gravity.Message_Fail)
    try:
        yield
    finally:
        for printer, level in zip(printers, levels, strict=True):
            printer.SetTraceLevel(level)


def _transferred(text: bytes, unit: float) -> Any:
    """A STEP reader that has built the text's shapes, in a unit given in millimetres."""
    reader = OCP.STEPControl.STEPControl_Reader()
    if reader.ReadStream("file", BytesIO(text)) != OCP.IFSelect.IFSelect_RetDone:
        raise SurfaceError(f"Its syntax is not that of STEP. {CUT_SHORT}")
    _check_entities(reader)
    reader.SetSystemLengthUnit(unit)
    reader.TransferRoots()
    if not reader.NbShapes() or not _faces(reader.OneShape()):
        raise SurfaceError("It has no faces. Export the part as a solid, not as curves.")
    return reader


def _check_entities(reader: Any) -> None:
    """Raise on faulty geometry, which Open CASCADE would skip or crash on. Other faults pass."""
    model = reader.StepModel()
    check = model.GlobalCheck(True)
    for fault in map(check.CFail, range(1, check.NbFails() + 1)):
        if re.search("Parsing|Unresolved", fault):
            raise SurfaceError(f"Open CASCADE says: {fault.strip()}. {CUT_SHORT}")
    for index, entity in enumerate(_entities(reader), 1):
        is_geometry = type(entity).__name__.startswith(("StepShape", "StepGeom"))
        if is_geometry and (check := model.Check(index, True)).HasFailed():
            kind = type(entity).__name__.partition("_")[2]
            raise SurfaceError(f"One {kind} is faulty: {check.CFail(1)}. {CUT_SHORT}")


def _file_unit(reader: Any) -> float:
    """The file's unit of length in millimetres; 1 if it has several."""
    units = set()
    for entity in _entities(reader):
        if isinstance(entity, OCP.StepShape.StepShape_ShapeRepresentation):
            context = entity.ContextOfItems()
            if hasattr(context, "GlobalUnitAssignedContext"):
                factors = OCP.STEPConstruct.STEPConstruct_UnitContext()
                factors.ComputeFactors(context.GlobalUnitAssignedContext())
                if factors.LengthDone():
                    units.add(float(f"{factors.LengthFactor():.12g}"))
    return units.pop() if len(units) == 1 else 1.0


def _diagonal(shape: Any) -> float:
    box = OCP.Bnd.Bnd_Box()
    for face in _faces(shape):
        OCP.BRepBndLib.BRepBndLib.AddOptimal_s(face, box, False, False)
    extent = np.sqrt(box.SquareExtent())
    if not 0 < extent < 1e50:
        raise SurfaceError("Its faces have no bounds, or no extent. Export it again as a solid.")
    return float(extent)


def _faces(shape: Any) -> list:
    """A shape's faces. Open shells beside solids are construction aids, and are left out."""
    kinds = OCP.TopAbs.TopAbs_ShapeEnum
    bodies = list(_parts(shape, kinds.TopAbs_SOLID))
    if bodies:
        shells = _parts(shape, kinds.TopAbs_SHELL, kinds.TopAbs_SOLID)
        bodies += filter(OCP.BRep.BRep_Tool.IsClosed_s, shells)
    faces = (face for body in bodies or [shape] for face in _parts(body, kinds.TopAbs_FACE))
    return list(map(OCP.TopoDS.TopoDS.Face, faces))


def _parts(shape: Any, kind: Any, *not_within: Any) -> Iterator[Any]:
    explorer = OCP.TopExp.TopExp_Explorer(shape, kind, *not_within)
    while explorer.More():
        yield explorer.Current()
        explorer.Next()


def _names(reader: Any, faces: list) -> list[str]:
    """Each face's name, or an empty one. Copies of a part in an assembly share their names."""
    transfer, nowhere = reader.WS().TransferReader(), OCP.TopLoc.TopLoc_Location()

    def name_of(entity: Any) -> str:
        if not isinstance(entity, OCP.StepShape.StepShape_Face) or entity.Name() is None:
            return ""
        name = plain(entity.Name().ToCString())
        return "" if name.upper() in _NO_NAMES else name

    if not any(map(name_of, _entities(reader))):  # spares a search for each face
        return [""] * len(faces)
    return [name_of(transfer.EntityFromShapeResult(face.Located(nowhere), -1)) for face in faces]


def _entities(reader: Any) -> Iterator[Any]:
    model = reader.StepModel()
    return map(model.Value, range(1, model.NbEntities() + 1))
