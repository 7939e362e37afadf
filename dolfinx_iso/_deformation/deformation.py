"""The deformation of a cut."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from .._background.origins import regular_backgrounds
from .._base.arrays import Frozen
from .._cut.cut import Cut
from .._faces.faces import Faces
from .._faces.level_set import LevelSetFace
from .._faces.vertex_values import NOT_FINITE
from .._parallel import global_count
from .band import Band
from .basis import HierarchicalBasis, hierarchical_basis
from .creases import has_creases
from .fit import fitted
from .joint import Constraints, deform_jointly, find_constraints, fixed_directions
from .limiter import limit
from .missed import inexact_cells, missed_cells
from .projection import deform

MAX_DEGREE = {2: 6, 3: 4}
_NO_CELLS = np.empty(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Deformation(Frozen):
    """The map Θ_h as coefficients on the band, and the owned cells in which it is inaccurate."""

    basis: HierarchicalBasis
    find_band: Callable[[], Band]  # collective at first; a planar cut seldom needs its band
    coefficients: NDArray[np.float64]  # (band cells, m, d) of Θ_h − id; no rows if that is zero
    limited_cells: NDArray[np.intp]  # the cells in which Θ_h was scaled down
    inexact_cells: NDArray[np.intp]  # other cells, in which Γ_h is far from a level set's zero set
    missed_cells: NDArray[np.intp]  # the uncut cells in which a single φ_h changes sign
    low_order_cells: NDArray[np.intp]  # the cut cells in which Θ_h cannot follow all faces

    @cached_property
    def displacements(self) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """The owned curved cells, and (n, m, d) Θ_h − id at their `basis.nodes`."""
        curved = self.coefficients.any(axis=(1, 2))
        if not curved.any():
            return np.flatnonzero(curved), self.coefficients[:0]
        band, table = self.find_band(), self.basis.hierarchical(self.basis.nodes)
        values = np.tensordot(self.coefficients[curved], table, (1, 1)).transpose(0, 2, 1)
        result, nodes = np.empty(values.shape), self.basis.renumbered_nodes(band.order[curved])
        result[np.arange(len(values))[:, None], nodes] = values
        return band.cells[curved], result

    def images(self, cells: NDArray, points: NDArray) -> NDArray[np.float64]:
        """(n, d) images under Θ_h of (n, d + 1) barycentric points, each in its own cut cell."""
        band = self.find_band()
        rows = np.searchsorted(band.cells, cells)
        points = np.take_along_axis(points, band.order[rows], axis=1)
        corners = band.background.x[band.vertices[rows], : self.basis.dim]
        x = np.einsum("ni,nia->na", points, corners)
        if not len(self.coefficients) or not len(cells):
            return x
        return x + np.einsum("nm,nma->na", self.basis.hierarchical(points), self.coefficients[rows])


def check_degree(degree: int, dim: int) -> None:
    """Raise unless a geometry of this dimension can have this degree."""
    if not isinstance(degree, Integral) or not 1 <= degree <= MAX_DEGREE[dim]:
        raise ValueError(
            f"The geometry's degree must be an integer from 1 to {MAX_DEGREE[dim]} in {dim}D, "
            f"not {degree!r}. For more accuracy, refine the mesh."
        )


def deform_cut(cut: Cut, faces: Faces, degree: int) -> Deformation:
    """Build Θ_h: by a search along ∇φ_h for one level set, else by `deform_jointly`. Collective."""
    background, dim = cut.background, cut.background.dim
    basis = hierarchical_basis(dim, int(degree))
    find_band = cache(partial(Band, background, basis, cut.cut_cells))
    constraints = cache(partial(find_constraints, cut, faces))
    fixed = cache(lambda: fixed_directions(find_band(), faces, constraints(), cut))
    if degree > 1 and faces.single and not has_creases(find_band(), faces.single):
        coefficients, *cells = _follow_one(cut, find_band(), faces.single)
    elif degree > 1 and global_count(background.comm, ~faces.are_flat(constraints().faces)):
        coefficients, *cells = _follow_all(cut, find_band(), faces, constraints(), fixed())
    else:
        return Deformation(basis, find_band, np.zeros((0, len(basis.nodes), dim)), *[_NO_CELLS] * 4)
    # Files of earlier releases hold values at the nodes of other meshes, so those must not move.
    if background.mesh in regular_backgrounds:
        coefficients = fitted(find_band(), cut, faces, coefficients, fixed(), skipped=cells[1])
    return Deformation(basis, find_band, coefficients, *cells)


def _follow_one(cut: Cut, band: Band, face: LevelSetFace) -> tuple[NDArray, ...]:
    """The array fields of a `Deformation` that follows one level set, by a search along ∇φ_h."""
    background, basis, cells = cut.background, band.basis, cut.cut_cells
    node_values = face.sampler.on_cells(cells, basis.nodes)
    rows, nodes = np.nonzero(~np.isfinite(node_values))
    corners = background.x[background.cells[cells[rows]]]
    if where := background.first_location(np.einsum("ni,nij->nj", basis.nodes[nodes], corners)):
        raise ValueError(NOT_FINITE.format(where))
    sorted_nodes = basis.renumbered_nodes(band.order[band.is_cut])
    node_values = np.take_along_axis(node_values, sorted_nodes, axis=1)
    coefficients, limited = deform(band, face.at_vertices[band.vertices[band.is_cut]], node_values)
    missed: NDArray = _NO_CELLS
    if cut.material_behind is not None:
        missed = missed_cells(face, band, coefficients, cut.materials == cut.material_behind)
    inexact = inexact_cells(face, band, coefficients, band.is_cut)
    inexact = np.setdiff1d(inexact, band.cells[limited])
    low_order = np.union1d(band.cells[limited & band.is_cut], inexact)
    return coefficients, band.cells[limited], inexact, missed, low_order


def _follow_all(
    cut: Cut, band: Band, faces: Faces, pairs: Constraints, fixed: dict[int, NDArray]
) -> tuple[NDArray, ...]:
    """The array fields of a `Deformation` that follows several faces at once."""
    coefficients, conflicts = deform_jointly(band, faces, pairs, fixed)
    limited, inexact, cells = limit(band, coefficients), _NO_CELLS, pairs.cells
    # Nothing is known of a level set's curvature, so it is checked where it is on its own.
    with_planes = cut.parts.cell[cut.subfacets.behind[faces.are_flat(cut.subfacets.face)]]
    alone = (np.bincount(cells)[cells] == 1) & ~np.isin(cells, np.append(conflicts, with_planes))
    for level_set, rows in faces.by_level_set(pairs.faces):
        own = np.isin(band.cells, cells[rows][alone[rows]])
        inexact = np.union1d(inexact, inexact_cells(level_set, band, coefficients, own))
    at_tip, centres = np.zeros(len(cells), dtype=bool), cut.background.centres(cells)
    sizes = band.sizes[np.searchsorted(band.cells, cells)]
    for face, members, rows in faces.split(pairs.faces):
        at_tip[rows] = face.near_tips(members, centres[rows], sizes[rows])
    limited_cut = band.cells[limited & band.is_cut]
    low_order = np.concatenate([conflicts, limited_cut, inexact, cells[at_tip]])
    return coefficients, band.cells[limited], inexact, _NO_CELLS, np.unique(low_order)
