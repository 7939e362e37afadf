"""The element matrices of streamline-upwind transport, M φ' + K φ = load.

On straight cells each is a table times a few numbers, so one matrix product makes many of them.
"""

from functools import cache
from typing import NamedTuple

import basix
import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from .._base.cells import SIMPLEX, barycentric
from .._base.matrices import determinant
from .._quadrature.rules import simplex_rule
from .inflow import Inflow
from .nodes import Nodes

_UPWIND = 0.25  # τ is this share of the time from one node to the next
_ENTRIES_AT_ONCE = 2**15  # to stay in the cache
_INFLOW = 2.0  # the diffusion at a wall, over the rate at which the flow enters
_SOURCE = 0.25  # the diffusion in a source, over the excess of the divergence
_THROUGH = 1.0  # a cell is a source where the divergence is above this many times its rate


class _ReferenceTensors(NamedTuple):
    """Tables of the basis ψ on a cell of m nodes and q quadrature points. Each ∫ is a mean."""

    values: NDArray  # (q, m) ψ
    mass: NDArray  # (m²,) ∫ ψᵢ ψⱼ
    convection: NDArray  # (d m, m²) ∫ ψₗ ψᵢ ∂ₐψⱼ
    transposed: NDArray  # `convection`, with i and j exchanged
    diffusion: NDArray  # (pairs q, m²) w ∂ₐψᵢ ∂ᵦψⱼ, summed over both orders of a and b
    laplacian: NDArray  # (m, m) ∫ ∇ψᵢ · ∇ψⱼ on the simplex whose edges are 1
    slopes: NDArray  # (d m, m) ∂ₐψₗ at the nodes
    on_facets: NDArray  # (d + 1, m) whether a node lies on the facet opposite a vertex


class Transport:
    """The matrices of transport by a flow, which is given as (count, d) velocities at the nodes."""

    def __init__(self, nodes: Nodes, velocity: NDArray[np.float64]) -> None:
        element = nodes.element
        self._nodes = nodes
        self._tables = _tables(nodes.dim, element.degree, element.lagrange_variant)
        # (n, d + 1, m) the rates of change of the barycentric coordinates.
        self._flow = nodes.gradients @ velocity[nodes.dofs].transpose(0, 2, 1)
        # For each cell, how many like it the flow crosses in unit time.
        self.rates = np.abs(self._flow).sum(axis=1).max(axis=1) / 2

    def assemble(self, mass: PETSc.Mat, stiffness: PETSc.Mat, fastest: float) -> Inflow:
        """Add to the matrices M and K of M φ' + K φ = load, and return the load. Collective.

        `fastest` is the largest of `rates` on any rank.
        """
        nodes, tables = self._nodes, self._tables
        volumes = np.abs(determinant(nodes.corners[:, 1:] - nodes.corners[:, :1]))
        # The floor keeps τ from following the rounding errors where nothing flows.
        tau = _UPWIND / nodes.element.degree / (self.rates + 1e-6 * fastest)

        # Where characteristics start, in a source or at a wall, a cell has no data upstream. It
        # would extrapolate its polynomial, which grows without bound. So it diffuses.
        damping = self._in_sources(fastest)
        cells, facets = nodes.walls
        entering = np.where(tables.on_facets[facets], self._flow[cells, facets], 0).max(axis=1)
        cells, facets, entering = (part[entering > 0] for part in (cells, facets, entering))
        # Beyond cubics, extrapolation steepens the slope that `Inflow` keeps, unless damped harder.
        at_walls = _INFLOW * max(nodes.element.degree / 3, 1) ** 3 * entering
        np.add.at(damping, cells, at_walls)

        step = _ENTRIES_AT_ONCE // tables.laplacian.size + 1
        for start in range(0, len(volumes), step):
            some = slice(start, start + step)
            blocks = self._blocks(self._flow[some, 1:], tau[some, None], damping[some, None])
            dofs = nodes.dofs[some].astype(PETSc.IntType)
            for matrix, means in zip((mass, stiffness), blocks, strict=True):
                matrix.setValuesLocalRCV(dofs, dofs, means * volumes[some, None], addv=True)
        mass.assemble()
        stiffness.assemble()
        return Inflow(nodes, (cells, facets), at_walls * volumes[cells], tables.laplacian)

    def _blocks(self, flow: NDArray, tau: NDArray, damping: NDArray) -> tuple[NDArray, NDArray]:
        """(n, m²) the element matrices of M and of K, each divided by its cell's volume."""
        tables, (count, dim, size) = self._tables, flow.shape
        nodal = flow.reshape(count, -1)
        at_points = (flow.reshape(-1, size) @ tables.values.T).reshape(count, dim, -1)
        a, b = np.triu_indices(dim)
        products = (at_points[:, a] * at_points[:, b]).reshape(count, -1)
        mass = (tau * nodal) @ tables.transposed + tables.mass
        stiffness = nodal @ tables.convection + (tau * products) @ tables.diffusion
        return mass, stiffness + damping * tables.laplacian.ravel()

    def _in_sources(self, fastest: float) -> NDArray[np.float64]:
        """Each cell's rate of artificial diffusion: zero unless the flow has a source there."""
        slopes = self._tables.slopes
        divergence = self._flow[:, 1:].reshape(len(self._flow), len(slopes)) @ slopes
        spreading = np.maximum(divergence.max(axis=1) - _THROUGH * self.rates, 0)
        # In a smooth source the ratio is O(h), so this diffusion is O(h^(k+1)).
        roughness = np.minimum(spreading / fastest, 1) ** (self._nodes.element.degree - 1)
        return _SOURCE * spreading * roughness


@cache
def _tables(dim: int, degree: int, variant: basix.LagrangeVariant) -> _ReferenceTensors:
    element = basix.create_element(basix.ElementFamily.P, SIMPLEX[dim], degree, variant)

    def tabulate(points: NDArray) -> NDArray:
        return element.tabulate(1, np.ascontiguousarray(points[:, 1:]))[..., 0]

    points, weights = simplex_rule(dim, 3 * degree - 1)
    table = tabulate(points)
    values, slopes, square = table[0], table[1:], element.dim**2
    convection = np.einsum("q,ql,qi,aqj->alij", weights, values, values, slopes, optimize=True)
    pairs = np.einsum("q,aqi,bqj->abqij", weights, slopes, slopes)
    a, b = np.triu_indices(dim)
    diffusion = pairs[a, b] + (a != b)[:, None, None, None] * pairs[b, a]
    metric = np.linalg.inv((np.eye(dim) + 1) / 2)
    nodes = barycentric(np.asarray(element.points))
    return _ReferenceTensors(
        values,
        ((values.T * weights) @ values).ravel(),
        convection.reshape(-1, square),
        convection.swapaxes(2, 3).reshape(-1, square),
        diffusion.reshape(-1, square),
        np.einsum("ab,abqij->ij", metric, pairs),
        tabulate(nodes)[1:].swapaxes(1, 2).reshape(-1, element.dim),
        nodes.T < 1e-12,
    )
