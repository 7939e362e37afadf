"""One deformation for several faces: φᵢ ∘ Θ_h ≈ φ̂ᵢ for all of them at once.

Each edge, facet and cell of the mesh has its own hierarchical coefficients and its own constraints:
the faces that bound the domain in a cell beside it. With G their unit gradients at the entity's
centre, each sweep subtracts pinv(G) r from a coefficient, where r is that coefficient of the
residuals. A sweep gains a power of h. Since G is constant, a coefficient of degree j stays O(hʲ).

Planes and the background's walls are not solved for: no coefficient may leave them at all.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.arrays import NONE
from .._cut.cut import Cut
from .._faces.faces import Faces
from .._faces.vertex_values import NOT_FINITE
from .._parallel import RowGroups, chunks
from .band import Band

# Where faces meet at a flat angle, following both takes a long slide along them, which is given up
# beyond _MAX_SLIDE of a cell. A direction with _FIRM of the gradients' weight is always followed.
_MAX_SLIDE, _FIRM = 0.15, 0.1
_MAX_COEFFICIENT = 0.5
# Sweeps that leave more of a residual than this have not found the faces.
_UNSOLVED = 0.25


class Constraints(NamedTuple):
    """The n pairs of a cut cell and a face that Θ_h has to follow in it."""

    cells: NDArray[np.intp]
    faces: NDArray[np.int32]
    facets: NDArray[np.int32]  # NONE, or the local facet that the face lies on: it binds only that


def find_constraints(cut: Cut, faces: Faces) -> Constraints:
    """Pair each cut cell with the curved faces of its subfacets, and those of its outlines."""
    subfacets, outlines = cut.subfacets, cut.outlines
    own = ~faces.are_flat(subfacets.face)  # `deform_jointly` takes planes from their subfacets
    keys = np.column_stack(
        [
            np.concatenate([cut.parts.cell[subfacets.behind[own]], outlines["cell"]]),
            np.concatenate([subfacets.face[own], outlines["face"]]),
            np.concatenate([subfacets.facet[own], np.full(len(outlines), NONE)]) + 1,
        ]
    )
    cells, numbers, facets = keys[RowGroups(keys).first].T
    return Constraints(cells, numbers, facets - 1)


def deform_jointly(
    band: Band, faces: Faces, constraints: Constraints, fixed: dict[int, NDArray]
) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """(band cells, m, d) coefficients of Θ_h − id, and cells where faces conflict. Collective."""
    basis = band.basis
    rows, values, binds = _constraints_in_band(band, faces, constraints)
    is_plane = faces.are_flat(constraints.faces)
    curved = np.flatnonzero(~is_plane & values.any(axis=1))
    rows, sizes = rows[curved], band.sizes[rows[curved]]
    samples = _Samples(band, faces, constraints.faces[curved], rows, values[curved])
    systems = [
        _System(band, e, rows, samples.gradients(e) * binds[curved, functions, None], fixed[e])
        for e, functions in basis.first_functions.items()
    ]

    def coefficients(rows: NDArray) -> NDArray[np.float64]:
        return np.concatenate([system.on_cells(rows) for system in systems], axis=1)

    misfits = []
    for sweep in range(basis.degree + 1):
        residuals = samples.residuals(coefficients if sweep else None)
        misfits.append(np.max([system.correct(residuals) for system in systems], axis=0))
    unsolved = misfits[-1] > _UNSOLVED * misfits[0] + 1e-6 * sizes
    unsolved |= np.any([system.gave_up(rows) for system in systems], axis=0)
    return coefficients(np.arange(len(band.cells))), np.unique(band.cells[rows[unsolved]])


class _Samples:
    """Evaluates n curved faces, each in a band cell with its sorted vertex values. Collective."""

    def __init__(
        self, band: Band, faces: Faces, numbers: NDArray, rows: NDArray, values: NDArray
    ) -> None:
        self._band, self._faces = band, faces
        self._numbers, self._rows, self._values = numbers, rows, values
        self._corners = band.background.axes.take(band.vertices[rows], axis=1)
        self._chunks = chunks(len(rows), band.comm)

    def gradients(self, dim: int) -> NDArray[np.float64]:
        """(n, entities, d) the faces' gradients at the centres of the entities of a dimension."""
        basis, found = self._band.basis, []
        centres = np.eye(basis.dim + 1)[basis.entities[dim]].mean(axis=1)
        for chunk in self._chunks:
            rows, x = self._rows[chunk], self._corners[:, chunk] @ centres.T
            cells, sizes = self._band.cells[rows], self._band.sizes[rows]
            found.append(self._faces.gradients(self._numbers[chunk], cells, x, sizes))
        gradients = np.ascontiguousarray(np.concatenate(found, axis=1).transpose(1, 2, 0))
        return np.nan_to_num(gradients, copy=False, posinf=0, neginf=0)

    def residuals(self, coefficients: Callable[[NDArray], NDArray] | None) -> NDArray[np.float64]:
        """(n, m) coefficients of φ ∘ Θ_h − φ̂. `coefficients(rows)` gives those of Θ_h − id."""
        background, basis = self._band.background, self._band.basis
        table = basis.hierarchical(basis.nodes)
        must_be_finite = bool(self._faces.level_sets) and not coefficients
        result = np.empty((len(self._rows), len(basis.nodes)))
        for chunk in self._chunks:
            x = self._corners[:, chunk] @ basis.nodes.T
            if coefficients:
                own = coefficients(self._rows[chunk])
                x += np.ascontiguousarray(own.transpose(2, 0, 1)) @ table.T
            cells = self._band.cells[self._rows[chunk]]
            residuals = self._faces.values(self._numbers[chunk], cells, x)
            residuals -= self._values[chunk] @ basis.nodes.T
            lost = ~np.isfinite(residuals)
            if must_be_finite and (where := background.first_location(x.transpose(1, 2, 0)[lost])):
                raise ValueError(NOT_FINITE.format(where))
            residuals[lost] = 0
            result[chunk] = residuals @ basis.from_nodes.T
        return result


