"""Finds the largest values of fields on a part, and their values at probes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._base.cells import lattice
from .._fields.evaluate import evaluate
from .._forms.domain import require_domain
from .._output.create import create_grid
from .._output.points import Points
from .._results.extrema import extrema_from
from .meshed import MeshedPart
from .progress import in_brackets


class Maximum(NamedTuple):
    """The largest value of a field, where it is, and in which member."""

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

    def maximum(self, fields: Sequence[Expr]) -> Maximum:
        """The largest value of a scalar field, which is given for each member."""
        values = [points.sample(fields[n]) for n, _, points in self.sets]
        tops = np.max(self._comm.allgather([own.max(initial=-np.inf) for own in values]), axis=0)
        # Among values that are equal but for rounding, one on the boundary is the more telling.
        best = int(np.argmax(tops >= tops.max() - 1e-6 * abs(tops.max())))
        member, measure, points = self.sets[best]
        is_inside = points.normals is None
        found = extrema_from(
            fields[member], measure, points, values[best], is_complete=not is_inside
        )
        return Maximum(found.max, found.argmax, member, is_inside)


def member_at(part: MeshedPart, point: NDArray) -> int:
    """The first member that has a point. Raises if none has. Collective."""
    for number, member in enumerate(part.members):
        if np.isfinite(evaluate(member.omega.h, point, outside="nan")):
            return number
    raise ValueError(
        f"The --probe {in_brackets(point, 6)} is outside the part. Give a point in it or on its "
        "surface, in the file's unit."
    )


def cells_near(part: MeshedPart, point: NDArray, reach: float = 1.0) -> NDArray[np.bool_]:
    """The owned background cells whose box is within `reach` times its own size of a point."""
    low, high = part.background.boxes
    gaps = np.maximum(np.maximum(low - point[:, None], point[:, None] - high), 0)
    return np.linalg.norm(gaps, axis=0) <= reach * (high - low).max(axis=0)


def size_at(part: MeshedPart, point: NDArray) -> float:
    """The size of the smallest background cells at a point. Collective."""
    low, high = part.background.boxes[..., cells_near(part, point, 0.05)]
    return min(part.comm.allgather((high - low).max(axis=0).min(initial=np.inf)))
