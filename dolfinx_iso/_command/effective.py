"""From an image to its effective properties."""

import warnings
from argparse import Namespace
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from numpy.typing import NDArray

from .._faces.images import TOO_DETAILED
from .._parallel import collective_errors
from .analysis import Properties, read_constants
from .budget import Budget
from .cell_problems import STRAINS, Cell, Response, conductivity, stiffness
from .extrapolation import USUAL_FACTORS, Extrapolation
from .locking import locking_factors, slenderness_of
from .meshed import MeshedPart
from .percolation import percolating_shares
from .permeability import permeability
from .progress import say, step
from .report import report, write_json
from .rounds import on_one_mesh, refine_until_settled
from .sample_checks import check_contacts, check_flags
from .sample_figures import describe_sample, measure_sample, print_sample
from .scans import ScanPhases, read_phases
from .solution import Reading, Solution
from .survey import Glance, glance_at_voxels, unit_of_length
from .voxel_files import write_on_voxels

EFFECTIVE = "conductivity", "stiffness", "permeability"
# The cells' size is this times the phases' volume over their surface, within a range of cells.
_PER_THICKNESS, _FEWEST_CELLS = 1.5, 8_000
_MOST_CELLS = {"conductivity": 1_000_000, "stiffness": 150_000, "permeability": 150_000}
# The share of an extrapolation's correction that counts as its error, and the factor on that if
# there is no second mesh.
_LEFT, _UNCONFIRMED = 0.4, 2


def solve_sample(options: Namespace, stem: str) -> bool:
    """Read the image, solve for its tensor and write the results. Collective.

    Returns:
        Whether any accuracy that was asked for is reached.
    """
    comm, problem, accuracy = MPI.COMM_WORLD, options.problem, options.accuracy
    check_flags(options)
    with step(f"Reading {options.file}"), collective_errors(comm):
        phases = read_phases(options, in_own_axes=True)
        metres, frame = unit_of_length(options.unit, phases.metres), phases.frame
        constants = read_constants(options, list(phases.solids), metres)
        is_periodic, glance = options.walls == "periodic", glance_at_voxels(phases.mask, frame)
        cell = Cell(
            frame.spacing * frame.sizes, is_periodic, percolating_shares(phases.mask, is_periodic)
        )
    materials = {name: Properties(**own) for name, own in constants.items()}
    describe_sample(phases, cell, problem)
    check_contacts(phases, materials, cell)

    def cut(background: mesh.Mesh, degree: int) -> MeshedPart:
        with warnings.catch_warnings():  # no estimate would show the error of a lost detail
            warnings.filterwarnings("error", TOO_DETAILED)
            try:
                solids = phases.solids.get("", phases.solids)
                return MeshedPart(background, solids, degree, is_periodic)
            except UserWarning as warning:
                raise ValueError(str(warning).rpartition(" It is")[0]) from None

    with step("Cutting a mesh"):
        h = _spacing(glance, problem, accuracy) if options.h is None else options.h
        budget = Budget(
            frame.box(), h, options.degree, "heat" if problem == "conductivity" else problem, glance
        )
        budget.check_ahead()
        part = cut(_box(phases, h), options.degree)
    budget.check(part.cells())
    extrapolation = Extrapolation(USUAL_FACTORS.get(problem, 0))

    def solve(part: MeshedPart) -> Solution:
        if problem == "permeability":
            return _solution(part, cell, permeability(part, cell), problem, extrapolation)
        respond = conductivity if problem == "conductivity" else stiffness
        response = respond(part, cell, materials, is_graded=accuracy is not None)
        return _solution(part, cell, response, problem, extrapolation)

    outcome = (
        on_one_mesh(part, solve(part), 1 if problem == "permeability" else _UNCONFIRMED)
        if accuracy is None
        else refine_until_settled(part, solve, cut, accuracy, budget)
    )
    part, tensor = outcome.part, outcome.solution.records["tensor"]
    records: dict[str, Any] = {"file": str(options.file), "metres": metres, "problem": problem}
    records |= {"size": cell.lengths, "h": h, "walls": options.walls or "fixed"}
    records |= measure_sample(
        part, cell, phases, problem, materials if problem == "conductivity" else None, tensor
    )
    print_sample(records, tensor)
    records |= report(outcome, accuracy, float(cell.lengths.max()), is_real=False)
    write_json(path := options.output / f"{stem}.json", records)
    say(f"Wrote {path}.")
    if outcome.solution.fields:
        with step("Writing"):
            load = "xx" if problem == "stiffness" else "xyz"[np.flatnonzero(cell.percolating)[0]]
            write_on_voxels(outcome, phases, load, options.output, stem)
    return records.get("accuracy_reached", True)


