"""Finds the largest values of fields on a part, and their values at probes."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._active.search import tolerance_of
from .._base.cells import lattice
from .._fields.evaluate import evaluate
from .._forms.domain import require_domain
from .._output.create import create_grid
from .._output.points import Points
from .._results.extrema import Extrema, extrema_from
from .meshed import MeshedPart
from .progress import in_brackets


class Extreme(NamedTuple):
    """The largest or the least value of a field, where it is, and in which member."""

    value: float
    place: NDArray[np.float64]
    member: int
    is_inside: bool


class SamplePoints:
    """Points that cover some faces of a part, or else all of it. All methods are collective.

    Attributes:
        sets: For each of some sets: its member, its measure and its points.
    """

    def __init__(self, part: MeshedPart, faces: Sequence[str] = ()) -> None:
        self._comm = part.comm
        surfaces = [(n, member.omega.dGamma) for n, member in enumerate(part.members)]
        surfaces = part.measures(faces) if faces else surfaces
        self.sets = [(n, measure, create_grid(measure, []).points) for n, measure in surfaces]
        for n, (_, omega) in enumerate(part.members * (not faces)):
            # In a cut cell, the points on its boundary stand for all.
            domain, nodes = require_domain(omega), lattice(part.dim, 2)[:, 1:] / 2
            cells = np.flatnonzero(domain.active.selection.covered).astype(np.int32)
            hosts, where = np.arange(len(cells)).repeat(len(nodes)), np.tile(nodes, (len(cells), 1))
            self.sets.append((n, omega.dx, Points(domain, cells, None, None, hosts, where, None)))

    def extremes(
        self,
        fields: Sequence[Expr],
        on_faces: Sequence[Expr] | None = None,
        signs: Sequence[int] = (1,),
    ) -> list[Extreme]:
        """The largest value of a scalar field, or for a sign of −1 the least.

        The field is given for each member, and may have another expression `on_faces`.
        """
        chosen = self.choose(fields, on_faces or fields)
        values = [points.sample(f) for f, (_, _, points) in zip(chosen, self.sets, strict=True)]

        @cache
        def search(number: int) -> Extrema:
            _, measure, points = self.sets[number]
            is_complete = points.normals is not None
            return extrema_from(chosen[number], measure, points, values[number], is_complete)

        def extreme(sign: int) -> Extreme:
            tops = [(sign * own).max(initial=-np.inf) for own in values]
            top = np.max(self._comm.allgather(tops), axis=0)
            # Among values that are equal but for rounding, one on the boundary is the more telling.
            best = int(np.argmax(top >= top.max() - 1e-6 * abs(top.max())))
            found, (member, _, points) = search(best), self.sets[best]
            value, place = (found.max, found.argmax) if sign > 0 else (found.min, found.argmin)
            return Extreme(value, place, member, points.normals is None)

        return list(map(extreme, signs))

    def choose(self, fields: Sequence[Expr], on_faces: Sequence[Expr]) -> list[Expr]:
        """For each set its member's field: the one in the volume, or the one on the faces."""
        return [(fields if p.normals is None else on_faces)[n] for n, _, p in self.sets]


def member_at(part: MeshedPart, point: NDArray) -> int:
    """The first member that has a point. Raises if none has. Collective."""
    for number, member in enumerate(part.members):
        if np.isfinite(evaluate(member.omega.h, point, outside="nan")):
            return number
    raise ValueError(
        f"The --probe {in_brackets(point, 6)} is outside the part. Give a point in it or on its "
        "surface, in the file's unit."
    )


def is_on_boundary(part: MeshedPart, member: int, point: NDArray) -> bool:
    """Whether a point of a member is on its boundary, but for a tiny part of a cell. Collective."""
    omega = part.members[member].omega
    reach = 2 * tolerance_of(require_domain(omega).active) * size_at(part, point)
    beside = point + reach * np.vstack([np.eye(part.dim), -np.eye(part.dim)])
    return bool(np.isnan(evaluate(omega.h, beside, outside="nan")).any())


def cells_near(part: MeshedPart, point: NDArray, reach: float = 1.0) -> NDArray[np.bool_]:
    """The owned background cells whose box is within `reach` times its own size of a point."""
    low, high = part.background.boxes
    gaps = np.maximum(np.maximum(low - point[:, None], point[:, None] - high), 0)
    return np.linalg.norm(gaps, axis=0) <= reach * (high - low).max(axis=0)


def size_at(part: MeshedPart, point: NDArray) -> float:
    """The size of the smallest background cells at a point. Collective."""
    low, high = part.background.boxes[..., cells_near(part, point, 0.05)]
    return min(part.comm.allgather((high - low).max(axis=0).min(initial=np.inf)))
