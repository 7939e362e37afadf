"""The time from a geometry to a given error, beside Gmsh with stock DOLFINx, and beside mlhp.

Each package solves the Poisson problems of `parts.py` in several set-ups, on ever finer meshes,
and its fastest set-up counts. mlhp is installed into .venv-mlhp.
"""

import json
import math
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

from parts import TARGETS
from runner import HERE, Runner, run_script

MLHP = HERE.parent / ".venv-mlhp"
PATIENCE = 100  # seconds; a target that would take longer counts as not reached
STAGES = ("geometry", "assembly", "solve")

# The likely winners come first, so that the others can give up early. Degree 2 is far behind.
OURS = [{"degree": k} for k in (4, 3)]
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


def baselines(runner: Runner) -> Iterator[list]:
    """CPU time from the geometry to a relative H¹ error, on one core, each at its best degree."""
    yield [
        "part",
        "error",
        "dolfinx_iso",
        "k",
        "unknowns",
        "peer",
        "its time",
        "k",
        "unknowns",
        "its time / ours",
        "ours in geometry, assembly, solve",
    ]
    with TemporaryDirectory() as folder:
        gear = Path(folder, "gear.stl")
        _write_gear(gear)
        for part, peer, run_peer, setups in [
            ("block", "Gmsh + DOLFINx", partial(run_script, "worker_gmsh.py"), GMSH),
            ("ball", "mlhp", _run_mlhp, MLHP_BALL),
            ("gear", "mlhp", _run_mlhp, MLHP_GEAR),
        ]:
            job = {"part": part, "file": str(gear)}
            theirs = fastest(run_peer, job, setups)
            ours = fastest(partial(run_script, "worker_parts.py"), job, OURS)
            for target in TARGETS:
                a, b = ours.get(target), theirs.get(target)
                ratio = f"**{b['seconds'] / a['seconds']:.2g}×**" if a and b else ""
                shares = ", ".join(f"{a[stage]:.0%}" for stage in STAGES) if a else ""
                yield [part, f"{target:.0e}", *_cells(a), peer, *_cells(b), ratio, shares]


def fastest(run: Callable[[str], list[dict]], job: dict, setups: list[dict]) -> dict[float, dict]:
    """For each target that is reached, the result of the set-up that gets there first."""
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
    """The time, the unknowns and the stages' shares where the error first falls to the target."""
    for coarse, fine in zip([runs[0], *runs], runs, strict=False):
        if fine["error"] <= target:
            fall = math.log(coarse["error"] / fine["error"])
            t = math.log(coarse["error"] / target) / fall if fall else 1.0
            found = {
                key: coarse[key] ** (1 - t) * fine[key] ** t for key in ("seconds", "unknowns")
            }
            return found | {
                stage: (1 - t) * coarse[stage] / coarse["seconds"]
                + t * fine[stage] / fine["seconds"]
                for stage in STAGES
            }
    return None


def _cells(result: dict | None) -> list:
    if result is None:
        return ["not reached", "", ""]
    return [f"{result['seconds']:.3g} s", result["degree"], f"{result['unknowns'] / 1000:.0f}k"]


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


@cache
def _mlhp_python() -> Path:
    python = MLHP / "bin" / "python"
    if not (MLHP / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", MLHP], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", "mlhp==0.2.4"], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", "mkl"])  # for PARDISO; x86 only
        (MLHP / "installed").touch()
    return python
