"""Describes a sample, and measures and prints its figures."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._forms.form import integrate
from .analysis import Properties
from .cell_problems import STRAINS, Cell, conductivity
from .extrapolation import USUAL_FACTORS, Extrapolation
from .meshed import MeshedPart
from .progress import caution, in_brackets, say
from .scans import ScanPhases

_UNITS = {("stiffness", 1e-3): "MPa", ("stiffness", 1.0): "Pa", ("conductivity", 1.0): "W/(m K)"}
_UNITS |= {("conductivity", 1e-3): "W/(mm K)", ("permeability", 1e-3): "mm²"}
_DARCY = 9.869233e-13  # in square metres


def describe_sample(phases: ScanPhases, cell: Cell, problem: str) -> None:
    """Print its voxels, phases and walls."""
    sizes = " x ".join(map(str, phases.frame.sizes))
    say(f"  voxels  {sizes}, of size {in_brackets(phases.frame.spacing, 6)}")
    role = {"conductivity": "conducts", "stiffness": "is solid", "permeability": "is the fluid"}
    rest = "is solid" if problem == "permeability" else "is void"
    for name in list(phases.shares if len(phases.shares) <= 12 else phases.chosen[:12]):
        say(
            f"  phase {name} has {phases.shares[name]:.2%} of them"
            + f", and {role[problem] if name in phases.chosen else rest}"
        )
    say(f"  walls   {'periodic' if cell.is_periodic else 'fixed'}")
    if not any(cell.percolating):
        caution(
            f"Phase {', '.join(phases.chosen)} does not go through the sample in any direction."
        )


def measure_sample(
    part: MeshedPart,
    cell: Cell,
    phases: ScanPhases,
    problem: str,
    conductors: Mapping[str, Properties] | None,
    tensor: NDArray,
) -> dict[str, Any]:
    """The figures other than the tensor, which is the conductivity if there are `conductors`."""
    volumes = [integrate(1 * omega.dx) for _, omega in part.members]
    # Each interface is in two of these.
    domains = [part.whole, *(omega for _, omega in part.members)]
    area = (
        sum(integrate(1 * own.dGamma("surface")) for own in domains if "surface" in own.faces) / 2
    )
    if conductors is None:
        say("The tortuosity needs the conductivity too.")
        conductors = {member.name: Properties() for member in part.members}
        own = conductivity(part, cell, conductors)
        tensor = Extrapolation(USUAL_FACTORS["conductivity"]).corrected(
            own.tensor, own.false_fluxes
        )
    best = (
        np.dot(volumes, [conductors[name].conductivity for name, _ in part.members]) / cell.volume
    )
    share = sum(volumes) / cell.volume
    are_solids = problem == "stiffness" or "" not in phases.solids
    return {
        "volume": sum(volumes),
        "phases": phases.shares,
        "chosen_phases": phases.chosen,
        "porosity": max(1 - share, 0) if are_solids else share,
        "percolating": cell.percolating,
        "specific_surface": area / cell.volume,
        "tortuosity": [best / own if own > 0 else None for own in tensor.diagonal().tolist()],
    }


def print_sample(records: dict[str, Any], tensor: NDArray) -> None:
    """Print its tensor, and the figures of `measure_sample`."""

    def by_axis(values: list, style: str) -> str:
        texts = ("none" if value is None else f"{value:{style}}" for value in values)
        return ", ".join(f"{text} along {axis}" for text, axis in zip(texts, "xyz", strict=False))

    problem, dim = records["problem"], len(records["size"])
    names = STRAINS[dim] if problem == "stiffness" else list("xyz"[:dim])
    unit = _UNITS.get((problem, records["metres"]))
    say(f"  {problem}{f', in {unit}' if unit else ''}:")
    say(" " * 6 + "".join(f"{name:>13}" for name in names))
    is_noise = abs(tensor) < 1e-5 * abs(tensor).max() * (1 - np.eye(len(tensor)))
    for name, row in zip(names, np.where(is_noise, 0, tensor), strict=True):
        say(f"{name:>6}" + "".join(f"{value:13.5g}" for value in row))
    if records["walls"] == "fixed":
        say("  Fixed walls hinder the coupling of directions. --walls periodic shows all of it.")
    if problem == "permeability" and records["metres"]:
        mean = tensor.trace() / dim * records["metres"] ** 2
        say(f"  mean permeability: {mean:.5g} m², or {mean / _DARCY:.5g} darcy")
    say(f"  porosity: {records['porosity']:.5f}")
    say(f"  percolating: {by_axis(records['percolating'], '.2%')}")
    say(f"  specific surface: {records['specific_surface']:.5g}")
    say(f"  tortuosity: {by_axis(records['tortuosity'], '.4g')}")
