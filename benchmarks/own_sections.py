"""The sections that measure dolfinx_iso alone, except those on the preconditioner."""

import json
import os
from itertools import pairwise
from pathlib import Path
from statistics import median

from peer_sections import CASES
from runner import Runner, medians, run_script
from tables import CASE_COLUMNS, Report, Table, thousands


def cores(runner: Runner) -> Report:
    """The speed-up from one MPI rank to two."""
    yield Table(
        "Each speed-up is the time on one MPI rank divided by the time on two.",
        [*CASE_COLUMNS, "speed-up to the assembled system", "speed-up to the solution"],
    )
    for case in CASES:
        rounds = [[runner.ours(case, ranks) for ranks in (1, 2)] for _ in range(runner.rounds)]
        one, two = map(medians, zip(*rounds, strict=True))
        yield [*case.labels, *(f"{one[key] / two[key]:.2f}×" for key in ("assembled", "solved"))]


def best(runner: Runner) -> Report:
    """The error of the solution, beside the least error that the space allows."""
    yield Table(
        "Each ratio is the H¹ error of the solution of Poisson's equation divided by that of the "
        "best approximation in the same space, as the largest among three positions of the shape.",
        [
            "shape",
            "degree",
            "bcc, data on Γ alone",
            "cubic, data on Γ alone",
            "cubic, data everywhere",
            'the same with `facets="cut"`',
        ],
    )
    for name, k, *ratios in run_script("best.py"):
        yield [name, k, *(f"{ratio:.2f}" for ratio in ratios)]


def compilation(runner: Runner) -> Report:
    """The time to compile kernels."""
    yield Table(
        "This is the time to compile all kernels of `solve_poisson` with an empty cache.",
        ["dimension", "degree", "with the patch penalty (s)", "with the derivative penalty (s)"],
    )
    for dim, k in [(2, 4), (3, 3)]:
        times = [
            run_script("alone.py", "compilation", dim, k, kind) for kind in ("patch", "derivative")
        ]
        yield [dim, k, *(f"{time:.1f}" for time in times)]


def scalars(runner: Runner) -> Report:
    """Assembly with complex data, beside assembly with real data."""
    results = run_script("scalars.py")
    for index, name in enumerate(["matrix", "load vector", "functional"]):
        yield Table(
            f"This is the CPU time to assemble the {name}.",
            ["shape", "element", "degree", "complex (ms)", "real (ms)", "ratio of complex to real"],
        )
        for *labels, pairs in results:
            x, z = pairs[index]
            yield [*labels, f"{1e3 * z:.0f}", f"{1e3 * x:.0f}", f"**{z / x:.1f}**"]


def balance(runner: Runner) -> Report:
    """How evenly the MPI ranks share the work, with and without `partition_by_level_set`."""
    yield Table(
        "Each imbalance is the largest amount on any rank divided by the mean of all ranks, so 1 "
        "is a perfect balance. The domain is a small ball away from the centre of the mesh.",
        [
            "ranks",
            "partition",
            "imbalance of active cells",
            "imbalance of cut cells",
            "imbalance of CPU time in assembly",
        ],
    )
    for ranks in (4, 8):
        for name, ratios in run_script("alone.py", "balance", ranks=ranks).items():
            yield [ranks, name, *(f"{ratio:.2f}" for ratio in ratios)]


def primitives(runner: Runner) -> Report:
    """The set-up of shapes made of 1,000 primitives, beside that of a single ball."""
    results = run_script("primitives.py")
    yield Table(
        "The set-up time is the CPU time from the shape to `omega.mesh`.",
        ["shape", "degree", "cells (thousands)", "cut cells (thousands)", "set-up time (s)"],
    )
    for name, k, run, *_ in results:
        yield [name, k, thousands(run["cells"]), thousands(run["cut"]), f"{run['seconds']:.1f}"]

    for index, mesh in enumerate(["a mesh with about as many cells", "the best of three meshes"]):
        yield Table(
            f"This is the set-up time per cut cell, beside that of a single ball on {mesh}.",
            [
                "shape",
                "degree",
                "shape (µs per cut cell)",
                f"ball{' at its best' * index} (µs per cut cell)",
                "ratio of shape to ball",
            ],
        )
        for name, k, shape, *balls in results:
            many, one = (1e6 * run["seconds"] / run["cut"] for run in (shape, balls[index]))
            yield [name, k, f"{many:.0f}", f"{one:.0f}", f"**{many / one:.2f}**"]


