"""Values of a UFL expression at points given by a cell and its reference coordinates."""

from collections.abc import Callable, Sequence

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import EntityMap, Mesh
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._quadrature.region import Region, Support
from .._quadrature.rules import Rule
from .kernel import load_kernels
from .linking import Term, link
from .scalars import COMPLEX, REAL, needed_type
from .signature import Orientation, analyse


class Sampler:
    """Evaluates one expression. Construction and both methods are collective.

    Args:
        expression: A UFL expression of any shape, without test or trial functions.
        mesh: The mesh in whose cells the points lie.
        curved: Which of these cells are curved.
        is_straight: Whether a mesh of the expression is the background. Raises if it is unrelated.
        entity_maps: The maps to the other meshes in the expression.
        orientation: On a boundary, the sign of each mesh's normal. `at_points` then needs normals.
        joint: A mesh whose cells the methods take instead, and the cell of `mesh` for each.
        dtype: The type to compute in; by default the narrowest. If it is real, so is all data.

    Attributes:
        dtype: The type of the values, which is real if they cannot have an imaginary part.
    """

    def __init__(
        self,
        expression: Expr,
        mesh: Mesh,
        curved: NDArray[np.bool_],
        is_straight: Callable[[ufl.Mesh], bool],
        entity_maps: Sequence[EntityMap] = (),
        orientation: Orientation | None = None,
        joint: tuple[Mesh, NDArray[np.int32]] | None = None,
        dtype: np.dtype | None = None,
    ) -> None:
        support = Support.BOUNDARY_POINTS if orientation else Support.POINTS
        dtype = needed_type(expression) if dtype is None else dtype
        integrand = analyse(expression, support, dtype, mesh.ufl_domain(), is_straight, orientation)
        if integrand.arguments or expression.ufl_free_indices:
            raise ValueError(
                "An expression with test or trial functions, or with free indices, has no value "
                "at a point. Use a Function in their place."
            )
        self._mesh, self._curved, self._entity_maps = mesh, curved, entity_maps
        self._joint, self._cells = joint or (mesh, np.arange(len(curved), dtype=np.int32))
        (self._kernel,) = load_kernels(mesh.comm, mesh.topology.dim, [integrand], None)
        self.dtype = REAL if self._kernel.plan.is_real else COMPLEX
        for function in integrand.coefficients:
            function.x.scatter_forward()
        self._integrand = integrand.packable()

    @property
    def functions(self) -> list[ufl.Coefficient]:
        """The Functions that must have values at the points."""
        return self._integrand.coefficients

    def on_cells(self, cells: NDArray, points: NDArray[np.float64]) -> NDArray:
        """(n, m, *shape) values at the same (m, d) reference points in n cells."""
        ranges = np.tile(np.array([0, 1], dtype=np.int32), (len(cells), 1))
        # As a rule on the unit vectors, the points and their bases are shared by all cells.
        region = Region(cells[:, None], ranges, np.eye(points.shape[1])[None], np.ones(1))
        return self._run(region, Rule(points, np.ones(len(points))), len(cells))

    def at_points(
        self, cells: NDArray, points: NDArray[np.float64], normals: NDArray | None = None
    ) -> NDArray:
        """(n, *shape) values at (n, d) reference points, each in its own entry of `cells`.

        On a boundary, `normals` has the (n, d) unit normals at the points, on the reference cell.
        """
        order = np.argsort(cells, kind="stable")
        distinct, first, count = np.unique(cells[order], return_index=True, return_counts=True)
        ranges = np.column_stack([first, count]).astype(np.int32)
        region = Region(distinct[:, None], ranges, points[order, None, :], np.ones(len(cells)))
        if normals is not None:
            region = region._replace(normals=normals[order])
        values = self._run(region, region.rule(0), len(cells))[:, 0]
        result = np.empty_like(values)
        result[order] = values
        return result

    def _run(self, region: Region, rule: Rule, count: int) -> NDArray:
        shape = count, len(rule.weights), *self._integrand.expression.ufl_shape
        values = np.empty(shape, self.dtype)
        rules, geometry = (rule, rule), (self._mesh, self._cells, self._curved)
        term = Term(self._integrand, self._kernel, region, rules, *geometry, values.view(REAL))
        # The assembler gathers and transforms the coefficients; the kernel writes to `values`.
        fem.assemble_scalar(link(self._joint, (), [term], self._integrand.dtype, self._entity_maps))
        return values
