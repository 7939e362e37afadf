"""Samples level sets that are given in UFL."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._background.background import Background
from .._base.cells import lattice
from .._compiler.sampling import Sampler
from .._compiler.scalars import REAL, is_complex, largest_finite, real_values
from .._compiler.traversal import nodes_of
from .._parallel import sum_over_ranks
from .sampling import DISCONTINUOUS


class ExpressionSampler:
    """A `LevelSetSampler` from a UFL expression or Function on the background."""

    def __init__(self, background: Background, expression: Expr) -> None:
        if isinstance(expression, ufl.classes.Condition) or expression.ufl_shape != ():
            raise ValueError("The level set must be a scalar number, negative inside the domain.")
        if isinstance(expression, fem.Function) and expression.ufl_element() not in ufl.H1:
            raise ValueError(DISCONTINUOUS.format(", as it is a Function in a discontinuous space"))

        def is_straight(domain: ufl.Mesh) -> bool:
            if domain != background.mesh.ufl_domain():
                raise ValueError(
                    "The level set lives on another mesh than the background. Define it on the "
                    "background, or interpolate it there."
                )
            return False

        cell_map = background.cell_map
        curved = np.zeros(cell_map.size_local + cell_map.num_ghosts, dtype=bool)
        if isinstance(expression, fem.Function):
            real_values(background.comm, expression.x.array, "The level set")
        dtype = None if _has_imaginary_data(background.comm, expression) else REAL
        self._sampler = Sampler(expression, background.mesh, curved, is_straight, dtype=dtype)
        self._background, self._size = background, 0.0
        if self._sampler.dtype != REAL:
            points = lattice(background.dim, 3)[:, 1:] / 3
            values = self._sampler.on_cells(np.arange(len(background.cells)), points)
            self._size = largest_finite(background.comm, values)
            self._real(values)  # also far from the boundary

    def on_cells(self, cells: NDArray, points: NDArray) -> NDArray[np.float64]:
        return self._real(self._sampler.on_cells(cells, points[:, 1:]))

    def at_points(self, cells: NDArray, points: NDArray) -> NDArray[np.float64]:
        return self._real(self._sampler.at_points(cells, points[:, 1:]))

    def _real(self, values: NDArray) -> NDArray[np.float64]:
        return real_values(self._background.comm, values, "The level set", self._size)

    def on_edges(self, cells: NDArray, ends: NDArray, t: NDArray | float) -> NDArray[np.float64]:
        points, rows = np.zeros((len(cells), self._background.dim + 1)), np.arange(len(cells))
        points[rows, ends[:, 0]], points[rows, ends[:, 1]] = 1 - t, t
        return self.at_points(cells, points)

    def at_vertices(self) -> NDArray[np.float64]:
        background = self._background
        cells = background.cells
        by_cell = self.on_cells(np.arange(len(cells)), np.eye(background.dim + 1))
        values, present = np.zeros((2, len(background.x)))
        values[cells], present[cells] = by_cell, 1
        with np.errstate(all="ignore"):
            values = sum_over_ranks(background.vertex_map, values)
            values /= sum_over_ranks(background.vertex_map, present)

            # Only jumps that move the zero set matter.
            both = np.concatenate([by_cell.T, background.on_cells(values)])
            spread = np.ptp(both, axis=0)
            jump = np.abs(both[: cells.shape[1]] - both[cells.shape[1] :]).max(axis=0)
            broken = (jump > 1e-3 * spread) & (np.abs(both).min(axis=0) <= spread)
            broken &= jump > 1e-10 * np.abs(values[np.isfinite(values)]).max(initial=0)
        if where := background.first_location(background.x[cells[broken]].mean(axis=1)):
            raise ValueError(DISCONTINUOUS.format(f" near {where}"))
        return values


def _has_imaginary_data(comm: MPI.Comm, expression: Expr) -> bool:
    """Whether an expression has `imag`, a complex literal or data that are not real. Collective.

    Any other is computed as in a real build, where `min_value` accepts Functions.
    """
    found = False
    for node in nodes_of(expression):
        if isinstance(node, ufl.classes.Imag | ufl.classes.ComplexValue):
            found = True
        elif is_complex(node):
            values = node.x.array if isinstance(node, fem.Function) else np.asarray(node.value)
            found |= bool(values.imag.any())
    return comm.allreduce(found, op=MPI.LOR)
