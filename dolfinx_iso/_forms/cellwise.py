"""Functions with one value in each cell."""

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from .._base.cells import lagrange_element
from .._compiler.scalars import GeometryData


class Cellwise:
    """Makes DG0 Functions on a mesh. The first of each shape creates its space, collectively."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._spaces: dict[tuple[int, ...], fem.FunctionSpace] = {}

    def __call__(
        self, values: NDArray[np.float64], kind: type[GeometryData] = GeometryData
    ) -> fem.Function:
        """A Function of the class `kind`, from a row of values for each owned and ghost cell."""
        shape = values.shape[1:]
        if shape not in self._spaces:
            self._spaces[shape] = fem.functionspace(
                self._mesh, lagrange_element(self._mesh.topology.dim, 0, shape)
            )
        space = self._spaces[shape]
        function = kind(space)
        function.x.array.reshape(values.shape)[space.dofmap.list[:, 0]] = values
        return function
