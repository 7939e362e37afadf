"""The section that takes STEP files to a mesh, with dolfinx_iso and with Gmsh."""

from math import log
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from runner import Runner, medians, run_script
from tables import Report, Table

CELLS, GMSH_SECONDS = 10_000, 60
UNITS = (1e-3, 0.0254, 1, 10, 25.4, 304.8, 1000)  # that a STEP file may have, in millimetres


def cad(runner: Runner) -> Report:
    """The time from a STEP file to the mesh, and its accuracy, beside Gmsh."""
    with TemporaryDirectory() as folder:
        paths = run_script("cad_parts.py", folder)
        paths += [path for path in runner.files if Path(path).suffix.lower() in (".step", ".stp")]
        yield Table(
            "This is the CPU time from a STEP file to `omega.mesh` at degree 2, with about "
            f"{CELLS:,} cells, beside Gmsh's time to a quadratic mesh with 12 cells to a circle "
            f"and the same largest size. Gmsh gets {GMSH_SECONDS} s. Pairs are ours / Gmsh's.",
            ["part", "time (s)", "ratio", "cells", "peak memory (MB)"],
        )
        results = []
        for path in paths:
            ours, theirs = _measure(path, paths[0], runner.rounds)
            results.append((Path(path).name, ours, theirs))
            yield [
                Path(path).name,
                _pair(ours, theirs, "seconds", ".2f"),
                f"**{ours['seconds'] / theirs['seconds']:.2f}**" if theirs else "Gmsh fails",
                _pair(ours, theirs, "cells", ","),
                _pair(ours, theirs, "memory", ".0f"),
            ]

    if ratios := [ours["seconds"] / theirs["seconds"] for _, ours, theirs in results if theirs]:
        yield f"The median ratio is **{median(ratios):.2f}**, and the worst **{max(ratios):.2f}**."
    yield f"Gmsh gave no mesh of {len(results) - len(ratios)} of the {len(results)} parts."
    yield Table(
        "These are the relative errors of the same meshes, against Open CASCADE's integrals over "
        "the exact faces. An assembly counts as the union of its solids.",
        ["part", "volume", "area"],
    )
    for name, ours, theirs in results:
        yield [name, *(_pair(ours, theirs, key, ".1e") for key in ("volume", "area"))]


def _measure(path: str, warm_up: str, rounds: int) -> tuple[dict, dict | None]:
    """Both sides' medians, with errors in place of volume and area. Gmsh's are None if it fails."""
    exact = run_script("worker_exact.py", path)
    trial = run_script("worker_cad.py", "choose", path, CELLS)  # this fills the kernel cache too
    # Ours are in the file's unit, and those of the other two in millimetres.
    scale = (exact["volume"] / trial["volume"]) ** (1 / 3)
    unit = min(UNITS, key=lambda unit: abs(log(unit / scale)))

    def errors(run: dict, unit: float) -> dict:
        powers = {"volume": 3, "area": 2}
        return run | {key: abs(run[key] * unit**n / exact[key] - 1) for key, n in powers.items()}

    ours, theirs = [], []
    for done in range(rounds):  # they alternate, so that noise hits both alike
        ours.append(errors(run_script("worker_cad.py", "time", path, trial["h"], warm_up), unit))
        job = path, trial["h"] * unit, warm_up, GMSH_SECONDS
        if len(theirs) == done and (run := run_script("worker_cad_gmsh.py", *job, may_fail=True)):
            theirs.append(errors(run, 1))
    return medians(ours), medians(theirs) if theirs else None


def _pair(ours: dict, theirs: dict | None, key: str, style: str) -> str:
    return f"{ours[key]:{style}} / " + (f"{theirs[key]:{style}}" if theirs else "–")
