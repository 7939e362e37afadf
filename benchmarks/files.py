"""Times the way from a file or a scan to the assembled system. Started by `compare.py`."""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from mpi4py import MPI

import numpy as np
import ufl
from cases import peak_memory
from dolfinx import fem
from dolfinx.fem import petsc

import dolfinx_iso as iso
from dolfinx_iso import shapes

UNKNOWNS = 200_000


def write_gear(path: Path, triangles: int) -> None:
    """Write a binary STL of a twisted, toothed ring, with about that many triangles."""
    n = round((triangles / 8) ** 0.5)
    around, across = np.meshgrid(
        np.arange(4 * n + 1) % (4 * n) / (4 * n), np.arange(n + 1) % n / n, indexing="ij"
    )
    around, across = 2 * np.pi * around, 2 * np.pi * across
    radius = 0.35 + 0.05 * np.sin(9 * around + across)
    reach = 1 + radius * np.cos(across)
    x = np.stack([reach * np.cos(around), reach * np.sin(around), radius * np.sin(across)], axis=2)
    a, b, c, d = x[:-1, :-1], x[1:, :-1], x[1:, 1:], x[:-1, 1:]
    records = np.zeros(8 * n * n, [("normal", "<f4", 3), ("x", "<f4", (3, 3)), ("spare", "<u2")])
    records["x"] = np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3, 3)
    path.write_bytes(bytes(80) + len(records).to_bytes(4, "little") + records.tobytes())


def assemble(read: Callable[[], iso.Shape], h: float) -> dict[str, float]:
    """Read a shape and assemble Poisson's equation on it, at degree 2 and mesh size `h`.

    The result has the CPU time and the peak memory of that, the times to assemble the whole matrix
    and its volume term again, and the numbers of unknowns and of cut cells.
    """
    start = time.process_time()
    shape = read()
    geometry = iso.LevelSetGeometry(iso.create_background(MPI.COMM_WORLD, shape, h), shape, 2)
    omega = geometry.inside
    V = fem.functionspace(omega.mesh, ("Lagrange", 2))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    stiffness = ufl.inner(ufl.grad(u), ufl.grad(v)) * omega.dx
    a, L = iso.form(
        [stiffness + iso.nitsche(u, v, omega) + iso.ghost_penalty(u, v, omega), v * omega.dx]
    )
    matrix = petsc.assemble_matrix(a)
    matrix.assemble()
    petsc.assemble_vector(L).destroy()
    result = {"seconds": time.process_time() - start, "memory": peak_memory()}
    for name, form in [("again", a), ("volume again", iso.form(stiffness))]:
        start = time.process_time()
        petsc.assemble_matrix(matrix, form)
        result[name] = time.process_time() - start
    matrix.destroy()
    return result | {
        "unknowns": V.dofmap.index_map.size_global,
        "cut": geometry.summary().cut_cells,
    }


def against_a_ball(path: Path) -> list[dict[str, float]]:
    """Time a part with about 200,000 unknowns, and a ball with as many cut cells.

    Each result is that of `assemble`, from the run with the median time of three.
    """

    def counts(shape: iso.Shape, h: float) -> tuple[int, int]:
        geometry = iso.LevelSetGeometry(iso.create_background(MPI.COMM_WORLD, shape, h), shape, 1)
        space = fem.functionspace(geometry.inside.mesh, ("Lagrange", 2))
        return space.dofmap.index_map.size_global, geometry.summary().cut_cells

    part, ball = shapes.read_surface(path), shapes.ball((0, 0, 0), 1)
    # The first h is a twentieth of the extent, which the distances of far points reveal.
    far = 1e3 * np.abs(part.distance(np.zeros((3, 1)))).max() + 1e6
    h = (2 * far - part.distance(far * np.eye(3)) - part.distance(-far * np.eye(3))).max() / 20
    for _ in range(3):
        h *= (counts(part, h)[0] / UNKNOWNS) ** (1 / 2.6)
    spacing = 0.1 * (counts(ball, 0.1)[1] / counts(part, h)[1]) ** 0.5
    rounds = [
        [assemble(lambda: shapes.read_surface(path), h), assemble(lambda: ball, spacing)]
        for _ in range(3)
    ]
    return [sorted(runs, key=lambda run: run["seconds"])[1] for runs in zip(*rounds, strict=True)]


def scan(side: int) -> iso.Shape:
    """A porous shape (a gyroid), from a grey image of side³ one-byte voxels."""
    wave = (4 * np.pi * (np.arange(side) + 0.5) / side).astype(np.float32)
    sin, cos, voxels = np.sin(wave), np.cos(wave), np.empty((side,) * 3, dtype=np.uint8)
    for i, plane in enumerate(voxels):
        plane[:] = 128 + 80 * (sin[i] * cos[:, None] + sin[:, None] * cos + sin * cos[i])
    return shapes.image(voxels, threshold=150.5, spacing=1 / side)


if __name__ == "__main__":
    case, argument = sys.argv[1:]
    with TemporaryDirectory() as folder:
        gear = Path(folder, "gear.stl")
        write_gear(gear, 2000)
        assemble(lambda: shapes.read_surface(gear), 0.5)  # compiles
        if case == "part":
            found: object = against_a_ball(Path(argument) if argument else gear)
        elif case == "triangles":
            write_gear(gear, int(argument))
            found = assemble(lambda: shapes.read_surface(gear), 0.12)
        else:
            found = assemble(lambda: scan(int(argument)), 1 / 24)
    print(json.dumps(found))
