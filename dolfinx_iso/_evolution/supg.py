"""The matrices of streamline-upwind transport, M φ' + K φ = load.

They are never stored: supg.c applies them cell by cell, which is faster than reading them.
"""

from functools import cache
from typing import NamedTuple

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import la
from numpy.typing import NDArray
from scipy.linalg import eigh

from .._base.cells import SIMPLEX
from .._meshing.locate import barycentric_gradients
from .._native.routines import Routines
from .._quadrature.rules import simplex_rule
from .inflow import Inflow
from .nodes import Nodes

_UPWIND = 0.25  # τ is this share of the time from one node to the next
_INFLOW = 2.0  # the diffusion at a wall, over the rate at which the flow enters
_SOURCE = 0.25  # the diffusion in a source, over the excess of the divergence
_THROUGH = 1.0  # a cell is a source where the divergence is above this many times its rate
# Up to this degree, velocity · ∇φ is interpolated at each cell's nodes, which halves the work of a
# quadrature. Beyond it, that would alias where the velocity is rough, and grow.
_INTERPOLATED = 3
_ISOTROPIC = 0.15  # the share of the diffusion along the flow that a model has in all directions

RESTART = 30  # of GMRES
_SOURCES = "_evolution/lanes.h", "_evolution/supg.c", "_evolution/gmres.c"
_NAMES = "measure_flow", "apply_kernel", "iterate"
_KERNELS = "stiffness", "implicit", "model_diagonal", "model_inverse", "weighted_slope"


class _ReferenceTensors(NamedTuple):
    """Tables of the basis ψ on a cell of m nodes and q points. Each ∫ is a mean."""

    derivatives: NDArray  # (d, t, m) the coefficients of ∇ψ, in t polynomials of lower degree
    nodal_terms: NDArray  # (m, t) those polynomials at the nodes
    terms: NDArray  # (q, t) and at the points
    weights: NDArray  # (q,) of the quadrature; unused if the points are the nodes
    values: NDArray  # (q, m) ψ
    projection: NDArray  # (m, q) from values at the points to the nearest polynomial
    mass: NDArray  # (m, m) ∫ ψᵢ ψⱼ
    laplacian: NDArray  # (m, m) ∫ ∇ψᵢ · ∇ψⱼ on the simplex whose edges are 1
    modes: NDArray  # (m, m) its eigenvectors as rows, orthonormal for the mass matrix
    eigenvalues: NDArray  # (m,)
    diagonals: NDArray  # (2, m) of the mass matrix and the Laplacian


