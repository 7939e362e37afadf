"""A mesh to assemble on, where a cell of one domain meets several copies of it in another.

DOLFINx maps each cell of a form's mesh to one cell of each other mesh. So the form gets a mesh
with one more cell for each such meeting.
"""

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from .._adapter.meshes import index_map, mesh_from_arrays, topology_from_arrays
from .._base.cells import cell_entities
from .._parallel import global_indices


def create_joint_mesh(base: Mesh, cells: NDArray[np.int32]) -> Mesh:
    """A mesh of these cells of `base`, which may repeat. Ranks share nothing of it. Collective."""
    comm, geometry, numbers = base.comm, base.geometry, global_indices(base.topology.index_map(0))
    # The vertices keep their order, and thereby the facets their orientation.
    vertices = np.argsort(np.argsort(numbers)).astype(np.int32)[cell_entities(base, 0)[cells]]
    maps = index_map(comm, len(numbers)), index_map(comm, len(cells))
    return mesh_from_arrays(
        topology_from_arrays(base, maps, vertices, np.arange(len(cells))),
        base.ufl_domain().ufl_coordinate_element(),
        index_map(comm, len(geometry.x)),
        geometry.dofmaps[0][cells],
        np.ascontiguousarray(geometry.x[:, : geometry.dim]),
    )