def _in_band(band: Band, cells: NDArray, values: NDArray, facets: NDArray) -> tuple[NDArray, ...]:
    """The cells' rows in the band, `values` in sorted vertex order, and an (n, m) mask.

    The mask has the basis functions that a face constrains: all, or those of its facet.
    """
    rows = np.searchsorted(band.cells, cells)
    binds = (band.order[rows] == facets[:, None]) @ ~band.basis.in_facets.T == 0
    return rows, np.take_along_axis(values, band.order[rows], axis=1), binds


def _constraints_in_band(band: Band, faces: Faces, pairs: Constraints) -> tuple[NDArray, ...]:
    return _in_band(
        band, pairs.cells, faces.in_cells(pairs.faces, pairs.cells).values, pairs.facets
    )


def fixed_directions(
    band: Band, faces: Faces, constraints: Constraints, cut: Cut
) -> dict[int, NDArray[np.float64]]:
    """The directions in which each edge, facet or cell must not move, by the entities' dimension.

    Each is a (d, d) matrix: the sum of n nᵀ over the normals n of the entity's planes and walls.
    Collective.
    """
    basis, dim, subfacets = band.basis, band.basis.dim, cut.subfacets
    flat = np.flatnonzero(faces.are_flat(subfacets.face))
    slopes = np.pad(subfacets.normal[flat], ((0, 0), (1, 0)))
    planes = _in_band(band, cut.parts.cell[subfacets.behind[flat]], slopes, subfacets.facet[flat])
    is_plane = faces.are_flat(constraints.faces)
    outlines = _constraints_in_band(
        band, faces, Constraints._make(c[is_plane] for c in constraints)
    )
    rows, values, binds = map(np.concatenate, zip(planes, outlines, strict=True))
    walls, facets = np.nonzero(band.on_boundary)
    rows, values = np.concatenate([rows, walls]), np.concatenate([values, np.eye(dim + 1)[facets]])
    binds = np.concatenate([binds, basis.in_facets.T[facets]])
    normals = np.einsum("nja,nj->na", band.inverses[rows], values[:, 1:] - values[:, :1])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    products = normals[:, None, :, None] * normals[:, None, None, :]
    return {
        e: _Gather(band, e, rows)(products * binds[:, functions, None, None])
        for e, functions in basis.first_functions.items()
    }


def free_projections(fixed: NDArray) -> NDArray[np.float64]:
    """(n, d, d) projections onto what n matrices of `fixed_directions` leave free."""
    strengths, axes = np.linalg.eigh(fixed)
    axes *= (strengths <= 1e-14 * strengths[:, -1:])[:, None]
    return axes @ axes.transpose(0, 2, 1)


