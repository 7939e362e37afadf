"""One side of a level set, with its mesh and measures."""

from functools import cached_property
from math import isfinite
from numbers import Real

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._active.create import create_active_mesh
from .._active.mesh import ActiveMesh
from .._base.matrices import smallest_heights
from .._compiler.markers import CutData, PlanarNormal
from .._geometry.islands import warn_of_islands
from .._regions.regions import RegionKind
from .._sides.components import components
from .._sides.strip import strip_cells
from .._stabilisation.thickness import thicknesses
from .cellwise import Cellwise
from .measures import CutMeasure


class Domain:
    """The inside, outside, surface or a material of a `LevelSetGeometry`, which creates it.

    The first use of each property other than the mesh and the measures is collective.
    """

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._cells: ActiveMesh = mesh.ufl_domain().cells  # type: ignore[union-attr]
        self._cellwise = Cellwise(mesh)
        geometry, side = self._cells.geometry, self._cells.side
        is_whole = side.materials == geometry.inside.materials and not side.is_surface
        if geometry.may_have_islands and is_whole:
            geometry.may_have_islands = False  # once is enough
            warn_of_islands(self._cells)

    @property
    def mesh(self) -> Mesh:
        """The active cells, curved by Θ_h, with a layer of ghost cells. Build spaces on it."""
        return self._mesh

    @property
    def dx(self) -> ufl.Measure:
        """The measure on Ω_h. For the surface, on the whole cut cells."""
        return self._measure(RegionKind.VOLUME)

    @property
    def dGamma(self) -> ufl.Measure:
        """The measure on Γ_h.

        `dGamma("bore")` has just the faces of that name, or the interface with that material.
        A tuple names several.
        """
        return self._measure(RegionKind.INTERFACE)

    @property
    def faces(self) -> tuple[str, ...]:
        """The names of faces, marks and neighbouring materials that `dGamma` takes."""
        return self._cells.faces.present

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

        With `metadata={"facets": "band"}` it is the paper's larger set F_h, and with "tree" the
        smaller one of the default `ghost_penalty`.
        """
        return self._measure(RegionKind.GHOST_FACETS)

    @property
    def dPatch(self) -> ufl.Measure:
        """The measure on both cells of each ghost facet.

        At each point, `u("+")` and `u("-")` are the two cells' polynomials, extended.
        """
        return self._measure(RegionKind.PATCHES)

    @cached_property
    def normal(self) -> Expr:
        """The unit normal out of the domain, on `dGamma` and `ds`.

        Elsewhere in the cut cells it is the normal of the deformed level lines, those of the cell's
        largest face. For the surface it is that everywhere, and points towards φ > 0.
        """
        planar = self._cellwise(self._cells.planar_normals(), PlanarNormal)
        normal = ufl.dot(planar, ufl.JacobianInverse(self._mesh))  # Nanson's formula
        return normal / ufl.sqrt(ufl.dot(normal, normal))

    @cached_property
    def h(self) -> Expr:
        """The smallest height of each cell, before it was curved."""
        return self._cellwise(self._heights)

    @cached_property
    def _heights(self) -> NDArray[np.float64]:
        geometry = self._mesh.geometry
        return smallest_heights(geometry.x, geometry.dofmaps[0][:, : geometry.dim + 1])

    @cached_property
    def _trace_length(self) -> Expr:
        """Like `h`, but smaller where the domain is thinner than the cells."""
        if self._cells.side.is_surface:
            return self.h
        return self._cellwise(
            np.clip(thicknesses(self._cells), 1e-12 * self._heights, self._heights)
        )

    @cached_property
    def volume_fraction(self) -> Expr:
        """The share of each cell that lies in the domain, before it was curved."""
        return self._cellwise(self._cells.volume_fractions, CutData)

    @property
    def num_components(self) -> int:
        """How many connected pieces the domain has. Pieces that touch in a point are apart."""
        return self._components[0]

    @cached_property
    def component(self) -> fem.Function:
        """The number of each cell's piece, from 0, as a DG0 Function.

        The pieces are numbered in the order of their least x, whatever the number of ranks.
        """
        function = self._cellwise(self._components[1].astype(np.float64))
        function.name = "component"
        return function

    @cached_property
    def _components(self) -> tuple[int, NDArray[np.int64]]:
        return components(self._cells)

    def extended(self, distance: float) -> "Domain":
        """The same domain on a mesh that reaches at least `distance` beyond Γ_h. Collective.

        Its ghost facets cover the strip of that width on both sides of Γ_h, so that a ghost
        penalty extends a solution smoothly into it. Pieces stay apart.

        Warns:
            UnresolvedGeometryWarning: If the strips on two sides of a gap meet too early.
        """
        if not isinstance(distance, Real) or not isfinite(distance) or distance < 0:
            given = "an expression" if isinstance(distance, Expr) else repr(distance)
            raise ValueError(
                f"The distance must be a finite number, 0 or more, not {given}. Take the speed "
                "times the time step, or a multiple of the background's spacing."
            )
        if self._cells.side.is_surface:
            raise NotImplementedError(
                "geometry.surface cannot be extended. Extend geometry.inside."
            )
        geometry = self._cells.geometry
        strip = strip_cells(geometry, self._cells.side, float(distance)) if distance > 0 else None
        return Domain(create_active_mesh(geometry, self._cells.side, strip))

    def _measure(self, kind: RegionKind) -> ufl.Measure:
        return CutMeasure(kind, self._mesh.ufl_domain())


def require_domain(omega: Domain) -> ActiveMesh:
    """The cells of what a user passed as a domain."""
    if not isinstance(omega, Domain):
        raise TypeError(
            f"omega must be a Domain such as geometry.inside, not {type(omega).__name__}."
        )
    return omega._cells
