"""The length that Nitsche's penalty has to go by, where the domain is thinner than a cell."""

import numpy as np
from numpy.typing import NDArray

from .._active.mesh import ActiveMesh
from .._base.matrices import determinant
from .._parallel import global_count, sum_over_ranks

# Times volume over area. With λ = 10 k², a rib of any thickness needs a factor below 10.
_FACTOR = 5.0


def thicknesses(cells: ActiveMesh) -> NDArray[np.float64]:
    """For each cell, a multiple of volume over boundary around its best vertex. Collective.

    It is infinite for a cell that has a whole one to lean on.
    """
    mesh, owned = cells.mesh, len(cells.parents)
    dim, vertex_map = mesh.topology.dim, mesh.topology.index_map(0)
    vertices = mesh.topology.connectivity(dim, 0).array.reshape(-1, dim + 1)
    size = vertex_map.size_local + vertex_map.num_ghosts

    def around_vertices(rows: NDArray, amounts: NDArray) -> NDArray[np.float64]:
        weights = np.repeat(amounts, dim + 1)
        return sum_over_ranks(
            vertex_map, np.bincount(vertices[rows].ravel(), weights, minlength=size)
        )

    def corners(rows: NDArray) -> NDArray[np.float64]:
        return mesh.geometry.x[mesh.geometry.dofmaps[0][rows, : dim + 1], :dim]

    def marked(rows: NDArray) -> NDArray[np.bool_]:
        mask = np.zeros(size, dtype=bool)
        mask[vertices[rows]] = True
        return sum_over_ranks(vertex_map, mask) > 0

    selection, result = cells.selection, np.full(len(vertices), np.inf)
    thin = np.flatnonzero(cells.is_cut)
    thin = thin[~marked(cells.covered)[vertices[thin].T].any(axis=0) | cells.multipart[thin]]
    if not global_count(mesh.comm, thin + 1):
        return result
    nearby = marked(thin)[vertices[:owned].T].any(axis=0)

    chosen, mortars = nearby[selection.subfacet_cells], cells.geometry.division.mortars
    subfacets = cells.geometry.division.subfacets.corners[selection.subfacets[chosen]]
    walls = (
        ~mortars.pairing.paired
        & ~mortars.is_subfacet
        & np.append(nearby, False)[selection.of_mortar]
    )
    pieces = mortars.pieces(np.flatnonzero(walls), mortars.corners[walls])
    rows = np.concatenate(
        [selection.subfacet_cells[chosen], selection.of_mortar[walls][pieces.parent]]
    )
    edges = np.diff(np.concatenate([subfacets, pieces.vertices]), axis=1) @ corners(rows)
    spans = edges[:, 0] if dim == 2 else np.cross(edges[:, 0], edges[:, 1]) / 2
    areas = around_vertices(rows, np.linalg.norm(spans, axis=1))

    rows = np.flatnonzero(nearby)
    wholes = np.abs(determinant(np.diff(corners(rows), axis=1))) / (2 if dim == 2 else 6)
    volumes = around_vertices(rows, wholes * cells.volume_fractions[rows])
    ratios = np.divide(volumes, areas, out=np.full(size, np.inf), where=areas > 0)
    result[thin] = _FACTOR * ratios[vertices[thin].T].max(axis=0)
    return result
