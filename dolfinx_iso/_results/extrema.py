"""The least and the largest value of an expression on the set of a measure."""

from itertools import permutations
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.core.expr import Expr
from ufl.measure import MeasureSum

from .._adapter.expressions import summands
from .._base.cells import lattice
from .._compiler.scalars import real_values
from .._fields.interpolate import as_expression
from .._forms.groups import group_integrals
from .._forms.measures import CutMeasure
from .._output.create import create_grid
from .._output.points import Points
from .._output.trimmed import Trimmed, degree_for, trim
from .._parallel import global_count

# How many cells are searched piece by piece, and from how many pieces the search climbs.
_CELLS, _PIECES = 200, 24
# The steps that each round tries, in units of its longest; and how many rounds there are at most.
_STEPS, _ROUNDS, _SHORTEST = 0.4 ** np.arange(5), 12, 1e-4
_SIGNS = -1, 1

type Sampled = tuple[Points, NDArray[np.float64]]


class Extrema(NamedTuple):
    """The least and the largest value of an expression, and a place where it has each."""

    min: float
    max: float
    argmin: NDArray[np.float64]
    argmax: NDArray[np.float64]


def extrema(expr: Expr, measure: ufl.Measure) -> Extrema:
    """The least and the largest value of an expression on the set of a measure. Collective.

    Only that set counts, and not the rest of the cut cells. The extremes are searched for between
    the nodes too. Where the expression jumps, the values on both sides count.

    Args:
        expr: A real, scalar Function or UFL expression.
        measure: `omega.dx`, `omega.dGamma`, `omega.ds`, `omega.dPoint(...)`, a part of one of
            these, or a sum.

    Returns:
        A record with the numbers `min` and `max`, and the points `argmin` and `argmax`. It is the
        same on all ranks.
    """
    field = as_expression(expr)
    if field.ufl_shape:
        raise ValueError(
            f"extrema needs a scalar, not an expression of the shape {field.ufl_shape}. Take a "
            "component, or the length ufl.sqrt(ufl.inner(u, u))."
        )
    measures = summands(measure) if isinstance(measure, MeasureSum) else [measure]
    return _best([_candidates(field, part) for part in measures])


def extrema_from(
    field: Expr, measure: CutMeasure, points: Points, values: NDArray, is_complete: bool
) -> Extrema:
    """As `extrema`, from a field's values at some points that show which cells to search.

    If the points are `is_complete`, the cells without any are crumbs, and are searched too.
    """
    return _best([_search(field, measure, _promising_cells(points, values, is_complete))])


def _best(found: list[Sampled]) -> Extrema:
    """The extremes among the points of all ranks. Collective."""
    rows = []
    for points, values in found:
        best = [values.argmin(), values.argmax()] if len(values) else []
        rows.append(np.column_stack([values, points.positions()])[best])
    table = np.concatenate(found[0][0].domain.active.mesh.comm.allgather(np.concatenate(rows)))
    if not len(table):
        raise ValueError("The measure's set is empty, so it has no extremes.")
    least, largest = table[table[:, 0].argmin()], table[table[:, 0].argmax()]
    return Extrema(float(least[0]), float(largest[0]), least[1:], largest[1:])


def _candidates(field: Expr, measure: ufl.Measure) -> Sampled:
    """Some of this rank's points in the set, with values that include the extremes. Collective."""
    if isinstance(measure, CutMeasure) and measure.points:
        points = _points_of(measure)
        return points, _sample(field, points)
    points = create_grid(measure, [field]).points
    return _search(field, measure, _promising_cells(points, _sample(field, points), True))


