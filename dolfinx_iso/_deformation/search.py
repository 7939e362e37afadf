"""The pointwise map Ψ_h on the cut cells."""

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from .._base.cells import lattice
from .._quadrature.pieces import reference_gradient
from .band import Band

# The search goes this far from a node, in units of the cell size.
_REACH = 0.75
_NEWTON_STEPS = 16


class Search:
    """Finds how far each node x of a cut cell must move for φ_h to take the value φ̂_h(x).

    The search goes along ∇φ_h(x), with the cell's polynomial φ_h extended beyond the cell. φ̂_h is
    the linear interpolant. The result is the map Ψ_h of docs/method.md.

    Args:
        band: The band, of which only the n cut cells are used.
        corner_values: (n, d + 1) φ at their sorted vertices.
        node_values: (n, m) φ at their other nodes.

    Attributes:
        normals: (n, d) unit normal of the planar interface.
        exact: (n,) whether the interface is a facet of the cell on which φ_h vanishes. Such a cell
            needs no deformation, whatever φ does in the rest of it.
    """

    def __init__(self, band: Band, corner_values: NDArray, node_values: NDArray) -> None:
        self._basis = basis = band.basis
        self._inverses, self._sizes = band.inverses[band.is_cut], band.sizes[band.is_cut]
        # Where φ̂_h vanishes altogether there is nothing to search for. Any exact plane will do.
        level = ~corner_values.any(axis=1, keepdims=True)
        corner_values = np.where(level, np.eye(basis.dim + 1)[0], corner_values)
        node_values = np.where(level, basis.nodes[:, 0], node_values)
        scale = np.ptp(corner_values, axis=1, keepdims=True)
        corner_values = corner_values / scale
        self._slope = reference_gradient(corner_values)
        # φ_h - φ̂_h is small, so that working with it keeps the rounding errors small too.
        self._excess = node_values / scale - corner_values @ basis.nodes.T

        signs = np.sign(corner_values)
        on_facet = np.abs(signs) @ basis.nodes.T < 1e-12
        self.exact = (signs.min(axis=1) * signs.max(axis=1) >= 0) & (
            np.abs(self._excess) * on_facet < 1e-13
        ).all(axis=1)

        linear = np.einsum("nja,nj->na", self._inverses, self._slope)
        self._steepness = np.linalg.norm(linear, axis=1)
        self.normals = linear / self._steepness[:, None]
        gradients = np.stack([self._excess @ d.T for d in basis.nodal(basis.nodes)[1:]], axis=2)
        gradients = linear[:, None] + gradients @ self._inverses
        lengths = np.linalg.norm(gradients, axis=2)
        self._flat = (lengths < 1e-3 * self._steepness[:, None]).any(axis=1)
        scales = self._sizes[:, None] / np.maximum(lengths, 1e-300)
        self._directions = gradients * scales[..., None]

        self._centre = 1 / (basis.dim + 1)
        self._exponents = lattice(basis.dim, basis.degree)[:, 1:]
        points = basis.lattice(basis.degree)
        monomials = np.prod((points[:, None, 1:] - self._centre) ** self._exponents, axis=2)
        self._modes = np.linalg.solve(monomials, basis.nodal(points)[0]) @ self._excess.T

    def run(self, offsets: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Search from the nodes, moved by (n, m, d) offsets.

        Returns:
            The (n, m, d) displacements, offsets included, and the cells where the search failed.
            Such a cell gets one Newton step along the planar normal, which is at least smooth.
        """
        degree = self._basis.degree
        to_reference = self._inverses.transpose(0, 2, 1)
        shift, direction = offsets @ to_reference, self._directions @ to_reference
        start = np.moveaxis(self._basis.nodes[:, 1:] - self._centre + shift, 2, 0).copy()
        along = np.moveaxis(direction, 2, 0).copy()

        # On its search line, φ_h is a polynomial in one variable.
        samples = 0.25 * np.cos(np.pi * np.arange(degree + 1) / degree)
        values = np.stack([self._excess_at(start + t * along, ()) for t in samples])
        line = np.tensordot(np.linalg.inv(polynomial.polyvander(samples, degree)), values, 1)
        line[0] += np.einsum("nmj,nj->nm", shift, self._slope)
        line[1] += np.einsum("nmj,nj->nm", direction, self._slope)

        steps, found = _nearest_roots(line.reshape(degree + 1, -1))
        displacements = offsets + steps.reshape(*line.shape[1:], 1) * self._directions
        failed = self._flat | ~found.reshape(line.shape[1:]).all(axis=1)
        distances = -self._excess[failed] / self._steepness[failed, None]
        largest = np.abs(distances).max(axis=1, keepdims=True) / self._sizes[failed, None]
        distances *= _REACH / np.maximum(largest, _REACH)
        displacements[failed] = distances[..., None] * self.normals[failed, None]
        return displacements, failed

    def _excess_at(self, points: NDArray, fixed: tuple[int, ...]) -> NDArray[np.float64]:
        """φ_h − φ̂_h at points, by Horner's scheme. `fixed` has the powers of the axes so far."""
        if len(fixed) == len(points):
            return self._modes[(self._exponents == fixed).all(axis=1).argmax(), :, None]
        highest = self._basis.degree - sum(fixed)
        result = self._excess_at(points, (*fixed, highest))
        for power in reversed(range(highest)):
            result = result * points[len(fixed)]
            result += self._excess_at(points, (*fixed, power))
        return result


def _nearest_roots(coefficients: NDArray) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Roots of (degree + 1, n) rising polynomials by Newton from zero, and which were found."""
    roots = np.zeros(coefficients.shape[1])
    found = np.zeros(len(roots), dtype=bool)
    open_ = np.arange(len(roots))
    t = roots.copy()
    for _ in range(_NEWTON_STEPS):
        value, slope = coefficients[-1], np.zeros_like(t)
        for coefficient in coefficients[-2::-1]:
            value, slope = value * t + coefficient, slope * t + value
        step = value / np.where(slope > 0, slope, np.inf)
        t = t - step
        lost = (slope <= 0) | (np.abs(t) > _REACH)
        done = ~lost & (np.abs(step) < 1e-9)  # the error is then the square of that
        if (done | lost).any():
            roots[open_[done]], found[open_[done]] = t[done], True
            keep = ~(done | lost)
            open_, t, coefficients = open_[keep], t[keep], coefficients[:, keep]
    return roots, found
