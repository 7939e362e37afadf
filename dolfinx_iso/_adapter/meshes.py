"""Builds DOLFINx meshes from arrays that are distributed already, and looks inside them."""

from collections.abc import Callable

from mpi4py import MPI

import basix
import numpy as np
import ufl
from dolfinx import common, cpp, fem, graph
from dolfinx.mesh import CellType, Mesh, MeshTags, Topology
from numpy.typing import NDArray

from .._parallel import global_indices
from .expressions import Element
from .registry import record

_CONSENSUS_TAG = 1202  # DOLFINx's own MPI tag for finding the ranks that ghost an index


def index_map(comm: MPI.Comm, num_owned: int, *ghosts_and_owners: NDArray) -> common.IndexMap:
    """An index map, with the ghosts' global numbers and owners if there are any. Collective."""
    tag = [_CONSENSUS_TAG] if ghosts_and_owners else []
    return cpp.common.IndexMap(comm, num_owned, *ghosts_and_owners, *tag)


def topology_from_arrays(
    like: Mesh, maps: tuple[common.IndexMap, common.IndexMap], cells: NDArray, original: NDArray
) -> Topology:
    """A topology with the cell type of a mesh, and exactly this numbering of vertices and cells.

    Args:
        like: The mesh.
        maps: The index maps of the vertices and of the cells.
        cells: (n, vertices) the local vertices of the owned cells, then of the ghosts.
        original: (n,) a number for each cell that does not depend on the partition.
    """
    vertices = graph.adjacencylist(cells)._cpp_object
    return Topology(cpp.mesh.Topology(like.topology.cell_type, *maps, vertices, original))


def number_nodes(topology: Topology, element: Element) -> tuple[common.IndexMap, NDArray]:
    """The index map of a scalar element's nodes, and the nodes of each cell. Collective."""
    compiled = fem.finiteelement(topology.cell_type, element, np.dtype(np.float64))._cpp_object
    dofmap = cpp.fem.create_dofmap(topology.comm, topology._cpp_object, compiled)
    return dofmap.index_map, dofmap.map()


def mesh_from_arrays(
    topology: Topology, element: Element, node_map: common.IndexMap, nodes: NDArray, x: NDArray
) -> Mesh:
    """A mesh from node coordinates `x`, each cell's `nodes` and a vector element. Collective."""
    compiled = fem.coordinate_element(element.sub_elements[0].basix_element)._cpp_object
    geometry = cpp.mesh.Geometry_float64(node_map, nodes, compiled, x, global_indices(node_map))
    mesh = cpp.mesh.Mesh_float64(topology.comm, topology._cpp_object, geometry)
    record(result := Mesh(mesh, ufl.Mesh(element)))  # other tools may have taken the monitoring
    return result


def with_domain(mesh: Mesh, domain: ufl.Mesh) -> Mesh:
    """The very same cells and nodes, under another UFL domain."""
    return Mesh(mesh._cpp_object, domain)


def mesh_under(domain: ufl.Mesh) -> Mesh:
    """The DOLFINx `Mesh` behind a UFL domain, which must have one."""
    return Mesh(domain.ufl_cargo(), domain)


def same_topology(*owners: Mesh | MeshTags | Topology | ufl.Mesh) -> bool:
    """Whether these meshes, tags, topologies or UFL domains all have one topology."""
    inner = [o.ufl_cargo() if isinstance(o, ufl.Mesh) else o._cpp_object for o in owners]
    first, *others = (getattr(item, "topology", item) for item in inner)
    return first is not None and all(other is first for other in others)


def original_cell_numbers(mesh: Mesh) -> NDArray[np.int64] | None:
    """The number of each cell in the input of the mesh. A submesh has none."""
    numbers = mesh.topology._cpp_object.original_cell_indices
    return np.array(numbers[0]) if numbers else None


def fixed_partitioner(ranks: NDArray[np.int32], offsets: NDArray | None = None) -> Callable:
    """A partitioner that sends each cell to its row of ranks, the first of which owns it."""
    destinations = graph.adjacencylist(ranks, offsets)._cpp_object
    return lambda *_: destinations


def vtk_node_order(cell: basix.CellType, num_nodes: int) -> NDArray[np.intp]:
    """Which node of an equispaced Lagrange element each node of VTK's Lagrange cell is."""
    return np.argsort(cpp.io.perm_vtk(CellType[cell.name], num_nodes))
