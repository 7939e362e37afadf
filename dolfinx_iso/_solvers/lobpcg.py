"""The least eigenvalues of K x = λ M x by Knyazev's LOBPCG, with one cycle for each step.

SLEPc has the method too, but it stops by the Euclidean residual, which depends on the units.
"""

from collections.abc import Callable
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

# A direction is dropped if all but this share of its squared length lies in the others.
_DEPENDENT = 1e-10

type Operator = Callable[[NDArray], NDArray]


class Eigenpairs(NamedTuple):
    """Eigenvalues in ascending order, and this rank's part of their vectors, as rows."""

    values: NDArray[np.float64]
    vectors: NDArray[np.float64]


def lowest_pairs(
    comm: MPI.Comm,
    operators: tuple[Operator, Operator, Operator],
    known: NDArray,
    count: int,
    tolerance: float,
    most_steps: int,
) -> Eigenpairs | None:
    """Some eigenpairs, or None if they have not converged. Collective.

    Args:
        comm: The ranks that share the vectors.
        operators: Real and symmetric: K, which is definite; M; and an approximate inverse of K.
        known: (m, n) eigenvectors to leave out, which are orthonormal in M.
        count: How many are wanted.
        tolerance: About the largest relative error of an eigenvalue.
        most_steps: The limit on the iterations.
    """
    stiffness, mass, precondition = operators
    size = known.shape[1]

    def each(operator: Operator, rows: NDArray) -> NDArray[np.float64]:
        return np.array([operator(row).real for row in rows]).reshape(len(rows), size)

    def dots(left: NDArray, right: NDArray) -> NDArray[np.float64]:
        return comm.allreduce(left @ right.T)

    def with_products(rows: NDArray) -> NDArray[np.float64]:
        """(3, m, n) the rows without the known vectors, and their products with K and M."""
        rows = rows - dots(rows, inertias) @ known
        return np.stack([rows, each(stiffness, rows), each(mass, rows)])

    # Spare vectors keep the next eigenvalue from slowing the last, or from taking its place.
    inertias, width = each(mass, known), count + 1 + count // 4
    start = np.random.default_rng(comm.rank).normal(size=(width, size))
    basis = with_products(each(precondition, each(mass, start)))
    is_open = np.ones(width, dtype=bool)
    for _ in range(most_steps):
        values, weights = _ritz_pairs(
            comm, dots(basis[0], basis[1]), dots(basis[0], basis[2]), width
        )
        if len(values) < width:
            return None
        steps = weights[:, width:] @ basis[:, width:]
        best = weights[:, :width] @ basis[:, :width] + steps
        residuals = best[1] - values[:, None] * best[2]
        corrections = each(precondition, residuals[is_open])
        # The vectors have an energy of 1, and this is about that of their errors.
        errors = comm.allreduce(np.vecdot(corrections, residuals[is_open]))
        was_whole, stays_open = is_open.all(), ~(np.abs(errors) < tolerance)
        is_open[is_open], corrections = stays_open, corrections[stays_open]
        if not is_open[:count].any():
            if was_whole:
                return Eigenpairs(values[:count], best[0, :count])
            is_open[:] = True  # a vector that was set aside may have changed places since
            basis = np.concatenate([best, steps], axis=1)
            continue
        basis = np.concatenate([best, with_products(corrections), steps[:, is_open]], axis=1)
    return None


def _ritz_pairs(
    comm: MPI.Comm, energies: NDArray, masses: NDArray, count: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The least eigenvalues on a basis with these Gram matrices, and their rows of weights.

    It is the energy that is inverted, as a function on a sliver has next to no mass.
    """
    scales = 1 / np.sqrt(np.maximum(np.diag(energies), np.finfo(float).tiny))
    scaled = scales[:, None] * (energies + energies.T) / 2 * scales
    if not np.isfinite(scaled).all():
        return np.zeros(0), np.zeros((0, len(scales)))
    sizes, axes = np.linalg.eigh(scaled)
    axes = scales[:, None] * axes[:, sizes > _DEPENDENT] / np.sqrt(sizes[sizes > _DEPENDENT])
    inverses, vectors = np.linalg.eigh(axes.T @ (masses + masses.T) / 2 @ axes)
    order = np.flatnonzero(inverses > 0)[::-1][:count]
    return comm.bcast((1 / inverses[order], (axes @ vectors[:, order]).T))
