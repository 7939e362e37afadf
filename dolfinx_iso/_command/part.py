"""From a file to its figures."""

import operator
import re
import warnings
from argparse import Namespace
from contextlib import suppress
from functools import partial, reduce
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx.mesh import Mesh

from .. import shapes
from .._meshing.create import create_background
from .._parallel import collective_errors
from ..shapes._formats.reading import SURFACE_SUFFIXES
from ..shapes._images.read_image import IMAGE_SUFFIXES
from .analysis import Analysis, read_analysis
from .arguments import DEFAULT_CELLS
from .budget import Budget
from .description import describe
from .effective import EFFECTIVE, solve_sample
from .elasticity import Deflection
from .faces import list_faces
from .failure import in_flags
from .heat import Conduction
from .meshed import MeshedPart
from .modes import solve_modes
from .progress import caution, cautions, say, step
from .report import report, write_json
from .rounds import on_one_mesh, refine_until_settled
from .scans import IMAGE_FLAGS, read_phases
from .solution import Solution
from .survey import Glance, choose_spacing, corners_of, glance_at_voxels, unit_of, unit_of_length
from .writing import write_faces, write_results

NOT_REACHED = 3  # the exit status if the figures lack the accuracy that was asked for
_FIRST_CELLS = 4_000  # of a mesh that will be refined
_ACCURACIES = 1e-6, 0.5
_LISTED_PHASES = 30

# A file's solids if some have a material, and else its whole shape under an empty name. Then its
# unit of length in metres, and its measures, as far as they are known.
type _Contents = tuple[dict[str, shapes.Shape], float | None, Glance | None]

# Before an image's own suffix, these tell its dialect or its role, as in "cells.ome.tif".
_DIALECTS = "ome", "seg", "seq"
_SUFFIXES = re.compile(
    rf"(\.({'|'.join(_DIALECTS)}))?({'|'.join(map(re.escape, IMAGE_SUFFIXES))})$"
    rf"|({'|'.join(map(re.escape, SURFACE_SUFFIXES))})$",
    re.IGNORECASE,
)


def solve_part(options: Namespace) -> int:
    """Read the file, describe its part, solve the problem and write the results. Collective.

    Returns:
        The command's exit status.
    """
    accuracy, stem = options.accuracy, _stem(options.file)
    if accuracy is not None and not _ACCURACIES[0] <= accuracy <= _ACCURACIES[1]:
        raise ValueError("--accuracy is a share from 1e-6 to 0.5: write 0.01 for one per cent.")
    cautions.clear()
    warnings.showwarning = lambda message, *_, **__: caution(in_flags(message))
    is_surface = options.file.suffix.lower() in SURFACE_SUFFIXES
    _check_kind(options, is_surface)
    if options.problem in EFFECTIVE and not options.info:
        return 0 if solve_sample(options, stem) else NOT_REACHED
    with step(f"Reading {options.file}"), collective_errors(MPI.COMM_WORLD):
        solids, own_unit, glance = _read_surface(options) if is_surface else _read_image(options)
        shape, metres = (
            reduce(operator.or_, solids.values()),
            unit_of_length(options.unit, own_unit),
        )
    size = float(operator.sub(*corners_of(shape)[::-1]).max())

    def cut(background: Mesh, degree: int) -> MeshedPart:
        return MeshedPart(background, solids if options.material else shape, degree)

    with step("Cutting a mesh"):
        h = _spacing(options, shape, size, glance)
        budget = Budget(shape, h, options.degree, None if options.info else options.problem, glance)
        budget.check_ahead()
        part = cut(create_background(MPI.COMM_WORLD, shape, h, lattice="bcc"), options.degree)
        faces = list_faces(part.whole)
    records: dict[str, Any] = {"file": str(options.file), "metres": metres}
    records |= describe(shape, part.whole, h, faces, options.info)
    if options.info:
        records["solids"] = _list_solids(options, part)
        write_faces(part, options.output, stem)
        write_json(options.output / f"{stem}.json", records)
        return 0

    names = list(dict.fromkeys([*(face.name for face in faces), *part.whole.faces]))
    analysis = read_analysis(options, shape, [name for name in solids if name], names, metres)
    budget.check(part.cells())
    say(f"{analysis.problem.capitalize()}: {'; '.join(map(str, analysis.conditions)) or 'free'}")
    solve = partial(_solve, analysis=analysis, shape=shape)
    if accuracy is None:
        outcome = on_one_mesh(part, solve(part))
    else:
        outcome = refine_until_settled(part, solve, cut, accuracy, budget)
    records["problem"] = analysis.problem
    records |= report(outcome, accuracy, size, analysis.has_real_material)
    write_json(path := options.output / f"{stem}.json", records)
    with step("Writing"):
        say(f"Wrote {path}.")
        write_results(outcome, options.output, stem, size)
    return 0 if records.get("accuracy_reached", True) else NOT_REACHED


