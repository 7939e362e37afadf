"""Recovers a better flux from polynomials that are fitted to it around each vertex."""

from math import prod

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._base.cells import cell_corners, cell_entities, cell_of, lattice, owned_cells
from .._compiler.scalars import REAL, needed_type
from .._fields.cells import physical_points
from .._forms.form import form
from .._parallel import RowGroups, chunks, sum_over_ranks

# An eigenvalue of a fit below this share of the largest is rounding.
_NEGLIGIBLE = 1e-13


def recover(flux: Expr, degree: int, mesh: Mesh, dx: ufl.Measure, groups: NDArray) -> fem.Function:
    """Blend the polynomials that fit a flux best in the cells around each vertex. Collective.

    The fits are least squares over the domain, so a sliver counts as little as it holds. The hat
    functions of the vertices blend them. A flux that is a polynomial of the degree is kept.

    Args:
        flux: A vector expression, whose Functions and Constants have one scalar type.
        degree: That of the polynomials.
        mesh: The mesh of a domain.
        dx: The domain's measure.
        groups: A number from 0 for each owned cell. No fit mixes the cells of two groups.

    Returns:
        A discontinuous Function of one degree more.
    """
    dtype, (width,) = needed_type(flux), flux.ufl_shape
    scalars, vectors, blended = (
        fem.functionspace(mesh, ("DG", k, shape))
        for k, shape in ((degree, None), (degree, (width,)), (degree + 1, (width,)))
    )
    masses = _CellMatrices(scalars, dx)
    loads = fem.assemble_vector(form(ufl.inner(flux, ufl.TestFunction(vectors)) * dx, dtype)).array
    monomials, result = _Monomials(mesh, degree), fem.Function(blended, dtype=dtype)
    nodes, fine = (np.asarray(V.element.basix_element.points) for V in (scalars, blended))
    raised = np.asarray(scalars.element.basix_element.tabulate(0, fine))[0, :, :, 0]
    hats = cell_of(mesh).vertex_weights(fine).T[:, :, None]
    vertices, vertex_map, size = cell_entities(mesh, 0), mesh.topology.index_map(0), len(nodes)

    for group in range(max(mesh.comm.allgather(int(groups.max(initial=0)))) + 1):
        cells = np.flatnonzero(groups == group)
        sums = np.zeros((len(monomials.radii), size, size + width), dtype)
        for some in (cells[rows] for rows in chunks(len(cells))):
            values = monomials.at(some, nodes)
            own = loads.reshape(-1, width)[vectors.dofmap.list[some]][:, None]
            own = np.broadcast_to(own, (*values.shape[:3], width))
            terms = values.mT @ np.concatenate([masses.of(some)[:, None] @ values, own], axis=3)
            _add_rows(sums, vertices[some].ravel(), terms.reshape(-1, size, size + width))
        sums = sum_over_ranks(vertex_map, sums.ravel(), size * (size + width)).reshape(sums.shape)
        fits = _least_squares(sums[..., :size].real, sums[..., size:])
        for some in (cells[rows] for rows in chunks(len(cells))):
            values = raised @ (monomials.at(some, nodes) @ fits[vertices[some]])
            result.x.array.reshape(-1, width)[blended.dofmap.list[some]] = (hats * values).sum(1)
    return result


class _CellMatrices:
    """The mass matrices of a discontinuous space in single cells. Construction is collective."""

    def __init__(self, space: fem.FunctionSpace, dx: ufl.Measure) -> None:
        mass = ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space)) * dx
        self._matrix, self._dofs = fem.assemble_matrix(form(mass, REAL)), space.dofmap.list

    def of(self, cells: NDArray) -> NDArray[np.float64]:
        """(n, m, m) the matrices of n owned cells; zero for one that has none of the domain."""
        dofs, starts = self._dofs[cells], self._matrix.indptr
        result = np.zeros((*dofs.shape, dofs.shape[1]))
        is_there = starts[dofs[:, 0] + 1] > starts[dofs[:, 0]]
        columns = dofs[is_there].argsort(axis=1).argsort(axis=1)  # a row has them sorted
        result[is_there] = self._matrix.data[starts[dofs[is_there]][..., None] + columns[:, None]]
        return result


class _Monomials:
    """The monomials about each vertex, scaled to the cells around it. Construction is collective.

    Attributes:
        radii: The mean size of the cells at each vertex.
    """

    def __init__(self, mesh: Mesh, degree: int) -> None:
        dim, cells, vertex_map = mesh.topology.dim, owned_cells(mesh), mesh.topology.index_map(0)
        self._mesh, self._vertices = mesh, cell_entities(mesh, 0)
        self._powers = lattice(dim, degree)[:, 1:]
        sums = np.zeros((vertex_map.size_local + vertex_map.num_ghosts, 2))
        sizes = np.ptp(cell_corners(mesh, cells), axis=1).max(axis=1)
        np.add.at(sums, self._vertices[cells], np.column_stack([sizes, sizes > 0])[:, None])
        total, count = sum_over_ranks(vertex_map, sums.ravel(), 2).reshape(-1, 2).T
        self.radii = total / count

    def at(self, cells: NDArray, points: NDArray) -> NDArray[np.float64]:
        """(n, vertices, m, monomials) their values at (m, d) reference points in n cells."""
        # From each cell's own corners, as those on periodic walls have several places.
        corners = cell_corners(self._mesh, cells)[:, :, None]
        offsets = physical_points(self._mesh, cells, points)[:, None] - corners
        offsets /= self.radii[self._vertices[cells]][..., None, None]
        values = np.ones((*offsets.shape[:3], len(self._powers)))
        for x, powers in zip(np.moveaxis(offsets, 3, 0), self._powers.T, strict=True):
            table = np.vander(x.ravel(), powers.max() + 1, increasing=True)
            values *= table[:, powers].reshape(values.shape)
        return values


def _add_rows(sums: NDArray, rows: NDArray, terms: NDArray) -> None:
    """As `np.add.at`, but many times faster for long rows."""
    groups = RowGroups(rows[:, None])
    flat = terms.reshape(len(rows), prod(sums.shape[1:]))
    sums[rows[groups.first]] += groups.reduce(np.add, flat).reshape(-1, *sums.shape[1:])


def _least_squares(grams: NDArray, moments: NDArray) -> NDArray:
    """Solve (n, m, m) normal equations, without the polynomials that the data leaves open."""
    result = np.zeros_like(moments)
    used = np.flatnonzero(grams[:, 0, 0] > 0)
    for some in (used[rows] for rows in chunks(len(used))):
        diagonals = np.abs(np.diagonal(grams[some], axis1=1, axis2=2))
        scales = 1 / np.sqrt(np.maximum(diagonals, 1e-100 * diagonals[:, :1]))[..., None]
        values, vectors = np.linalg.eigh(scales * grams[some] * scales.mT)
        # The negative weights of lenses may leave a larger error than that.
        floor = np.maximum(_NEGLIGIBLE * values[:, -1:], -2 * values[:, :1])
        inverses = np.divide(1, values, out=np.zeros_like(values), where=values > floor)
        vectors *= scales
        result[some] = vectors @ (inverses[..., None] * (vectors.mT @ moments[some]))
    return result
