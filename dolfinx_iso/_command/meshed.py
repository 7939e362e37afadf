"""A part on one mesh, as the solids that have a material each."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

from .._compiler.scalars import REAL, GeometryData
from .._fields.interpolate import interpolate
from .._forms.domain import Domain, require_domain
from .._forms.form import form, integrate
from .._forms.measures import CutMeasure
from .._level_set_geometry import LevelSetGeometry
from .._parallel import global_count
from .._regions.regions import RegionKind
from .._sides.names import EXPOSED
from ..shapes import Shape
from .conditions import ALL
from .survey import Cells, count_cells, is_curved


class Member(NamedTuple):
    """One solid of a part, or the whole of a part that has one material."""

    name: str
    omega: Domain


class MeshedPart:
    """A shape, or its solids, cut from a background. Construction and all methods are collective.

    Attributes:
        whole: The domain of the whole part.
        members: The solids that have a volume.
        has_true_faces: Whether the faces are curved as they should be, and not flat facets.
    """

    def __init__(
        self,
        background: Mesh,
        shapes: Shape | Mapping[str, Shape],
        degree: int,
        periodic: bool = False,
    ) -> None:
        geometry = LevelSetGeometry(background, shapes, degree, periodic=periodic)
        given = shapes.values() if isinstance(shapes, Mapping) else [shapes]
        self.has_true_faces = degree > 1 and all(map(is_curved, given))
        self.whole, self.degree, self.dim = geometry.inside, degree, background.topology.dim
        self.members = [Member(name, geometry[name]) for name in geometry]
        self.members = self.members or [Member("", self.whole)]
        self.background, self.comm = require_domain(self.whole).active.background, background.comm

    def cells(self) -> Cells:
        """The numbers of the cells of all members."""
        active = sum(count_cells(member.omega).active for member in self.members)
        return Cells(active, count_cells(self.whole).cut)

    def volume(self) -> float:
        """That of the whole part, by the quadrature rule that the error estimates need anyway."""
        return integrate(1 * self.whole.dx(degree=2 * self.degree))

    def surface(self, member: Member, faces: Sequence[str]) -> ufl.Measure | None:
        """The measure on what a member has of some faces of the whole part; None if nothing."""
        domain = require_domain(member.omega)
        solids = {other.name for other in self.members}
        own = tuple(sorted({*faces} & {*member.omega.faces} - solids))
        if ALL in faces or member.name in faces:
            own = ()
        elif not own:
            return None
        own += (EXPOSED,) * (len(self.members) > 1)
        if own and not global_count(self.comm, domain.regions.names.select(own)):
            return None
        return CutMeasure(RegionKind.INTERFACE, domain, faces=own)

    def measures(self, faces: Sequence[str]) -> list[tuple[int, ufl.Measure]]:
        """The members that have some faces, each with its measure. No faces mean the volume."""
        if not faces:
            return [(number, member.omega.dx) for number, member in enumerate(self.members)]
        found = [(n, self.surface(member, faces)) for n, member in enumerate(self.members)]
        if not (present := [(n, measure) for n, measure in found if measure is not None]):
            raise ValueError(
                f"The mesh has nothing of {', '.join(faces)}. Choose other faces, or a smaller --h."
            )
        return present

    def by_conditions(
        self, member: Member, conditions: Sequence[Sequence[str]]
    ) -> dict[tuple[int, ...], ufl.Measure]:
        """Divide a member's faces by the numbers of the conditions that they have.

        Each condition is given as its faces.
        """
        names = require_domain(member.omega).regions.names
        titles, numbers = names.of_subfacets()
        has = np.zeros((len(conditions), len(titles)), dtype=bool)
        for row, faces in zip(has, conditions, strict=True):
            if (measure := self.surface(member, faces)) is not None:
                row[numbers[names.select(measure.faces)] if measure.faces else slice(None)] = True
        self.comm.Allreduce(MPI.IN_PLACE, has, op=MPI.LOR)
        groups = defaultdict(list)
        for title, column in zip(titles, has.T, strict=True):
            groups[tuple(np.flatnonzero(column).tolist())].append(title)
        found = {key: self.surface(member, faces) for key, faces in groups.items()}
        return {key: measure for key, measure in found.items() if measure is not None}

    def held_bodies(self, faces: Sequence[str]) -> tuple[list[Expr], int, float]:
        """Which bodies have one of some faces. If no face is given, all count as held.

        Returns:
            For each member, what is 1 on these bodies and 0 on the others. Then the number of the
            others, and their share of the volume.
        """
        omega, everywhere = self.whole, [ufl.as_ufl(1)] * len(self.members)
        if omega.num_components == 1 or not faces or ALL in faces:
            return everywhere, 0, 0.0
        component, space = omega.component, omega.component.function_space
        touched = fem.assemble_vector(form(ufl.TestFunction(space) * omega.dGamma(faces), REAL))
        touched.scatter_reverse(la.InsertMode.add)
        own = np.unique(component.x.array[touched.array > 0])
        numbers = np.unique(np.concatenate(self.comm.allgather(own)))
        if len(numbers) == omega.num_components:
            return everywhere, 0, 0.0
        held = GeometryData(space)
        held.x.array[:] = np.isin(component.x.array, numbers)
        share = 1 - integrate(held * omega.dx).real / integrate(1 * omega.dx)
        return (
            [_on(member.omega, held) for member in self.members],
            omega.num_components - len(numbers),
            share,
        )


def _on(omega: Domain, values: fem.Function) -> fem.Function:
    """A DG0 Function of the whole part, on the mesh of one of its members."""
    if omega.mesh is values.function_space.mesh:
        return values
    result = GeometryData(fem.functionspace(omega.mesh, ("DG", 0)))
    result.x.array[:] = interpolate(values, result.function_space).x.array.real
    return result
