"""From physical points back to reference coordinates in curved cells."""

import numpy as np
from numpy.typing import NDArray

from .._base.cells import cell_corners, cell_of
from .._base.matrices import inverse
from .mesh import ActiveMesh

_NEWTON_STEPS = 12


def pull_back(active: ActiveMesh, cells: NDArray, x: NDArray) -> NDArray[np.float64]:
    """(n, d) reference coordinates of (n, d) points under the polynomial map of one cell each.

    Far outside a curved cell its map may have no inverse; the straight cell's map is then used.
    """
    geometry, dim = active.mesh.geometry, active.mesh.topology.dim
    dofs = geometry.dofmaps[0]
    corners = cell_corners(active.mesh, cells)
    x = x - corners[:, 0]
    xi = np.einsum("nja,na->nj", inverse(cell_of(active.mesh).jacobians(corners)), x)

    element = active.mesh.ufl_domain().ufl_coordinate_element().basix_element
    rows = np.flatnonzero(active.curved[cells] & (np.abs(xi - 0.5).max(axis=1) < 1.5))
    nodes, guess = geometry.x[dofs[cells[rows]], :dim] - corners[rows, :1], xi[rows]
    for _ in range(_NEWTON_STEPS):
        if not len(rows):
            break
        mapped = element.tabulate(1, guess)[..., 0].transpose(1, 0, 2) @ nodes
        with np.errstate(all="ignore"):
            step = np.einsum("naj,na->nj", inverse(mapped[:, 1:]), x[rows] - mapped[:, 0])
        guess = guess + step
        size = np.abs(step).max(axis=1)
        done = size < 1e-8  # the error is then the square of that
        xi[rows[done]] = guess[done]
        keep = ~done & (size < 1)
        rows, nodes, guess = rows[keep], nodes[keep], guess[keep]
    return xi


def jacobians_at(active: ActiveMesh, cells: NDArray, points: NDArray) -> NDArray[np.float64]:
    """(n, d, d) the Jacobians of the maps of n cells, at one of (n, d) reference points each."""
    geometry = active.mesh.geometry
    element = active.mesh.ufl_domain().ufl_coordinate_element().basix_element
    slopes = element.tabulate(1, np.ascontiguousarray(points))[1:, :, :, 0]
    nodes = geometry.x[geometry.dofmaps[0][cells], : points.shape[1]]
    return np.einsum("jni,nia->naj", slopes, nodes - nodes[:, :1])