def _search(field: Expr, measure: ufl.Measure, cells: NDArray[np.bool_]) -> Sampled:
    """The points with the extremes in a mask of the cells, and some others. Collective."""
    pieces = trim(measure, cells)
    steps = 2 * max(degree_for(pieces.domain.active, [field]), 2)
    while steps > 1 and len(pieces.cells) * len(lattice(pieces.dim, steps)) > 200_000:
        steps -= 1  # so many pieces are small
    nodes = lattice(pieces.dim, steps) / steps
    values = _sample(field, pieces.points(nodes)).reshape(-1, len(nodes))
    rows = [np.argsort(-(sign * values).max(axis=1), kind="stable")[:_PIECES] for sign in _SIGNS]
    signs, chosen = np.repeat(_SIGNS, list(map(len, rows))), np.concatenate(rows)
    starts = nodes[(signs[:, None] * values[chosen]).argmax(axis=1)]
    pieces = pieces.take(chosen)
    points = pieces.points(_climb(field, pieces, signs, starts, 1 / steps)[:, None])
    return points, _sample(field, points)


def _promising_cells(points: Points, values: NDArray, is_complete: bool) -> NDArray[np.bool_]:
    """Which cells may have an extreme, to judge by the values at some points. Collective."""
    active = points.domain.active
    cells, chosen = points.cells[points.hosts], np.zeros(len(active.covered), dtype=bool)
    bounds = np.full((2, len(chosen)), -np.inf)
    for sign, bound in zip(_SIGNS, bounds, strict=True):
        np.maximum.at(bound, cells, sign * values)
    seen = np.flatnonzero(np.isfinite(bounds[0]))
    for bound in bounds[:, seen]:
        hope = bound + bounds[:, seen].sum(axis=0) / 2  # a field may bulge between the points
        has_hope = hope >= active.mesh.comm.allreduce(bound.max(initial=-np.inf), op=MPI.MAX)
        for merit in bound, hope:
            chosen[seen[has_hope][np.argsort(-merit[has_hope], kind="stable")[:_CELLS]]] = True
    return chosen | (np.isinf(bounds[0]) & is_complete)  # a drawing leaves out the smallest crumbs


def _climb(field: Expr, pieces: Trimmed, signs: NDArray, starts: NDArray, step: float) -> NDArray:
    """From barycentric starts to local maxima of sign × field, one in each piece. Collective."""
    unit, comm = np.eye(pieces.dim + 1), pieces.domain.active.mesh.comm
    sources, targets = np.array(list(permutations(range(len(unit)), 2))).T
    directions, rows = unit[targets] - unit[sources], np.arange(len(starts))
    best, steps = starts, np.full(len(starts), step)
    earlier = best
    for _ in range(_ROUNDS):
        lengths = np.minimum(steps[:, None, None] * _STEPS[:, None], best[:, None, sources])
        trials = best[:, None, None] + lengths[..., None] * directions
        trials = trials.reshape(len(best), len(_STEPS) * len(directions), len(unit))
        # Along a slanting ridge, the way so far is a better direction than any edge.
        ahead = np.maximum(best[:, None] + np.c_[[0.5, 1, 2]] * (best - earlier)[:, None], 0)
        trials = np.concatenate([best[:, None], trials, ahead / ahead.sum(2, keepdims=True)], 1)
        values = _sample(field, pieces.points(trials)).reshape(trials.shape[:2])
        found = trials[rows, (signs[:, None] * values).argmax(axis=1)]
        steps = np.maximum(4 * np.abs(found - best).max(axis=1), steps * _STEPS[-1])
        earlier, best = (earlier + best) / 2, found
        if not global_count(comm, steps > _SHORTEST):
            break
    return best


def _points_of(measure: CutMeasure) -> Points:
    """This rank's points of a `dPoint`. Collective."""
    ((described, _),) = group_integrals((ufl.as_ufl(1) * measure).integrals())
    region = described.region()
    cells, coordinates = region.entities[:, 0], region.corners[region.ranges[:, 0], 0]
    return Points(described.domain, cells, None, None, np.arange(len(cells)), coordinates, None)


def _sample(field: Expr, points: Points) -> NDArray[np.float64]:
    """The values at some points. Raises unless all are real numbers. Collective."""
    background, values = points.domain.active.background, points.sample(field)
    if global_count(background.comm, np.isnan(values)):
        where = background.first_location(points.positions()[np.isnan(values)])
        raise ValueError(
            f"The expression is NaN at {where}, so it has no extremes. Under a square root, keep "
            "rounding from making a value negative with ufl.max_value(..., 0)."
        )
    return real_values(background.comm, values, "The expression of extrema")
