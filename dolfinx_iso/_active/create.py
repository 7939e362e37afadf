"""Builds the curved mesh of a side."""

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp, fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from .._background.periodic import PeriodicBackground
from .._geometry.findings import warn_of_collisions
from .._geometry.geometry import Geometry
from .._quadrature.rules import barycentric
from .._sides.attachment import attach_strip
from .._sides.centroids import Centroids, find_centroids
from .._sides.copies import copy_vertices
from .._sides.names import FaceNames
from .._sides.selection import Selection, select
from .._sides.sides import Side
from .._sides.strip import Strip
from .lifetime import census
from .mesh import ActiveDomain, ActiveMesh
from .periodic_nodes import separate_nodes
from .topology import GhostLayer, create_topology


def create_active_mesh(geometry: Geometry, side: Side, strip: Strip | None = None) -> Mesh:
    """The active cells of one side, and those of `strip`, with Θ_h applied. Collective."""
    background, dim = geometry.background, geometry.background.dim
    census.make_room(background.comm)
    selection, centroids = _select(geometry, side, strip)
    parents = selection.parents
    vertices = background.cells.take(parents, axis=0)
    # A vertex is inside for sure if a covered cell has it; one on Γ holds the surface together.
    if side.is_surface:
        splittable = ~geometry.division.on_zero
    else:
        splittable = geometry.division.splittable | ~background.mark_vertices(
            vertices[selection.covered]
        )
    joined = (
        background.representatives[vertices]
        if isinstance(background, PeriodicBackground)
        else vertices
    )
    copies = copy_vertices(background, joined, splittable, selection.joins)
    topology, layer = create_topology(background, parents, copies)

    # Equispaced nodes describe the same map, and are what VTK and the stock writers expect.
    element = basix.ufl.element(
        "P", background.mesh.basix_cell(), geometry.degree, basix.LagrangeVariant.equispaced
    )
    nodes = barycentric(np.asarray(element.basix_element.points))
    compiled = fem.finiteelement(topology.cell_type, element, np.dtype(np.float64))._cpp_object
    dofmap = cpp.fem.create_dofmap(background.comm, topology, compiled)
    dofs, node_map = dofmap.map(), dofmap.index_map
    if isinstance(background, PeriodicBackground):
        walls = layer.extend(background.walls[vertices])
        node_map, dofs = separate_nodes(node_map, dofs, walls, nodes, len(parents))

    x = np.zeros((node_map.size_local + node_map.num_ghosts, dim))
    curved = _place_nodes(geometry, parents, vertices, layer, nodes[dim + 1 :], dofs, x)
    coordinates = cpp.mesh.Geometry_float64(
        node_map,
        dofs,
        fem.coordinate_element(element.basix_element)._cpp_object,
        x,
        np.concatenate([np.arange(*node_map.local_range), node_map.ghosts]),
    )
    compiled_mesh = cpp.mesh.Mesh_float64(background.comm, topology, coordinates)
    domain = ActiveDomain(basix.ufl.blocked_element(element, shape=(dim,)))
    domain.cells = ActiveMesh(
        geometry,
        side,
        Mesh(compiled_mesh, ufl.Mesh(domain.ufl_coordinate_element())),
        selection,
        layer,
        layer.ghosts(parents + background.cell_map.local_range[0]),
        FaceNames(geometry, side, selection),
        curved,
        layer.extend(selection.covered),
        layer.extend(selection.is_cut),
        layer.extend(
            selection.is_cut if strip is None else selection.is_cut | strip.cells[parents]
        ),
        centroids,
        background.comm.allreduce((parents[1:] == parents[:-1]).any(), op=MPI.LOR),
    )
    census.add(domain.cells)
    mesh = Mesh(compiled_mesh, domain)
    mesh.name = side.name
    return mesh


def _place_nodes(
    geometry: Geometry,
    parents: NDArray,
    vertices: NDArray,
    layer: GhostLayer,
    inner: NDArray,
    dofs: NDArray,
    x: NDArray,
) -> NDArray[np.bool_]:
    """Fill in x, for dofs at the vertices and then the `inner` nodes. Returns the curved cells."""
    background, deformation, width = geometry.background, geometry.deformation, inner.shape[1]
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
    to_inner = deformation.reference.nodal(inner)[0]
    columns = np.ascontiguousarray(dofs.T, dtype=np.intp)
    for axis, row in enumerate(x.T):
        corners = row[columns[:width]]
        offsets = inner @ (corners - corners[0])
        offsets[:, curved] += to_inner @ np.ascontiguousarray(displacements[:, :, axis].T)
        row[columns[width:]] = offsets + corners[0]
    return curved


def _select(
    geometry: Geometry, side: Side, strip: Strip | None
) -> tuple[Selection, Centroids | None]:
    selection = select(geometry.division, side, strip.cells if strip else None)
    if not strip:
        return selection, None
    centroids = find_centroids(geometry.background, geometry.division, selection)
    joins, collisions = attach_strip(
        geometry.background, geometry.division, selection, centroids, strip.distance
    )
    selection.joins.append(joins)
    warn_of_collisions(geometry.background, collisions)
    return selection, centroids
