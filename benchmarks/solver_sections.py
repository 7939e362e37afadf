"""The sections on the preconditioner."""

import json

from cases import Case
from runner import Runner, run_script
from tables import CASE_COLUMNS, Report, Table

SHIFTS = (1e-13, 0.01, 0.4, 1.1)  # of the shape against the mesh, in half cells
# For each problem and degree, the divisions per side of its meshes.
MESHES = {
    **{("ring", k): (32, 64, 128, 256 if k < 4 else 192) for k in (1, 2, 3, 4)},
    ("sphere", 1): (24, 32, 48, 64),
    ("sphere", 2): (12, 16, 24, 32),
    ("sphere", 3): (8, 12, 16, 24),
    ("elastic ring", 2): (32, 64, 128, 256),
    ("elastic sphere", 2): (8, 12, 16, 24),
    ("elastic sphere", 3): (6, 8, 12, 16),
    ("tube", 2): (12, 16, 24, 32),
    ("elastic tube", 2): (12, 16, 24),
    ("scan", 2): (12, 16, 24),
    ("elastic scan", 2): (10, 12, 16),
    ("stiff core", 2): (12, 16, 24),
    ("soft core", 2): (12, 16, 24),
    ("Stokes", 2): (8, 12, 16, 24),
}
# Only these run on 16 ranks, as ranks on a small machine mostly wait.
ON_MANY_RANKS = [
    ("ring", 4),
    ("sphere", 3),
    ("elastic sphere", 2),
    ("stiff core", 2),
    ("Stokes", 2),
]


def _solve(jobs: list[tuple], ranks: int = 1) -> list[dict]:
    return run_script("worker_solver.py", json.dumps(jobs), ranks=ranks)


def _counts(runs: list[dict], columns: int) -> list:
    """The iterations of each run, padded to that number of columns."""
    return [run["iterations"] for run in runs] + ["not run"] * (columns - len(runs))


def iterations(runner: Runner) -> Report:
    """The preconditioner's iterations on several meshes, positions and numbers of ranks."""
    on_ranks: dict[tuple, list[dict]] = {case: [] for case in MESHES}
    for ranks, cases in [(2, MESHES), (4, MESHES), (16, ON_MANY_RANKS)]:
        jobs = [(*case, MESHES[case][1], 0) for case in cases]
        for case, run in zip(cases, _solve(jobs, ranks), strict=True):
            on_ranks[case].append(run)

    yield Table(
        "These are the iterations on one rank as the mesh is refined.",
        [
            "problem",
            "degree",
            "divisions per side of meshes 1 to 4",
            *(f"iterations on mesh {number}" for number in (1, 2, 3, 4)),
        ],
    )
    shifted = {}
    for case, sizes in MESHES.items():
        found = _solve([(*case, n, 0) for n in sizes] + [(*case, sizes[1], s) for s in SHIFTS])
        shifted[case] = found[len(sizes) :]
        yield [*case, ", ".join(map(str, sizes)), *_counts(found[: len(sizes)], 4)]

    yield Table(
        "These are the iterations on one mesh, with the shape in four positions. The positions "
        "differ by fractions of a cell, so each cuts the cells differently.",
        [*CASE_COLUMNS, *(f"iterations in position {number}" for number in (1, 2, 3, 4))],
    )
    for case, sizes in MESHES.items():
        yield [*case, sizes[1], *_counts(shifted[case], 4)]

    yield Table(
        "These are the iterations on one mesh, as it is divided among more MPI ranks.",
        [*CASE_COLUMNS, *(f"iterations on {ranks} ranks" for ranks in (2, 4, 16))],
    )
    for case, sizes in MESHES.items():
        yield [*case, sizes[1], *_counts(on_ranks[case], 3)]


def scaling(runner: Runner) -> Report:
    """Time and memory of the iterative solution as the unknowns grow tenfold."""
    yield Table(
        "This is the cost from building the geometry to the iterative solution, on one core. Each "
        "problem is solved on two meshes, of which the finer has ten times the unknowns.",
        ["problem", "degree", "unknowns", "time (s)", "peak memory (GB)", "iterations"],
    )
    series = {
        ("ring", 2): [runner.ours(Case("ring", 2, n), solver="iterative") for n in (256, 815)],
        ("sphere", 3): [runner.ours(Case("sphere", 3, n), solver="iterative") for n in (45, 100)],
        # The first, coarse solve compiles the kernels.
        ("elastic gear", 2): [
            _solve([("elastic gear", 2, 8, 0), ("elastic gear", 2, n, 0)])[1] for n in (38, 88)
        ],
    }
    for case, runs in series.items():
        for run in runs:
            costs = f"{run['solved']:.3g}", f"{run['memory'] / 1024:.1f}"
            yield [*case, f"{run['unknowns']:,}", *costs, run["iterations"]]

    yield Table(
        "Each growth is the figure on the finer mesh divided by that on the coarser one.",
        ["problem", "degree", "growth of unknowns", "growth of time", "growth of memory"],
    )
    for case, (coarse, fine) in series.items():
        keys = "unknowns", "solved", "memory"
        yield [*case, *(f"{fine[key] / coarse[key]:.1f}×" for key in keys)]
