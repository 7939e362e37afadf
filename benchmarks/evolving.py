"""Times the moving of a level set, and a solve on its domain. Started by `compare.py`."""

import json
import resource
import sys
import time
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from cases import LAME_LAMBDA, LAME_MU
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from ufl import div, grad, inner
from worker_iso import choose_solver

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD


def solve(phi: fem.Function, elastic: bool) -> tuple[iso.Domain, fem.Function]:
    """Build the domain of `phi`, and solve Poisson's equation or elasticity on it."""
    background, k = phi.function_space.mesh, phi.ufl_element().degree
    omega, dim = iso.LevelSetGeometry(background, phi, k).inside, background.topology.dim

    def stress(w: Any) -> Any:
        return 2 * LAME_MU * ufl.sym(grad(w)) + LAME_LAMBDA * div(w) * ufl.Identity(dim)

    flux, weight = (stress, 2 * LAME_MU + LAME_LAMBDA) if elastic else (grad, 1.0)
    V = fem.functionspace(omega.mesh, ("Lagrange", k, (dim,) if elastic else None))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = inner(flux(u), grad(v)) * omega.dx + iso.ghost_penalty(u, v, omega, weight=weight)
    a += iso.nitsche(u, v, omega, flux=flux, weight=weight)
    L = (v[0] if elastic else v) * omega.dx
    problem = LinearProblem(*iso.form([a, L]), petsc_options_prefix="step_")
    choose_solver(problem.solver, V, "auto", None)
    return omega, problem.solve()


def march(dim: int, k: int, n: int, elastic: bool, on_domain: bool, steps: int) -> list[list]:
    """Move a ball around the origin, by half a cell in each step.

    Each step gives a row: the seconds of `solve`, `advect` and `reinitialize`, the resident memory
    in MB, and the number of kernels compiled so far.
    """
    create = mesh.create_rectangle if dim == 2 else mesh.create_box
    background = create(COMM, [-np.ones(dim), np.ones(dim)], (n,) * dim)
    space = fem.functionspace(background, ("Lagrange", k))
    phi, rows = iso.interpolate(iso.shapes.ball(0.1 * np.eye(dim)[0], 0.7), space), []
    for _ in range(steps):
        clock = [time.perf_counter()]
        omega, _ = solve(phi, elastic)
        clock.append(time.perf_counter())
        x = ufl.SpatialCoordinate(omega.mesh if on_domain else background)
        phi = iso.advect(phi, [-x[1], x[0], 0][:dim], 1 / n / 0.8)
        clock.append(time.perf_counter())
        phi = iso.reinitialize(phi)
        clock.append(time.perf_counter())
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        size = COMM.allreduce(pages * resource.getpagesize() / 2**20, op=MPI.MAX)
        rows.append([*np.diff(clock), size, len(list(Path("kernels").rglob("*.so")))])
    return rows


if __name__ == "__main__":
    with TemporaryDirectory() as folder, chdir(folder):
        Path("dolfinx_jit_options.json").write_text(json.dumps({"cache_dir": "kernels"}))
        print(json.dumps(march(*json.loads(sys.argv[1]))))
