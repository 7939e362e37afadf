"""Scales the deformation down where it would tangle a cell."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from .._base.matrices import determinant
from .._parallel import chunks
from .band import Band
from .basis import HierarchicalBasis

# det DΘ_h stays above this everywhere.
MIN_JACOBIAN = 0.1
_SHRINK = 0.7
# An entity that has been shrunk this often is straightened, which ends the iteration.
_MAX_SHRINKS = 12


def limit(
    band: Band, coefficients: NDArray[np.float64], base: NDArray | None = None
) -> NDArray[np.bool_]:
    """Shrink the coefficients, in place, until det DΘ_h ≥ MIN_JACOBIAN in all cells. Collective.

    They may be a correction, to be added to a `base` that is within that limit.

    Returns:
        A mask of the band cells that were changed.
    """

    def bad_among(cells: NDArray[np.bool_]) -> NDArray[np.intp]:
        whole = coefficients if base is None else base + coefficients
        return _bad_cells(band, whole, np.flatnonzero(cells))

    basis, bad = band.basis, bad_among(coefficients.any(axis=(1, 2)))
    limited = np.zeros(len(coefficients), dtype=bool)
    shrinks: dict[int, NDArray | int] = dict.fromkeys(basis.slices, 0)
    while band.comm.allreduce(len(bad)):
        changed = np.zeros_like(limited)
        for dim, own in basis.slices.items():
            entities, count = band.entity_numbers(dim)
            marked = np.zeros(count, dtype=np.int32)
            marked[entities[bad]] = 1
            shrinks[dim] = shrinks[dim] + band.combine(np.maximum, dim, marked)
            factors = np.where(marked, _SHRINK * (shrinks[dim] < _MAX_SHRINKS), 1)
            rows = np.flatnonzero(marked.astype(bool)[entities.T].any(axis=0))
            factors = np.repeat(factors[entities[rows]], basis.first_functions[dim].step, axis=1)
            changed[rows] |= (coefficients[rows, own].any(axis=2) & (factors < 1)).any(axis=1)
            coefficients[rows, own] *= factors[..., None]
        limited |= changed
        bad = bad_among(changed)
    return limited


def smallest_jacobian(band: Band, coefficients: NDArray) -> float:
    """The least det DΘ_h on this rank, sampled at equispaced points in each curved cell.

    The points are those of degree d (k − 1), which is the degree of the determinant.
    """
    cells = np.flatnonzero(coefficients.any(axis=(1, 2)))
    if not len(cells):
        return 1.0
    table = _bases(band.basis)[1]
    return min(_determinants(band, coefficients, cells[c], table).min() for c in chunks(len(cells)))


@cache
def _bases(basis: HierarchicalBasis) -> tuple[NDArray, NDArray]:
    """The basis's gradients as Bernstein coefficients, and at the points that sample det DΘ_h."""
    degree = basis.degree - 1
    own, fine = (basis.hierarchical_gradients(basis.lattice(n * degree)) for n in (1, basis.dim))
    return basis.to_bernstein(degree) @ own, fine


def _gradients(band: Band, coefficients: NDArray, cells: NDArray, table: NDArray) -> NDArray:
    """(d, d, points, cells) gradient of the displacement, all in reference coordinates."""
    local = band.inverses[cells] @ coefficients[cells].transpose(0, 2, 1)
    flat = table.reshape(-1, table.shape[2]) @ np.ascontiguousarray(local.transpose(1, 2, 0))
    return flat.reshape(len(flat), *table.shape[:2], len(cells))


def _determinants(band: Band, coefficients: NDArray, cells: NDArray, table: NDArray) -> NDArray:
    gradients = _gradients(band, coefficients, cells, table)
    for axis in range(len(gradients)):
        gradients[axis, axis] += 1
    return determinant(gradients.transpose(2, 3, 0, 1))


def _bad_cells(band: Band, coefficients: NDArray, candidates: NDArray) -> NDArray[np.intp]:
    """The candidates in which the Bernstein bound of det DΘ_h is below MIN_JACOBIAN."""
    basis, bad = band.basis, []
    bernstein, on_lattice = _bases(basis)
    to_bernstein = basis.to_bernstein(basis.dim * (basis.degree - 1))
    for chunk in chunks(len(candidates)):
        cells = candidates[chunk]
        gradients = _gradients(band, coefficients, cells, bernstein)
        # The norm bounds the eigenvalues, which clears nearly all cells cheaply.
        norms = np.sqrt(np.einsum("ijpn,ijpn->pn", gradients, gradients).max(axis=0))
        cells = cells[~(1 - norms >= MIN_JACOBIAN ** (1 / basis.dim))]
        # Bernstein coefficients bound the determinant between the samples too.
        bounds = to_bernstein @ _determinants(band, coefficients, cells, on_lattice)
        bad.append(cells[~(bounds.min(axis=0) >= MIN_JACOBIAN)])
    return np.concatenate(bad)
