"""Polynomials on a triangle or a segment, given by their values at nodes."""

from functools import cache

import basix
import numpy as np
from numpy.typing import NDArray
from scipy.special import eval_legendre

from .cells import SIMPLEX, barycentric, lattice


class PatchBasis:
    """The Lagrange polynomials of a degree on a simplex of dimension `dim`, which is 1 or 2.

    Attributes:
        nodes: (m, dim + 1) barycentric: the vertices, the edges' Gauss-Lobatto points, the rest.
        edges: (edges, 2) the vertices of each edge. On a triangle, edge i is opposite vertex i.
        shares: How far along an edge its inner nodes are.
        exponents: (m, dim) those of the monomials in the reference coordinates.
        to_monomials: (m, m) turns values at the nodes into the monomials' coefficients.
    """

    def __init__(self, dim: int, degree: int) -> None:
        self.dim, self.degree = dim, degree
        variant = basix.LagrangeVariant.gll_warped
        element = basix.create_element(basix.ElementFamily.P, SIMPLEX[dim], degree, variant)
        self.nodes = barycentric(np.asarray(element.points))
        self.edges = np.array(basix.topology(SIMPLEX[dim])[1])
        self.shares = self.nodes[dim + 1 : dim + degree, self.edges[0, 1]]
        self.num_on_rim = dim + 1 + len(self.edges) * (degree - 1)
        self.exponents = lattice(dim, degree)[:, 1:]
        self.to_monomials = np.linalg.inv(self.monomials(self.nodes))

    def monomials(self, points: NDArray, axis: int | None = None) -> NDArray[np.float64]:
        """(..., m) the monomials at barycentric points, or their derivatives along an axis."""
        powers = np.ones((*points.shape[:-1], self.dim, self.degree + 1))
        powers[..., 1:] = points[..., 1:, None]
        powers = np.cumprod(powers, axis=-1)
        if axis is not None:
            powers[..., axis, :] = np.roll(powers[..., axis, :], 1, -1) * np.arange(self.degree + 1)
        return powers[..., np.arange(self.dim), self.exponents].prod(axis=-1)

    def values(self, points: NDArray) -> NDArray[np.float64]:
        """(..., m) the Lagrange polynomials at barycentric points."""
        return self.monomials(points) @ self.to_monomials

    @property
    def blending(self) -> NDArray[np.float64]:
        """(m, nodes on the rim) extends values on the rim smoothly to all the nodes."""
        x = self.nodes.T
        bubbles = [
            x[a] * x[b] * eval_legendre(order, x[b] - x[a])
            for a, b in self.edges
            for order in range(self.degree - 1)
        ]
        table = np.column_stack([*x, *bubbles])
        return table @ np.linalg.inv(table[: self.num_on_rim])


patch_basis = cache(PatchBasis)
