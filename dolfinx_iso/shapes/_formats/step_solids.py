"""Has Open CASCADE build the solids of a STEP file, with their names. None is lost in silence."""

import re
from collections.abc import Callable, Iterator
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np
import OCP

from .._notices import warn
from .._repair.soup import SurfaceError
from .source import Source
from .step_bodies import KINDS, faces_of, parts
from .step_checks import EXPORT_BREP, REJECTED, UNKNOWN, check_solids, fault_error
from .step_entities import Entities, reached
from .step_excerpt import FIRST_LINE, Excerpt, as_file, needed_entities
from .step_products import Products

_FACES = "ADVANCED_FACE|FACE_SURFACE"
_SHAPING = ("StepShape", "StepGeom", "StepRepr")  # Open CASCADE's packages of entities
_RECOMPUTED = ("DefinitionalRepresentation",)  # an edge's curve in the parameters of its face


class Solid(NamedTuple):
    """One solid, in its place in the assembly. The copies of a part share all their names."""

    shape: Any  # Open CASCADE's solid; or a shell or a face, if that is all the file gives
    faces: list  # Open CASCADE's faces
    face_names: list[str]  # empty where a face has none
    name: str  # its own, which may be empty
    part: str  # the name of its product, which may be empty
    title: str  # names it in a message; empty for a surface that the file does not call closed
    is_closed: bool  # whether its faces are joined along all edges; if not, they may still meet


class Model(NamedTuple):
    """The solids of a STEP file."""

    solids: list[Solid]
    scale: float  # turns Open CASCADE's lengths into the file's unit
    size: float  # the diagonal of their box, in the file's unit
    metres: float  # the file's unit


def load_solids(source: Source) -> Model:
    """The solids of a STEP file. Raises an error that names any solid which cannot be built."""
    products = Products(Entities(source))
    reader, excerpt, doubts = _parsed(products)
    unit = 1.0  # of Open CASCADE's coordinates, in millimetres
    solids = _built(reader, unit, products, excerpt)
    if not 1 < (size := _diagonal(solids)) < 1e5:  # Open CASCADE's tolerances are absolute
        unit = 2.0 ** round(np.log2(size / 100))
        reader, excerpt, doubts = _parsed(products)
        solids = _built(reader, unit, products, excerpt)
        size = _diagonal(solids)
    for doubt in doubts:
        warn(f"In {source.path}: {doubt}")
    millimetres = _file_unit(reader)
    scale = unit / millimetres
    named = _named(solids, reader, products.entities, excerpt)
    return Model(named, scale, size * scale, millimetres / 1e3)


def _parsed(products: Products) -> tuple[Any, Excerpt, list[str]]:
    """A reader that holds only sound entities; those entities; and warnings about the others."""
    faults = products.entities.faults
    while True:  # each fault that the reader finds makes the excerpt smaller
        doubts = check_solids(products)
        excerpt, reader = needed_entities(products), OCP.STEPControl.STEPControl_Reader()
        status = reader.ReadStream("file", BytesIO(as_file(excerpt)))
        if status != OCP.IFSelect.IFSelect_RetDone:
            raise SurfaceError(f"Open CASCADE cannot parse it. {EXPORT_BREP}")
        found = _faults(reader, list(excerpt), products)
        if not found:
            return reader, excerpt, doubts
        if faults.keys() >= found.keys():
            raise fault_error("shape", products.entities.fault(found) or "")
        faults.update(found)


def _faults(reader: Any, numbers: list[int], products: Products) -> dict[int, str]:
    """What the reader has found wrong with the entities that shape or place a solid."""
    model, found = reader.StepModel(), {}
    for message in _failures(model.GlobalCheck(True)):
        if line := re.search(r"Line (\d+)", message):
            index = min(int(line[1]) - FIRST_LINE, len(numbers) - 1)
            return {numbers[index]: "has a syntax error"}
    for index, entity in enumerate(_entities(reader), 1):
        package, _, kind = type(entity).__name__.partition("_")
        if kind == "UndefinedEntity":
            found[numbers[index - 1]] = UNKNOWN
        elif package in _SHAPING and kind not in _RECOMPUTED and model.IsErrorEntity(index):
            # A name that is no string does no harm.
            messages = [m for m in _failures(model.Check(index, True)) if "String" not in m]
            if messages:
                found[numbers[index - 1]] = f"{REJECTED} (one {kind} is faulty: {messages[0]})"
    # What refers to a faulty entity fails with it, though it may do well without it.
    references = products.entities.references
    return {
        n: fault for n, fault in found.items() if found.keys().isdisjoint(references(n))
    } or found


def _failures(check: Any) -> list[str]:
    return [check.CFail(index).strip() for index in range(1, check.NbFails() + 1)]


