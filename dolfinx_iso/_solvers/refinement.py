"""Iterative refinement of a direct solve, which also tells how much rounding has spoilt it."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from .objects import Owner, product, values_of

_MAX_STEPS = 20
# A residual of this size, relative to the terms that it is the sum of, is rounding.
_ROUNDING = 1e-12


def refine(
    matrix: PETSc.Mat,
    solve: Callable[[NDArray], NDArray],
    balanced: Callable[[NDArray], NDArray],
    b: PETSc.Vec,
    x: PETSc.Vec,
    tolerance: float,
) -> tuple[int, float]:
    """Solve A x = b, and correct x until that meets the tolerance or no longer helps. Collective.

    Args:
        matrix: A.
        solve: Applies a factorisation of A to the owned entries of a vector.
        balanced: Removes from a residual what no solution can change.
        b: The right-hand side.
        x: Gets the solution.
        tolerance: For the relative error.

    Returns:
        The number of steps, and an estimate of the relative error in the energy norm. That is
        infinite if something other than rounding is the obstacle, such as a lack of symmetry.
    """
    comm, load = matrix.comm.tompi4py(), balanced(values_of(b))
    solution, residual, errors = np.zeros_like(load), load, [np.inf]
    with Owner() as own, np.errstate(all="ignore"):
        diagonal = np.abs(values_of(own(matrix.getDiagonal())))
        while len(errors) <= _MAX_STEPS:
            correction = solve(residual)
            solution += correction
            works = comm.allreduce(
                np.array([np.vdot(correction, residual), np.vdot(solution, load)])
            )
            errors.append(float(np.sqrt(abs(works[0] / works[1]))))
            residual = balanced(load - product(matrix, solution))
            if not tolerance < errors[-1] < errors[-2] / 2:
                break
        sizes = np.abs(residual) ** 2 / diagonal, np.abs(solution) ** 2 * diagonal
        left, terms = comm.allreduce(np.sum(sizes, axis=1))
    with x as values:
        values[:] = solution
    is_explained = errors[-1] <= tolerance or left < _ROUNDING**2 * terms
    return len(errors) - 1, errors[-1] if is_explained else np.inf
