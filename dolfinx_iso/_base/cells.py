"""Reference cells, and the cells of a DOLFINx mesh as arrays."""

from functools import cache
from math import factorial

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from .matrices import inverse

SIMPLEX = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}


class Simplex:
    """The reference triangle or tetrahedron. `cell_of(mesh)` returns the one for a mesh.

    Attributes:
        edges: (edges, 2) the vertices of each edge, in Basix's order.
        facets: (facets, d) the vertices of each facet. Facet i is opposite vertex i.
        facet_normals: (facets, d) their outward unit normals.
        simplices: (1, d + 1, d) the corners of simplices that fill the cell, to integrate over it.
    """

    def __init__(self, dim: int) -> None:
        self.dim, self.basix_type, self.volume = dim, SIMPLEX[dim], 1 / factorial(dim)
        self.num_vertices = self.num_facets = dim + 1
        self.edges, self.facets = self.entities(1), self.entities(dim - 1)
        self.facet_normals = np.vstack([np.full(dim, dim**-0.5), -np.eye(dim)])
        self.simplices = np.eye(dim + 1, dim, -1)[None]

    def entities(self, dim: int) -> NDArray[np.intp]:
        """A row of vertices for each of the cell's entities of a dimension, in Basix's order."""
        return np.array(basix.topology(self.basix_type)[dim])

    def vertex_weights(self, points: NDArray) -> NDArray[np.float64]:
        """(..., vertices) the Lagrange functions of degree 1, at (..., d) reference points."""
        return barycentric(points)

    def distances_outside(self, points: NDArray) -> NDArray[np.float64]:
        """Minus the least barycentric coordinate of (n, d) reference points: > 0 outside."""
        return -barycentric(points).min(axis=1)

    def jacobians(self, corners: NDArray) -> NDArray[np.float64]:
        """(n, d, d) the Jacobians of straight cells with these (n, vertices, d) corners."""
        return (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)

    def smallest_heights(self, corners: NDArray) -> NDArray[np.float64]:
        """(n,) least heights of cells with (n, vertices, d) corners: the trace inequality's h."""
        # The rows of the inverse Jacobian are the gradients of the barycentric coordinates.
        gradients = list(inverse(self.jacobians(corners)).transpose(1, 2, 0))
        squares = [(g**2).sum(axis=0) for g in (*gradients, np.add.reduce(gradients))]
        return 1 / np.sqrt(np.maximum.reduce(squares))


simplex = cache(Simplex)


def barycentric(points: NDArray) -> NDArray[np.float64]:
    """(..., d) reference coordinates in a simplex as (..., d + 1) barycentric ones."""
    return np.concatenate([1 - points.sum(axis=-1, keepdims=True), points], axis=-1)


def lattice(dim: int, degree: int) -> NDArray[np.int_]:
    """All (n, dim + 1) barycentric multi-indices that sum to `degree`."""
    grid = np.indices((degree + 1,) * dim).reshape(dim, -1).T
    grid = grid[grid.sum(axis=1) <= degree]
    return np.column_stack([degree - grid.sum(axis=1), grid])


def monomial_steps(dim: int, degree: int) -> NDArray[np.int32]:
    """(m, 2) rows (j, axis) that build the monomials: each is monomial j times x[axis]."""
    exponents = lattice(dim, degree)[:, 1:]
    axes = (exponents > 0).argmax(axis=1)
    strides = (degree + 1) ** np.arange(dim)[::-1]
    keys = exponents @ strides  # ascending
    return np.column_stack([np.searchsorted(keys, keys - strides[axes]), axes]).astype(np.int32)


def cell_of(mesh: Mesh) -> Simplex:
    """The reference cell of a mesh."""
    return simplex(mesh.topology.dim)


@cache
def lagrange_element(
    dim: int, degree: int, shape: tuple[int, ...] = (), variant: str = "unset"
) -> ufl.AbstractFiniteElement:
    """The element on a simplex, DG at degree 0. Making it anew would slow each time step."""
    chosen = basix.LagrangeVariant[variant]
    return basix.ufl.element(
        "P" if degree else "DG", SIMPLEX[dim], degree, chosen, shape=shape or None
    )


def owned_cells(mesh: Mesh) -> NDArray[np.int32]:
    """The numbers of this rank's own cells."""
    return np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)


def cell_entities(mesh: Mesh, dim: int) -> NDArray[np.int32]:
    """Each owned or ghost cell's entities of dimension `dim`, as a row. Collective at first."""
    mesh.topology.create_connectivity(mesh.topology.dim, dim)
    entities = mesh.topology.connectivity(mesh.topology.dim, dim).array
    return entities.reshape(-1, len(cell_of(mesh).entities(dim)))


def cell_corners(mesh: Mesh, cells: NDArray | slice) -> NDArray[np.float64]:
    """(n, vertices, d) the coordinates of the vertices of some cells. Θ_h moves none of them."""
    nodes = mesh.geometry.dofmaps[0][cells, : cell_of(mesh).num_vertices]
    return mesh.geometry.x.T[: mesh.topology.dim].take(nodes.T, axis=1).T


def scattered(dim: int, count: int) -> NDArray[np.float64]:
    """(count, dim + 1) barycentric points, any run of which fills a segment or triangle evenly."""
    steps = 1.324717957244746 ** -np.arange(1, dim + 1)  # powers of the plastic number
    shares = np.sort((np.arange(count)[:, None] * steps + 0.5) % 1, axis=1)
    return np.diff(shares, prepend=0, append=1)
