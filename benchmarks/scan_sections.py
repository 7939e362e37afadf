"""The sections on the effective properties of scans."""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from runner import HERE, Runner, install, medians, run_script
from tables import Report, Table, thousands
from worker_foam import THRESHOLD, foam

# Finite volumes on the image resampled 1 to 5 times are of first order. Pairs of these grids
# extrapolate to this value, within 0.0005.
FOAM = 0.1002


def scans(runner: Runner) -> Report:
    """From a foam's image to its conductivity, against voxel codes."""

    def measure(method: str, resolution: float, **options: object) -> dict:
        arguments = "worker_foam.py", method, resolution
        return medians([run_script(*arguments, **options) for _ in range(runner.rounds)])

    def row(name: str, resolution: str, value: float, seconds: float) -> list:
        return [name, resolution, f"{value:.4f}", f"{value / FOAM - 1:+.1%}", f"{seconds:.1f}"]

    yield Table(
        "This is the CPU time from the grey values of a foam, 64³ voxels, to its conductivity "
        f"along x. The true value is {FOAM}.",
        ["method", "cells (voxels)", "conductivity", "error", "time (s)"],
    )
    for h in 8, 6, 5, 4, 3:
        yield row("dolfinx_iso, corrected", f"{h}", **measure("corrected", h))
    for h in 4, 3, 2:
        yield row("dolfinx_iso, as on the mesh", f"{h}", **measure("cut", h))
    for h in (3, 2, 1.5, 1.25) * bool(runner.against):
        found = measure("cut", h, package=runner.earlier_package())
        yield row(f"dolfinx_iso at {runner.against}", f"{h}", **found)
    grids = {factor: measure("volumes", factor) for factor in (1, 2, 3, 4)}
    for factor, found in grids.items():
        yield row("finite volumes", f"1/{factor}", **found)
    value, seconds = 2 * grids[2]["value"] - grids[1]["value"], grids[1]["seconds"]
    yield row("finite volumes, extrapolated", "1 and 1/2", value, seconds + grids[2]["seconds"])
    python = install(HERE.parent / ".venv-taufactor", "taufactor==1.2.1")
    for factor in 1, 2:
        yield row("TauFactor", f"1/{factor}", **measure("taufactor", factor, python=python))


def large_scans(_: Runner) -> Report:
    """The command on foams of up to 256³ voxels, which needs 18 GB."""
    yield Table(
        "The command finds the whole tensor of a foam's conductivity, with its defaults, and "
        "writes the fields.",
        ["voxels", "h", "unknowns (1000)", "stated error", "CPU time (s)", "peak memory (GB)"],
    )
    for size in 64, 128, 256:
        with TemporaryDirectory() as folder:
            np.save(path := Path(folder, "foam.npy"), foam(size).astype(np.float32))
            flags = f"--threshold {THRESHOLD} --problem conductivity --output".split()
            command = [sys.executable, "-m", "dolfinx_iso", path, *flags, folder]
            usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)[2]
            seconds = usage.ru_utime + usage.ru_stime
            found = json.loads(path.with_suffix(".json").read_text())
        figures = thousands(found["unknowns"]), f"{found['error_estimate']:.1%}", f"{seconds:.0f}"
        yield [f"{size}³", f"{found['h']:.2g}", *figures, f"{usage.ru_maxrss / 1e6:.1f}"]


def pores(_: Runner) -> Report:
    """The iterations for Stokes flow, as a porous sample grows."""
    yield Table(
        "These are the iterations of MINRES for Stokes flow in periodic samples.",
        ["sample", "unknowns (1000)", "iterations"],
    )
    samples = [("discs", n, "²") for n in (2, 8, 16, 32)] + [("foam", n, "³") for n in (32, 48, 64)]
    for kind, size, power in samples:
        found = run_script("worker_pores.py", kind, size)
        name = f"{size}{power} discs" if kind == "discs" else f"a foam of {size}{power} voxels"
        yield [name, thousands(found["unknowns"]), found["iterations"]]
