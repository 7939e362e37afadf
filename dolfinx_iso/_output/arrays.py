"""Trimmed, curved cells as the arrays of a VTK unstructured grid."""

import basix
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._adapter.meshes import vtk_node_order
from .._base.cells import SIMPLEX, barycentric
from .trimmed import Trimmed, trim

_VTK_LAGRANGE = {1: 68, 2: 69, 3: 71}


def vtk_mesh(measure: ufl.Measure, *fields: Expr) -> tuple[NDArray, ...]:
    """This rank's share of a domain or its boundary, as arrays for PyVista. Collective.

    Cut cells are trimmed. Each piece is a curved Lagrange cell with points of its own, so that
    discontinuous fields show as they are.

    Args:
        measure: What to show: `omega.dx`, `omega.dGamma`, `omega.ds` or `omega.dS`.
        fields: Functions or UFL expressions.

    Returns:
        Cells, cell types and points, as from `dolfinx.plot.vtk_mesh`; then for each field its
        values at the points, which are complex if it may have an imaginary part.
    """
    return grid(trim(measure), *fields)


def grid(pieces: Trimmed, *fields: Expr) -> tuple[NDArray, ...]:
    """VTK's cells, cell types and points for the pieces, then each field's values. Collective."""
    cell = SIMPLEX[pieces.dim]
    element = basix.create_element(
        basix.ElementFamily.P, cell, pieces.degree_for(fields), basix.LagrangeVariant.equispaced
    )
    order = vtk_node_order(cell, element.dim)
    nodes = barycentric(np.asarray(element.points))[order]
    x = pieces.positions(nodes)
    count, size = len(pieces.cells), len(nodes)
    cells = np.column_stack([np.full(count, size), np.arange(len(x)).reshape(count, size)])
    return (
        cells.ravel(),
        np.full(count, _VTK_LAGRANGE[pieces.dim]),
        np.pad(x, ((0, 0), (0, 3 - x.shape[1]))),
        *(pieces.sample(field, nodes) for field in fields),
    )
