"""Points and values in the cells of a mesh that may be a background or a domain's."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx.mesh import Mesh
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._background.background import Background
from .._compiler.sampling import Sampler
from .._forms.relations import WRONG_MESH
from .._forms.samplers import sampler_on
from .._regions.ufl_domain import active_mesh_of


def background_of(mesh: Mesh) -> Mesh:
    """The background of a domain's mesh, or else the mesh itself. Raises if it cannot be one."""
    active = active_mesh_of(mesh.ufl_domain())
    return (active.background if active else Background(mesh)).mesh


def require_comparable(source: Mesh, target: Mesh) -> None:
    """Raise unless the cells of one background can be looked for in another."""
    dims = background_of(source).topology.dim, target.topology.dim
    if dims[0] != dims[1]:
        raise ValueError("Nothing can be transferred from a {}D mesh to a {}D one.".format(*dims))
    if MPI.Comm.Compare(source.comm, target.comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise ValueError("The two meshes are on different ranks. Give them the same communicator.")


def sampler_for(mesh: Mesh, expression: Expr, cells: NDArray) -> Sampler:
    """A sampler for an expression, which must have values on these cells. Collective."""
    if active_mesh_of(mesh.ufl_domain()):
        return sampler_on(mesh.ufl_domain(), expression, cells)

    def is_straight(domain: ufl.Mesh) -> bool:
        if domain != mesh.ufl_domain():
            raise ValueError(WRONG_MESH)
        return False  # there are no curved cells to tell it from

    curved = np.zeros(len(mesh.geometry.dofmaps[0]), dtype=bool)
    return Sampler(expression, mesh, curved, is_straight)


def physical_points(mesh: Mesh, cells: NDArray, points: NDArray) -> NDArray[np.float64]:
    """(n, m, d) physical coordinates of the same (m, d) reference points in n cells."""
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    basis = element.tabulate(0, points)[0, :, :, 0]
    return basis @ mesh.geometry.x[mesh.geometry.dofmaps[0][cells], : mesh.topology.dim]
