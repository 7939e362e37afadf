"""Turns a level set into the signed distance from its zero set."""

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from .._base.cells import lattice
from .closest import NEAR_CELLS, FacetSearch, Feet, routines
from .nodes import Nodes, level_set_values
from .zero_set import zero_facets

_MAX_DEGREE = 15  # as in closest.c
# Distances in cells: for nodes within the first, Γ goes on beyond a wall, and that fades out by the
# second. The distance from the end of Γ would have a kink just at the wall, which would move Γ.
_BEYOND_WALLS = 1.5, 3.0


def reinitialize(phi: fem.Function) -> fem.Function:
    """The signed distance from the zero set of φ, as a new Function in its space. Collective.

    Within three cells of that set Γ, the result has the order of the space, so a smooth Γ moves by
    O(h^(k+1)). Further away it is linear between the vertices' distances. No node changes sign.

    Args:
        phi: The level set φ, a continuous Lagrange Function on a background, of any scale.

    Raises:
        ValueError: If φ has one sign everywhere.
    """
    given = level_set_values(phi)
    nodes = Nodes(phi.function_space)
    if nodes.element.degree > _MAX_DEGREE:
        raise ValueError(f"φ has a degree above {_MAX_DEGREE}. Interpolate it at a lower one.")
    values = given[nodes.dofs]
    cells, corners = zero_facets(nodes, values)
    if not nodes.comm.allreduce(len(cells)):
        raise ValueError(
            "φ does not change sign on the background, so there is no surface to measure from. "
            "The domain has vanished, or fills all of it, or is too small for this mesh."
        )
    surface = FacetSearch(nodes.comm, corners @ nodes.corners[cells])
    distances = surface.spread(nodes, _Polynomials(nodes, values, cells, corners).distances)[:, 1]
    result = fem.Function(phi.function_space, name=phi.name, dtype=phi.dtype)
    result.x.array[:] = np.sign(given) * distances
    return result


class _Polynomials:
    """φ as a polynomial in each cell that its zero set crosses, for Saye's closest points."""

    def __init__(self, nodes: Nodes, values: NDArray, cells: NDArray, corners: NDArray) -> None:
        self._nodes, self._corners, self._degree = nodes, corners, nodes.element.degree
        self._cells, self._of_facet = np.unique(cells, return_inverse=True)
        self._exponents = lattice(nodes.dim, self._degree)[:, 1:].astype(np.int32)
        centred = nodes.points[:, None, 1:] - 1 / (nodes.dim + 1)
        values = values[self._cells]
        values = values / np.abs(values).max(axis=1, keepdims=True, initial=0)
        self._coefficients = np.linalg.solve((centred**self._exponents).prod(axis=2), values.T).T

        wall_cells, facets = nodes.walls
        vertices = nodes.dofs[:, : nodes.dim + 1]
        on_walls = nodes.marked(vertices[wall_cells][np.arange(nodes.dim + 1) != facets[:, None]])
        self._at_wall = on_walls[vertices[self._cells]].any(axis=1)

    def distances(self, feet: Feet) -> NDArray[np.float64]:
        """Each point's distance from the curved zero set, or else from its facet. Collective."""
        nodes, rows = self._nodes, self._of_facet[feet.facets]
        corners, sizes = nodes.corners[self._cells], nodes.sizes[self._cells][rows]
        starts = np.einsum("nc,nci->ni", feet.weights, self._corners[feet.facets])
        offsets = feet.x - np.einsum("ni,nia->na", starts, corners[rows])
        result = np.sqrt(np.einsum("na,na->n", offsets, offsets))

        close = np.flatnonzero(result < (NEAR_CELLS + 2) * sizes)
        rows, sizes, flat = rows[close], sizes[close], result[close]
        starts = starts[close, 1:] - 1 / (nodes.dim + 1)
        gradients = nodes.gradients[self._cells[rows], 1:]
        x = starts + np.einsum("nja,na->nj", gradients, offsets[close])

        shape = np.array([len(self._exponents), self._degree], dtype=np.int64)
        frames, library = corners[:, 1:] - corners[:, :1], routines(nodes.comm, nodes.dim)

        def search(which: NDArray | slice, radii: NDArray) -> NDArray:
            queries = rows[which].astype(np.int64), x[which], starts[which], radii[which]
            arrays = shape, self._exponents, self._coefficients, frames, *queries
            return library.call("distances_to_zeros", len(arrays[-1]), arrays, [np.float64])[0]

        # The polynomial is trusted for as far as a facet is wide.
        curved = search(slice(None), sizes / self._degree)
        share = np.interp(flat / sizes, _BEYOND_WALLS, (1, 0))
        ends = np.flatnonzero(np.isnan(curved) & self._at_wall[rows] & (share > 0))
        beyond = search(ends, sizes / self._degree + flat)
        curved[ends] = flat[ends] + share[ends] * (beyond - flat[ends])
        # By a kink the polynomial may have a second zero set, or lead away: the facet is nearer.
        result[close] = np.where(curved <= flat + sizes / self._degree / 4, curved, flat)
        return result
