"""Cell sizes."""

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from .band import inverse


def cell_sizes(mesh: Mesh) -> NDArray[np.float64]:
    """The smallest height of each owned or ghost cell, from its vertices.

    This is the length in the inverse and trace inequalities, also on stretched cells.
    """
    dim = mesh.topology.dim
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][:, : dim + 1], :dim]
    J = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    gradients = inverse(J)
    gradients = np.concatenate([gradients.sum(axis=1, keepdims=True), gradients], axis=1)
    return 1 / np.linalg.norm(gradients, axis=2).max(axis=1)
