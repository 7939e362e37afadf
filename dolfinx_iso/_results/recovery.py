"""Recovers a better flux from polynomials that are fitted to it around each vertex."""

from collections.abc import Callable
from math import prod

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._base.cells import cell_corners, cell_entities, cell_of, monomial_steps, owned_cells
from .._compiler.scalars import REAL, needed_type
from .._fields.cells import physical_points
from .._forms.domain import Domain, require_domain
from .._forms.form import form
from .._native.routines import Routines
from .._parallel import chunks, sum_over_ranks

# An eigenvalue of a fit below this share of the largest is rounding.
_NEGLIGIBLE = 1e-13
# The volume's weight in a fit on the boundary. It only settles how the fit goes on inwards.
_INWARD = 1e-4

type Integral = Callable[[Expr], ufl.Form]


class Recovery:
    """Blends the polynomials that fit a flux best in the cells around each vertex.

    The fits are least squares over the domain, so a sliver counts as little as it holds. The hat
    functions of the vertices blend them. A flux that is a polynomial of the degree is kept.
    Construction and calls are collective.

    Args:
        mesh: The mesh of a domain.
        degree: That of the polynomials.
        integral: Makes the form of an integrand, over the set on which the fits are to be best.
        groups: A number from 0 for each owned cell. No fit mixes the cells of two groups.
    """

    def __init__(
        self, mesh: Mesh, degree: int, integral: Integral, groups: NDArray | None = None
    ) -> None:
        self._mesh, self._degree, self._integral = mesh, degree, integral
        scalars = fem.functionspace(mesh, ("DG", degree))
        self._element = scalars.element.basix_element
        self._monomials = _Monomials(mesh, degree, np.asarray(self._element.points))
        masses, self._groups = _CellMatrices(scalars, integral), []
        groups = np.zeros_like(owned_cells(mesh)) if groups is None else groups
        for group in range(max(mesh.comm.allgather(int(groups.max(initial=0)))) + 1):
            cells = np.flatnonzero(groups == group)
            grams = self._around_vertices(cells, masses.of, True)
            used = np.flatnonzero(grams[:, 0, 0] > 0)
            self._groups.append((cells, used, *_eigenpairs(grams[used])))

    def __call__(self, flux: Expr) -> fem.Function:
        """A discontinuous Function of one degree more, for a vector with one scalar type."""
        mesh, dtype, (width,) = self._mesh, needed_type(flux), flux.ufl_shape
        vectors, blended = (
            fem.functionspace(mesh, ("DG", k, (width,))) for k in (self._degree, self._degree + 1)
        )
        tested = form(self._integral(ufl.inner(flux, ufl.TestFunction(vectors))), dtype)
        loads = fem.assemble_vector(tested).array.reshape(-1, width)
        result, dofs = fem.Function(blended, dtype=dtype), blended.dofmap.list
        fine = np.asarray(blended.element.basix_element.points)
        hats = cell_of(mesh).vertex_weights(fine).T[:, :, None]
        raised = hats * np.asarray(self._element.tabulate(0, fine))[0, :, :, 0]
        for cells, used, bases, inverses in self._groups:
            fits = self._around_vertices(
                cells, lambda some: loads[vectors.dofmap.list[some]], False
            )
            solved = bases @ (inverses[..., None] * (bases.mT @ fits[used]))
            fits[:] = 0
            fits[used] = solved
            for some in (cells[rows] for rows in chunks(len(cells))):
                own = self._monomials.blended(some, fits.view(REAL), raised)
                result.x.array.reshape(-1, width)[dofs[some]] = own.view(dtype)
        return result

    def _around_vertices(
        self, cells: NDArray, moments: Callable[[NDArray], NDArray], are_masses: bool
    ) -> NDArray:
        """(vertices, monomials, width) the sums of the cells' moments, against the monomials."""
        like = moments(cells[:0])
        sums = np.zeros((len(self._monomials.radii), *like.shape[1:]), like.dtype)
        for some in (cells[rows] for rows in chunks(len(cells))):
            self._monomials.add_moments(some, moments(some).view(REAL), are_masses, sums.view(REAL))
        vertex_map = self._mesh.topology.index_map(0)
        return sum_over_ranks(vertex_map, sums.ravel(), prod(like.shape[1:])).reshape(sums.shape)


