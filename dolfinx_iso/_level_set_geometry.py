"""The geometry that a level set describes on a background mesh."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from ._background.origins import fitted_backgrounds, has_only_near_cubes
from ._background.periodic import create_snapshot
from ._compiler.markers import CutData
from ._forms.domain import Domain, create_domain
from ._geometry.diagnostics import require_volume, warn_of_faults
from ._geometry.geometry import create_geometry
from ._geometry.islands import warn_of_islands
from ._geometry.summary import Summary, summarise
from ._parallel import sum_over_ranks, warn
from ._sides.sides import Side, Surface
from .shapes._program import Program, ShapeLike

_NO_MATERIALS = "Use geometry.inside, or make the geometry from a dictionary of shapes."


class LevelSetGeometry:
    """Cuts a mesh along the boundary of a shape, and builds the deformation Θ_h.

    The geometry is a snapshot: later changes of the level set do not reach it. The background is
    left as it is. Construction, and the first use of each domain, is collective.

    Args:
        background: A mesh of triangles or tetrahedra.
        level_set: A `Shape`, or a level set φ that is negative inside: a callable on a (3, N)
            array, a UFL expression on the background, or a continuous Function on it. A dictionary
            of these gives several materials, whose domains are `geometry[name]`. Where two
            materials overlap, the earlier one wins.
        degree: The polynomial degree of Θ_h and of φ's interpolant: 1 to 6 in 2D, 1 to 4 in 3D.
            Degree 1 leaves the cells straight.
        periodic: True, or a tuple of axes such as `(0, 1)`. Opposite walls of the background's box
            are then identified: all spaces on the domains' meshes are periodic, and those walls are
            no boundary. A periodic axis needs at least three cells.

    Raises:
        ValueError: If a Shape or a material has no volume on the background, or if the
            background or the geometry does not match across periodic walls.

    Warns:
        UnresolvedGeometryWarning: If the mesh is too coarse for the level set somewhere, as
            for an overlap or a wall so thin that the number of bodies changes.
    """

    def __init__(
        self,
        background: Mesh,
        level_set: ShapeLike,
        degree: int,
        *,
        periodic: bool | Sequence[int] = False,
    ) -> None:
        self._background, program = create_snapshot(background, periodic), Program(level_set)
        self._geometry = geometry = create_geometry(self._background, program, degree)
        self._materials: dict[str, Domain] = {}
        self._report_islands = geometry.may_have_islands
        if not program.is_plain:
            require_volume(geometry.cut, geometry.names.materials)
        warn_of_faults(self._background, geometry.diagnostics)

    def __getitem__(self, material: str) -> Domain:
        """The domain of the material with this name. Its first use is collective."""
        names = self._geometry.names.materials
        if material not in names:
            known = f"The materials are {', '.join(map(repr, names))}." if names else _NO_MATERIALS
            raise KeyError(f"There is no material {material!r}. {known}")
        if material not in self._materials:
            side = Side(material, range(names.index(material), names.index(material) + 1))
            self._materials[material] = self._domain(side)
        return self._materials[material]

    def __iter__(self) -> Iterator[str]:
        """Iterate over the names of the materials, which are the keys of a dictionary of shapes."""
        return iter(self._geometry.names.materials)

    @property
    def background(self) -> Mesh:
        """The background mesh."""
        return self._background.mesh

    @property
    def degree(self) -> int:
        """The polynomial degree of the deformation Θ_h."""
        return self._geometry.deformation.basis.degree

    @cached_property
    def inside(self) -> Domain:
        """The domain inside the shape, where φ < 0; for several materials, their union."""
        return self._domain(self._geometry.inside)

    @cached_property
    def outside(self) -> Domain:
        """The domain outside the shape, where φ > 0, up to the boundary of the background."""
        void = self._geometry.cut.void
        if self.background in fitted_backgrounds and has_only_near_cubes(self.background):
            warn(
                self._background.comm,
                "This background has only the cells near a scan's material, so geometry.outside is "
                "a layer around that. For all of the pores, make the background for a box.",
            )
        return self._domain(Side("outside", range(void, void + 1)))

    @cached_property
    def surface(self) -> Domain:
        """The domain for equations on the boundary Γ_h, whose mesh has only the cut cells."""
        return self._domain(Surface("surface", self._geometry.inside.materials))

    @cached_property
    def deformation(self) -> fem.Function:
        """Θ_h − id, as a vector Function on the background. Changing it moves nothing."""
        dim = self._background.dim
        space = fem.functionspace(self.background, ("Lagrange", self.degree, (dim,)))
        function = CutData(space, name="deformation")
        values = np.zeros((len(function.x.array) // dim, dim))
        cells, displacements = self._geometry.deformation.displacements
        dofs = space.dofmap.list[cells, self._background.cell.num_vertices :]
        known = np.zeros_like(values)
        values[dofs], known[dofs] = displacements, 1
        # A dof's owner may have it in a ghost cell only.
        total, copies = (
            sum_over_ranks(space.dofmap.index_map, a.ravel(), dim) for a in (values, known)
        )
        function.x.array[:] = total / np.maximum(copies, 1)
        return function

    def summary(self) -> Summary:
        """Figures on the quality of the cut, over all ranks. Collective.

        Returns:
            A record that prints as a table. It has the numbers `cells`, `inside_cells`,
            `cut_cells`, `outside_cells`, `curved_cells`, `limited_cells`, `inexact_cells` and
            `missed_cells`; `low_order_cells`, the cut cells in which Γ_h is only of second order,
            as where faces touch; `smallest_cut`, the least fraction that a part has of a cut cell;
            and `smallest_jacobian`, the least sampled det DΘ_h.
        """
        return summarise(self._geometry)

    def _domain(self, side: Side) -> Domain:
        # Islands matter only to those who solve on all of the inside, and once is enough.
        if self._report_islands and side == Side(side.name, self._geometry.inside.materials):
            self._report_islands = False
            warn_of_islands(self._geometry.cut)
        return create_domain(self._geometry, side)
