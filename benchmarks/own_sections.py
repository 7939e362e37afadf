"""The sections on geometry, compilation and parallel runs."""

import json
import os
from pathlib import Path
from statistics import median

from peer_sections import CASES
from runner import Rows, Runner, medians, run_script


def cores(runner: Runner) -> Rows:
    """How many times faster two ranks are than one."""
    yield ["case", "to assembled system", "to solution"]
    for case in CASES:
        rounds = [[runner.ours(case, ranks) for ranks in (1, 2)] for _ in range(runner.rounds)]
        one, two = map(medians, zip(*rounds, strict=True))
        yield [case, *(f"{one[key] / two[key]:.2f}×" for key in ("assembled", "solved"))]


def best(runner: Runner) -> Rows:
    """The H¹ error over that of the best approximation in the space, over four positions."""
    yield ["shape", "k", "default", 'with `facets="cut"`']
    for name, k, *ratios in run_script("best.py"):
        yield [name, k, *(f"{min(row):.2f} to {max(row):.2f}" for row in ratios)]


def compilation(runner: Runner) -> Rows:
    """Compiling all kernels of `solve_poisson` with an empty cache."""
    yield ["case", "patch", "derivative"]
    for dim, k in [(2, 4), (3, 3)]:
        times = [
            run_script("alone.py", "compilation", dim, k, kind) for kind in ("patch", "derivative")
        ]
        yield [f"{dim}D k={k}", *(f"{time:.1f} s" for time in times)]


def scalars(runner: Runner) -> Rows:
    """Assembling a form with complex data, over the same form with real data."""
    yield ["case", "matrix", "vector", "functional"]
    for name, pairs in run_script("scalars.py").items():
        yield [name, *(f"{1e3 * z:.0f} / {1e3 * x:.0f} ms = **{z / x:.1f}**" for x, z in pairs)]


def balance(runner: Runner) -> Rows:
    """The largest rank's share over the mean, for a small ball off the centre."""
    yield ["ranks", "partition", "active cells", "cut cells", "CPU time of assembly"]
    for ranks in (4, 8):
        for name, ratios in run_script("alone.py", "balance", ranks=ranks).items():
            yield [ranks, name, *(f"{ratio:.2f}" for ratio in ratios)]


def primitives(runner: Runner) -> Rows:
    """Set-up of 1,000 holes in 2D and 1,000 struts in 3D: µs for each cut cell, beside a ball's."""
    yield [
        "case",
        "cells",
        "cut cells",
        "set-up",
        "ball with as many cells",
        "ball at its best size",
    ]
    for name, runs in run_script("primitives.py").items():
        ours, *balls = (1e6 * run["seconds"] / run["cut"] for run in runs)
        sizes = [f"{runs[0][key] / 1000:.0f}k" for key in ("cells", "cut")]
        ratios = [f"{ours:.0f} / {ball:.0f} = **{ours / ball:.2f}**" for ball in balls]
        yield [name, *sizes, f"{runs[0]['seconds']:.1f} s", *ratios]


def files(runner: Runner) -> Rows:
    """From a file to Poisson's assembled system at k = 2, beside a ball with as many cut cells."""
    yield ["file", "unknowns", "cut cells", "time", "ball: unknowns", "time", "ratio"]
    for path in ["", *runner.files]:
        part, ball = run_script("files.py", "part", path)
        sizes = [
            f"{count / 1000:.0f}k" for count in (part["unknowns"], part["cut"], ball["unknowns"])
        ]
        times = [f"{run['seconds']:.1f} s" for run in (part, ball)]
        ratio = f"**{part['seconds'] / ball['seconds']:.2f}**"
        yield [Path(path).name or "gear.stl", *sizes[:2], times[0], sizes[2], times[1], ratio]


def large_files(runner: Runner) -> Rows:
    """The same on one mesh, as the triangles or voxels grow tenfold."""
    yield [
        "input",
        "to assembled system",
        "growth",
        "peak MB",
        "growth",
        "all terms again",
        "dx again",
    ]
    for kind, sizes in [("triangles", (10**4, 10**5, 10**6)), ("voxels", (238, 512))]:
        runs = [run_script("files.py", kind, size) for size in sizes]
        for size, run, last in zip(sizes, runs, [None, *runs], strict=False):
            growth = [
                f"{run[key] / last[key]:.1f}×" if last else "" for key in ("seconds", "memory")
            ]
            label = f"{size:,} triangles" if kind == "triangles" else f"{size}³ voxels"
            again = [f"{run[key]:.2f} s" for key in ("again", "volume again")]
            yield [
                label,
                f"{run['seconds']:.1f} s",
                growth[0],
                f"{run['memory']:.0f}",
                growth[1],
                *again,
            ]


def evolving(runner: Runner) -> Rows:
    """Moving the level set, against the step's geometry, assembly and solve; medians, one core."""
    yield ["case", "velocity", "step", "advect", "reinitialize", "both / step", "later kernels"]
    for dim, k, n, elastic in [
        (2, 2, 64, False),
        (2, 2, 128, True),
        (2, 3, 64, False),
        (3, 2, 20, False),
        (3, 2, 20, True),
    ]:
        for on_domain in (False, True):
            rows = run_script("evolving.py", json.dumps([dim, k, n, elastic, on_domain, 6]))
            step, *times = (median(row[i] for row in rows[1:]) for i in range(3))
            yield [
                f"{'elastic ' * elastic}{'disc' if dim == 2 else 'ball'} k={k} n={n}",
                "domain" if on_domain else "background",
                *(f"{1000 * seconds:.0f} ms" for seconds in (step, *times)),
                f"**{sum(times) / step:.2f}**",
                rows[-1][4] - rows[0][4],
            ]


def evolving_steps(runner: Runner) -> Rows:
    """Resident memory in MB, and the kernels so far, while a level set is moved on and on."""
    os.environ.setdefault("UCX_RCACHE_ENABLE", "n")  # see docs/limits.md
    rows, shown = (
        run_script("evolving.py", json.dumps([2, 2, 32, False, True, 1000])),
        (1, 100, 500, 1000),
    )
    yield ["step", *shown]
    yield ["MB", *(f"{rows[step - 1][3]:.1f}" for step in shown)]
    yield ["kernels", *(rows[step - 1][4] for step in shown)]


def steps(runner: Runner) -> Rows:
    """Resident memory of the largest rank, in MB, while the moving-disc demo runs on."""
    os.environ.setdefault("UCX_RCACHE_ENABLE", "n")  # see docs/limits.md
    yield ["ranks", *(f"step {step}" for step in range(500, 2501, 500))]
    for ranks in (1, 2):
        yield [ranks, *(f"{size:.1f}" for size in run_script("alone.py", "steps", ranks=ranks))]
