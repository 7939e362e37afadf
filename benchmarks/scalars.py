"""Times complex and real assembly into DOLFINx's own matrices. Started by `compare.py`."""

import json
import time
from collections.abc import Callable

from mpi4py import MPI  # noqa: F401  (it loads the library that DOLFINx needs)

import numpy as np
import ufl
from cases import level_set
from dolfinx import fem
from ufl import curl, grad, inner
from worker_iso import create_background

import dolfinx_iso as iso

# The shape, the divisions per side, the element and its degree.
CASES = [
    ("ring", 256, "Lagrange", 1),
    ("ring", 96, "Lagrange", 4),
    ("sphere", 24, "Lagrange", 2),
    ("sphere", 16, "Lagrange", 3),
    ("sphere", 12, "N1curl", 2),
]


def assemblers(omega: iso.Domain, V: fem.FunctionSpace, dtype: type) -> list[Callable]:
    """Functions that assemble the matrix, the load vector and a functional of a wave problem.

    The medium varies in space, and every term has a factor of type `dtype`.
    """
    u, v, w = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V, dtype=dtype)
    c = fem.Constant(omega.mesh, dtype(2 + 1j if dtype is np.complex128 else 2))
    x, slope = ufl.SpatialCoordinate(omega.mesh), curl if u.ufl_shape else grad
    w.x.array[:] = c.value
    dx = omega.dx(degree=2 * V.ufl_element().degree + 1)
    a = (inner(slope(u) / (c + x[0]), slope(v)) - c**2 * inner(u, v)) * dx
    a += c * inner(u, v) * omega.dGamma + iso.ghost_penalty(u, v, omega, weight=c)
    load, energy = inner(ufl.exp(c * x[0]) * w, v) * dx, c * inner(slope(w), slope(w)) * dx
    a, L, M = iso.form([a, load, energy], dtype)
    matrix = fem.create_matrix(a)
    return [
        lambda: fem.assemble_matrix(matrix, a),
        lambda: fem.assemble_vector(L),
        lambda: fem.assemble_scalar(M),
    ]


def seconds(run: Callable) -> float:
    """The CPU time of one call of `run`."""
    start = time.process_time()
    run()
    return time.process_time() - start


def measure(shape: str, n: int, family: str, k: int) -> list[list[float]]:
    """The best of five real and five complex times, for the matrix, vector and functional."""
    background = create_background(shape, n)
    omega = iso.LevelSetGeometry(background, lambda x: level_set(shape, np, x), k).inside
    V = fem.functionspace(omega.mesh, (family, k))
    pairs = zip(*(assemblers(omega, V, t) for t in (np.float64, np.complex128)), strict=True)
    return [np.min([[*map(seconds, pair)] for _ in range(5)], axis=0).tolist() for pair in pairs]


if __name__ == "__main__":
    rows = [
        [shape, family.replace("N1curl", "Nédélec"), k, measure(shape, n, family, k)]
        for shape, n, family, k in CASES
    ]
    print(json.dumps(rows))
