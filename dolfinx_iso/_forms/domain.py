"""One side of a geometry, with its mesh and measures."""

from functools import cached_property
from math import isfinite
from numbers import Real

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from .._active.create import create_active_mesh
from .._adapter.meshes import with_domain
from .._compiler.markers import CutData, PlanarNormal
from .._geometry.geometry import Geometry
from .._regions.points import PointSet
from .._regions.regions import RegionKind
from .._regions.ufl_domain import ActiveDomain
from .._sides.sides import Side
from .cellwise import Cellwise
from .measures import CutMeasure


class Domain:
    """The inside, outside, surface or a material of a `LevelSetGeometry`, which creates it.

    The first use of each property other than the mesh and the measures is collective.
    """

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._domain: ActiveDomain = mesh.ufl_domain()
        self._active, self._cellwise = self._domain.active, Cellwise(mesh)

    @property
    def mesh(self) -> Mesh:
        """The active cells, curved by Θ_h, with a layer of ghost cells. Build spaces on it."""
        return self._mesh

    @property
    def dx(self) -> ufl.Measure:
        """The measure on the discrete domain Ω_h. For `geometry.surface`, on whole cut cells."""
        return self._measure(RegionKind.VOLUME)

    @property
    def dGamma(self) -> ufl.Measure:
        """The measure on the discrete boundary Γ_h.

        `dGamma("bore")` has just the faces of that name, or the interface with that material.
        A tuple of names, as in `dGamma(("bore", "top"))`, has all of them.
        """
        return self._measure(RegionKind.INTERFACE)

    @property
    def faces(self) -> tuple[str, ...]:
        """The names of faces, marks and neighbouring materials that `dGamma` takes."""
        return self._domain.regions.names.present

    @property
    def ds(self) -> ufl.Measure:
        """The measure on the part of the background's boundary that bounds Ω_h."""
        return self._measure(RegionKind.BOUNDARY)

    @property
    def dS(self) -> ufl.Measure:
        """The measure on the parts of the interior facets that lie in Ω_h."""
        return self._measure(RegionKind.FACETS)

    @property
    def dGhost(self) -> ufl.Measure:
        """The measure on the ghost facets, which are the whole interior facets of the cut cells.

        With `metadata={"facets": "band"}` it is on the paper's larger set F_h, and with "tree" on
        the smaller set that `ghost_penalty` uses by default.
        """
        return self._measure(RegionKind.GHOST_FACETS)

    @property
    def dPatch(self) -> ufl.Measure:
        """The measure on both cells of each ghost facet.

        At each point, `u("+")` and `u("-")` are the two cells' polynomials, extended over both.
        """
        return self._measure(RegionKind.PATCHES)

    def dPoint(self, points: ArrayLike) -> ufl.Measure:
        """The measure that sums an integrand's values at physical points. Collective.

        `inner(force, v) * omega.dPoint((1, 0))` is a point load.

        Args:
            points: One point, or (n, d) coordinates. All ranks give the same ones.

        Raises:
            ValueError: If a point lies outside the domain.
        """
        return CutMeasure(RegionKind.POINTS, self._domain, points=PointSet(self._active, points))

    @cached_property
    def normal(self) -> Expr:
        """The unit normal out of the domain, on `dGamma` and `ds`.

        Elsewhere in a cut cell it is normal to the deformed level lines of the cell's largest face.
        For `geometry.surface` that holds everywhere, and it points towards φ > 0.
        """
        normals = self._active.layer.extend(self._active.selection.planar_normals())
        planar = self._cellwise(normals, PlanarNormal)
        normal = ufl.dot(planar, ufl.JacobianInverse(self._mesh))  # Nanson's formula
        return normal / ufl.sqrt(ufl.dot(normal, normal))

    @cached_property
    def h(self) -> Expr:
        """The smallest height of each cell, before it was curved."""
        return self._cellwise(self._active.heights)

    @cached_property
    def _trace_length(self) -> Expr:
        """The length in Nitsche's penalty: `h`, or less where the domain is thinner than a cell."""
        return self._cellwise(self._domain.stabilisation.trace_lengths)

    @cached_property
    def volume_fraction(self) -> Expr:
        """The share of each cell that lies in the domain, before it was curved."""
        return self._cellwise(self._active.volume_fractions, CutData)

    @property
    def num_components(self) -> int:
        """How many connected components the domain has. Touching in a point does not connect."""
        return self._active.components[0]

    @cached_property
    def component(self) -> fem.Function:
        """The number of each cell's connected component, from 0, as a DG0 Function.

        The components are numbered in the order of their least x, whatever the number of ranks.
        """
        numbers = self._active.layer.extend(self._active.components[1])
        function = self._cellwise(numbers.astype(np.float64))
        function.name = "component"
        return function

    def extended(self, distance: float) -> "Domain":
        """The same domain on a mesh that reaches at least `distance` beyond Γ_h. Collective.

        Its ghost facets cover the strip of that width on both sides of Γ_h, so that a ghost
        penalty extends a solution smoothly into it. Separate components stay apart.

        Warns:
            UnresolvedGeometryWarning: If the strips on two sides of a gap meet too early.
        """
        if not isinstance(distance, Real) or not isfinite(distance) or distance < 0:
            given = "an expression" if isinstance(distance, Expr) else repr(distance)
            raise ValueError(
                f"The distance must be a finite number, 0 or more, not {given}. Take the speed "
                "times the time step, or a multiple of the background's spacing."
            )
        if not self._active.side.has_volume:
            raise NotImplementedError(
                "geometry.surface cannot be extended. Extend geometry.inside."
            )
        return create_domain(self._active.geometry, self._active.side, float(distance))

    def _measure(self, kind: RegionKind) -> ufl.Measure:
        return CutMeasure(kind, self._domain)


def create_domain(geometry: Geometry, side: Side, distance: float = 0) -> Domain:
    """The domain of a side, on a mesh that reaches `distance` beyond its boundary. Collective."""
    active = create_active_mesh(geometry, side, distance)
    return Domain(with_domain(active.mesh, ActiveDomain(active)))


def require_domain(omega: Domain) -> ActiveDomain:
    """The UFL domain of what a user passed as `omega`. Raises if that is no `Domain`."""
    if not isinstance(omega, Domain):
        raise TypeError(
            f"omega must be a Domain such as geometry.inside, not {type(omega).__name__}."
        )
    return omega._domain
