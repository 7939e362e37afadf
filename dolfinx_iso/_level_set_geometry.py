"""The geometry that a level set describes on a background mesh."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from ._active.create import create_active_mesh
from ._background.periodic import create_snapshot
from ._compiler.markers import CutData
from ._cut.fitted import fitted_backgrounds
from ._deformation.limiter import smallest_jacobian
from ._faces.expression import ExpressionLevelSet
from ._faces.faces import Faces
from ._forms.domain import Domain
from ._geometry.findings import require_volume, warn_if_clipped, warn_if_unresolved
from ._geometry.geometry import Geometry
from ._geometry.islands import drop_islands
from ._parallel import global_count, sum_over_ranks
from ._sides.sides import Side
from .shapes._program import Program, ShapeLike

_NO_MATERIALS = "Use geometry.inside, or make the geometry from a dictionary of shapes."


@dataclass(frozen=True)
class _Summary:
    degree: int
    cells: int
    inside_cells: int
    cut_cells: int
    outside_cells: int
    curved_cells: int
    limited_cells: int
    inexact_cells: int
    missed_cells: int
    low_order_cells: int
    smallest_cut: float
    smallest_jacobian: float

    def __str__(self) -> str:
        return (
            f"Level set geometry of degree {self.degree} on {self.cells} cells\n"
            "  inside / cut / outside  "
            f"{self.inside_cells} / {self.cut_cells} / {self.outside_cells}\n"
            f"  curved cells            {self.curved_cells}\n"
            f"  limited cells           {self.limited_cells}\n"
            f"  inexact cells           {self.inexact_cells}\n"
            f"  missed sign changes     {self.missed_cells}\n"
            f"  low-order cells         {self.low_order_cells}\n"
            f"  smallest cut fraction   {self.smallest_cut:.3g}\n"
            f"  smallest Jacobian       {self.smallest_jacobian:.3g}"
        )


class LevelSetGeometry:
    """Cuts a mesh along the boundary of a shape, and builds the deformation Θ_h.

    The geometry is a snapshot: later changes of the level set do not reach it. The background is
    left as it is. Construction, and the first use of each domain, is collective.

    Args:
        background: A mesh of triangles or tetrahedra.
        level_set: A `Shape`. Or φ, negative inside: a callable on a (3, N) array, a UFL expression
            on the background, or a continuous Function on it. Or a dictionary of these, for several
            materials: where two overlap, the first has it, and `geometry[name]` is its domain.
        degree: Of φ_h and Θ_h; 1 to 6 in 2D, 1 to 4 in 3D. Degree 1 gives Θ_h = id.
        periodic: True, or a tuple of axes such as `(0, 1)`. Opposite walls of the background's box
            are then one: all spaces on the domains' meshes are periodic, and the walls are no
            boundary. A periodic axis needs at least three cells.

    Raises:
        ValueError: If a Shape or a material has nothing of the background, or if the
            background or the geometry does not match across periodic walls.

    Warns:
        UnresolvedGeometryWarning: If the mesh is too coarse for the level set somewhere.
    """

    def __init__(
        self,
        background: Mesh,
        level_set: ShapeLike,
        degree: int,
        *,
        periodic: bool | Sequence[int] = False,
    ) -> None:
        if periodic and background in fitted_backgrounds:
            raise ValueError(
                "A mesh from iso.create_background reaches beyond the shape, so its walls are not "
                "those of the periodic cell. Use dolfinx.mesh.create_box or create_rectangle, with "
                "just the cell's size."
            )
        cells, program = create_snapshot(background, periodic), Program(level_set)
        self._geometry = Geometry(cells, program, Faces(cells, program, ExpressionLevelSet), degree)
        self._materials: dict[str, Domain] = {}
        if "largest" in program.image_pieces:
            drop_islands(self._geometry)
        if not program.is_plain:
            require_volume(self._geometry)
        warn_if_unresolved(self._geometry)
        warn_if_clipped(self._geometry)

    def __getitem__(self, material: str) -> Domain:
        """The domain of a material."""
        names = self._geometry.materials
        if material not in names:
            known = f"The materials are {', '.join(map(repr, names))}." if names else _NO_MATERIALS
            raise KeyError(f"There is no material {material!r}. {known}")
        if material not in self._materials:
            side = Side(material, range(names.index(material), names.index(material) + 1))
            self._materials[material] = Domain(create_active_mesh(self._geometry, side))
        return self._materials[material]

    def __iter__(self) -> Iterator[str]:
        """The names of the materials."""
        return iter(self._geometry.materials)

    @property
    def background(self) -> Mesh:
        """The background mesh."""
        return self._geometry.background.mesh

    @property
    def degree(self) -> int:
        """The degree of Θ_h."""
        return self._geometry.degree

    @cached_property
    def inside(self) -> Domain:
        """The domain φ < 0; for several materials, their union."""
        return Domain(create_active_mesh(self._geometry, self._geometry.inside))

    @cached_property
    def outside(self) -> Domain:
        """The domain φ > 0."""
        return Domain(create_active_mesh(self._geometry, self._geometry.outside))

    @cached_property
    def surface(self) -> Domain:
        """The cut cells alone, for equations on Γ_h."""
        return Domain(create_active_mesh(self._geometry, self._geometry.surface))

    @cached_property
    def deformation(self) -> fem.Function:
        """Θ_h − id, as a vector Function on the background. Changing it moves nothing."""
        dim = self._geometry.background.dim
        space = fem.functionspace(self.background, ("Lagrange", self.degree, (dim,)))
        function = CutData(space, name="deformation")
        values = np.zeros((len(function.x.array) // dim, dim))
        cells, displacements = self._geometry.deformation.displacements
        dofs = space.dofmap.list[cells, dim + 1 :]
        known = np.zeros_like(values)
        values[dofs], known[dofs] = displacements, 1
        # A dof's owner may have it in a ghost cell only.
        total, copies = (
            sum_over_ranks(space.dofmap.index_map, a.ravel(), dim) for a in (values, known)
        )
        function.x.array[:] = total / np.maximum(copies, 1)
        return function

    def summary(self) -> _Summary:
        """Figures on the quality of the cut, over all ranks. Collective.

        Returns:
            A record that prints as a table. It has the numbers `cells`, `inside_cells`,
            `cut_cells`, `outside_cells`, `curved_cells`, `limited_cells`, `inexact_cells` and
            `missed_cells`; `low_order_cells`, the cut cells in which Γ_h is only of second order,
            as where faces touch; `smallest_cut`, the least share that a part has of a cut cell;
            and `smallest_jacobian`, the least sampled det DΘ_h.
        """
        cut, deformation = self._geometry.cut, self._geometry.deformation
        comm = self.background.comm
        fractions, materials = cut.division.parts.fractions, cut.division.materials
        fractions = np.clip(np.minimum(fractions, 1 - fractions), 0, None)
        curved = np.flatnonzero(deformation.coefficients.any(axis=(1, 2)))
        jacobian = smallest_jacobian(deformation.band, deformation.coefficients)
        num_cut, total = comm.allreduce(len(cut.cut_cells)), cut.background.cell_map.size_global
        return _Summary(
            degree=self.degree,
            cells=total,
            inside_cells=global_count(comm, self._geometry.inside.has(materials)),
            cut_cells=num_cut,
            outside_cells=global_count(comm, self._geometry.outside.has(materials)),
            curved_cells=comm.allreduce(len(curved)),
            limited_cells=comm.allreduce(len(deformation.limited_cells)),
            inexact_cells=comm.allreduce(len(deformation.inexact_cells)),
            missed_cells=comm.allreduce(len(self._geometry.missed_cells)),
            low_order_cells=comm.allreduce(len(deformation.low_order_cells)),
            smallest_cut=comm.allreduce(float(fractions.min(initial=1)), op=MPI.MIN),
            smallest_jacobian=comm.allreduce(float(jacobian), op=MPI.MIN),
        )
