"""Runs the measuring scripts (the workers), each in a process of its own, and takes medians."""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from statistics import median_low
from tempfile import TemporaryDirectory
from typing import Any, Self

from cases import Case

HERE = Path(__file__).parent
PEER = HERE.parent / ".venv-ngsxfem"


def run_script(
    name: str,
    *arguments: object,
    ranks: int = 1,
    peer: bool = False,
    may_fail: bool = False,
    python: Path | None = None,
    package: Path | None = None,
) -> Any:
    """Run a script, and return the JSON it prints last. `peer` selects ngsxfem's environment.

    `python` is another interpreter to use, and `package` a folder with another dolfinx_iso.
    A failure ends the benchmark, or with `may_fail` gives None.
    """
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
        command = [str(_ngsxfem_python())]
        environment |= {
            "LD_LIBRARY_PATH": str(PEER / "lib"),
            "PATH": f"{PEER / 'bin'}:{os.environ['PATH']}",
            "PYTHONPATH": "",
        }
    if python:
        command, environment["PYTHONPATH"] = [str(python)], ""
    if package:
        environment["PYTHONPATH"] = os.pathsep.join([str(package), os.getenv("PYTHONPATH", "")])
    result = subprocess.run(
        [*command, HERE / name, *map(str, arguments)],
        env=environment,
        capture_output=True,
        text=True,
    )
    if result.returncode and may_fail:
        return None
    if result.returncode:
        sys.exit(f"{name} {arguments} failed:\n{result.stderr[-3000:]}")
    return json.loads(result.stdout.splitlines()[-1])


def install(folder: Path, *packages: str) -> Path:
    """The Python of a virtual environment with those packages, which is created on first use."""
    python = folder / "bin" / "python"
    if not (folder / "installed").exists():
        print(f"Installing {packages[0]} into {folder.name}, once ...", file=sys.stderr)
        pip = [python, "-m", "pip", "install", "-q"]
        for command in ([sys.executable, "-m", "venv", folder], [*pip, *packages]):
            if subprocess.run(command).returncode:
                sys.exit(f"error: could not install {packages[0]}, which this section needs.")
        subprocess.run([*pip, "mkl"])  # for PARDISO; x86 only
        (folder / "installed").touch()
    return python


def _ngsxfem_python() -> Path:
    return install(PEER, "xfem==2.1.2608", "numpy")


def medians(results: Sequence[dict]) -> dict:
    """The median of each figure over several runs."""
    # Peak memory never falls, so only a process's first run tells it.
    first = {key: results[0][key] for key in ("memory",) if key in results[0]}
    return {key: median_low(result[key] for result in results) for key in results[0]} | first


class Runner:
    """Runs a `Case` with dolfinx_iso, with ngsxfem, or with both."""

    def __init__(self, rounds: int, native: bool, files: list[str], against: str | None) -> None:
        self.files, self.against = files, against
        self.rounds, self._native, self._folder = rounds, native, TemporaryDirectory()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._folder.cleanup()

    def earlier_package(self) -> Path:
        """A folder with the package as it was at the commit `against`."""
        folder = Path(self._folder.name, "earlier")
        if not folder.exists():
            folder.mkdir()
            command = ["git", "-C", HERE.parent, "archive", self.against, "dolfinx_iso"]
            subprocess.run(["tar", "-x"], input=subprocess.check_output(command), cwd=folder)
        return folder

    def ours(self, case: Case, cores: int = 1, repeats: int = 1, **extra: Any) -> dict:
        """The medians of `repeats` runs of dolfinx_iso. `extra` has options for its worker."""
        return medians(
            run_script("worker_iso.py", self._job(case, repeats=repeats, **extra), ranks=cores)
        )

    def theirs(self, case: Case, solver: str, repeats: int = 1) -> dict:
        """The medians of `repeats` runs of ngsxfem, on the mesh of the last `share_mesh` run."""
        job = self._job(case, repeats=repeats, solver=solver, native=self._native)
        return medians(run_script("worker_ngsxfem.py", job, peer=True)) | {"solver": solver}

    def both(self, case: Case, solver: str | None = None) -> tuple[dict, dict]:
        """The results of dolfinx_iso and of ngsxfem, on one core.

        The runs alternate, so that noise hits both alike. If `solver` is not given or not
        installed, a trial run of each of ngsxfem's solvers finds the fastest.
        """
        self.ours(case, share_mesh=True)
        _ngsxfem_python()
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
