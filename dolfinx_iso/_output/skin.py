"""The surfaces that can be seen of a measure's set in 3D."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._active.facets import sorted_corners
from .._active.mesh import ActiveMesh
from .._base.arrays import NONE
from .._base.cells import cell_corners, cell_entities, cell_of
from .._forms.measures import CutMeasure
from .._forms.relations import orientation_on
from .._parallel import global_count
from .._quadrature.pieces import whole_facets
from .._quadrature.region import Support
from .._regions.regions import RegionKind
from .bending import bent_in_domain
from .create import cells_of, create_grid
from .grid import LagrangeGrid
from .lagrange import lagrange
from .points import Points
from .trimmed import degree_for


def create_skin(measure: CutMeasure, fields: Sequence[Expr]) -> list[LagrangeGrid]:
    """Grids of triangles that enclose the set of `dx`, or are that of another measure. Collective.

    A volume is enclosed by its share of Γ_h, and by the facets at which its cells end.
    """
    if measure.kind is not RegionKind.VOLUME:
        return [create_grid(measure, fields)]
    domain, active = measure.ufl_domain(), measure.ufl_domain().active
    tags, data = measure.subdomain_id(), measure.subdomain_data()
    chosen = np.zeros(len(active.parents), dtype=bool)
    chosen[cells_of(measure)] = True
    grids = []
    if active.side.has_volume:
        boundary = CutMeasure(RegionKind.INTERFACE, domain, subdomain_id=tags, subdomain_data=data)
        grids.append(create_grid(boundary, fields))

    cells, facets, corners = _open_pieces(active, chosen)
    if grids and not global_count(active.mesh.comm, cells != NONE):
        return grids
    element = lagrange(2, degree_for(active, fields))
    hosts = np.repeat(np.arange(len(cells)), len(element.nodes))
    orientation = orientation_on(active, Support.EXTERIOR_FACET)
    coordinates = (element.nodes @ corners).reshape(-1, 3)
    normals = cell_of(active.mesh).facet_normals[facets[hosts]]
    points = bent_in_domain(Points(domain, cells, None, orientation, hosts, coordinates, normals))
    connectivity = np.arange(len(hosts)).reshape(-1, len(element.nodes))
    return [*grids, LagrangeGrid(element, points, connectivity, None)]


def _open_pieces(active: ActiveMesh, chosen: NDArray[np.bool_]) -> tuple[NDArray, NDArray, NDArray]:
    """The cell, the local facet and the (3, 3) reference corners of each piece. Collective."""
    selection, mortars = active.selection, active.selection.cut.mortars
    is_open = _open_facets(active, chosen)
    whole = np.argwhere(is_open & selection.untrimmed[:, None])
    rows = np.flatnonzero((selection.of_mortar != NONE) & ~mortars.is_subfacet)
    sides = np.column_stack([selection.of_mortar[rows], mortars.facet[rows]])
    # Two copies of a cell may share a facet on a wall, which is open all the same.
    is_shown = is_open[*sides.T] | ~mortars.pairing.paired[rows]
    is_shown &= (chosen & ~selection.untrimmed)[sides[:, 0]]
    rows, sides = rows[is_shown], sides[is_shown]
    plain = whole_facets(sorted_corners(active, whole))
    trimmed = mortars.pieces(rows, sorted_corners(active, sides))
    cells, facets = np.concatenate([whole[plain.parent], sides[trimmed.parent]]).T
    corners = np.concatenate([plain.vertices, trimmed.vertices])[..., 1:]
    return cells.astype(np.int32), facets, corners


def _open_facets(active: ActiveMesh, chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """(n, 4) which facets of the chosen owned cells have no chosen cell beside them. Collective."""
    cells = np.flatnonzero(active.layer.extend(chosen))
    facets, corners = cell_entities(active.mesh, 2)[cells], cell_corners(active.mesh, cells)
    counts = np.bincount(facets.ravel())[facets]
    found = counts == 1
    # Across a periodic wall, the two cells of a facet have it in different places.
    for x in corners.transpose(2, 0, 1):
        centres = (x.sum(axis=1, keepdims=True) - x) / 3
        means = np.bincount(facets.ravel(), centres.ravel())[facets] / counts
        found |= np.abs(means - centres) > active.heights[cells, None] / 4
    is_open = np.zeros((len(active.covered), 4), dtype=bool)
    is_open[cells] = found
    return is_open[: len(chosen)]