def _spacing(glance: Glance, problem: str, accuracy: float | None) -> float:
    """The size of the first mesh's cells, which follows that of the pores and struts."""
    fitting = _PER_THICKNESS * glance.thickness * (1 if accuracy is None else 4 / 3)
    most, fewest = _MOST_CELLS[problem], _FEWEST_CELLS // (1 if accuracy is None else 2)
    return float(np.clip(fitting, glance.spacing_for(most), glance.spacing_for(fewest)))


def _box(phases: ScanPhases, h: float) -> mesh.Mesh:
    """A mesh of just the image's box. Collective."""
    frame = phases.frame
    lower, lengths = frame.first - frame.spacing / 2, frame.spacing * frame.sizes
    create = mesh.create_box if frame.dim == 3 else mesh.create_rectangle
    counts = np.maximum(np.rint(lengths / h), 3).astype(int).tolist()  # three for periodic walls
    return create(MPI.COMM_WORLD, [lower, lower + lengths], counts)


def _solution(
    part: MeshedPart, cell: Cell, response: Response, problem: str, extrapolation: Extrapolation
) -> Solution:
    """The diagonal entries as the figures that have to settle. Collective."""
    matrices = response.tensor, response.false_fluxes
    tensor = extrapolation.corrected(*(_symmetric(own, problem, cell) for own in matrices))
    slenderness = slenderness_of(part) if problem == "stiffness" else 0.0
    diagonal = tensor.diagonal()
    # A direction in which next to nothing holds together is not worth a finer mesh.
    scales = (
        np.maximum(diagonal, 1e-3 * diagonal.max()) if diagonal.any() else np.ones(len(diagonal))
    )
    errors = response.errors + _LEFT * extrapolation.factor * response.at_walls
    shares = errors * locking_factors(slenderness, part.degree) / scales[:, None]
    totals = part.comm.allreduce(shares.sum(axis=1)) + 1e-30
    # Each entry draws cells in proportion to its error, and the sum is that of the worst.
    indicator = totals**2 @ shares * totals.max() / (totals**3).sum()
    names = STRAINS[part.dim] if problem == "stiffness" else [axis * 2 for axis in "xyz"]
    entries = zip(names, diagonal.tolist(), scales, totals / totals.max(), strict=False)
    readings = [
        Reading(f"tensor/{n}", f"{problem} {name}", value, scale, share, is_listed=False)
        for n, (name, value, scale, share) in enumerate(entries)
    ]
    records = {"tensor": tensor, "tensor_on_mesh": response.tensor}
    return Solution(
        response.fields, readings, indicator, records, response.unknowns, [], None, slenderness
    )


def _symmetric(matrix: NDArray, problem: str, cell: Cell) -> NDArray[np.float64]:
    """A tensor's symmetric part. Each load has fixed walls of its own, which make it lack symmetry.

    A stiffness would not even be definite. So it gets the couplings of the mirrored sample, where
    only the stretches have any.
    """
    if problem == "stiffness" and not cell.is_periodic:
        is_stretch = np.arange(len(matrix)) < len(cell.lengths)
        matrix = matrix * (np.outer(is_stretch, is_stretch) | np.eye(len(matrix), dtype=bool))
    return (matrix + matrix.T) / 2
