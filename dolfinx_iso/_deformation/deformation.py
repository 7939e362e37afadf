"""The deformation of a cut."""

from functools import cached_property
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from .._cut.cut_old import Cut
from .._faces.faces import Faces, Sampled
from .._faces.vertex_values import NOT_FINITE
from .._parallel import global_count
from .band import Band
from .basis import HierarchicalBasis, hierarchical_basis
from .creases import has_creases
from .joint import deform_jointly, find_constraints
from .limiter import limit
from .missed import cells_at_tips, inexact_cells, missed_cells
from .projection import deform

MAX_DEGREE = {2: 6, 3: 4}


class Deformation:
    """Θ_h: the paper's for one level set, and a joint one for several. Construction is collective.

    Attributes:
        coefficients: (band cells, m, d) Θ_h − id in the hierarchical basis; none if that is 0.
        limited_cells: The owned cells where it was scaled down.
        inexact_cells: The other owned cells in which Γ_h is far from a level set's zero set.
        missed_cells: The owned uncut cells in which a single φ_h changes sign.
        low_order_cells: The owned cut cells in which it cannot follow all faces.
    """

    _cut: Cut
    degree: int
    reference: HierarchicalBasis
    coefficients: NDArray[np.float64]
    limited_cells: NDArray[np.intp]
    inexact_cells: NDArray[np.intp]
    missed_cells: NDArray[np.intp]
    low_order_cells: NDArray[np.intp]

    def __init__(self, cut: Cut, faces: Faces, degree: int) -> None:
        dim = cut.background.dim
        if not isinstance(degree, Integral) or not 1 <= degree <= MAX_DEGREE[dim]:
            raise ValueError(
                f"The geometry's degree must be an integer from 1 to {MAX_DEGREE[dim]} in {dim}D, "
                f"not {degree!r}. For more accuracy, refine the mesh."
            )
        self.degree, self.reference = int(degree), hierarchical_basis(dim, int(degree))
        self._cut = cut
        self.coefficients = np.zeros((0, len(self.reference.nodes), dim))
        self.limited_cells = self.inexact_cells = np.empty(0, dtype=np.intp)
        self.missed_cells = self.low_order_cells = self.limited_cells
        if degree > 1 and faces.single and not has_creases(self.band, faces.single):
            self._follow_one(cut, faces.single)
        elif degree > 1:
            self._follow_several(cut, faces)

    @cached_property
    def band(self) -> Band:
        """The cells around the cut ones. The first use is collective."""
        return Band(self._cut.background, self.reference, self._cut.cut_cells)

    @cached_property
    def displacements(self) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """The owned curved cells, and (n, m, d) Θ_h − id at their `reference.nodes`."""
        curved = self.coefficients.any(axis=(1, 2))
        if not curved.any():
            return np.flatnonzero(curved), self.coefficients[:0]
        basis = self.reference.hierarchical(self.reference.nodes)
        values = np.tensordot(self.coefficients[curved], basis, (1, 1)).transpose(0, 2, 1)
        result = np.empty(values.shape)
        nodes = self.reference.renumbered_nodes(self.band.order[curved])
        result[np.arange(len(values))[:, None], nodes] = values
        return self.band.cells[curved], result

    def on_owned_cells(self, band_values: NDArray) -> NDArray:
        """Values for the band's cells, extended by zero to all owned cells."""
        count = len(self.band.background.cells)
        result = np.zeros((count, *band_values.shape[1:]), band_values.dtype)
        result[self.band.cells] = band_values
        return result

    def images(self, cells: NDArray, points: NDArray) -> NDArray[np.float64]:
        """(n, d) images of (n, d + 1) barycentric points, each in a cut cell."""
        band, rows = self.band, np.searchsorted(self.band.cells, cells)
        points = np.take_along_axis(points, band.order[rows], axis=1)
        x = np.einsum(
            "ni,nia->na", points, band.background.x[band.vertices[rows], : self.reference.dim]
        )
        if not len(self.coefficients) or not len(cells):
            return x
        return x + np.einsum(
            "nm,nma->na", self.reference.hierarchical(points), self.coefficients[rows]
        )

    def _follow_one(self, cut: Cut, level_set: Sampled) -> None:
        background, band, cells = cut.background, self.band, cut.cut_cells
        node_values = level_set.source.on_cells(cells, self.reference.nodes)
        rows, nodes = np.nonzero(~np.isfinite(node_values))
        corners = background.x[background.cells[cells[rows]]]
        if where := background.first_location(
            np.einsum("ni,nij->nj", self.reference.nodes[nodes], corners)
        ):
            raise ValueError(NOT_FINITE.format(where))
        sorted_nodes = self.reference.renumbered_nodes(band.order[band.is_cut])
        self.coefficients, limited = deform(
            band,
            level_set.values[band.vertices[band.is_cut]],
            np.take_along_axis(node_values, sorted_nodes, axis=1),
        )
        self.limited_cells = band.cells[limited]
        checked = background, level_set.source, level_set.values, band, self.coefficients
        negative = cut.division.materials == cut.material_behind
        if cut.material_behind is not None:
            self.missed_cells = missed_cells(*checked, level_set.near, negative)
        self.inexact_cells = np.setdiff1d(inexact_cells(*checked, band.is_cut), self.limited_cells)
        self.low_order_cells = np.union1d(band.cells[limited & band.is_cut], self.inexact_cells)

    def _follow_several(self, cut: Cut, faces: Faces) -> None:
        background, constraints = cut.background, find_constraints(cut.division, faces)
        if not global_count(background.comm, ~faces.are_planes(constraints.faces)):
            return
        band = self.band
        self.coefficients, conflicts = deform_jointly(band, faces, constraints, cut.division)
        limited = limit(band, self.coefficients)
        self.limited_cells = band.cells[limited]
        # Nothing is known of a level set's curvature, so it is checked where it is on its own.
        alone = (
            np.bincount(constraints.cells, minlength=len(background.cells))[constraints.cells] == 1
        )
        subfacets = cut.division.subfacets
        with_planes = cut.division.parts.cell[subfacets.behind[faces.are_planes(subfacets.face)]]
        alone &= ~np.isin(constraints.cells, np.concatenate([conflicts, with_planes]))
        for sampled, rows in faces.by_level_set(constraints.faces):
            own = np.isin(band.cells, constraints.cells[rows[alone[rows]]])
            found = inexact_cells(
                background, sampled.source, sampled.values, band, self.coefficients, own
            )
            self.inexact_cells = np.union1d(self.inexact_cells, found)
        tips = cells_at_tips(band, faces, constraints)
        found = np.concatenate(
            [conflicts, band.cells[limited & band.is_cut], self.inexact_cells, tips]
        )
        self.low_order_cells = np.unique(found)