def _stem(path: Path) -> str:
    """The name of a file or folder without its format. Other dots stay, as in "part_v1.2"."""
    return _SUFFIXES.sub("", path.resolve().name) or "part"


def _check_kind(options: Namespace, is_surface: bool) -> None:
    """Raise for a flag that is for another kind of file or problem."""
    for flag in IMAGE_FLAGS if is_surface else ("tolerance", "smooth", "cap"):
        if getattr(options, flag) is not None and getattr(options, flag) is not False:
            raise ValueError(f"--{flag} is not for a file of this kind.")
    if is_surface and options.problem in EFFECTIVE:
        raise ValueError(f"--problem {options.problem} is for an image, whose box is the sample.")
    if options.walls and options.problem not in EFFECTIVE:
        raise ValueError(f"--walls is for these problems: {', '.join(EFFECTIVE)}.")
    if options.cap and options.material:
        raise ValueError("--cap is for a file with one solid, and so not for --material.")


def _read_surface(options: Namespace) -> _Contents:
    given = {"tolerance": options.tolerance, "smooth": options.smooth}
    if options.material:
        solids = shapes.read_solids(options.file, **given)
    else:
        solids = {"": shapes.read_surface(options.file, cap=options.cap, **given)}
    return solids, unit_of(next(iter(solids.values()))), None


def _read_image(options: Namespace) -> _Contents:
    phases = read_phases(options)
    if options.info and len(phases.shares) <= _LISTED_PHASES:
        say(f"  phases  {', '.join(f'{n} ({share:.2%})' for n, share in phases.shares.items())}")
    return phases.solids, phases.metres, glance_at_voxels(phases.mask, phases.frame)


def _spacing(options: Namespace, shape: shapes.Shape, size: float, glance: Glance | None) -> float:
    """The size of the first mesh's cells. Collective."""
    if options.h is None:
        cells = DEFAULT_CELLS if options.accuracy is None else _FIRST_CELLS
        return glance.spacing_for(cells) if glance else choose_spacing(shape, cells)
    if options.h <= size or options.info:
        return options.h
    caution(
        f"With --h {options.h:g}, one cell is larger than the whole part, which measures {size:g}. "
        "No figure can be trusted on it. Give --h in the file's unit, or leave it out."
    )
    return options.h if options.accuracy is None else size / 2


def _list_solids(options: Namespace, part: MeshedPart) -> list[str]:
    """Print the names that --material takes, if there are several. Collective."""
    if options.file.suffix.lower() not in SURFACE_SUFFIXES:
        return []
    names = [member.name for member in part.members if member.name]
    with collective_errors(part.comm), suppress(ValueError):  # the solids of some files are one
        given = {} if options.tolerance is None else {"tolerance": options.tolerance}
        names = names or list(shapes.read_solids(options.file, **given))
    if len(names) > 1:
        say(f"  solids  {', '.join(names)}")
    return names


def _solve(part: MeshedPart, analysis: Analysis, shape: shapes.Shape) -> Solution:
    if analysis.problem == "heat":
        return Conduction(part, analysis).solution()
    if analysis.problem == "modes":
        return solve_modes(part, analysis)
    return Deflection(part, analysis).solution(shape)
