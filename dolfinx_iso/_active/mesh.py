"""A curved DOLFINx mesh of active cells, with what it was made from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from .._background.background import Background
from .._base.arrays import Frozen
from .._base.cells import cell_corners, cell_of
from .._geometry.geometry import Geometry
from .._sides.components import components
from .._sides.selection import Selection
from .._sides.sides import Side
from .topology import GhostLayer


@dataclass(frozen=True, eq=False)
class ActiveMesh(Frozen):
    """The curved mesh of a side. Its masks cover the owned cells first, and then the ghosts."""

    mesh: Mesh  # has a plain UFL domain, as that of `omega.mesh` points here and would make a cycle
    geometry: Geometry
    side: Side
    distance: float  # by which the mesh reaches beyond the side
    selection: Selection  # the owned cells
    layer: GhostLayer  # extends an array for the owned cells to the ghosts
    ghost_parents: NDArray[np.int64]  # the global number of each ghost's background cell
    curved: NDArray[np.bool_]  # whether Θ_h moves the cell
    covered: NDArray[
        np.bool_
    ]  # whether the cell lies within the side, and has none of its boundary
    is_cut: NDArray[np.bool_]  # whether the cell has some of the boundary
    has_copies: bool  # whether any rank has a background cell more than once

    @property
    def background(self) -> Background:
        """The background that the active cells come from."""
        return self.geometry.cut.background

    @property
    def parents(self) -> NDArray[np.intp]:
        """The background cell of each owned cell."""
        return self.selection.parents

    @property
    def degree(self) -> int:
        """The degree of Θ_h."""
        return self.geometry.deformation.basis.degree

    @cached_property
    def input_indices(self) -> NDArray[np.int64]:
        """(n, d + 1) numbers of the vertices that no partition changes. Collective at first."""
        return self.layer.extend(self.background.input_indices[self.background.cells[self.parents]])

    @cached_property
    def multipart(self) -> NDArray[np.bool_]:
        """Which cells may have copies in some mesh of the geometry. Collective at first."""
        return self.layer.extend(self.geometry.cut.multipart[self.parents])

    @cached_property
    def volume_fractions(self) -> NDArray[np.float64]:
        """The fraction of each straight cell that lies in the domain. Collective at first."""
        return self.layer.extend(self.selection.fractions)

    @cached_property
    def components(self) -> tuple[int, NDArray[np.int64]]:
        """The number of connected components, and that of each owned cell. Collective at first."""
        return components(self.selection)

    @cached_property
    def heights(self) -> NDArray[np.float64]:
        """The smallest height of each straight cell."""
        return cell_of(self.mesh).smallest_heights(cell_corners(self.mesh, slice(None)))
