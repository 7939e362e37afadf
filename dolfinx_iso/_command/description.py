"""Describes a part and its faces."""

from typing import Any

import numpy as np

from .._forms.domain import Domain
from .._forms.form import integrate
from ..shapes import Shape
from ..shapes._face_kinds import FaceKind
from .faces import FaceSummary
from .progress import in_brackets, say
from .survey import corners_of, count_cells, kinds_of_faces

_LISTED_FACES = 12


def describe(
    shape: Shape, omega: Domain, h: float, faces: list[FaceSummary], in_full: bool
) -> dict[str, Any]:
    """Print the measures of a part, and return them for the JSON file. Collective."""
    kinds = kinds_of_faces(shape) if in_full else {}
    lower, upper = corners_of(shape)
    volume, area, cells = (
        integrate(1 * omega.dx),
        integrate(1 * omega.dGamma),
        count_cells(omega).active,
    )
    listed = {
        face.name: dict(name=face.name, area=face.area, centre=face.centre, normal=face.normal)
        | (
            {"kind": _in_words(kinds[face.name], (upper - lower).max())}
            if face.name in kinds
            else {}
        )
        for face in faces
    }
    total, faces = len(faces), faces if in_full else faces[:_LISTED_FACES]
    say(f"  size    {' x '.join(f'{length:.6g}' for length in upper - lower)}")
    say(f"  volume  {volume:.10g}")
    say(f"  area    {area:.10g}")
    say(f"  bodies  {omega.num_components}")
    say(f"  cells   {cells:,} of size h = {h:g}")
    say(f"  faces   {total}" + ("" if len(faces) == total else "; --info lists all of them"))
    width = max((len(face.name) for face in faces), default=0)
    for face in faces:
        centre = np.where(np.abs(face.centre) < 1e-6 * (upper - lower), 0, face.centre)
        facing = (
            in_brackets(face.normal.round(2) + 0.0)
            if face.normal @ face.normal > 0.98
            else "curved"
        )
        facing = f"{facing:11} {listed[face.name].get('kind', '')}".rstrip()
        say(
            f"    {face.name:{width}}  area {face.area:<10.4g} at {in_brackets(centre):28} {facing}"
        )
    records = {"size": upper - lower, "volume": volume, "area": area, "h": h, "cells": cells}
    return records | {"bodies": omega.num_components, "faces": list(listed.values())}


def _in_words(face: FaceKind, length: float) -> str:
    """A face's kind and measures, on a part of that length."""
    origin = in_brackets(np.where(np.abs(face.origin) < 1e-6 * length, 0, face.origin))
    axis = in_brackets(
        (face.axis * np.sign(face.axis[np.argmax(np.abs(face.axis))])).round(4) + 0.0
    )
    match face.kind:
        case "cylinder":
            role = "bore" if face.is_hollow else "shaft"
            return f"cylinder, {role} of radius {face.radius:.5g}, axis {axis} through {origin}"
        case "cone":
            return f"cone, half angle {abs(np.degrees(face.second)):.4g} degrees, axis {axis}"
        case "sphere":
            return f"sphere, radius {face.radius:.5g}, centre {origin}"
        case "torus":
            return f"torus, radii {face.radius:.5g} and {face.second:.5g}, axis {axis}"
    return "" if face.kind == "other" else face.kind
