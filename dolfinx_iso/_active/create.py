"""Builds the curved mesh of a side."""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._adapter.meshes import mesh_from_arrays, number_nodes
from .._base.cells import lagrange_element
from .._geometry.diagnostics import warn_of_collisions
from .._geometry.geometry import Geometry
from .._sides.copies import copy_vertices
from .._sides.sides import Side
from .._sides.strip import select_extended
from .lifetime import census
from .mesh import ActiveMesh
from .periodic_nodes import separate_walls
from .topology import GhostLayer, create_topology


def create_active_mesh(geometry: Geometry, side: Side, distance: float = 0) -> ActiveMesh:
    """The cells of a side and those within a distance of it, curved by Θ_h. Collective."""
    background, basis = geometry.cut.background, geometry.deformation.basis
    census.make_room(background.comm)
    if distance:
        selection, collisions = select_extended(geometry.cut, geometry.deformation, side, distance)
        warn_of_collisions(background, collisions)
    else:
        selection = side.select(geometry.cut)
    parents = selection.parents
    vertices = background.cells.take(parents, axis=0)
    topology, layer = create_topology(background, parents, copy_vertices(selection))

    # Equispaced nodes describe the same map, and are what VTK and the stock writers expect.
    coordinate_element = lagrange_element(basis.dim, basis.degree, (basis.dim,), "equispaced")
    element = coordinate_element.sub_elements[0]
    nodes = background.cell.vertex_weights(np.asarray(element.basix_element.points))
    node_map, dofs = separate_walls(
        background, *number_nodes(topology, element), vertices, layer, nodes
    )
    x = np.zeros((node_map.size_local + node_map.num_ghosts, background.dim))
    curved = _place_nodes(geometry, parents, vertices, layer, nodes[vertices.shape[1] :], dofs, x)
    active = ActiveMesh(
        mesh_from_arrays(topology, coordinate_element, node_map, dofs, x),
        geometry,
        side,
        distance,
        selection,
        layer,
        layer.ghosts(parents + background.cell_map.local_range[0]),
        curved,
        layer.extend(selection.covered),
        layer.extend(selection.is_cut),
        background.comm.allreduce((parents[1:] == parents[:-1]).any(), op=MPI.LOR),
    )
    active.mesh.name = side.name
    census.add(active)
    return active


def _place_nodes(
    geometry: Geometry,
    parents: NDArray,
    vertices: NDArray,
    layer: GhostLayer,
    inner: NDArray,
    dofs: NDArray,
    x: NDArray,
) -> NDArray[np.bool_]:
    """Fill `x` with the coordinates of a mesh's nodes. Returns a mask of the curved cells.

    `inner` has the barycentric coordinates of a cell's nodes other than its vertices.
    """
    background, deformation, width = geometry.cut.background, geometry.deformation, inner.shape[1]
    origins = np.zeros(len(x), dtype=np.int32)
    origins[dofs[: len(parents), :width]] = vertices
    x[:] = background.x[:, : width - 1].take(origins, axis=0) if len(parents) else 0
    x[dofs[len(parents) :, :width]] = layer.ghosts(vertices, background.x)[..., : width - 1]
    if not len(inner):
        return np.zeros(len(dofs), dtype=bool)

    curved_parents, displacements = deformation.displacements
    row_of = np.full(len(background.cells), -1)
    row_of[curved_parents] = np.arange(len(curved_parents))
    rows = row_of[parents]
    curved = layer.extend(rows >= 0)
    padded = np.concatenate([displacements, np.zeros((1, *displacements.shape[1:]))])
    ghost_displacements = layer.ghosts(rows, padded)[curved[len(parents) :]]
    displacements = np.concatenate([displacements[rows[rows >= 0]], ghost_displacements])
    to_inner = deformation.basis.nodal(inner)[0]
    columns = np.ascontiguousarray(dofs.T, dtype=np.intp)
    for axis, row in enumerate(x.T):
        corners = row[columns[:width]]
        offsets = inner @ (corners - corners[0])
        offsets[:, curved] += to_inner @ np.ascontiguousarray(displacements[:, :, axis].T)
        row[columns[width:]] = offsets + corners[0]
    return curved
