"""Compares Poisson's H¹ error with the least that the space allows. Started by `compare.py`."""

import json
import warnings
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from ufl import grad, inner

import dolfinx_iso as iso
from dolfinx_iso.shapes import ball, box, cylinder

CHOLESKY = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}


def _radius(m: Any, *x: Any) -> Any:
    return m.sqrt(sum(component**2 for component in x))


def _flower(m: Any, x: Any) -> Any:
    angle = (m.arctan2 if m is np else m.atan2)(x[1], x[0])
    return _radius(m, *x) - 0.6 - 0.12 * m.cos(5 * angle)


def _bored(m: Any, x: Any) -> Any:
    sides = [abs(component) - 0.5 for component in x]
    distance = 0.3 - _radius(m, x[0], x[1])
    for side in sides:
        distance = m.max_value(distance, side)
    return distance


# The dimension, a function that is about the distance from Γ, and a Shape if that is no level set.
SHAPES: dict[str, tuple[int, Callable, iso.Shape | None]] = {
    "disc": (2, lambda m, x: _radius(m, *x) - 0.7, ball((0, 0), 0.7)),
    "plate with a hole": (2, _bored, box((-0.5,) * 2, (0.5,) * 2) - ball((0, 0), 0.3)),
    "squircle": (2, lambda m, x: (x[0] ** 4 + x[1] ** 4) ** 0.25 - 0.7, None),
    "flower": (2, _flower, None),
    "ball": (3, lambda m, x: _radius(m, *x) - 0.7, ball((0, 0, 0), 0.7)),
    "block with a bore": (
        3,
        _bored,
        box((-0.5,) * 3, (0.5,) * 3) - cylinder((0, 0, -1), (0, 0, 1), 0.3),
    ),
    "torus": (3, lambda m, x: _radius(m, _radius(m, x[0], x[1]) - 0.55, x[2]) - 0.28, None),
}


def ratios(background: mesh.Mesh, name: str, turn: float, shift: np.ndarray, k: int) -> list[float]:
    """The error of the solution over that of the best approximation in the space.

    The boundary data is right on Γ alone, and then off it too. The third ratio is as the second,
    but with `facets="cut"`.
    """
    dim, distance, shape = SHAPES[name]
    cos, sin = float(np.cos(turn)), float(np.sin(turn))

    def own(x: Any) -> list:
        y = [x[i] - float(shift[i]) for i in range(dim)]
        return [cos * y[0] + sin * y[1], cos * y[1] - sin * y[0], *y[2:]]

    placed = (
        shape.rotated(turn, (0, 0, 1)).translated(shift)
        if shape
        else lambda x: distance(np, own(x))
    )
    omega = iso.LevelSetGeometry(background, placed, k).inside
    x, dx = ufl.SpatialCoordinate(omega.mesh), omega.dx(degree=2 * k + 2)
    exact = ufl.sin(2 * x[0] + 0.3) * ufl.exp(x[dim - 1])

    def error(uh: fem.Function) -> float:
        return iso.integrate(inner(grad(uh - exact), grad(uh - exact)) * dx) ** 0.5

    V = fem.functionspace(omega.mesh, ("Lagrange", k))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    # A tiny ghost penalty keeps the projection regular.
    F = (inner(grad(u - exact), grad(v)) + (u - exact) * v) * dx
    forms = iso.form(ufl.system(F + iso.ghost_penalty(u, v, omega, gamma=1e-10)))
    best = LinearProblem(*forms, petsc_options_prefix="best_", petsc_options=CHOLESKY).solve()
    runs = (exact + distance(ufl, own(x)), None), (exact, None), (exact, "cut")
    return [error(iso.solve_poisson(omega, 3 * exact, g, facets=f)) / error(best) for g, f in runs]


if __name__ == "__main__":
    warnings.simplefilter("ignore", iso.UnresolvedGeometryWarning)  # the torus has few cells
    rows, random = [], np.random.default_rng(0)
    for name, (dim, *_) in SHAPES.items():
        cell, h = box((-1,) * dim, (1,) * dim), 2 / (64 if dim == 2 else 14)
        cubic, bcc = (
            iso.create_background(MPI.COMM_WORLD, cell, h, lattice=lattice, periodic=True)
            for lattice in ("cubic", "bcc")
        )
        places = [(random.uniform(0.1, 1), random.uniform(-0.05, 0.05, dim)) for _ in range(3)]
        for k in range(2, 5):
            on_bcc, on_cubes = (
                np.max([ratios(background, name, *place, k) for place in places], axis=0)
                for background in (bcc, cubic)
            )
            rows.append([name, k, on_bcc[0], *on_cubes])
    print(json.dumps(rows))
