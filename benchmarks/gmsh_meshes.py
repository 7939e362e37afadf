"""Hands Gmsh's curved tetrahedra to stock DOLFINx."""

from mpi4py import MPI

import basix.ufl
import gmsh
import numpy as np
import ufl
from dolfinx import mesh

# dolfinx_iso compiles for the processor at hand, so these kernels get that too.
JIT = {"cffi_extra_compile_args": ["-O3", "-march=native"]}
HXT = 10


def start_gmsh() -> None:
    """Start Gmsh, silent and on one core, with its fastest algorithm."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.NumThreads", 1)
    gmsh.option.setNumber("Mesh.Algorithm3D", HXT)
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)  # else h is a tenth of the size at most


def meshed_model(h: float, k: int) -> tuple[mesh.Mesh, np.ndarray]:
    """Mesh Gmsh's model at the largest size `h` and degree `k`.

    Returns the mesh, and the input index of each of Gmsh's node tags in it.
    """
    gmsh.option.setNumber("Mesh.MeshSizeMax", h)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(k)

    # DOLFINx's own reader stops at degree 3, so match the nodes by their reference coordinates.
    kind = gmsh.model.mesh.getElementType("tetrahedron", k)
    element = basix.ufl.element(
        "Lagrange", "tetrahedron", k, basix.LagrangeVariant.equispaced, shape=(3,)
    )
    theirs = gmsh.model.mesh.getElementProperties(kind)[4].reshape(-1, 3)
    order = np.linalg.norm(element.basix_element.points[:, None] - theirs, axis=2).argmin(axis=1)
    tags, x, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    index = np.empty(int(tags.max()) + 1, dtype=np.int64)
    index[tags] = np.arange(len(tags))
    cells = index[gmsh.model.mesh.getElementsByType(kind)[1]].reshape(-1, len(order))[:, order]
    return mesh.create_mesh(MPI.COMM_WORLD, cells, ufl.Mesh(element), x.reshape(-1, 3)), index
