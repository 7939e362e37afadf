"""The time from a STEP file to 1% in a figure that an engineer wants, beside Gmsh with DOLFINx.

The parts are of steel, in millimetres and newtons. Gmsh gets the single mesh, the degree and the
solver that reach a figure soonest. dolfinx_iso runs its command, with all rounds on the clock.
"""

import json
import math
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from baselines import GMSH_ADVICE, speed_up, why_gmsh_fails
from runner import Runner, run_script
from tables import Report, Table, thousands

YOUNG, POISSON, DENSITY = 210e3, 0.3, 7.85e-9
ACCURACY, PATIENCE = 0.01, 120  # seconds; a figure that takes longer counts as not reached
FIGURES = {"static": ("compliance", "peak_stress"), "modes": ("frequency",)}

# A point on the clamped face, the loaded one and the fillet; the force; and the true figures. These
# are what the command approaches with --accuracy 0.002. Gmsh's finest meshes agree to 0.2%, but for
# the stresses, in which they scatter by 1 to 2%.
PARTS = {
    "shaft": (
        {"fix": (1, 1, 0), "load": (1, 1, 60), "watch": (10.586, 0, 30.586)},
        (0, 0, 1000),
        {"compliance": 0.6806, "peak_stress": 6.111, "frequency": 19750},
    ),
    "bracket": (
        {"fix": (30, 0, 0), "load": (4, 8, 35), "watch": (9.757, 0, 9.757)},
        (1000, 0, 0),
        {"compliance": 17.36, "peak_stress": 53.69, "frequency": 3299},
    ),
    "housing": (
        {"fix": (0, 24, 30), "load": (0, 0, 0), "watch": (0, 22.12, 2.88)},
        (0, 0, 1000),
        {"compliance": 19.75, "peak_stress": 62.4, "frequency": 1172},
    ),
}
# Gmsh's meshes: the cells to a circle, and those across the part.
LADDER = [
    (3, 3),
    (4, 4),
    (6, 6),
    (6, 12),
    (9, 9),
    (12, 12),
    (6, 24),
    (12, 24),
    (18, 18),
    (18, 36),
    (27, 27),
]


def real(runner: Runner) -> Report:
    """From STEP files to 1% in compliance, frequency and stress, beside Gmsh with DOLFINx."""
    if reason := why_gmsh_fails():
        yield f"Gmsh cannot be used, so this section is left out: {reason}"
        yield GMSH_ADVICE
        return
    yield Table(
        f"This is the CPU time from the file to a figure within {ACCURACY:.0%}. Each pair has our "
        "figure first, and then Gmsh's.",
        [
            "part",
            "figure",
            "true value",
            "time (s)",
            "speed-up",
            "error",
            "unknowns (1000)",
            "memory (MB)",
            "Gmsh's degree and solver",
        ],
    )
    with TemporaryDirectory() as folder:
        run_script("cad_parts.py", folder)
        jobs = [
            (
                {
                    "file": f"{folder}/{name}.step",
                    "millimetres": 1,
                    "points": points,
                    "force": force,
                },
                truths,
            )
            for name, (points, force, truths) in PARTS.items()
        ]
        jobs += [
            _own_part(path)
            for path in runner.files
            if Path(path).suffix.lower() in (".step", ".stp")
        ]
        for job, truths in jobs:
            for problem, names in FIGURES.items():
                wanted = {name: truths[name] for name in names if name in truths}
                own = job | {"problem": problem}
                ours, theirs = _by_command(own, wanted), _by_gmsh(own, wanted)
                for name, truth in wanted.items():
                    labels = [Path(job["file"]).stem, name.replace("_", " "), f"{truth:.4g}"]
                    yield [*labels, *_cells(ours.get(name), theirs.get(name), name, truth)]


def _own_part(path: str) -> tuple[dict, dict[str, float]]:
    """A user's file, clamped at one end and loaded at the other, and its true figures."""
    job = {"file": path} | run_script("worker_real_gmsh.py", json.dumps({"file": path}))
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "dolfinx_iso", path, "--info", "--output", folder]
        subprocess.run(command, check=True, capture_output=True)
        (records,) = Path(folder).glob("*.json")
        job["millimetres"] = 1e3 * json.loads(records.read_text())["metres"]  # in the file's unit
    truths = {}
    for problem, (name, *_) in FIGURES.items():
        fine = job | {"problem": problem, "accuracy": ACCURACY / 5, "patience": 3 * PATIENCE}
        truths[name] = run_script("worker_real.py", json.dumps(fine | {"truths": {}}))[-1][name]
    return job, truths


def _is_within(run: dict, name: str, truth: float) -> bool:
    return abs(run[name] / truth - 1) <= ACCURACY


def _by_command(job: dict, truths: dict[str, float]) -> dict[str, dict]:
    """For each figure, the first round from which on it stays within the accuracy."""
    options = {"accuracy": ACCURACY, "patience": PATIENCE, "truths": truths}
    rounds, found = run_script("worker_real.py", json.dumps(job | options)), {}
    for name, truth in truths.items():
        for run in reversed(rounds):
            if not _is_within(run, name, truth):
                break
            found[name] = run
    return found


def _by_gmsh(job: dict, truths: dict[str, float]) -> dict[str, dict]:
    """For each figure, the fastest run that is within the accuracy, even if only by luck."""
    best: dict[str, dict] = {}

    def attempt(setup: dict) -> float:
        run = run_script("worker_real_gmsh.py", json.dumps(job | setup), may_fail=True)
        for name, truth in truths.items() if run else ():
            if _is_within(run, name, truth) and run["seconds"] < _seconds(best.get(name)):
                best[name] = run | {"setup": setup}
        return run["seconds"] if run else 0.0

    for degree in (2, 3, 4):
        too_slow: list[tuple[int, int]] = []
        for per_circle, across in LADDER:
            if any(a <= per_circle and b <= across for a, b in too_slow):
                continue
            seconds = attempt(
                {"degree": degree, "per_circle": per_circle, "across": across, "solver": "Cholesky"}
            )
            # The next mesh takes 1.5 to 4 times as long.
            if seconds > min(max(_seconds(best.get(name)) for name in truths) / 1.3, PATIENCE / 3):
                too_slow.append((per_circle, across))
    for setup in {str(run["setup"]): run["setup"] for run in best.values()}.values():
        attempt(setup | {"solver": "multigrid"})
    return best


def _seconds(run: dict | None) -> float:
    return run["seconds"] if run else math.inf


def _cells(ours: dict | None, theirs: dict | None, name: str, truth: float) -> list[str]:
    def pair(text: Callable[[dict], str]) -> str:
        return " / ".join(text(run) if run else "not reached" for run in (ours, theirs))

    return [
        pair(
            lambda run: f"{run['seconds']:.2g}" if run["seconds"] < 10 else f"{run['seconds']:.0f}"
        ),
        speed_up(ours, theirs),
        pair(lambda run: f"{run[name] / truth - 1:+.1%}"),
        pair(lambda run: thousands(run["unknowns"])),
        pair(lambda run: f"{run['memory']:.0f}"),
        "{degree}, {solver}".format(**theirs["setup"]) if theirs else "",
    ]
