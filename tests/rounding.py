"""Changes only the rounding, to expose tests that depend on it. See `make test-rounding`.

With a seed in ISO_TEST_ROUNDING, DOLFINx's rectangles and boxes get another numbering, and their
inexact coordinates move by a few ulps. The numbering also reorders sums and sparse factorisations.
With an odd seed, importing this module makes NumPy's `solve` and `inv` eliminate the unknowns in
reverse order. `python rounding.py SCRIPT ...` runs a script with all of that.
"""

import functools
import inspect
import os
import runpy
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import mesh

SEED = int(os.environ["ISO_TEST_ROUNDING"]) if os.environ.get("ISO_TEST_ROUNDING") else None


def shuffled(cells, x, seed):
    """The same mesh but for rounding. A cell keeps its vertices' order, hence its quadrature."""
    rng = np.random.default_rng(seed)
    x = x.copy()
    for coordinates in x.T:
        # Planes stay planes. Walls and exact numbers stay put, as level sets may vanish there.
        values, places = np.unique(coordinates, return_inverse=True)
        ulps = rng.integers(-2, 3, len(values)) * (np.frexp(values)[0] * 2**30 % 1 != 0)
        ulps[[0, -1]] = 0
        coordinates[:] = (values + ulps * np.spacing(values))[places]
    numbers = rng.permutation(len(x))
    return numbers[rng.permutation(cells)], x[np.argsort(numbers)]


def shuffling(create, seed):
    """A stand-in for `create_rectangle` or `create_box`."""

    @functools.wraps(create)
    def create_shuffled(*arguments, **options):
        call = inspect.signature(create).bind(*arguments, **options)
        call.apply_defaults()
        given = call.arguments
        comm, partitioner = given["comm"], given["partitioner"]
        if partitioner is None and comm.size > 1:
            partitioner = mesh.create_cell_partitioner(given["ghost_mode"], 2)
        whole = create(**given | {"comm": MPI.COMM_SELF, "partitioner": None})
        geometry = whole.geometry
        cells, x = shuffled(geometry.dofmaps[0], geometry.x[:, : geometry.dim], seed)
        keep = slice(None) if comm.rank == 0 else slice(0)
        domain = ufl.Mesh(whole.ufl_domain().ufl_coordinate_element())
        return mesh.create_mesh(comm, cells[keep], domain, x[keep], partitioner)

    return create_shuffled


def shuffle_meshes():
    if SEED is not None:
        mesh.create_rectangle = shuffling(mesh.create_rectangle, SEED)
        mesh.create_box = shuffling(mesh.create_box, SEED)


def reversing(function):
    """A stand-in for `np.linalg.solve` or `np.linalg.inv` that starts with the last unknown."""

    @functools.wraps(function)
    def in_reverse(a, *b):
        x = function(np.flip(a, -1), *b)
        one_vector = b and np.ndim(b[0]) == 1
        return np.flip(x, -1 if one_vector else -2).copy()

    return in_reverse


# Kernels hold tables that come from these, and only odd seeds have a kernel cache of their own.
if SEED is not None and SEED % 2:
    np.linalg.solve, np.linalg.inv = reversing(np.linalg.solve), reversing(np.linalg.inv)

if __name__ == "__main__":
    shuffle_meshes()
    del sys.argv[0]
    sys.path[0] = str(Path(sys.argv[0]).resolve().parent)
    runpy.run_path(sys.argv[0], run_name="__main__")
