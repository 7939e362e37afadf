"""The cells within a distance of the interface."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .._background.periodic import PeriodicBackground
from .._base.matrices import squared_diameters
from .._geometry.geometry import Geometry
from .._parallel import global_count, route_to_boxes
from .selection import select
from .sides import Side


class Strip(NamedTuple):
    """A mask of owned cells that cover all points within a distance of Γ_h."""

    cells: NDArray[np.bool_]
    distance: float


def strip_cells(geometry: Geometry, side: Side, distance: float) -> Strip:
    """The strip of one side. Collective.

    Distances are measured to the corners of the interface's pieces, since φ need not be a
    distance function. The strip errs on the wide side, by about a cell.
    """
    background, dim = geometry.background, geometry.background.dim
    selection = select(geometry.division, side)
    vertices = background.cells[selection.parents[selection.subfacet_cells]]
    pieces = geometry.division.subfacets.pieces(selection.subfacets)
    corners = pieces.vertices @ background.x[vertices[pieces.parent], :dim]
    _, displacements = geometry.deformation.displacements
    shift, spacing = (
        background.comm.allreduce(lengths.max(initial=0), op=MPI.MAX)
        for lengths in (np.linalg.norm(displacements, axis=2), _radii(corners))
    )

    # For a point p and a simplex of radius r, some vertex has |v - p|² <= dist(p, simplex)² + r².
    # That holds for the cell and for the piece, and Θ_h may move both.
    radii = _radii(background.x[background.cells, :dim])
    reach = np.sqrt((distance + 2 * shift) ** 2 + spacing**2 + radii**2)
    x = background.x[:, :dim]
    samples, farthest = corners.reshape(-1, dim), reach.max(initial=0)
    if isinstance(background, PeriodicBackground):
        rows, steps = background.images_near(samples, background.comm.allreduce(farthest, MPI.MAX))
        samples = samples[rows] + steps * background.periods
    rows, route = route_to_boxes(background.comm, samples, x, farthest)
    distances, _ = KDTree(route.send(samples[rows])).query(x, distance_upper_bound=farthest)
    near = background.mark_vertices(background.cells.T[background.on_cells(distances) <= reach])

    # Keep what is joined to the interface through the mesh; the rest would float freely.
    candidates = np.flatnonzero(background.on_cells(near).any(axis=0))
    vertices, reached = background.cells[candidates], background.mark_vertices(vertices) & near
    while True:
        touched = reached[vertices].any(axis=1)
        grown = background.mark_vertices(vertices[touched]) & near
        if not global_count(background.comm, grown & ~reached):
            break
        reached |= grown
    strip = np.zeros(len(background.cells), dtype=bool)
    strip[candidates[touched]] = True
    return Strip(strip, distance)


def _radii(corners: NDArray[np.float64]) -> NDArray[np.float64]:
    """A radius that encloses each of (n, corners, d) simplices, by Jung's theorem."""
    count = corners.shape[1]
    return np.sqrt(squared_diameters(corners) * (count - 1) / (2 * count))
