"""VTK's Lagrange simplices."""

from functools import cache

import basix
import numpy as np
from basix.finite_element import FiniteElement
from numpy.typing import NDArray

from .._adapter.meshes import vtk_node_order
from .._base.cells import SIMPLEX, barycentric, lattice

_TYPES = {1: 68, 2: 69, 3: 71}


class Lagrange:
    """A Lagrange simplex with equally spaced nodes, in VTK's order.

    Attributes:
        vtk_type: VTK's number for it.
        nodes: (m, dim + 1) barycentric coordinates.
    """

    def __init__(self, dim: int, degree: int) -> None:
        self.dim, self.degree, self.vtk_type = dim, degree, _TYPES[dim]
        self._element: FiniteElement = basix.create_element(
            basix.ElementFamily.P, SIMPLEX[dim], degree, basix.LagrangeVariant.equispaced
        )
        self._order = vtk_node_order(SIMPLEX[dim], self._element.dim)
        self.nodes = barycentric(np.asarray(self._element.points))[self._order]

    def basis(self, points: NDArray) -> NDArray[np.float64]:
        """(q, m) the basis at q points, which are given by their barycentric coordinates."""
        table = self._element.tabulate(0, np.ascontiguousarray(points[:, 1:]))
        return np.asarray(table)[0, :, :, 0][:, self._order]

    def jacobian_rule(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """(dim, m, q) derivatives of the basis at points that would show a fold, and q weights.

        The weights sum to one, and give the mean of a tetrahedron's Jacobian.
        """
        points, weights = basix.make_quadrature(SIMPLEX[self.dim], 3 * (self.degree - 1))
        steps = 1 if self.degree == 1 else 2 * self.degree
        probes = lattice(self.dim, steps)[:, 1:] / steps
        table = np.asarray(self._element.tabulate(1, np.vstack([points, probes])))[1:, :, :, 0]
        weights = np.pad(weights / np.sum(weights), (0, len(probes)))
        return table[:, :, self._order].transpose(0, 2, 1), weights


lagrange = cache(Lagrange)
