"""The sections on the preconditioner."""

import json

from cases import Case
from runner import Rows, Runner, run_script

SHIFTS = (1e-13, 0.01, 0.4, 1.1)  # in half cells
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
# A few, as 16 ranks on a small machine spend most of their time waiting.
ON_MANY_RANKS = [
    ("ring", 4),
    ("sphere", 3),
    ("elastic sphere", 2),
    ("stiff core", 2),
    ("Stokes", 2),
]


def _solve(jobs: list[tuple], ranks: int = 1) -> list[dict]:
    return run_script("worker_solver.py", json.dumps(jobs), ranks=ranks)


def iterations(runner: Runner) -> Rows:
    """Iterations to 1e-10, of CG or for Stokes MINRES. Positions and ranks have the second n."""
    yield ["case", "n", "over n", "over 4 positions", "on 2, 4, 16 ranks"]
    on_ranks: dict[tuple, list[dict]] = {case: [] for case in MESHES}
    for ranks, cases in [(2, MESHES), (4, MESHES), (16, ON_MANY_RANKS)]:
        jobs = [(*case, MESHES[case][1], 0) for case in cases]
        for case, run in zip(cases, _solve(jobs, ranks), strict=True):
            on_ranks[case].append(run)
    for case, sizes in MESHES.items():
        found = _solve([(*case, n, 0) for n in sizes] + [(*case, sizes[1], s) for s in SHIFTS])
        series = found[: len(sizes)], found[len(sizes) :], on_ranks[case]
        counts = [", ".join(str(run["iterations"]) for run in runs) for runs in series]
        yield [f"{case[0]} k={case[1]}", ", ".join(map(str, sizes)), *counts]


def scaling(runner: Runner) -> Rows:
    """Ten times the unknowns, from the geometry to the iterative solution, on one core."""
    yield ["case", "unknowns", "time", "peak GB", "iterations", "growth: unknowns, time, memory"]
    series = [
        [runner.ours(Case("ring", 2, n), solver="iterative") for n in (256, 815)],
        [runner.ours(Case("sphere", 3, n), solver="iterative") for n in (45, 100)],
        [_solve([("elastic gear", 2, 8, 0), ("elastic gear", 2, n, 0)])[1] for n in (38, 88)],
    ]
    for name, runs in zip(["ring k=2", "sphere k=3", "elastic gear k=2"], series, strict=True):
        for run in runs:
            growth = (f"{run[key] / runs[0][key]:.1f}×" for key in ("unknowns", "solved", "memory"))
            sizes = f"{run['unknowns']:,}", f"{run['solved']:.3g} s", f"{run['memory'] / 1024:.1f}"
            yield [name, *sizes, run["iterations"], "" if run is runs[0] else ", ".join(growth)]