class _Gather:
    """Sums (n, entities of a cell, ...) values of the band cells `rows` into one per entity."""

    def __init__(self, band: Band, dim: int, rows: NDArray) -> None:
        self._band, self._dim = band, dim
        self.entities, count = band.entity_numbers(dim)
        own = self.entities[rows].ravel()
        self._matrix = sparse.csc_array(
            (np.ones(len(own)), own, np.arange(len(own) + 1)), (count, len(own))
        )

    def __call__(self, values: NDArray) -> NDArray[np.float64]:
        flat = values.reshape(self._matrix.shape[1], int(np.prod(values.shape[2:])))
        sums = self._band.combine(np.add, self._dim, self._matrix @ flat)
        return sums.reshape(len(sums), *values.shape[2:])


class _System:
    """The coefficients of all the band's entities of dimension `dim`, and their normal equations.

    Args:
        rows: (n,) the band cell of each curved constraint.
        gradients: (n, entities of a cell, d) its face's gradient; zero where it does not bind.
        fixed: (entities, d, d) matrices whose range no coefficient may enter.
    """

    def __init__(
        self, band: Band, dim: int, rows: NDArray, gradients: NDArray, fixed: NDArray
    ) -> None:
        self._gather, self._functions = _Gather(band, dim, rows), band.basis.slices[dim]
        lengths = np.sqrt(np.einsum("nea,nea->ne", gradients, gradients))
        self._scales = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
        self._normals = normals = gradients * self._scales[..., None]
        self._matrices = self._gather(normals[..., :, None] * normals[..., None, :])
        self._counts = np.maximum(np.einsum("naa->n", self._matrices), 1e-100)
        self._sizes = self._gather(band.sizes[rows, None] * (lengths > 0)) / self._counts
        self._fixed = fixed
        self._inverses: NDArray[np.float64] | None = None
        per_entity = (self._functions.stop - self._functions.start) // gradients.shape[1]
        self._coefficients = np.zeros((len(fixed), per_entity, gradients.shape[2]))
        self._gave_up = np.zeros(len(fixed), dtype=bool)

    def correct(self, residuals: NDArray) -> NDArray[np.float64]:
        """Do one sweep for (n, m) hierarchical residuals. Returns their (n,) sizes as distances."""
        shape = *self._scales.shape, self._coefficients.shape[1]
        distances = residuals[:, self._functions].reshape(shape) * self._scales[..., None]
        loads = self._gather(np.einsum("nef,nea->nefa", distances, self._normals))
        if self._inverses is None:
            self._inverses = self._invert(loads)
        coefficients = self._coefficients - loads @ self._inverses
        lengths = np.sqrt(np.einsum("nfa,nfa->nf", coefficients, coefficients))
        shares = lengths / np.maximum(self._sizes[:, None], 1e-300)
        # What only rounding has made must not curve a cell.
        factors = (shares > 1e-13) * _MAX_COEFFICIENT / np.maximum(shares, _MAX_COEFFICIENT)
        self._coefficients = coefficients * factors[..., None]
        return np.sqrt(np.einsum("nef,nef->n", distances, distances))

    def on_cells(self, rows: NDArray) -> NDArray[np.float64]:
        """(n, functions of this dimension, d) coefficients of some band cells."""
        own = self._coefficients.take(self._gather.entities[rows], axis=0)
        return own.reshape(len(rows), own.shape[1] * own.shape[2], own.shape[3])

    def gave_up(self, rows: NDArray) -> NDArray[np.bool_]:
        """Which of some band cells have an entity that does not follow all of its faces."""
        return self._gave_up[self._gather.entities[rows]].any(axis=1)

    def _invert(self, loads: NDArray) -> NDArray[np.float64]:
        """Each entity's pseudo-inverse, less the directions that are fixed or move it too far."""
        matrices, counts = self._matrices, self._counts
        inverses = matrices / counts[:, None, None] ** 2  # right where there is one direction
        several = np.einsum("nab,nab->n", matrices, matrices) < (1 - 1e-8) * counts**2
        rows = np.flatnonzero((counts > 0.5) & (several | self._fixed.any(axis=(1, 2))))
        free = free_projections(self._fixed[rows])
        strengths, axes = np.linalg.eigh(free @ matrices[rows] @ free)
        axes, shares = free @ axes, strengths / counts[rows, None]
        slides = np.abs(loads[rows] @ axes).max(axis=1)
        short = slides <= _MAX_SLIDE * self._sizes[rows, None] * strengths
        kept = (shares > _FIRM) | ((shares > 1e-8) & short)
        self._gave_up[rows] = (~kept & (shares > 1e-8)).any(axis=1)
        weights = np.divide(1, strengths, out=np.zeros_like(strengths), where=kept)
        inverses[rows] = (axes * weights[:, None]) @ axes.transpose(0, 2, 1)
        return inverses
