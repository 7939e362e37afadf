"""Measures compilation, load balance, and memory over many steps. Started by `compare.py`."""

import json
import os
import resource
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from mpi4py import MPI

import numpy as np
import ufl
from cases import level_set, poisson_data
from dolfinx import fem
from worker_iso import create_background

import dolfinx_iso as iso

COMM = MPI.COMM_WORLD


def compilation(dim: str, degree: str, kind: str) -> float:
    """The seconds of compilation: a first solve with an empty cache, less a second solve."""
    shape = "ring" if dim == "2" else "sphere"
    background, times = create_background(shape, 16 if dim == "2" else 8), []
    with TemporaryDirectory() as cache:
        # DOLFINx reads this file from the working directory.
        Path(cache, "dolfinx_jit_options.json").write_text(json.dumps({"cache_dir": cache}))
        os.chdir(cache)
        for _ in range(2):
            start = time.perf_counter()
            omega = iso.LevelSetGeometry(
                background, lambda x: level_set(shape, np, x), int(degree)
            ).inside
            _, f, u_D = poisson_data(shape, ufl, ufl.SpatialCoordinate(omega.mesh))
            iso.solve_poisson(omega, f, u_D, stabilization=kind)
            times.append(time.perf_counter() - start)
        assert any(Path(cache).rglob("*.so")), "the cache was not the empty one"
    return times[0] - times[1]


def balance() -> dict[str, list[float]]:
    """For each partition, the imbalance of active cells, of cut cells and of assembly time.

    An imbalance is the largest amount on any rank divided by the mean of all ranks.
    """

    def phi(x: np.ndarray) -> np.ndarray:
        return np.linalg.norm(x - [[0.55], [0.5], [0.25]], axis=0) - 0.3

    default, result = create_background("sphere", 56), {}
    for name, background in [
        ("default", default),
        ("by level set", iso.partition_by_level_set(default, phi)),
    ]:
        geometry = iso.LevelSetGeometry(background, phi, 2)
        omega = geometry.inside
        V = fem.functionspace(omega.mesh, ("Lagrange", 2))
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        a = ufl.inner(ufl.grad(u), ufl.grad(v)) * omega.dx
        a = iso.form(a + iso.nitsche(u, v, omega) + iso.ghost_penalty(u, v, omega))
        matrix, start = fem.create_matrix(a), time.thread_time()
        for _ in range(10):
            fem.assemble_matrix(matrix, a)  # no communication, so no waiting is counted
        work = time.thread_time() - start
        cells = [side.mesh.topology.index_map(3).size_local for side in (omega, geometry.surface)]
        shares = np.array(COMM.allgather([*cells, work]))
        result[name] = (shares.max(axis=0) / shares.mean(axis=0)).tolist()
    return result


def steps() -> list[float]:
    """The largest resident memory of any rank, in MB, at every 500th step of the moving disc."""
    sys.path.append(str(Path(__file__).parents[1] / "demos"))
    from moving_disc import march

    sizes = []
    for step, _ in enumerate(march(create_background("ring", 16), 2, 0.01, 2500)):
        if step and step % 500 == 0:
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            sizes.append(COMM.allreduce(pages * resource.getpagesize() / 2**20, op=MPI.MAX))
    return sizes


if __name__ == "__main__":
    found = {"compilation": compilation, "balance": balance, "steps": steps}[sys.argv[1]](
        *sys.argv[2:]
    )
    if COMM.rank == 0:
        print(json.dumps(found))
