"""Times the set-up of shapes of 1,000 primitives, and of one ball. Started by `compare.py`."""

import json
import time
from functools import partial, reduce
from itertools import islice, product
from operator import or_

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh

import dolfinx_iso as iso
from dolfinx_iso.shapes import Shape, ball, box, cylinder


def plate() -> Shape:
    """A rectangle with 40 by 25 round holes."""
    holes = (ball((i + 0.5, j + 0.5), 0.3) for i, j in product(range(40), range(25)))
    return box((0, 0), (40, 25)) - reduce(or_, holes)


def lattice() -> Shape:
    """The first 1,000 struts of a cubic lattice, turned so that none is aligned with the mesh."""
    starts = np.array(list(product(range(7), repeat=3)))
    struts = (cylinder(start, start + step, 0.2) for start in starts for step in np.eye(3))
    return reduce(or_, islice(struts, 1000)).rotated(0.3, (1, 2, 3))


def measure(background: Mesh, shape: Shape, degree: int) -> dict[str, float]:
    """The best of three CPU times from the shape to `omega.mesh`, and the numbers of cells."""
    times = []
    for _ in range(3):
        start = time.process_time()
        geometry = iso.LevelSetGeometry(background, shape, degree)
        geometry.inside  # noqa: B018
        times.append(time.process_time() - start)
    summary = geometry.summary()
    return {"cells": summary.cells, "cut": summary.cut_cells, "seconds": min(times)}


if __name__ == "__main__":
    found, create = [], partial(iso.create_background, MPI.COMM_WORLD)
    for name, shape, h, dim in [("plate", plate(), 0.1, 2), ("lattice", lattice(), 0.15, 3)]:
        background, one = create(shape, h=h), ball((0,) * dim, 1)
        # A ball's time per cut cell is least on some mesh in between: on coarse ones the fixed
        # costs dominate, and on fine ones the uncut cells.
        meshes = [create(one, h=1 / n) for n in ((32, 64, 170) if dim == 2 else (6, 13, 29))]
        for k in (1, 2, 3):
            balls = [measure(mesh, one, k) for mesh in meshes]
            best = min(balls, key=lambda run: run["seconds"] / run["cut"])
            found.append([name, k, measure(background, shape, k), balls[-1], best])
    print(json.dumps(found))
