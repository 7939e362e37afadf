"""The set behind a measure as flat simplices that are small enough to look curved."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from numpy.typing import NDArray
from scipy.spatial import Delaunay
from ufl.core.expr import Expr

from .._base.cells import lattice
from .._forms.measures import CutMeasure
from .grid import LagrangeGrid
from .points import Points
from .skin import create_skin
from .trimmed import Faces, checked, degree_for, trim

# More simplices than this are finer than a picture resolves.
_MOST_SIMPLICES = 2e5


class SampledCells(NamedTuple):
    """This rank's n cells, each with m points that are joined in the same way."""

    comm: MPI.Intracomm
    simplices: NDArray[np.integer]  # the segments or triangles in a cell, as rows of its points
    x: NDArray[np.float64]  # (n, m, d) the displaced positions
    shifts: NDArray[np.float64]  # (n, m, d) the displacement in them
    normals: NDArray[np.float64]  # (n, m, 3) in 3D, and (n, m, 0) in 2D
    values: NDArray[np.float64]  # (n, m)
    faces: Faces | None

    def box(self, directions: NDArray) -> NDArray[np.float64]:
        """(2, k) the least and greatest coordinates along k directions. Collective."""
        return _extremes(self.comm, directions @ self.x.reshape(-1, self.x.shape[2]).T)

    def limits(self) -> NDArray[np.float64]:
        """The least and the greatest finite value, or ∞ and −∞. Collective."""
        return _extremes(self.comm, self.values.reshape(1, -1))[:, 0]


def sample(
    measure: ufl.Measure, field: Expr | None = None, displacement: Expr | None = None
) -> SampledCells:
    """Samples of a measure's set in 2D, and of its skin in 3D. Collective.

    The values are the field's real part, or its length if it is no scalar; without a field, 1.
    """
    measure = checked(measure)
    dim = measure.ufl_domain().geometric_dimension
    if displacement is not None and getattr(displacement, "ufl_shape", None) != (dim,):
        raise ValueError(
            f"The displacement must be a Function or UFL expression with {dim} components, such "
            "as 100 * uh."
        )
    fields = [given for given in (field, displacement) if given is not None]
    if field is not None and (field := ufl.as_ufl(field)).ufl_shape:
        field = ufl.sqrt(ufl.inner(field, field))
    nodes, sets, faces = (_on_pieces if dim == 2 else _on_skin)(measure, fields)
    arrays = zip(*(_evaluate(points, field, displacement) for points in sets), strict=True)
    x, shifts, normals, values = (
        array.reshape(len(array) // len(nodes), len(nodes), *array.shape[1:])
        for array in map(np.concatenate, arrays)
    )
    if nodes.shape[1] == 3:
        simplices = Delaunay(nodes[:, 1:]).simplices
    else:
        simplices = np.arange(len(nodes) - 1)[:, None] + (0, 1)
    if dim == 3 and displacement is not None:
        before, after = _flat_normals(x, simplices), _flat_normals(x + shifts, simplices)
        normals += (after - before) * np.sign(np.vecdot(normals, before))[..., None]
    comm = measure.ufl_domain().active.mesh.comm
    return SampledCells(comm, simplices, x + shifts, shifts, normals, values, faces)


def _on_pieces(
    measure: CutMeasure, fields: list[Expr]
) -> tuple[NDArray, list[Points], Faces | None]:
    """Barycentric nodes, the points that they give in each piece, and the pieces' faces."""
    pieces, active = trim(measure), measure.ufl_domain().active
    nodes = _nodes(active.mesh.comm, pieces.dim, len(pieces.cells), 2 * degree_for(active, fields))
    return nodes, [pieces.points(nodes)], pieces.faces


def _on_skin(measure: CutMeasure, fields: list[Expr]) -> tuple[NDArray, list[Points], Faces | None]:
    """As `_on_pieces`, for the triangles of the skin."""
    grids, comm = create_skin(measure, fields), measure.ufl_domain().active.mesh.comm
    count = sum(len(grid.connectivity) for grid in grids)
    nodes = _nodes(comm, 2, count, 3 * grids[0].element.degree)
    faces = grids[0].faces if len(grids) == 1 else None
    return nodes, [_within(grid, nodes) for grid in grids], faces


def _nodes(comm: MPI.Comm, dim: int, count: int, wanted: int) -> NDArray[np.float64]:
    """A barycentric lattice of `wanted` steps, or fewer if there are many cells. Collective."""
    affordable = int((_MOST_SIMPLICES / max(comm.allreduce(count), 1)) ** 0.5)
    steps = max(min(wanted, affordable), 1)
    return lattice(dim, steps) / steps


def _within(grid: LagrangeGrid, nodes: NDArray) -> Points:
    """The points with the same barycentric coordinates in each Lagrange cell of a surface."""
    points, basis = grid.points, grid.element.basis(nodes)
    assert points.normals is not None
    return points._replace(
        hosts=np.repeat(points.hosts[grid.connectivity[:, 0]], len(nodes)),
        coordinates=(basis @ points.coordinates[grid.connectivity]).reshape(-1, 3),
        normals=_unit(basis @ _unit(points.normals)[grid.connectivity]).reshape(-1, 3),
    )


def _evaluate(points: Points, field: Expr | None, displacement: Expr | None) -> list[NDArray]:
    """The positions, shifts, normals and values at some points. Collective."""
    x = points.positions()
    shifts = np.zeros_like(x) if displacement is None else points.sample(displacement).real
    values = np.ones(len(x)) if field is None else points.sample(field).real
    if x.shape[1] == 2 or points.normals is None:
        return [x, shifts, x[:, :0], values]
    inverses = points.sample(ufl.JacobianInverse(points.domain))  # for Nanson's formula
    return [x, shifts, _unit(np.einsum("pj,pja->pa", points.normals, inverses)), values]


def _flat_normals(x: NDArray, triangles: NDArray) -> NDArray[np.float64]:
    """(n, m, 3) at each point of each cell, the mean normal of the triangles around it."""
    a, b, c = (x[:, corners] for corners in triangles.T)
    is_corner = (np.arange(x.shape[1])[:, None, None] == triangles).any(axis=2)
    return _unit(is_corner.astype(float) @ np.cross(b - a, c - a))


def _unit(vectors: NDArray) -> NDArray[np.float64]:
    lengths = np.sqrt(np.einsum("...a,...a", vectors, vectors))
    return vectors / np.maximum(lengths, np.finfo(float).tiny)[..., None]


def _extremes(comm: MPI.Comm, rows: NDArray) -> NDArray[np.float64]:
    """(2, k) the least and the greatest finite entry in each of k rows, on any rank."""
    both = np.stack([rows, -rows])
    least = both.min(axis=2, initial=np.inf, where=np.isfinite(both))
    comm.Allreduce(MPI.IN_PLACE, least, op=MPI.MIN)
    return least * [[1], [-1]]
