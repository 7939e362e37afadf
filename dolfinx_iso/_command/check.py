"""Checks an installation: solves the paper's ring problem and prints the orders."""

import platform

from mpi4py import MPI

import basix
import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

import dolfinx_iso as iso


def _errors(n: int, degree: int) -> np.ndarray:
    background = dolfinx.mesh.create_rectangle(
        MPI.COMM_WORLD, [(-1, -1), (1, 1)], (n, n), diagonal=dolfinx.mesh.DiagonalType.crossed
    )
    omega = iso.LevelSetGeometry(
        background, lambda x: (np.hypot(x[0], x[1]) - 0.75) * (np.hypot(x[0], x[1]) - 0.25), degree
    ).inside
    x = ufl.SpatialCoordinate(omega.mesh)
    r = ufl.sqrt(ufl.dot(x, x))
    error = iso.solve_poisson(omega, 80 - 20 / r, 0) - 20 * (0.75 - r) * (r - 0.25)
    dx = omega.dx(degree=2 * degree + 3)
    return np.sqrt([iso.integrate(ufl.inner(e, e) * dx) for e in (error, ufl.grad(error))])


def check_installation() -> int:
    """Print the versions and the orders. Returns the exit status. Collective."""
    say = PETSc.Sys.Print
    say(
        f"dolfinx_iso {iso.__version__}, DOLFINx {dolfinx.__version__}, UFL {ufl.__version__}, "
        f"Basix {basix.__version__}, PETSc {'.'.join(map(str, PETSc.Sys.getVersion()))} "
        f"({np.dtype(PETSc.ScalarType)}), "
        f"Python {platform.python_version()}\n"
        f"{MPI.get_vendor()[0]} {'.'.join(map(str, MPI.get_vendor()[1]))} with "
        f"{MPI.COMM_WORLD.size} rank(s)\n\n"
        "Poisson on a ring, 32 x 32 and 64 x 64 squares\n"
        " k   L2 error  order   H1 error  order"
    )
    optimal = True
    for k in range(1, 5):
        coarse, fine = _errors(32, k), _errors(64, k)
        orders = np.log2(coarse / fine)
        say(f"{k:2}" + "".join(f"{e:11.2e}{o:7.2f}" for e, o in zip(fine, orders, strict=True)))
        optimal &= bool((orders > [k + 0.7, k - 0.3]).all())
    say("The orders are optimal: k + 1 and k, or better." if optimal else "The orders are too low!")
    return 0 if optimal else 1
