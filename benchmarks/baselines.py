"""The time from a geometry to a given error, beside Gmsh with stock DOLFINx, and beside mlhp.

Each package solves the Poisson problems of `parts.py` on ever finer meshes. It does so with
several settings, such as the degree, and the fastest counts. mlhp is installed into .venv-mlhp.
"""

import json
import math
import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from parts import TARGETS
from runner import HERE, Runner, install, run_script
from tables import Report, Table, thousands

MLHP = HERE.parent / ".venv-mlhp"
PATIENCE = 100  # seconds; a target that would take longer counts as not reached
STAGES = ("geometry", "assembly", "solve")

# The likely winners come first, so that the others can give up early. Degree 2 is far behind.
EARLIER = [{"degree": k} for k in (4, 3)]
OURS = [setup | {"mesh": {"lattice": "bcc"}} for setup in EARLIER]
GMSH = [{"degree": k} for k in (5, 4, 3)]
# On the ball, moment fitting is several times slower than marching cubes, and PARDISO than CG.
MLHP_BALL = [
    {"degree": k, "resolution": resolution, "solver": "cg"}
    for k, resolution in [(3, 2), (4, 3), (5, 4)]
]
# On the gear, CG needs hundreds of iterations. Marching cubes replace the file's surface by a
# coarser one, which costs mlhp no error here, as the boundary data is u everywhere.
MLHP_GEAR = [{"degree": k, "resolution": 1, "solver": "pardiso"} for k in (5, 6, 4, 3)]
MLHP_GEAR += [{"degree": 4, "depth": 1, "solver": "pardiso"}]

GMSH_ADVICE = (
    "On Debian and Ubuntu, its wheel needs `apt install libglu1-mesa libgl1 libgomp1 libxcursor1 "
    "libxft2 libxinerama1`. Where there is no wheel, as for Linux on ARM, or where DOLFINx is your "
    "own installation, install Gmsh beside DOLFINx (`conda install -c conda-forge python-gmsh` or "
    "`pip install gmsh`) and run `make bench` in that environment."
)


def baselines(runner: Runner) -> Report:
    """The time to reach a given error, beside Gmsh with DOLFINx, and beside mlhp."""
    if reason := why_gmsh_fails():
        yield f"Gmsh cannot be used, so only dolfinx_iso solves the block: {reason}"
        yield GMSH_ADVICE
    _mlhp_python()  # before the table starts, as installing prints messages

    yield Table(
        "This is the CPU time from the geometry to a solution with the target error, for each "
        "package at its fastest degree.",
        [
            "part",
            "target error",
            "other package",
            "dolfinx_iso (s)",
            "other package (s)",
            "speed-up",
        ],
    )
    results, before = [], []
    with TemporaryDirectory() as folder:
        gear = Path(folder, "gear.stl")
        _write_gear(gear)
        for part, peer, run_peer, setups in [
            (
                "block",
                "Gmsh + DOLFINx",
                partial(run_script, "worker_gmsh.py"),
                [] if reason else GMSH,
            ),
            ("ball", "mlhp", _run_mlhp, MLHP_BALL),
            ("gear", "mlhp", _run_mlhp, MLHP_GEAR),
        ]:
            job = {"part": part, "file": str(gear)}
            theirs = fastest(run_peer, job, setups)
            ours = fastest(partial(run_script, "worker_parts.py"), job, OURS)
            earlier = {}
            if runner.against:
                run_earlier = partial(
                    run_script, "worker_parts.py", package=runner.earlier_package()
                )
                earlier = fastest(run_earlier, job, EARLIER)
            for target in TARGETS:
                labels = [part, f"{target:.0e}".replace("e-0", "e-")]
                a, b = ours.get(target), theirs.get(target)
                results.append((labels, a, b))
                before.append((labels, a, earlier.get(target)))
                yield [
                    *labels,
                    peer,
                    _seconds(a),
                    _seconds(b) if setups else "not run",
                    speed_up(a, b),
                ]

    if runner.against:
        yield Table(
            f"This is the same time beside that of {runner.against} on its cubic lattice, "
            "and the peak memory of both.",
            ["part", "target error", "now (s)", "then (s)", "speed-up", "now (MB)", "then (MB)"],
        )
        for labels, a, b in before:
            memory = (f"{run['memory']:.0f}" if run else "" for run in (a, b))
            yield [*labels, _seconds(a), _seconds(b), speed_up(a, b), *memory]

    yield Table(
        "These are the degree and the number of unknowns with which each package reaches the "
        "target error in that time.",
        [
            "part",
            "target error",
            "degree of dolfinx_iso",
            "unknowns of dolfinx_iso (thousands)",
            "degree of the other package",
            "unknowns of the other package (thousands)",
        ],
    )
    for labels, a, b in results:
        yield [*labels, *_degree_and_unknowns(a), *_degree_and_unknowns(b)]

    yield Table(
        "This is how dolfinx_iso's time to the target error divides among its stages.",
        ["part", "target error", *(f"{stage} (%)" for stage in STAGES)],
    )
    for labels, a, _ in results:
        yield [*labels, *(f"{100 * a[stage]:.0f}" if a else "" for stage in STAGES)]


