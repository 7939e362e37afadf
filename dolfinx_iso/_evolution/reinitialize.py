"""Turns a level set into the signed distance from its zero set."""

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from .closest import NEAR_CELLS, FacetSearch, Feet
from .curved import monomials
from .nodes import Nodes, level_set_values
from .zero_set import ZeroFacets, zero_facets

_MAX_DEGREE = 15  # monomials lose too many digits beyond it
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
    facets = zero_facets(nodes, given)
    if not nodes.comm.allreduce(len(facets.rows)):
        raise ValueError(
            "φ does not change sign on the background, so there is no surface to measure from. "
            "The domain has vanished, or fills all of it, or is too small for this mesh."
        )
    surface = FacetSearch(nodes.comm, facets.corners)
    distances = surface.spread(nodes, _Polynomials(nodes, given, facets).distances)[:, 1]
    result = fem.Function(phi.function_space, name=phi.name, dtype=phi.dtype)
    result.x.array[:] = np.sign(given) * distances
    return result


class _Polynomials:
    """φ as a polynomial in each cell that its zero set crosses, for Saye's closest points."""

    def __init__(self, nodes: Nodes, values: NDArray, facets: ZeroFacets) -> None:
        cells = facets.cells
        dofs, degree = nodes.dofs[cells], nodes.element.degree
        values = values[dofs]
        values /= np.abs(values).max(axis=1, keepdims=True, initial=0)

        wall_cells, opposite = nodes.walls
        vertices = nodes.dofs[wall_cells, : nodes.dim + 1]
        on_walls = nodes.marked(vertices[np.arange(nodes.dim + 1) != opposite[:, None]])
        self._routines, self._shape = nodes.routines, np.array([degree, dofs.shape[1]], np.int64)
        self._arrays = (
            facets.local,
            facets.rows,
            monomials(degree, nodes.points[:, 1:], values),
            nodes.corners[cells],
            nodes.sizes[cells],
            on_walls[dofs[:, : nodes.dim + 1]].any(axis=1),
            np.array([NEAR_CELLS + 2, *_BEYOND_WALLS]),
        )

    def distances(self, feet: Feet) -> NDArray[np.float64]:
        """Each point's distance from the curved zero set, or else from its facet. Collective."""
        arrays = self._shape, *feet, *self._arrays
        return self._routines.call("distances_to_zeros", len(feet.x), arrays, [np.float64])[0]