def in_volume(omega: Domain, degree: int, groups: NDArray | None = None) -> Recovery:
    """The recovery of the flux of a solution of this degree, in a domain or on a surface."""
    dx = omega.dx if require_domain(omega).active.side.has_volume else omega.dGamma
    return Recovery(omega.mesh, degree, lambda f: f * dx(degree=2 * degree), groups)


def on_boundary(omega: Domain, degree: int) -> Recovery:
    """The recovery of that flux on Γ alone, where a fit in the volume has to extrapolate."""
    dx, dGamma = omega.dx(degree=2 * degree), omega.dGamma(degree=2 * degree)
    return Recovery(omega.mesh, degree - 1, lambda f: f * dGamma + _INWARD / omega.h * f * dx)


class _CellMatrices:
    """The mass matrices of a discontinuous space in single cells. Construction is collective."""

    def __init__(self, space: fem.FunctionSpace, integral: Integral) -> None:
        mass = integral(ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space)))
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

    def __init__(self, mesh: Mesh, degree: int, nodes: NDArray) -> None:
        dim, cells, vertex_map = mesh.topology.dim, owned_cells(mesh), mesh.topology.index_map(0)
        self._mesh, self._vertices = mesh, cell_entities(mesh, 0)
        self._nodes, self._recursion = nodes, monomial_steps(dim, degree)
        names = "add_moments", "blend_fits"
        self._library = Routines(MPI.COMM_SELF, ("_results/recovery.c",), names, {"DIM": dim})
        sums = np.zeros((vertex_map.size_local + vertex_map.num_ghosts, 2))
        sizes = np.ptp(cell_corners(mesh, cells), axis=1).max(axis=1)
        np.add.at(sums, self._vertices[cells], np.column_stack([sizes, sizes > 0])[:, None])
        total, count = sum_over_ranks(vertex_map, sums.ravel(), 2).reshape(-1, 2).T
        self.radii = total / count

    def add_moments(
        self, cells: NDArray, moments: NDArray, are_masses: bool, sums: NDArray
    ) -> None:
        """Add the cells' (n, nodes, width) moments of their bases to their vertices' `sums`."""
        arrays = *self._arrays(cells, moments.shape[2], 0), moments, np.array([are_masses]), sums
        self._library.call("add_moments", len(cells), arrays, [])

    def blended(self, cells: NDArray, fits: NDArray, raised: NDArray) -> NDArray[np.float64]:
        """(n, m, width) the vertices' fits in some cells, each through its (m, nodes) `raised`."""
        arrays = *self._arrays(cells, fits.shape[2], raised.shape[1]), fits, raised
        (values,) = self._library.call("blend_fits", len(cells), arrays, [np.float64])
        return values.reshape(len(cells), raised.shape[1], fits.shape[2])

    def _arrays(self, cells: NDArray, width: int, fine: int) -> tuple[NDArray, ...]:
        # From each cell's own corners, as those on periodic walls have several places.
        places = physical_points(self._mesh, cells, self._nodes), cell_corners(self._mesh, cells)
        sizes = np.array([len(self._nodes), width, fine], dtype=np.int32)
        return *places, self._vertices[cells].astype(np.int32), self.radii, self._recursion, sizes


def _eigenpairs(grams: NDArray) -> tuple[NDArray, NDArray]:
    """Bases B and values D such that B D Bᵀ inverts (n, m, m) matrices, but for what is open."""
    diagonals = np.abs(np.diagonal(grams, axis1=1, axis2=2))
    scales = 1 / np.sqrt(np.maximum(diagonals, 1e-100 * diagonals[:, :1]))[..., None]
    grams *= scales
    grams *= scales.mT
    values, vectors = np.linalg.eigh(grams)
    # The negative weights of lenses may leave a larger error than that.
    floor = np.maximum(_NEGLIGIBLE * values[:, -1:], -2 * values[:, :1])
    vectors *= scales
    return vectors, np.divide(1, values, out=np.zeros_like(values), where=values > floor)
