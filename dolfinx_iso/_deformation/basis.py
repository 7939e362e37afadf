"""Polynomial bases on the reference cell that the deformation is built from."""

from functools import cache, cached_property
from itertools import permutations

import basix
import numpy as np
from numpy.typing import NDArray
from scipy.special import factorial

from .._base.cells import SIMPLEX, barycentric, lattice, monomial_steps


class HierarchicalBasis:
    """The polynomials of one degree on a simplex.

    The deformation vanishes at the vertices, so its hierarchical basis has no vertex functions.
    The function for an edge, facet or cell is the entity's bubble times a Legendre polynomial
    that is constant along the medians. Extending it into a cell thus keeps its degree, and
    favours no vertex.

    Attributes:
        lagrange: The element in which φ is interpolated.
        nodes: (m, d + 1) its nodes, without the vertices.
        entities: For each dimension from 1 that has basis functions, the entities' vertices.
        slices: For those dimensions, their range among the m hierarchical functions.
        first_functions: For those dimensions, the slice that takes each entity's first function.
        degrees: (m,) polynomial degree of each hierarchical function.
        in_facets: (m, d + 1) which facets contain the entity of each function.
    """

    def __init__(self, dim: int, degree: int) -> None:
        self.dim, self.degree = dim, degree
        self.lagrange = basix.create_element(
            basix.ElementFamily.P, SIMPLEX[dim], degree, basix.LagrangeVariant.gll_warped
        )
        self.nodes = barycentric(np.asarray(self.lagrange.points))[dim + 1 :]
        topology = basix.topology(SIMPLEX[dim])
        self.entities = {e: np.array(topology[e]) for e in range(1, min(dim, degree - 1) + 1)}
        self.slices: dict[int, slice] = {}
        degrees: list[int] = []
        for e, vertices in self.entities.items():
            own = [p + e + 1 for p in range(degree - e) for _ in lattice(e, p) if _[0] == 0]
            self.slices[e] = slice(len(degrees), len(degrees) + len(own) * len(vertices))
            degrees += own * len(vertices)
        self.first_functions = {
            e: slice(own.start, own.stop, (own.stop - own.start) // len(self.entities[e]))
            for e, own in self.slices.items()
        }
        self._steps = monomial_steps(dim, degree)
        self.degrees = np.array(degrees)
        self.in_facets = self.nodes < 1e-12  # nodes and functions go through the entities alike
        # With unit amplitude, a coefficient is a distance.
        self._amplitudes = np.abs(self._bubbles(self.lattice(4 * degree))).max(axis=0)

    def lattice(self, degree: int) -> NDArray[np.float64]:
        """Equispaced barycentric points."""
        return lattice(self.dim, degree) / degree

    def hierarchical(self, points: NDArray) -> NDArray[np.float64]:
        """(n, m) values of the hierarchical basis at n barycentric points."""
        return self._bubbles(points) / self._amplitudes

    def at_points(self, points: NDArray) -> NDArray[np.float64]:
        """As `hierarchical`, but faster, for very many (..., d + 1) points."""
        x, monomials = np.moveaxis(points, -1, 0), np.ones((len(self._steps), *points.shape[:-1]))
        for number, (lower, axis) in enumerate(self._steps[1:], 1):
            np.multiply(monomials[lower], x[1 + axis], out=monomials[number])
        return np.tensordot(monomials, self._from_monomials, (0, 0))

    @cached_property
    def _from_monomials(self) -> NDArray[np.float64]:
        points, exponents = self.lattice(self.degree), lattice(self.dim, self.degree)[:, 1:]
        monomials = np.prod(points[:, None, 1:] ** exponents, axis=2)
        return np.linalg.solve(monomials, self.hierarchical(points))

    def _bubbles(self, points: NDArray) -> NDArray[np.float64]:
        columns = [np.empty((len(points), 0))]
        for e, entities in self.entities.items():
            for vertices in entities:
                own = points[:, vertices]
                projected = own + (1 - own.sum(axis=1, keepdims=True)) / (e + 1)
                legendre = basix.tabulate_polynomials(
                    basix.PolynomialType.legendre,
                    SIMPLEX[e],
                    self.degree - e - 1,
                    np.ascontiguousarray(projected[:, 1:]),
                )
                columns.append(own.prod(axis=1, keepdims=True) * np.asarray(legendre).T)
        return np.hstack(columns)

    @cached_property
    def from_nodes(self) -> NDArray[np.float64]:
        """(m, m) the matrix from values at `nodes` to hierarchical coefficients."""
        return np.linalg.inv(self.hierarchical(self.nodes))

    def nodal(self, points: NDArray) -> NDArray[np.float64]:
        """Values and reference gradients of the Lagrange basis at n barycentric points.

        The shape is (1 + d, n, m): the value and d derivatives, the points, and the m functions
        that do not belong to a vertex.
        """
        table = self.lagrange.tabulate(1, np.ascontiguousarray(points[:, 1:]))
        return np.asarray(table)[:, :, self.dim + 1 :, 0]

    def hierarchical_gradients(self, points: NDArray) -> NDArray[np.float64]:
        """(d, n, m) gradients of the hierarchical basis."""
        return self.nodal(points)[1:] @ self.hierarchical(self.nodes)

    def to_bernstein(self, degree: int) -> NDArray[np.float64]:
        """The matrix from values on `lattice(degree)` to Bernstein coefficients, used as bounds."""
        return _to_bernstein(self.dim, degree)

    def renumbered_nodes(self, orders: NDArray) -> NDArray[np.intp]:
        """(n, m) each node's old number, after n cells' vertices are permuted by `orders`."""
        return self._renumberings[tuple(orders.T)]

    @cached_property
    def _renumberings(self) -> NDArray[np.intp]:
        table = np.zeros((self.dim + 1,) * (self.dim + 1) + (len(self.nodes),), dtype=np.intp)
        for order in permutations(range(self.dim + 1)):
            distances = np.abs(self.nodes[:, None] - self.nodes[None, :, order]).sum(axis=2)
            table[order] = distances.argmin(axis=1) if len(self.nodes) else []
        return table


@cache
def hierarchical_basis(dim: int, degree: int) -> HierarchicalBasis:
    """The `HierarchicalBasis` of a dimension and degree, built only once."""
    return HierarchicalBasis(dim, degree)


@cache
def _to_bernstein(dim: int, degree: int) -> NDArray[np.float64]:
    exponents = lattice(dim, degree)
    monomials = np.prod((exponents / degree)[:, None, :] ** exponents, axis=2)
    return np.linalg.inv(monomials * factorial(degree) / factorial(exponents).prod(axis=1))
