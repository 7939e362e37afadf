"""Solves on one mesh, or on ever better ones until the figures have settled."""

import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from dolfinx.mesh import Mesh

from .._meshing.adapt import refine_cells
from .._parallel import global_count
from .budget import Budget
from .meshed import MeshedPart
from .plan import plan_round
from .progress import brief, say
from .solution import Reading, Solution, least_accurate

_MOST_ROUNDS = 25
# At singular edges the error in energy is up to this times larger, which only a second mesh shows.
_UNCONFIRMED = 3
_SHOWN = (
    "compliance",
    "peak_stress",
    "mean_temperature",
    "max_temperature",
    "frequencies/0",
    "tensor/0",
)


class Outcome(NamedTuple):
    """The last solution, and how good it is."""

    part: MeshedPart
    solution: Solution
    errors: dict[str, float]  # relative, by the keys of the readings that have a limit
    rounds: list[dict[str, Any]]
    obstacle: str = ""  # why the accuracy was not reached


def on_one_mesh(part: MeshedPart, solution: Solution, margin: float = _UNCONFIRMED) -> Outcome:
    """The outcome of a solution that no second one confirms. Collective."""
    return Outcome(part, solution, _estimate_errors(part, solution, margin), [])


def _estimate_errors(part: MeshedPart, solution: Solution, margin: float = 1) -> dict[str, float]:
    """The relative error of each reading that has a limit, but for its floor. Collective."""
    energy = margin * part.comm.allreduce(solution.indicator.sum())
    limited = [reading for reading in solution.readings if reading.value is not None]
    return {r.key: float(max(r.sensitivity * energy, r.doubt * margin**0.5)) for r in limited}


def refine_until_settled(
    part: MeshedPart,
    solve: Callable[[MeshedPart], Solution],
    cut: Callable[[Mesh, int], MeshedPart],
    accuracy: float,
    budget: Budget,
) -> Outcome:
    """Solve, refine and raise the degree, and print each round. Collective.

    The figures have settled if their estimated errors, and those that their last change suggests,
    are within the accuracy.
    """
    rounds: list[dict[str, Any]] = []
    earlier: dict[str, Reading] = {}
    expected: dict[str, float] = {}
    start = time.perf_counter()
    while True:
        with brief():
            solution = solve(part)
        estimates, is_settled = _estimate_errors(part, solution), bool(earlier)
        errors = dict(estimates)
        for reading in solution.readings:
            key, before = reading.key, earlier.get(reading.key, reading)
            if reading.value is None or before.value is None:
                is_settled &= reading.value is None and before.value is None
                continue
            change = np.abs(reading.value - before.value).max() / (reading.scale or 1)
            errors[key] = _in_view_of(float(change), estimates[key], expected.get(key, 0))
            is_settled &= errors[key] <= max(accuracy, reading.floor) or not reading.is_watched
        earlier, expected = {reading.key: reading for reading in solution.readings}, estimates
        rounds.append(_record(part, solution, errors, time.perf_counter() - start))
        _print(rounds, earlier)
        start, outcome = time.perf_counter(), Outcome(part, solution, errors, rounds)
        if part.comm.bcast(is_settled):
            return outcome
        if len(rounds) == _MOST_ROUNDS:
            return outcome._replace(
                obstacle=f"The figures have not settled in {_MOST_ROUNDS} rounds"
            )
        shares, degree, added = plan_round(part, solution, accuracy)
        is_finer = global_count(part.comm, shares < 1) > 0
        if not is_finer and degree == part.degree:  # there is no error at all
            return outcome
        if shortage := budget.shortage(part.cells().refined(added), degree):
            return outcome._replace(obstacle=f"The next round would need {shortage}")
        try:
            background = refine_cells(part.background, shares) if is_finer else part.background.mesh
            part = cut(background, degree)
        except ValueError as error:  # as for cells too small to tell apart; the last round counts
            reason = str(error).partition(". ")[0]
            return outcome._replace(obstacle=f"The next mesh has failed ({reason})")
        if shortage := budget.shortage(part.cells(), degree):
            return outcome._replace(obstacle=f"The next round would need {shortage}")
        del outcome, solution


def _in_view_of(change: float, estimate: float, earlier: float) -> float:
    """A figure's error, which is scaled up if its change shows that the estimates are too low."""
    return max(estimate, change * estimate / (max(earlier - estimate, estimate / 2) or 1))


def _record(
    part: MeshedPart, solution: Solution, errors: Mapping[str, float], seconds: float
) -> dict[str, Any]:
    figures = {r.key: r.value for r in solution.readings if r.key in _SHOWN}
    sizes = {"cells": part.cells().active, "degree": part.degree, "unknowns": solution.unknowns}
    worst = least_accurate(solution.readings, errors)
    return (
        sizes
        | figures
        | {"error_estimate": errors[worst], "error_in": worst, "seconds": round(seconds, 1)}
    )


def _print(rounds: list[dict[str, Any]], readings: Mapping[str, Reading]) -> None:
    """Print the last round as a row of a table, and before the first its head."""
    last, shown = rounds[-1], [readings[key] for key in _SHOWN if key in readings]
    widths = [max(len(reading.title), 12) + 2 for reading in shown]
    if len(rounds) == 1:
        titles = "".join(f"{r.title:>{width}}" for r, width in zip(shown, widths, strict=True))
        say(f"  round      cells  degree   unknowns{titles}  seconds    error")
    texts = ["no limit" if r.value is None else f"{r.value:.6g}" for r in shown]
    figures = "".join(f"{text:>{width}}" for text, width in zip(texts, widths, strict=True))
    say(
        f"  {len(rounds):5}{last['cells']:11,}{last['degree']:8}{last['unknowns']:11,}{figures}"
        f"{last['seconds']:9.1f}{last['error_estimate']:9.2%}  {readings[last['error_in']].title}"
    )
