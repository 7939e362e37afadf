"""Starts the workers, each in a process of its own, and takes medians."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from statistics import median_low
from tempfile import TemporaryDirectory
from typing import Any, Self

from cases import Case

HERE = Path(__file__).parent
PEER = HERE.parent / ".venv-ngsxfem"
Rows = Iterator[list]


def run_script(name: str, *arguments: object, ranks: int = 1, peer: bool = False) -> Any:
    """The JSON that a script prints last. With `peer`, it runs in ngsxfem's environment."""
    environment = os.environ | {
        f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")
    }
    command = ["mpirun", "-n", str(ranks), sys.executable] if ranks > 1 else [sys.executable]
    if ranks > (os.cpu_count() or 1):  # let waiting ranks sleep
        environment |= {
            "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
            "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "256",
        }
    if peer:
        command = [str(_peer_python())]
        environment |= {
            "LD_LIBRARY_PATH": str(PEER / "lib"),
            "PATH": f"{PEER / 'bin'}:{os.environ['PATH']}",
            "PYTHONPATH": "",
        }
    result = subprocess.run(
        [*command, HERE / name, *map(str, arguments)],
        env=environment,
        capture_output=True,
        text=True,
    )
    if result.returncode:
        sys.exit(f"{name} {arguments} failed:\n{result.stderr[-3000:]}")
    return json.loads(result.stdout.splitlines()[-1])


@cache
def _peer_python() -> Path:
    python = PEER / "bin" / "python"
    if not (PEER / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", PEER], check=True)
        subprocess.run(
            [python, "-m", "pip", "install", "-q", "xfem==2.1.2608", "numpy"], check=True
        )
        subprocess.run([python, "-m", "pip", "install", "-q", "mkl"])  # for PARDISO; x86 only
        (PEER / "installed").touch()
    return python


def medians(results: Sequence[dict]) -> dict:
    """Of each figure, over several runs."""
    # Peak memory never falls, so only a process's first run tells it.
    first = {key: results[0][key] for key in ("memory",) if key in results[0]}
    return {key: median_low(result[key] for result in results) for key in results[0]} | first


class Runner:
    """Runs cases. ngsxfem reads the mesh that dolfinx_iso ran on last."""

    def __init__(self, rounds: int, native: bool, files: list[str]) -> None:
        self.files = files
        self.rounds, self._native, self._folder = rounds, native, TemporaryDirectory()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._folder.cleanup()

    def ours(self, case: Case, cores: int = 1, repeats: int = 1, **extra: Any) -> dict:
        """Run dolfinx_iso."""
        return medians(
            run_script("worker_iso.py", self._job(case, repeats=repeats, **extra), ranks=cores)
        )

    def theirs(self, case: Case, solver: str, repeats: int = 1) -> dict:
        """Run ngsxfem."""
        job = self._job(case, repeats=repeats, solver=solver, native=self._native)
        return medians(run_script("worker_ngsxfem.py", job, peer=True)) | {"solver": solver}

    def both(self, case: Case, solver: str | None = None) -> tuple[dict, dict]:
        """Our result and theirs, on one core. The runs alternate, so that noise hits both alike.

        Without a solver, a trial finds ngsxfem's fastest.
        """
        self.ours(case, share_mesh=True)
        _peer_python()
        solvers = ["umfpack" if case.problem == "moving" else "sparsecholesky"]
        solvers += ["pardiso"] if any(PEER.glob("lib/libmkl_rt*")) else []
        if solver not in solvers:
            trials = {name: self.theirs(case, name) for name in solvers}
            solver = min(
                trials, key=lambda name: trials[name]["solved"] - trials[name].get("assembled", 0)
            )
        rounds = [(self.ours(case), self.theirs(case, solver)) for _ in range(self.rounds)]
        ours, theirs = map(medians, zip(*rounds, strict=True))
        return ours, theirs

    def _job(self, case: Case, **options: Any) -> str:
        meshes = {name: f"{self._folder.name}/{name}.npz" for name in ("warm_up", "mesh")}
        return json.dumps({"case": case, **meshes, **options})
