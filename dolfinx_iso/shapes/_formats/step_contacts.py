"""Judges where a fuse has joined solids: it may close too much, or leave films between them."""

from collections.abc import Iterable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import OCP

from .step_bodies import (
    area_of,
    boxes_of,
    compound,
    diagonal,
    edges_of,
    faces_of,
    tolerance_of,
    volume_of,
)
from .step_canonical import is_free_form

# A gap is meant if it exceeds this share of the smaller face's size, and this many of the
# tolerances of both faces.
_MEANT, _TOLERANCES = 1e-4, 3
_FAR = 4  # no fuse closes a gap that is this many times wider than it was asked to
_SAMPLES = 4  # the edges of a face at which a gap is measured
_SURFACES = OCP.GeomAbs.GeomAbs_SurfaceType
_RULED = {_SURFACES.GeomAbs_Plane, _SURFACES.GeomAbs_Cylinder, _SURFACES.GeomAbs_Cone}


class Contact(NamedTuple):
    """A face that several solids share after a fuse."""

    piece: Any
    sources: list  # the faces of those solids that it is a piece of


def least_clearance(contacts: Iterable[Contact], limit: float) -> float:
    """The narrowest gap that is meant, but which a fuse with this limit has closed; or infinity."""
    clearances = [np.inf]
    for piece, sources in contacts:
        size = min(diagonal(boxes_of([face])) for face in sources)
        noise = max(_MEANT * size, _TOLERANCES * tolerance_of(compound(sources)))
        # A wider gap would show only that the search on a spline went astray.
        if noise < _FAR * limit and noise < (gap := _gap(sources, piece)) < _FAR * limit:
            clearances.append(gap)
    return min(clearances)


class Graze(NamedTuple):
    """A strip or a spot that rounding has made of a line or a point of contact."""

    place: tuple[float, float, float]
    area: float


def find_grazes(contacts: Iterable[Contact], limit: float) -> list[Graze]:
    """The contacts of round faces that part elsewhere, after a fuse with this limit."""
    return [
        Graze(_middles(piece)[0].Coord(), area_of(piece))
        for piece, sources in contacts
        if any(_kind(face) != _SURFACES.GeomAbs_Plane for face in sources)
        and not any(map(is_free_form, sources))
        and min(_gap(sources, face) for face in sources) > _FAR * max(limit, tolerance_of(piece))
    ]


def thinnest_film(overlaps: Iterable[Any]) -> float:
    """The least mean thickness of those of some solids that are curved both ways, or infinity."""
    films = (cell for cell in overlaps if not _RULED.issuperset(map(_kind, faces_of(cell))))
    return min((2 * abs(volume_of(cell)) / area_of(cell) for cell in films), default=np.inf)


def _kind(face: Any) -> Any:
    return OCP.BRepAdaptor.BRepAdaptor_Surface(face, False).GetType()


def _gap(faces: list, where: Any) -> float:
    """How far the untrimmed surfaces of some faces are apart, on the rim of the face `where`."""
    tool, accuracy = OCP.BRep.BRep_Tool, OCP.Precision.Precision.Confusion_s()
    surfaces = [OCP.ShapeAnalysis.ShapeAnalysis_Surface(tool.Surface_s(face)) for face in faces]
    feet = [[own.Value(own.ValueOfUV(x, accuracy)) for own in surfaces] for x in _middles(where)]
    return float(max((own[0].Distance(foot) for own in feet for foot in own[1:]), default=0))


def _middles(face: Any) -> list:
    """The middles of a few edges of a face."""
    edges = (edge for edge in edges_of(face) if not OCP.BRep.BRep_Tool.Degenerated_s(edge))
    curves = map(OCP.BRepAdaptor.BRepAdaptor_Curve, islice(edges, _SAMPLES))
    return [own.Value((own.FirstParameter() + own.LastParameter()) / 2) for own in curves]
