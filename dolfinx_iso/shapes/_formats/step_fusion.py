"""Splits the faces of solids where they meet, so that solids which touch share a face."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import OCP
from numpy.typing import NDArray
from scipy.sparse import csr_array

from .._repair.topology import components
from .step_bodies import (
    KINDS,
    Body,
    ShapeIndex,
    area_of,
    attempt,
    boxes_of,
    compound,
    diagonal,
    faces_of,
    parts,
    tolerance_of,
    volume_of,
)
from .step_canonical import canonical, is_free_form, with_upright_spheres
from .step_contacts import Contact, Graze, find_grazes, least_clearance, thinnest_film

# The gap that is closed: at least, as a share of the smaller of two solids that touch; and at most,
# as one of all that hang together. In between, it is the gap between their own faces.
_LEAST_GAP, _MOST_GAP = 1e-5, 3e-5
_CLEAR = 5  # by this factor the limit is put below a clearance, so that it leaves no slivers
_THINNEST_FILM = 8  # in limits: an overlap that is thinner, and curved both ways, is closed too
_SAME_SURFACE = 1e-7  # of their size: how far a spline may be from a simpler surface in its place
# Open CASCADE's volume of a screw thread is off by 1%, also with its adaptive rule.
_SAME_VOLUME, _SAME_FREE_VOLUME = 1e-4, 2e-2
# Open CASCADE cannot be interrupted, and all ranks must decide alike. So the effort is limited
# beforehand, as a number of pairs of nearby free-form faces. Each takes some 0.15 s.
_MOST_PAIRS = 600
_SIGNS = {
    OCP.TopAbs.TopAbs_Orientation.TopAbs_FORWARD: 1,
    OCP.TopAbs.TopAbs_Orientation.TopAbs_REVERSED: -1,
}

# For each face of a boundary: one more than its origin, negative if the face points inwards.
type _Boundary = dict[int, int]


class Fuse(NamedTuple):
    """One way to fuse bodies."""

    widening: float  # multiplies the gap that is closed
    is_halved: bool = False  # whether faces that close on themselves are split first


# A gap near the limit leaves slivers, which a wider or a narrower limit avoids.
FUSES = Fuse(1), Fuse(4), Fuse(0.1), Fuse(10), Fuse(1, is_halved=True), Fuse(0)


class Assembly(NamedTuple):
    """The faces of some bodies, each once, and what they bound."""

    faces: list
    # A row for each body and a last one for their union, with a column for each face. An entry is
    # one more than the face's origin in that body, and negative if the face points into the body.
    uses: csr_array
    fused: list[list[int]]  # the groups of bodies that were fused
    unfused: list[list[int]]  # those that may touch, but were not
    grazes: list[Graze]


class _Group(NamedTuple):
    faces: list
    bodies: list[_Boundary]
    union: _Boundary
    clearance: float = np.inf  # the narrowest gap that the fuse has closed, although it is meant
    film: float = np.inf  # the thickness of the thinnest overlap that is curved both ways
    grazes: Sequence[Graze] = ()


def assembled(bodies: list[Body], fuses: Sequence[Fuse]) -> Assembly:
    """The faces of some bodies. Those that meet are fused in the first way that works."""
    faces: list = []
    fused: list[list[int]] = []
    unfused: list[list[int]] = []
    grazes: list[Graze] = []
    entries: list[tuple[int, int, int]] = []
    for members in neighbourhoods([body.shape for body in bodies]):
        own = [bodies[number] for number in members]
        group = attempt(_fused, own, fuses) if fuses and len(own) > 1 else None
        if len(own) > 1:
            (fused if group else unfused).append(members)
        group = group or _side_by_side(own)
        for row, boundary in zip(
            [*members, len(bodies)], [*group.bodies, group.union], strict=True
        ):
            entries += [(use, row, len(faces) + face) for face, use in boundary.items()]
        faces += group.faces
        grazes += group.grazes
    uses, *places = np.transpose(entries)
    table = csr_array((uses, places), (len(bodies) + 1, len(faces)))
    return Assembly(faces, table, fused, unfused, grazes)


def neighbourhoods(shapes: list) -> list[list[int]]:
    """The groups of shapes that hang together by their boxes."""
    if len(shapes) == 1:
        return [[0]]
    boxes = boxes_of(shapes)
    labels = components(len(shapes), *_meeting(boxes, _MOST_GAP * diagonal(boxes)))
    return [np.flatnonzero(labels == label).tolist() for label in dict.fromkeys(labels)]


def _meeting(boxes: NDArray, gap: float) -> NDArray[np.intp]:
    """(2, n) the pairs of boxes that are within a gap of each other."""
    pairs = [np.empty((2, 0), dtype=np.intp)]
    for number, (low, high) in enumerate(boxes):
        meets = (boxes[:number, 0] <= high + gap) & (boxes[:number, 1] >= low - gap)
        others = np.flatnonzero(meets.all(axis=1))
        pairs.append(np.stack([others, np.full(len(others), number)]))
    return np.concatenate(pairs, axis=1)


def _side_by_side(bodies: list[Body]) -> _Group:
    group = _Group([], [], {})
    for body in bodies:
        boundary = {len(group.faces) + face: origin + 1 for face, origin in enumerate(body.origins)}
        is_placed = body.shape.Location().IsIdentity()
        group.faces.extend(faces_of((body if is_placed else body.copied()).shape))
        group.bodies.append(boundary)
        group.union.update(boundary)
    return group


def _fused(bodies: list[Body], fuses: Sequence[Fuse]) -> _Group | None:
    """The faces of some bodies after a general fuse, or None if that fails or would take long."""
    size = diagonal(boxes := boxes_of(body.shape for body in bodies))
    # One limit serves all pairs, so it is that of the largest two.
    smaller = sorted(map(diagonal, boxes[:, None]))[-2]
    own_gap = tolerance_of(compound(body.shape for body in bodies))
    gap = float(np.clip(own_gap, _LEAST_GAP * smaller, _MOST_GAP * size))
    bodies = _canonical(bodies, _SAME_SURFACE * size)
    if _count_hard_pairs(bodies, gap) > _MOST_PAIRS:
        return None
    for widening, is_halved in fuses:
        if group := _fused_with_care(bodies, widening * gap, is_halved):
            # The two sides of a thin film would take very many triangles to stay apart.
            if widening == 1 and gap / 2 < group.film < _THINNEST_FILM * gap:
                wider = attempt(_general_fuse, _copies(bodies, is_halved), 2 * group.film)
                if wider and wider.clearance == np.inf and wider.film > 2 * group.film:
                    return wider
            return group
    return None


def _fused_with_care(bodies: list[Body], limit: float, is_halved: bool) -> _Group | None:
    """A general fuse that closes gaps up to a limit, or a lower one that spares all clearances."""
    while group := attempt(_general_fuse, _copies(bodies, is_halved), limit):
        if limit <= group.clearance / _CLEAR:
            return group
        limit = group.clearance / _CLEAR
    return None


def _copies(bodies: list[Body], is_halved: bool) -> list[Body]:
    copies = [with_upright_spheres(body.copied()) for body in bodies]
    return [attempt(_halved, body) or body for body in copies] if is_halved else copies


def _halved(body: Body) -> Body:
    divider = OCP.ShapeUpgrade.ShapeUpgrade_ShapeDivideClosed(body.shape)
    divider.Perform()
    return body.changed(divider.Result(), divider.GetContext().Apply) or body


def _canonical(bodies: list[Body], tolerance: float) -> list[Body]:
    """The bodies with their simplest faces. The instances of a part are converted once."""
    known: dict[Any, Body] = {}
    result = []
    for body in bodies:
        bare = body.shape.Located(OCP.TopLoc.TopLoc_Location())
        if (key := (bare.TShape(), bare.Orientation())) not in known:
            known[key] = canonical(Body(bare, list(range(len(body.origins))), 0), tolerance)
        shape, places, _ = known[key]
        origins = [body.origins[place] for place in places]
        result.append(Body(shape.Moved(body.shape.Location()), origins, body.solid))
    return result


def _count_hard_pairs(bodies: list[Body], gap: float) -> int:
    """How many pairs of free-form faces of different bodies have boxes that meet."""
    free = [list(filter(is_free_form, faces_of(body.shape))) for body in bodies]
    owners = np.repeat(np.arange(len(bodies)), list(map(len, free)))
    one, other = owners[_meeting(boxes_of(face for faces in free for face in faces), gap)]
    return int((one != other).sum())


def _general_fuse(bodies: list[Body], gap: float) -> _Group | None:
    """Divide the bodies into cells that do not overlap. None if the result is not sound."""
    builder = OCP.BOPAlgo.BOPAlgo_Builder()
    for body in bodies:
        builder.AddArgument(body.shape)
    builder.SetFuzzyValue(gap)
    builder.SetNonDestructive(True)
    builder.SetCheckInverted(False)
    builder.Perform()
    if builder.HasErrors():
        return None

    def images(shape: Any) -> list:
        modified = builder.Modified(shape)
        return [shape] if modified.IsEmpty() else _items(modified)

    index, boundaries, sources = ShapeIndex(), [], defaultdict(list)
    for body in bodies:
        cells = images(body.shape)
        signs = _signs(cells, index)
        origins = {}
        for face, origin in zip(faces_of(body.shape), body.origins, strict=True):
            for piece in images(face):
                origins[number := index.FindIndex(piece) - 1] = origin
                sources[number].append(face)
        is_whole = signs.keys() == origins.keys()
        if not is_whole or not _has_same_volume(body.shape, compound(cells), gap):
            return None
        boundaries.append({face: sign * (origins[face] + 1) for face, sign in signs.items()})

    cells = ShapeIndex()
    OCP.TopExp.TopExp.MapShapes_s(builder.Shape(), KINDS.TopAbs_SOLID, cells)
    outer = _signs(map(cells.FindKey, range(1, cells.Extent() + 1)), index)
    union = {face: use for own in boundaries[::-1] for face, use in own.items() if face in outer}
    if outer != {face: np.sign(use) for face, use in union.items()}:
        return None
    faces = [OCP.TopoDS.TopoDS.Face(index.FindKey(n + 1)) for n in range(index.Extent())]
    contacts = [Contact(faces[number], own) for number, own in sources.items() if len(own) > 1]
    uses = Counter(cells.Add(cell) for body in bodies for cell in images(body.shape))
    film = thinnest_film(cells.FindKey(number) for number, count in uses.items() if count > 1)
    findings = least_clearance(contacts, gap), film, find_grazes(contacts, gap)
    return _Group(faces, boundaries, union, *findings)


def _items(shapes: Any) -> list:
    """A list of Open CASCADE's as one of Python's. Its own iterator ends in a slow exception."""
    return list(islice(shapes, shapes.Extent()))


def _signs(cells: Iterable[Any], index: Any) -> dict[int, int]:
    """The faces that bound the union of some cells: 1 if as the index has them, -1 if reversed."""
    sums: dict[int, int] = defaultdict(int)
    for cell in cells:
        for face in parts(cell, KINDS.TopAbs_FACE):
            if sign := _SIGNS.get(face.Orientation()):
                number = index.Add(face)
                sums[number - 1] += sign * _SIGNS[index.FindKey(number).Orientation()]
    return {face: sign for face, sign in sums.items() if sign}


def _has_same_volume(before: Any, after: Any, gap: float) -> bool:
    """Whether a body has kept its volume, but for the gaps that were closed around it."""
    share = _SAME_FREE_VOLUME if any(map(is_free_form, faces_of(before))) else _SAME_VOLUME
    for accuracy in (None, share / 100):
        volume = volume_of(before, accuracy)
        change = abs(volume_of(after, accuracy) - volume)
        if change <= share * volume:
            return True
    return change <= min(gap * area_of(before), volume / 100)
