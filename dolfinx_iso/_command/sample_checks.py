"""Refuses the flags that a sample's problem would ignore, and warns of what its image lacks."""

from argparse import Namespace
from collections.abc import Mapping

import numpy as np

from .analysis import Properties
from .cell_problems import Cell
from .percolation import needs_corners
from .progress import caution
from .scans import ScanPhases

_CONTRAST = 10  # from which on it matters how a phase is connected


def check_flags(options: Namespace) -> None:
    """Raise for a flag that the problem would ignore."""
    own = {"conductivity": ["conductivity"], "stiffness": ["young", "poisson"]}.get(
        options.problem, []
    )
    others = "young", "poisson", "conductivity", "density", "expansion", "watch", "probe", "modes"
    flags = [flag for flag, _ in options.conditions] + [k for k in others if getattr(options, k)]
    keys = [{word.partition("=")[0] for word in words if "=" in word} for words in options.material]
    ignored = [f"--{flag}" for flag in flags if flag not in own]
    ignored += [f"{key}= in --material" for key in sorted(set().union(*keys) - {*own})]
    if ignored:
        raise ValueError(f"{ignored[0]} has no effect on --problem {options.problem}. Drop it.")
    is_overridden = keys and not options.phase and all(own[0] in each for each in keys if each)
    if own and is_overridden and getattr(options, own[0]):
        raise ValueError(
            f"--{own[0]} has no effect, as phases without a --material are void. To give it to "
            "others, list all that are not void with --phase."
        )


def check_contacts(phases: ScanPhases, materials: Mapping[str, Properties], cell: Cell) -> None:
    """Warn if far better phases than the rest reach through the sample by their corners alone."""
    values = {name: own.conductivity * own.young for name, own in materials.items()}
    best = [name for name, value in values.items() if _CONTRAST * value > max(values.values())]
    if len(best) == len(values):
        return
    mask = np.isin(phases.numbers, [list(phases.shares).index(name) for name in best])
    if needs_corners(mask, cell.is_periodic):
        caution(
            f"Phase {', '.join(best)} goes through the sample only where its voxels touch in edges "
            "or corners. The result hangs on these contacts, which the image does not resolve, so "
            "it can be far more wrong than is estimated."
        )
