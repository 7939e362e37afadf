"""Joins the loose faces of a STEP file into solids."""

from itertools import accumulate
from typing import Any

import OCP

from .step_bodies import KINDS, Body, attempt, compound, faces_of, parts, traced, volume_of
from .step_solids import Solid, is_solid


def closed_bodies(solids: list[Solid], gap: float) -> list[Body] | None:
    """The solids as bodies, with gaps up to `gap` sewn up. None if some faces do not close up."""
    starts = accumulate((len(solid.faces) for solid in solids), initial=0)
    bodies, loose = [], []
    for number, (solid, start) in enumerate(zip(solids, starts, strict=False)):
        body = Body(solid.shape, list(range(start, start + len(solid.faces))), number)
        if solid.is_closed and is_solid(solid.shape):
            bodies.append(body)
        elif solid.title and (sewn := attempt(_sewn, [body], gap)):
            bodies += sewn
        elif solid.faces:
            loose.append(body)
    if bodies and any(_is_closed(piece.shape) and volume_of(piece.shape) < 0 for piece in loose):
        return None  # a shell that is inside out may be a cavity in one of the solids
    # Some programs write each face as a solid of its own, or only surfaces.
    rest = attempt(_sewn, loose, gap) if loose else []
    return None if rest is None else bodies + rest


def _sewn(pieces: list[Body], gap: float) -> list[Body] | None:
    """The solids that some faces enclose, or None unless each face bounds one."""
    pieces = [piece.copied() for piece in pieces]
    faces: list = []
    origins: list[int] = []
    shells: list = []
    # Shells that are closed already may touch, and must not be sewn to each other.
    groups = [[piece] for piece in pieces if _is_closed(piece.shape)]
    for group in filter(None, [*groups, [p for p in pieces if not _is_closed(p.shape)]]):
        whole = Body(compound(p.shape for p in group), [n for p in group for n in p.origins], 0)
        # A wide tolerance collapses short edges, so a narrow one is tried first.
        if not (closed := _closed(whole, gap / 100) or _closed(whole, gap)):
            return None
        faces += faces_of(closed.shape)
        origins += closed.origins
        shells += parts(closed.shape, KINDS.TopAbs_SHELL)

    owners = {origin: piece.solid for piece in pieces for origin in piece.origins}
    bodies = []
    for solid in _solids(shells):
        if (own := traced(faces, origins, lambda face: face, solid)) is None:
            return None
        bodies.append(Body(solid, own, owners[min(own)]))
    is_whole = sum(len(body.origins) for body in bodies) == len(faces)
    return sorted(bodies, key=lambda body: min(body.origins)) if is_whole else None


def _closed(body: Body, gap: float) -> Body | None:
    """A body's faces in closed shells, or None if they have wider gaps."""
    sewing = OCP.BRepBuilderAPI.BRepBuilderAPI_Sewing(gap)
    for face in faces_of(body.shape):
        sewing.Add(face)
    sewing.Perform()
    shape = sewing.SewedShape()
    alone = OCP.TopExp.TopExp_Explorer(shape, KINDS.TopAbs_FACE, KINDS.TopAbs_SHELL)
    shells = list(parts(shape, KINDS.TopAbs_SHELL))
    while alone.More():  # such as a sphere
        shells.append(_shell(alone.Current()))
        alone.Next()
    shape = compound(shells)
    return body.changed(shape, sewing.Modified) if _is_closed(shape) else None


def _is_closed(shape: Any) -> bool:
    """Whether all of a shape's faces are in closed shells."""
    shells = list(parts(shape, KINDS.TopAbs_SHELL))
    is_covered = len(faces_of(compound(shells))) == len(faces_of(shape)) > 0
    return is_covered and all(map(OCP.BRep.BRep_Tool.IsClosed_s, shells))


def _solids(shells: list) -> list:
    """The solids of some closed shells. One within another is a cavity, unless oriented alike."""
    is_outward = [volume_of(shell) > 0 for shell in shells]
    if len(set(is_outward)) == 1:
        return [_solid([shell if is_outward[0] else shell.Reversed()]) for shell in shells]
    fix = OCP.ShapeFix.ShapeFix_Solid(_solid(shells))
    fix.Perform()
    return list(parts(fix.Shape(), KINDS.TopAbs_SOLID))


def _shell(face: Any) -> Any:
    shell, builder = OCP.TopoDS.TopoDS_Shell(), OCP.BRep.BRep_Builder()
    builder.MakeShell(shell)
    builder.Add(shell, face)
    return shell


def _solid(shells: list) -> Any:
    solid, builder = OCP.TopoDS.TopoDS_Solid(), OCP.BRep.BRep_Builder()
    builder.MakeSolid(solid)
    for shell in shells:
        builder.Add(solid, shell)
    return solid
