"""Takes a STEP file to a domain's mesh with dolfinx_iso. Started by `cad_section.py`."""

import json
import sys
import time

from mpi4py import MPI

import numpy as np
from cases import peak_memory

import dolfinx_iso as iso


def create_domain(part: iso.Shape, h: float) -> iso.Domain:
    """The inside of a part at degree 2."""
    return iso.LevelSetGeometry(iso.create_background(MPI.COMM_WORLD, part, h), part, 2).inside


def measures(omega: iso.Domain) -> dict[str, float]:
    """The number of cells, the volume and the area."""
    return {
        "cells": omega.mesh.topology.index_map(3).size_global,
        "volume": iso.integrate(1 * omega.dx),
        "area": iso.integrate(1 * omega.dGamma),
    }


def choose(path: str, cells: int) -> dict[str, float]:
    """A mesh size that gives about that many cells, and the `measures` that it gives."""
    part = iso.shapes.read_surface(path)
    # The first h is a tenth of the extent, which the distances of far points reveal.
    far = 1e3 * np.abs(part.distance(np.zeros((3, 1)))).max() + 1e6
    h = (2 * far - part.distance(far * np.eye(3)) - part.distance(-far * np.eye(3))).max() / 10
    for left in reversed(range(6)):
        omega = create_domain(part, h)
        excess = omega.mesh.topology.index_map(3).size_global / cells
        if abs(excess - 1) < 0.1 or not left:
            break
        h *= excess ** (1 / 2.5)
    return measures(omega) | {"h": h}


def timed(path: str, h: float) -> dict[str, float]:
    """The CPU time and the peak memory from the file to the mesh, and the `measures`."""
    start = time.process_time()
    omega = create_domain(iso.shapes.read_surface(path), h)
    omega.mesh  # noqa: B018
    return {"seconds": time.process_time() - start, "memory": peak_memory()} | measures(omega)


if __name__ == "__main__":
    task, path, number, *warm_up = sys.argv[1:]
    if task == "time":
        create_domain(iso.shapes.read_surface(*warm_up), 15).mesh  # noqa: B018 (loads libraries)
    print(json.dumps(timed(path, float(number)) if task == "time" else choose(path, int(number))))
