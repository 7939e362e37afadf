"""Extends a side by the cells within a distance of its boundary."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .._base.matrices import squared_diameters
from .._cut.cut import Cut
from .._deformation.deformation import Deformation
from .._parallel import global_count, route_to_boxes
from .attachment import attach_strip
from .selection import Selection, Strip
from .sides import Side


def select_extended(
    cut: Cut, deformation: Deformation, side: Side, distance: float
) -> tuple[Selection, NDArray[np.float64]]:
    """Select a side with a strip. Also gives (n, 3) points where strips collide. Collective."""
    near = _cells_near(side.select(cut), deformation.displacements[1], distance)
    selection = side.select(cut, near)
    joins, centroids, collisions = attach_strip(selection, distance)
    strip = Strip(selection.is_cut | near[selection.parents], joins, centroids)
    return replace(selection, strip=strip), collisions


def _cells_near(selection: Selection, displacements: NDArray, distance: float) -> NDArray[np.bool_]:
    """A mask of the owned background cells that cover all points within a distance of Γ_h.

    Distances are measured to the corners of the subfacets, since φ need not be a distance
    function. The strip errs on the wide side, by about a cell.
    """
    background, dim = selection.cut.background, selection.cut.background.dim
    vertices = background.cells[selection.parents[selection.boundary.cells]]
    corners = selection.boundary.pieces.vertices @ background.x[vertices, :dim]
    shift, spacing = (
        background.comm.allreduce(lengths.max(initial=0), op=MPI.MAX)
        for lengths in (np.linalg.norm(displacements, axis=2), _radii(corners))
    )

    # For a point p and a simplex of radius r, some vertex has |v - p|² <= dist(p, simplex)² + r².
    # That holds for the cell and for the subfacet, and Θ_h may move both.
    radii = _radii(background.x[background.cells, :dim])
    reach = np.sqrt((distance + 2 * shift) ** 2 + spacing**2 + radii**2)
    x = background.x[:, :dim]
    samples, farthest = corners.reshape(-1, dim), reach.max(initial=0)
    samples = background.images_near(samples, background.comm.allreduce(farthest, MPI.MAX))[1]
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
    return strip


def _radii(corners: NDArray[np.float64]) -> NDArray[np.float64]:
    """A radius that encloses each of (n, corners, d) simplices, by Jung's theorem."""
    count = corners.shape[1]
    return np.sqrt(squared_diameters(corners) * (count - 1) / (2 * count))
