"""Trimmed, curved cells as the arrays of a VTK unstructured grid."""

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .create import create_grid
from .native import in_3d


def vtk_mesh(measure: ufl.Measure, *fields: Expr) -> tuple[NDArray, ...]:
    """This rank's share of a domain or its boundary, as arrays for PyVista. Collective.

    Cut cells are trimmed. Each cell is a curved Lagrange cell with points of its own, so that
    discontinuous fields show as they are. Where a surface of triangles leaves many pieces in the
    cut cells, they are merged as in `write_vtk`.

    Args:
        measure: What to show: `omega.dx`, `omega.dGamma`, `omega.ds` or `omega.dS`.
        fields: Functions or UFL expressions.

    Returns:
        Cells, cell types and points, as from `dolfinx.plot.vtk_mesh`; then for each field its
        values at the points, which are complex if it may have an imaginary part.
    """
    element, points, connectivity, _ = create_grid(measure, fields)
    (count, size), nodes, x = connectivity.shape, connectivity.ravel(), points.positions()
    cells = np.column_stack([np.full(count, size), np.arange(len(nodes)).reshape(count, size)])
    return (
        cells.ravel(),
        np.full(count, element.vtk_type),
        in_3d(x[nodes]),
        *(points.sample(field)[nodes] for field in fields),
    )