def files(runner: Runner) -> Report:
    """The time from a surface file to the assembled system, beside that for a ball."""
    yield Table(
        "This is the CPU time from reading a part's file to the assembled system of Poisson's "
        "equation at degree 2, beside the time for a ball with as many cut cells.",
        [
            "file",
            "cut cells (thousands)",
            "unknowns of the part (thousands)",
            "unknowns of the ball (thousands)",
            "part (s)",
            "ball (s)",
            "ratio of part to ball",
        ],
    )
    for path in ["", *runner.files]:
        part, ball = run_script("files.py", "part", path)
        yield [
            Path(path).name or "gear.stl",
            *map(thousands, (part["cut"], part["unknowns"], ball["unknowns"])),
            *(f"{run['seconds']:.1f}" for run in (part, ball)),
            f"**{part['seconds'] / ball['seconds']:.2f}**",
        ]


def large_files(runner: Runner) -> Report:
    """Time and memory as a file's triangles or a scan's voxels grow tenfold."""
    yield Table(
        "This is the CPU time and the peak memory from the input to the assembled system, as the "
        "input grows tenfold and the mesh stays the same. Growth is relative to the row above.",
        ["input", "time (s)", "growth of time", "peak memory (MB)", "growth of memory"],
    )
    results = {}
    for kind, sizes in [("triangles", (10**4, 10**5, 10**6)), ("voxels", (238, 512))]:
        runs = [run_script("files.py", kind, size) for size in sizes]
        for size, (last, run) in zip(sizes, pairwise([None, *runs]), strict=True):
            time, memory = (
                f"{run[key] / last[key]:.1f}×" if last else "" for key in ("seconds", "memory")
            )
            label = f"{size:,} triangles" if kind == "triangles" else f"{size}³ voxels"
            results[label] = run
            yield [label, f"{run['seconds']:.1f}", time, f"{run['memory']:.0f}", memory]

    yield Table(
        "This is the CPU time to assemble the matrix a second time, for the same inputs.",
        ["input", "all terms (s)", "volume term alone (s)"],
    )
    for label, run in results.items():
        yield [label, *(f"{run[key]:.2f}" for key in ("again", "volume again"))]


def evolving(runner: Runner) -> Report:
    """The time to move a level set, beside the time to solve a problem on its domain."""
    late_kernels = 0
    for on_domain, where in [(False, "on the whole background mesh"), (True, "only on the domain")]:
        yield Table(
            f"These are the times in one step, with a velocity that is given {where}.",
            [
                *CASE_COLUMNS,
                "solving (ms)",
                "`advect` (ms)",
                "`reinitialize` (ms)",
                "ratio of moving to solving",
            ],
        )
        for dim, k, n, elastic in [
            (2, 2, 64, False),
            (2, 3, 64, False),
            (3, 2, 20, False),
            (2, 2, 128, True),
            (3, 2, 20, True),
        ]:
            rows = run_script("evolving.py", json.dumps([dim, k, n, elastic, on_domain, 6]))
            solving, *moving = (median(row[i] for row in rows[1:]) for i in range(3))
            late_kernels += rows[-1][4] - rows[0][4]
            yield [
                f"{'elastic ' * elastic}{'disc' if dim == 2 else 'ball'}",
                k,
                n,
                *(f"{1000 * seconds:.0f}" for seconds in (solving, *moving)),
                f"**{sum(moving) / solving:.2f}**",
            ]
    yield f"In all these runs together, {late_kernels} kernels were compiled after the first step."


def evolving_steps(runner: Runner) -> Report:
    """Memory and compiled kernels over 1,000 steps of a moving level set."""
    os.environ.setdefault("UCX_RCACHE_ENABLE", "n")  # see docs/troubleshooting.md
    yield Table(
        "This is the memory in use, and the number of kernels, while a level set keeps moving.",
        ["step", "resident memory (MB)", "kernels compiled so far"],
    )
    rows = run_script("evolving.py", json.dumps([2, 2, 32, False, True, 1000]))
    for step in (1, 100, 500, 1000):
        *_, memory, kernels = rows[step - 1]
        yield [step, f"{memory:.1f}", kernels]


def steps(runner: Runner) -> Report:
    """Memory over 2,500 steps of the moving-disc demo."""
    os.environ.setdefault("UCX_RCACHE_ENABLE", "n")  # see docs/troubleshooting.md
    yield Table(
        "This is the largest resident memory of any rank, while the moving-disc demo runs.",
        ["ranks", *(f"at step {step} (MB)" for step in range(500, 2501, 500))],
    )
    for ranks in (1, 2):
        yield [ranks, *(f"{size:.1f}" for size in run_script("alone.py", "steps", ranks=ranks))]
