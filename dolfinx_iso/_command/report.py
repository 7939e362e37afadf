"""Prints the figures, and writes them as JSON."""

import json
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from .._parallel import collective_errors
from .hooke import COMPONENTS
from .progress import caution, cautions, in_brackets, say
from .rounds import Outcome
from .solution import Reading, least_accurate

# Without --accuracy, larger estimated errors get a warning: of any figure, and of a stress.
_LARGE, _LARGE_AT_POINTS = 0.05, 0.1
_BEYOND_LINEAR = 0.1  # a displacement of this share of the part's size
_LISTED = 30


def report(outcome: Outcome, accuracy: float | None, size: float, is_real: bool) -> dict[str, Any]:
    """Print the figures of an outcome, and warn of any doubt. Returns them for the JSON file.

    Args:
        outcome: What was found.
        accuracy: What was asked for, if anything.
        size: That of the part.
        is_real: Whether the material is a real one, so that displacements compare with that size.
    """
    solution, records = outcome.solution, dict(outcome.solution.records)
    readings = {reading.key: reading for reading in solution.readings}
    errors = {key: max(error, readings[key].floor) for key, error in outcome.errors.items()}
    for note in solution.notes:
        say(note)
    for reading in (reading for reading in solution.readings if reading.is_listed):
        say(_line(reading, errors.get(reading.key)))
        _enter(records, reading)
    _print_supports(records, size)
    worst = least_accurate(solution.readings, errors)
    say(f"  largest estimated error: {_percent(errors[worst])}, in the {readings[worst].title}")

    if advice := [reading.advice for reading in solution.readings if reading.value is None]:
        say(f"A stress without a limit rises with the resolution, so it is no result. {advice[0]}")
    if floors := [r for r in solution.readings if r.floor > (accuracy or _LARGE)]:
        caution(
            f"The {floors[0].title} lies {floors[0].remark}, which may raise it by "
            f"about {_percent(floors[0].floor)} on any mesh. {floors[0].advice}"
        )
    if outcome.obstacle:
        caution(
            f"{outcome.obstacle}. So --accuracy {accuracy:g} is not reached, and the figures "
            "are those of the last round. Ask for less, --watch fewer faces, or use symmetry."
        )
    large = [
        f"the {readings[key].title} ({_percent(error)})"
        for key, error in outcome.errors.items()
        if error > (_LARGE_AT_POINTS if "stress" in key else _LARGE) and readings[key].is_watched
    ]
    if large and accuracy is None:
        listed = " and ".join(large[:2]) + ", and more" * (len(large) > 2)
        caution(f"This mesh is too coarse for {listed}. Add --accuracy 0.02 to refine it.")
    if is_real and (moved := records.get("max_displacement", 0)) > _BEYOND_LINEAR * size:
        caution(
            f"The part moves by {moved / size:.2g} times its size, where linear elasticity does "
            "not hold. Check that the modulus and the loads are in the file's unit of length."
        )
    records |= {"degree": outcome.part.degree, "cells": outcome.part.cells().active}
    records |= {"unknowns": solution.unknowns, "error_estimate": errors[worst], "errors": errors}
    if accuracy is not None:
        is_reached = not outcome.obstacle and errors[worst] <= accuracy
        records |= {"accuracy": accuracy, "accuracy_reached": is_reached, "rounds": outcome.rounds}
    return records | {"notes": solution.notes}


def write_json(path: Path, records: dict[str, Any]) -> None:
    """Write the records and this run's warnings. Collective."""
    with collective_errors(MPI.COMM_WORLD):
        if MPI.COMM_WORLD.rank == 0:
            path.parent.mkdir(parents=True, exist_ok=True)
            text = json.dumps(
                records | {"warnings": cautions}, indent=2, default=lambda a: a.tolist()
            )
            path.write_text(text + "\n", encoding="utf-8")


def _line(reading: Reading, error: float | None) -> str:
    where = ""
    if reading.place is not None and not reading.key.startswith("probes/"):
        where = f" at {_rounded(reading.place)}" + (f" on {reading.face}" if reading.face else "")
    if reading.value is None or error is None:
        return f"  {reading.title}: no limit, as it lies {reading.remark}{',' * bool(where)}{where}"
    if not np.ndim(reading.value):
        is_rounding = "stress" in reading.key and abs(reading.value) < 1e-4 * reading.scale
        text = "0" if is_rounding else f"{reading.value:.6g}"
    elif reading.key.endswith("stress"):
        values = np.where(np.abs(reading.value) < 1e-7 * reading.scale, 0, reading.value)
        text = ", ".join(
            f"{name} {value:.5g}" for name, value in zip(COMPONENTS, values, strict=False)
        )
    else:
        text = _rounded(reading.value, 5)
    margin = (
        f", ±{_two_digits(max(error, 1e-6) * reading.scale)}" if reading.local is not None else ""
    )
    return f"  {reading.title}: {text}{where}{margin}"


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def _enter(records: dict[str, Any], reading: Reading) -> None:
    """Put a reading under its key. A key such as "probes/0/stress" is a path."""
    value = reading.value
    match reading.key.split("/"):
        case ["probes", number, name]:
            probes = records.setdefault("probes", [])
            probes += [{"at": reading.place}] * (int(number) == len(probes))
            if name == "stress" and value is not None:
                value = dict(zip(COMPONENTS, value.tolist(), strict=False))
            probes[-1] |= {name: value} | ({"remark": reading.remark} if reading.remark else {})
        case [name, _]:
            records.setdefault(name, []).append(value)
        case [name]:
            records[name] = value
            if reading.place is not None:
                records[f"{name}_at"] = reading.place
            if "stress" in name:
                records |= {f"{name}_face": reading.face, f"{name}_remark": reading.remark or None}


def _print_supports(records: dict[str, Any], size: float) -> None:
    forces, moments = records.get("reactions", {}), records.get("reaction_moments", {})
    scales = [max((np.abs(a).max() for a in own.values()), default=0) for own in (forces, moments)]
    scales = [max(scales[0], scales[1] / size), max(scales[0] * size, scales[1])]
    lines = [
        f"  reaction on {face}: {_rounded(force, 6, scales[0])}, with a moment of "
        f"{_rounded(moments[face], 6, scales[1])} about the origin"
        for face, force in forces.items()
    ]
    lines += [
        f"  heat into {face}: {flow:.6g}" for face, flow in records.get("heat_flows", {}).items()
    ]
    for line in lines[:_LISTED] + ["  The JSON file has the other supports."] * (
        len(lines) > _LISTED
    ):
        say(line)


def _rounded(vector: np.ndarray, digits: int = 4, scale: float = 0) -> str:
    """A vector as text, without the components that are only rounding."""
    least = 1e-6 * max(np.abs(vector).max(), scale)
    return in_brackets(np.where(np.abs(vector) < least, 0, vector), digits)


def _percent(share: float) -> str:
    return (
        "below 0.001%"
        if share < 1e-5
        else f"{100 * share:.2g}%"
        if share < 0.995
        else f"{share:.0%}"
    )