class Transport:
    """The transport by a flow, which is given as (count, d) velocities at the nodes. Collective.

    Attributes:
        rates: For each cell, how many like it the flow crosses in unit time.
        travel: The largest rate on any rank.
        routines: Those of supg.c and gmres.c, for calls that cannot fail. These are local.
        sums: The vector in which the cells add up their results.
        struct: After `prepare`, the `System` of supg.c. It is valid while this object lives.
    """

    def __init__(self, nodes: Nodes, velocity: NDArray[np.float64]) -> None:
        element = nodes.element
        self.nodes, self._velocity = nodes, velocity
        self._tables = _tables(nodes.dim, element.degree, element.lagrange_variant)
        self._reference = np.concatenate([table.ravel() for table in self._tables])
        points, terms = self._tables.terms.shape
        macros = {"DIM": nodes.dim, "NODES": element.dim, "TERMS": terms, "POINTS": points}
        macros["RESTART"] = RESTART
        self._dofs = np.ascontiguousarray(nodes.dofs)
        arrays = self._reference, self._dofs, nodes.corners, velocity
        together = Routines(nodes.comm, _SOURCES, _NAMES, macros)
        self._flows, self._volumes, self.rates, self._divergence = together.call(
            "measure_flow", len(self._dofs), arrays, (np.uint8, *[np.float64] * 3)
        )
        self.routines = Routines(MPI.COMM_SELF, _SOURCES, _NAMES, macros)
        self.sums = la.vector(nodes.index_map, dtype=np.float64)
        self.travel: float = nodes.comm.allreduce(self.rates.max(initial=0), op=MPI.MAX)

    def prepare(self, gamma: float, step: float) -> Inflow:
        """Set up the products for a substep of that length, and return the load. Collective."""
        nodes, degree = self.nodes, self.nodes.element.degree
        # The floor keeps τ from following the rounding errors where nothing flows.
        tau = _UPWIND / degree / (self.rates + 1e-6 * self.travel)

        # Where characteristics start, in a source or at a wall, a cell has no data upstream. It
        # would extrapolate its polynomial, which grows without bound. So it diffuses.
        damping = self._in_sources()
        cells, facets, entering = self._entering()
        # Beyond cubics, extrapolation steepens the slope that `Inflow` keeps, unless damped harder.
        at_walls = _INFLOW * max(degree / 3, 1) ** 3 * entering
        np.add.at(damping, cells, at_walls)

        diffusion = gamma * step * (damping + _ISOTROPIC * tau * self.rates * self.rates)
        self._gamma, self._step, self._scales = gamma, step, np.zeros(nodes.count)
        self._arrays = (
            *(self._reference, self._dofs, self._flows, self._volumes, tau, damping, diffusion),
            *(self._scales, np.array([step, gamma * step])),
        )
        addresses = [array.ctypes.data for array in self._arrays]
        self.struct = np.array([*addresses, len(self._dofs), nodes.count], dtype=np.uintp)
        diagonal = self._summed("model_diagonal", np.ones(nodes.count))
        np.divide(1, diagonal, self._scales, where=diagonal > 0)
        weights = step * at_walls * self._volumes[cells]
        return Inflow(nodes, (cells, facets), weights, self._tables.laplacian)

    def stiffness(self, x: NDArray) -> NDArray[np.float64]:
        """K x, for a substep. All vectors have values at owned and ghost nodes. Collective."""
        return self._summed("stiffness", x).copy()

    def implicit(self, x: NDArray) -> NDArray[np.float64]:
        """(M + γK) x. The next product overwrites the result. Collective."""
        return self._summed("implicit", x)

    def precondition(self, load: NDArray) -> NDArray[np.float64]:
        """Roughly (M + γK)⁻¹ load, in the same way on any number of ranks. Collective.

        Each cell solves for its share of the load, with a model of its matrix: the mass matrix and
        some diffusion. The result is a weighted mean of these solutions.
        """
        return self._scales * self._summed("model_inverse", self._scales * load)

    def estimate(self, x: NDArray, sweeps: int) -> NDArray[np.float64]:
        """(M + γK)⁻¹K x for a smooth x, from derivatives at the nodes. Collective.

        Each sweep gains an order, up to the degree, but magnifies what is rough in x.
        """
        result = np.zeros_like(x)
        for _ in range(sweeps):
            sums = self._summed("weighted_slope", x - self._gamma * result)
            result = self._step * self._scales * sums
        return result

    def share_sums(self) -> None:
        """Add up `sums` over the ranks. Collective."""
        if self.nodes.comm.size > 1:
            self.sums.scatter_reverse(la.InsertMode.add)
            self.sums.scatter_forward()

    def _summed(self, kernel: str, x: NDArray) -> NDArray[np.float64]:
        """The sum over all cells of a kernel's results for x. Valid until the next call."""
        sums = self.sums.array
        self.routines.call("apply_kernel", _KERNELS.index(kernel), (self.struct, x, sums), ())
        self.share_sums()
        return sums

    def _entering(self) -> tuple[NDArray, NDArray, NDArray]:
        """The cell and the local number of each facet with inflow, and its fastest rate."""
        nodes, (cells, facets) = self.nodes, self.nodes.walls
        inward = barycentric_gradients(nodes.corners[cells])[np.arange(len(cells)), facets]
        on_facets = np.nonzero(nodes.points.T < 1e-12)[1].reshape(nodes.dim + 1, -1)
        dofs = nodes.dofs[cells, on_facets[facets].T]
        rates = np.einsum("mna,na->mn", self._velocity.take(dofs, axis=0), inward).max(axis=0)
        return cells[rates > 0], facets[rates > 0], rates[rates > 0]

    def _in_sources(self) -> NDArray[np.float64]:
        """Each cell's rate of artificial diffusion: zero unless the flow has a source there."""
        spreading = np.maximum(self._divergence - _THROUGH * self.rates, 0)
        # In a smooth source the ratio is O(h), so this diffusion is O(h^(k+1)).
        roughness = np.minimum(spreading / self.travel, 1) ** (self.nodes.element.degree - 1)
        return _SOURCE * spreading * roughness


@cache
def _tables(dim: int, degree: int, variant: basix.LagrangeVariant) -> _ReferenceTensors:
    element = basix.create_element(basix.ElementFamily.P, SIMPLEX[dim], degree, variant)
    points, weights = simplex_rule(dim, 3 * degree - 1)
    points = np.ascontiguousarray(points[:, 1:])
    table = element.tabulate(1, points)[..., 0]
    values, slopes = table[0], table[1:]
    terms, nodal_terms = (
        basix.tabulate_polynomials(basix.PolynomialType.legendre, SIMPLEX[dim], degree - 1, x).T
        for x in (points, element.points)
    )
    derivatives = np.linalg.solve((terms.T * weights) @ terms, (terms.T * weights) @ slopes)
    metric = np.linalg.inv((np.eye(dim) + 1) / 2)
    mass = (values.T * weights) @ values
    laplacian = np.einsum("ab,q,aqi,bqj->ij", metric, weights, slopes, slopes, optimize=True)
    eigenvalues, modes = eigh(laplacian, mass)
    diagonals = np.array([mass.diagonal(), laplacian.diagonal()])
    at_points = terms, weights, values, np.linalg.solve(mass, values.T * weights)
    if degree <= _INTERPOLATED:
        at_points = nodal_terms, np.zeros(element.dim), np.eye(element.dim), np.eye(element.dim)
    return _ReferenceTensors(
        derivatives, nodal_terms, *at_points, mass, laplacian, modes.T, eigenvalues, diagonals
    )