def _built(reader: Any, unit: float, products: Products, excerpt: Excerpt) -> list[Solid]:
    """The solids, in a unit given in millimetres, but without their faces' names."""
    reader.SetSystemLengthUnit(unit)
    reader.TransferRoots()
    result, sources = _results(reader, excerpt), _ShapeMap()
    labels, is_whole = {}, {}
    for body in (body for body in products.bodies if body in excerpt):
        labels[body] = products.entities.label(body), products.part_name(body), products.title(body)
        is_whole[body] = _has_all_faces(body, products, result)
        for piece in _pieces(result(body)):
            sources[piece] = body

    solids, present = [], set()
    for piece in _pieces(reader.OneShape()):
        faces = faces_of(piece)
        is_closed = piece.ShapeType() != KINDS.TopAbs_FACE and all(
            map(OCP.BRep.BRep_Tool.IsClosed_s, parts(piece, KINDS.TopAbs_SHELL))
        )
        if (source := sources.get(piece)) is None:
            solids.append(Solid(piece, faces, [], "", "", "", is_closed))
        else:
            present.add(source)
            solids.append(Solid(piece, faces, [], *labels[source], is_closed and is_whole[source]))
    for body in products.bodies:
        if body not in present and products.is_in_product(body):
            raise _unbuilt(products.title(body), "faces")
    if products.bodies and not solids:
        title = products.title(products.bodies[0])
        raise SurfaceError(f"The {title} belongs to no part. {EXPORT_BREP}")
    return _without_aids(solids)


def _has_all_faces(body: int, products: Products, result: Callable[[int], Any]) -> bool:
    """Whether each of a body's faces was built. Raises if a whole shell was not, as of a cavity."""
    entities, has_all = products.entities, True
    for shell in _topology(entities, body):
        if "CLOSED_SHELL" in entities.kinds(shell):
            is_lost = [result(face).IsNull() for face in entities.references(shell)]
            if all(is_lost) and products.is_in_product(body):
                raise _unbuilt(products.title(body), f"shell #{shell}")
            has_all &= not any(is_lost)
    return has_all


def _results(reader: Any, excerpt: Excerpt) -> Callable[[int], Any]:
    """A function from an entity's number to the shape that was built of it, which may be null."""
    process, model = reader.WS().TransferReader().TransientProcess(), reader.StepModel()
    places = {number: index for index, number in enumerate(excerpt, 1)}
    find = OCP.STEPConstruct.STEPConstruct.FindShape_s
    # The bindings' other searches for an entity's result never find one.
    return lambda number: find(process, model.Value(places[number]))


def _topology(entities: Entities, body: int) -> list[int]:
    """A body, its shells and their faces."""
    return reached(
        [body], lambda n: () if re.search(_FACES, entities.texts[n]) else entities.references(n)
    )


def _unbuilt(title: str, what: str) -> SurfaceError:
    return SurfaceError(
        f"Open CASCADE cannot build the {what} of the {title}. Check that solid in the CAD "
        "program, and export it again, or as STL."
    )


def is_solid(shape: Any) -> bool:
    """Whether one of Open CASCADE's shapes is a solid, and not just a shell or a face."""
    return bool(shape.ShapeType() == KINDS.TopAbs_SOLID)


def _without_aids(pieces: list[Solid]) -> list[Solid]:
    """Leave out the open surfaces beside solids, which are construction aids."""
    has_solid = any(is_solid(piece.shape) for piece in pieces)
    if has_solid or any(piece.title for piece in pieces):
        pieces = [p for p in pieces if is_solid(p.shape) or p.title or p.is_closed]
    if has_solid:
        pieces.sort(key=lambda p: 0 if is_solid(p.shape) else 2 - p.is_closed)
    if not any(piece.faces for piece in pieces):
        raise SurfaceError("It has no faces. Export the part as a solid, not as curves.")
    return pieces


class _ShapeMap:
    """A number for each of some shapes, wherever their copies are placed."""

    def __init__(self) -> None:
        self._numbers: dict[Any, int] = {}

    def __setitem__(self, shape: Any, number: int) -> None:
        self._numbers[shape.TShape()] = number

    def get(self, shape: Any) -> int | None:
        return self._numbers.get(shape.TShape())


def _pieces(shape: Any) -> Iterator[Any]:
    """The solids in a shape, and the shells and faces that are in no solid."""
    if shape.IsNull():
        return
    if shape.ShapeType() in (KINDS.TopAbs_COMPOUND, KINDS.TopAbs_COMPSOLID):
        children = OCP.TopoDS.TopoDS_Iterator(shape)
        while children.More():
            yield from _pieces(children.Value())
            children.Next()
    elif shape.ShapeType() in (KINDS.TopAbs_SOLID, KINDS.TopAbs_SHELL, KINDS.TopAbs_FACE):
        yield shape


def _named(solids: list[Solid], reader: Any, entities: Entities, excerpt: Excerpt) -> list[Solid]:
    """The solids with their faces' names."""
    result, sources = _results(reader, excerpt), _ShapeMap()
    for number in entities.of_kind(r"\w*FACE(?<!SURFACE)|FACE_SURFACE"):
        if number in excerpt and entities.label(number):
            for face in parts(result(number), KINDS.TopAbs_FACE):  # healing may have split it
                sources[face] = number

    def name_of(face: Any) -> str:
        return "" if (number := sources.get(face)) is None else entities.name(number)

    return [solid._replace(face_names=list(map(name_of, solid.faces))) for solid in solids]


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


def _diagonal(solids: list[Solid]) -> float:
    box = OCP.Bnd.Bnd_Box()
    for solid in solids:
        for face in solid.faces:
            OCP.BRepBndLib.BRepBndLib.AddOptimal_s(face, box, False, False)
        if not box.SquareExtent() < 1e100:
            raise SurfaceError(
                f"The {solid.title or 'surface'} has a face without bounds. Export it again."
            )
    if not box.SquareExtent():
        raise SurfaceError("Its faces have no extent. Export it again as a solid.")
    return float(np.sqrt(box.SquareExtent()))


def _entities(reader: Any) -> Iterator[Any]:
    model = reader.StepModel()
    return map(model.Value, range(1, model.NbEntities() + 1))
