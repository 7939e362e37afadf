"""The length that Nitsche's penalty has to go by, where the domain is thinner than a cell."""

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from .._active.mesh import ActiveMesh
from .._base.cells import cell_corners, cell_entities, cell_of
from .._base.matrices import determinant
from .._parallel import chunks, marked_on_any_rank, sum_over_ranks
from .._quadrature.pieces import Pieces

# The thickness is this times volume over area. With λ = 10 k², any rib needs a factor below 10.
_FACTOR = 5.0


def thicknesses(active: ActiveMesh) -> NDArray[np.float64]:
    """The thickness of the domain at each cell. Collective.

    That is a multiple of volume over boundary area, around the vertex where this is largest. It is
    infinite in an uncut cell, and in one that touches a covered cell and is not multipart.
    """
    mesh, selection, owned = active.mesh, active.selection, len(active.parents)
    cell, vertices, vertex_map = cell_of(mesh), cell_entities(mesh, 0), mesh.topology.index_map(0)
    size, result = vertex_map.size_local + vertex_map.num_ghosts, np.full(len(vertices), np.inf)

    def around_vertices(rows: NDArray, amounts: NDArray) -> NDArray[np.float64]:
        weights = np.repeat(amounts, cell.num_vertices)
        return sum_over_ranks(vertex_map, np.bincount(vertices[rows].ravel(), weights, size))

    def touch(rows: NDArray | slice, others: NDArray) -> NDArray[np.bool_]:
        return marked_on_any_rank(vertex_map, vertices[others])[vertices[rows].T].any(axis=0)

    thin = np.flatnonzero(active.layer.extend(selection.is_cut & ~selection.untrimmed))
    thin = thin[~touch(thin, active.covered) | active.multipart[thin]]
    if not mesh.comm.allreduce(len(thin)):
        return result
    nearby = touch(slice(owned), thin)

    boundary, walls = selection.boundary.take(nearby[selection.boundary.cells]), selection.walls()
    walls = walls[nearby[selection.of_mortar[walls]]]
    pieces = selection.mortar_pieces(walls, selection.cut.mortars.corners[walls])
    rows = np.concatenate([boundary.cells, selection.of_mortar[walls][pieces.parent]])
    parts = map(boundary.take, chunks(len(boundary.rows)))  # a scan has very many subfacets
    sizes = [_areas(mesh, part.cells, part.pieces) for part in parts]
    sizes.append(_areas(mesh, rows[len(boundary.rows) :], pieces))
    areas = around_vertices(rows, np.concatenate(sizes))

    rows = np.flatnonzero(nearby)
    wholes = np.abs(determinant(np.diff(cell_corners(mesh, rows), axis=1))) * cell.volume
    volumes = around_vertices(rows, wholes * active.volume_fractions[rows])
    ratios = np.divide(volumes, areas, out=np.full(size, np.inf), where=areas > 0)
    result[thin] = _FACTOR * ratios[vertices[thin].T].max(axis=0)
    return result


def _areas(mesh: Mesh, cells: NDArray, pieces: Pieces) -> NDArray[np.float64]:
    """The lengths or areas of flat pieces, each in one of some straight cells."""
    edges = np.diff(pieces.vertices, axis=1) @ cell_corners(mesh, cells)
    spans = edges[:, 0] if mesh.topology.dim == 2 else np.cross(edges[:, 0], edges[:, 1]) / 2
    return np.linalg.norm(spans, axis=1)
