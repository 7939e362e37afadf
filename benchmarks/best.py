"""Compares Poisson's H¹ error with the least that the space allows. Started by `compare.py`."""

import json

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from scipy.sparse import linalg
from ufl import grad, inner

import dolfinx_iso as iso
from dolfinx_iso.shapes import Shape, ball, box, cylinder

SHAPES = {
    "disc": (ball((0, 0), 0.7), 2),
    "plate with a hole": (box((-0.6, -0.5), (0.6, 0.5)) - ball((0.1, 0), 0.3), 2),
    "ball": (ball((0, 0, 0), 0.7), 3),
    "block with a bore": (box((-0.5,) * 3, (0.5,) * 3) - cylinder((0, 0, -1), (0, 0, 1), 0.3), 3),
}


def ratios(background: mesh.Mesh, shape: Shape, k: int) -> list[float]:
    """The error of the solution divided by that of the best approximation in the space.

    The first ratio is with the ghost penalty on its default facets, the second with `facets="cut"`.
    """
    omega = iso.LevelSetGeometry(background, shape, k).inside
    x, dx = ufl.SpatialCoordinate(omega.mesh), omega.dx(degree=2 * k + 2)
    exact = ufl.sin(2 * x[0] + 0.3) * ufl.exp(x[len(x) - 1])

    def error(uh: fem.Function) -> float:
        return iso.integrate(inner(grad(uh - exact), grad(uh - exact)) * dx) ** 0.5

    V = fem.functionspace(omega.mesh, ("Lagrange", k))
    u, v, best = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
    # A tiny ghost penalty keeps the projection regular.
    F = (inner(grad(u - exact), grad(v)) + (u - exact) * v) * dx
    a, L = iso.form(ufl.system(F + iso.ghost_penalty(u, v, omega, gamma=1e-10)))
    matrix, options = fem.assemble_matrix(a).to_scipy().tocsc(), {"SymmetricMode": True}
    factor = linalg.splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    best.x.array[:] = factor.solve(fem.assemble_vector(L).array)
    solutions = (iso.solve_poisson(omega, 3 * exact, exact, facets=f) for f in (None, "cut"))
    return [error(uh) / error(best) for uh in solutions]


if __name__ == "__main__":
    rows, random = [], np.random.default_rng(0)
    for name, (shape, dim) in SHAPES.items():
        create, n = (mesh.create_rectangle, 64) if dim == 2 else (mesh.create_box, 14)
        background = create(MPI.COMM_WORLD, [(-1,) * dim, (1,) * dim], (n,) * dim)
        axis = (0, 0, 1) if dim == 2 else (1, 2, 3)
        placed = [
            shape.rotated(random.uniform(0, 1), axis).translated(random.uniform(-0.05, 0.05, dim))
            for _ in range(4)
        ]
        for k in range(1, 5 if dim == 2 else 4):
            found = np.transpose([ratios(background, copy, k) for copy in placed])
            rows.append([name, k, *found.tolist()])
    print(json.dumps(rows))