def why_gmsh_fails() -> str | None:
    """The error from starting Gmsh, or None if it starts."""
    # Importing is not enough of a test: Gmsh's module also imports without its library.
    code = "import gmsh; gmsh.initialize(readConfigFiles=False)"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    if result.returncode == 0:
        return None
    return result.stderr.strip().rpartition("\n")[2] or f"exit status {result.returncode}"


def fastest(run: Callable[[str], list[dict]], job: dict, setups: list[dict]) -> dict[float, dict]:
    """For each target that is reached, the result of the settings that reach it fastest."""
    best: dict[float, dict] = {}
    for setup in setups:
        to_beat = [best[target]["seconds"] if target in best else PATIENCE for target in TARGETS]
        runs = run(json.dumps(job | setup | {"to_beat": to_beat}))
        for target in TARGETS:
            found = interpolate(runs, target)
            if found and (target not in best or found["seconds"] < best[target]["seconds"]):
                best[target] = found | setup
    return best


def interpolate(runs: list[dict], target: float) -> dict | None:
    """The time, unknowns, memory and each stage's share of the time at exactly the target error.

    They are interpolated between the first run that reaches it and the run before. If no run
    reaches it, the result is None.
    """
    for coarse, fine in zip([runs[0], *runs], runs, strict=False):
        if fine["error"] <= target:
            fall = math.log(coarse["error"] / fine["error"])
            t = math.log(coarse["error"] / target) / fall if fall else 1.0
            found = {
                key: coarse[key] ** (1 - t) * fine[key] ** t
                for key in ("seconds", "unknowns", "memory")
            }
            return found | {
                stage: (1 - t) * coarse[stage] / coarse["seconds"]
                + t * fine[stage] / fine["seconds"]
                for stage in STAGES
            }
    return None


def _seconds(result: dict | None) -> str:
    return f"{result['seconds']:.3g}" if result else "not reached"


def speed_up(ours: dict | None, theirs: dict | None) -> str:
    """A table's cell with their time over ours; empty unless both have a run."""
    return f"**{theirs['seconds'] / ours['seconds']:.2g}×**" if ours and theirs else ""


def _degree_and_unknowns(result: dict | None) -> list:
    return [result["degree"], thousands(result["unknowns"])] if result else ["", ""]


def _write_gear(path: Path) -> None:
    # In a process of its own: files.py starts MPI, which would upset the driver's later mpiruns.
    code = "import files, pathlib, sys; files.write_gear(pathlib.Path(sys.argv[1]), 2000)"
    subprocess.run([sys.executable, "-c", code, path], cwd=HERE, check=True)


def _run_mlhp(job: str) -> list[dict]:
    threads = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
    result = subprocess.run(
        [_mlhp_python(), HERE / "worker_mlhp.py", job],
        env=os.environ | threads | {"PYTHONPATH": ""},
        capture_output=True,
        text=True,
    )
    if result.returncode:
        sys.exit(f"worker_mlhp.py {job} failed:\n{result.stderr[-3000:]}")
    return json.loads(result.stdout.splitlines()[-1])


def _mlhp_python() -> Path:
    return install(MLHP, "mlhp==0.2.4")
