"""UFL's geometric quantities, in terms of what the runtime knows of a cell."""

import basix
import numpy as np
import ufl
from ufl import classes
from ufl.core.expr import Expr

from .._base.cells import SIMPLEX
from .._quadrature.region import Support
from . import layout
from .graph import Graph
from .layout import Leaf
from .traversal import mesh_of

type Component = tuple[int, ...]

# Each point of these has a normal of its own.
_WITHIN_CELLS = Support.INTERFACE, Support.BOUNDARY_POINTS


class Quantities:
    """Builds the nodes of UFL's geometric quantities in a graph."""

    def __init__(
        self, graph: Graph, support: Support, dim: int, straight_mesh: ufl.Mesh | None
    ) -> None:
        self.graph, self._support, self._dim = graph, support, dim
        self._straight_mesh = straight_mesh

    def _inverse(self, jacobian: Expr, component: Component, side: int) -> int:
        """An entry of J⁻¹, by cofactors. All entries share one reciprocal, as division is slow."""
        graph, dim = self.graph, self._dim

        def entry(row: int, column: int) -> int:
            return self.component(jacobian, (row % dim, column % dim), side)

        def cofactor(i: int, j: int) -> int:
            if dim == 2:
                return graph.multiply(graph.number((-1) ** (i + j)), entry(i + 1, j + 1))
            return graph.subtract(
                graph.multiply(entry(i + 1, j + 1), entry(i + 2, j + 2)),
                graph.multiply(entry(i + 1, j + 2), entry(i + 2, j + 1)),
            )

        determinant = graph.sum(graph.multiply(entry(0, j), cofactor(0, j)) for j in range(dim))
        return graph.multiply(cofactor(*component[::-1]), graph.divide(graph.one, determinant))

    def component(self, node: Expr, component: Component, side: int) -> int:
        """The node for a component of a quantity, on the cell of side 0 ("+") or 1 ("-")."""
        graph, dim, cell = self.graph, self._dim, SIMPLEX[self._dim]
        topology, corners = basix.topology(cell), np.asarray(basix.geometry(cell))

        def uniform(offset: int) -> int:
            return graph.node("uniform", data=side * layout.PER_SIDE + offset)

        def vertex(index: int, axis: int) -> int:  # measured from vertex 0
            return uniform(layout.EDGES + (index - 1) * dim + axis) if index else graph.zero

        def edge(start: int, end: int) -> int:
            # From the end to the start, as in FFCx.
            return graph.subtract(vertex(start, component[1]), vertex(end, component[1]))

        def reference_edge(start: int, end: int) -> int:
            return graph.number(corners[end, component[1]] - corners[start, component[1]])

        def position() -> int:  # measured from vertex 0
            return graph.node("leaf", data=Leaf("geometry", 0, component[0], (0,) * dim, 2 * side))

        def by_facet(options: list[int]) -> int:
            result = options[0]
            for facet, option in enumerate(options[1:], 1):
                here = graph.node("==", uniform(layout.FACET), graph.number(facet))
                result = graph.select(here, option, result)
            return result

        on_facet = self._support in (Support.EXTERIOR_FACET, Support.INTERIOR_FACET)
        match node:
            case classes.SpatialCoordinate():
                return graph.add(uniform(layout.ORIGIN + component[0]), position())
            case classes.Jacobian() if mesh_of(node) == self._straight_mesh:
                return vertex(component[1] + 1, component[0])
            case classes.Jacobian():
                return graph.differentiate(position(), component[1])
            case classes.JacobianInverse():
                return self._inverse(ufl.Jacobian(mesh_of(node)), component, side)
            case classes.CellCoordinate():
                leaf = Leaf("geometry", 0, dim + component[0], (0,) * dim, 2 * side)
                return graph.node("leaf", data=leaf)
            case classes.ReferenceNormal() if self._support in _WITHIN_CELLS:
                return graph.node("leaf", data=Leaf("normal", 0, component[0], (0,) * dim, 0))
            case classes.ReferenceNormal():
                return uniform(layout.NORMAL + component[0])
            case classes.CellOrigin():
                return uniform(layout.ORIGIN + component[0])
            case classes.CellVertices():
                return graph.add(uniform(layout.ORIGIN + component[1]), vertex(*component))
            case classes.CellEdgeVectors():
                return edge(*topology[1][component[0]])
            case classes.ReferenceCellEdgeVectors():
                return reference_edge(*topology[1][component[0]])
            case classes.CellOrientation():  # only an embedded manifold can have another
                return graph.one
            case classes.ReferenceCellVolume():
                return graph.number(basix.cell.volume(cell))
            case classes.ReferenceFacetVolume() if on_facet:
                return graph.number(basix.cell.volume(SIMPLEX[dim - 1]))
            case classes.CellFacetJacobian() if on_facet:
                axis, j = component
                slopes = [corners[f[j + 1], axis] - corners[f[0], axis] for f in topology[dim - 1]]
                return by_facet([graph.number(slope) for slope in slopes])
            case classes.FacetEdgeVectors() if on_facet:
                start, end = basix.topology(SIMPLEX[dim - 1])[1][component[0]]
                return by_facet([edge(f[start], f[end]) for f in topology[dim - 1]])
            case classes.ReferenceFacetEdgeVectors() if on_facet:
                start, end = basix.topology(SIMPLEX[dim - 1])[1][component[0]]
                return by_facet([reference_edge(f[start], f[end]) for f in topology[dim - 1]])
            case classes.FacetOrientation() if on_facet:
                return by_facet([graph.number(o) for o in basix.cell.facet_orientations(cell)])
        raise NotImplementedError(
            f"The geometric quantity {type(node).__name__} (part of FacetArea and the like) is not "
            f"supported on a measure of the kind '{self._support}'. For a length, use omega.h."
        )
