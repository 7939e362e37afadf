"""Measures all named faces of a domain at once, as a form for each would take long."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._active.mesh import ActiveMesh
from .._base.arrays import NONE, expand_ranges
from .._base.cells import barycentric
from .._base.matrices import determinant, inverse
from .._forms.domain import Domain, require_domain
from .._quadrature.region import Region
from .._regions.bent import bent_boundary


class FaceSummary(NamedTuple):
    """The figures by which a user can tell a named face from the others."""

    name: str
    area: float
    centre: NDArray[np.float64]
    normal: NDArray[np.float64]  # the mean, so it is shorter on a curved face


def list_faces(omega: Domain) -> list[FaceSummary]:
    """The named faces, the largest first. They are bent, but not curved by Θ_h. Collective."""
    domain = require_domain(omega)
    active, (names, numbers) = domain.active, domain.regions.names.of_subfacets()
    dim = active.background.dim
    sums = np.zeros((len(names), 1 + 2 * dim))
    for region in _named_regions(active, numbers):
        owners, moments = _moments(active, region)
        np.add.at(sums, region.entities[owners, 1], moments)
    sums, present = active.background.comm.allreduce(sums), set(omega.faces)
    faces = [
        FaceSummary(name, row[0], row[1 : dim + 1] / row[0], row[dim + 1 :] / row[0])
        for name, row in zip(names, sums, strict=True)
        if row[0] > 0 and name in present
    ]
    return sorted(faces, key=lambda face: -float(f"{face.area:.6g}"))


def _named_regions(active: ActiveMesh, numbers: NDArray) -> Iterator[Region]:
    """The boundary in some regions, whose entities are a cell and a name's number. Collective."""
    boundary, bends = active.selection.boundary, active.geometry.bends
    keys = np.column_stack([boundary.cells, numbers])
    if bends:
        for batch in bent_boundary(active, bends, boundary, keys).batches():
            yield batch.surface(1)
        is_flat = bends.patch[boundary.rows] == NONE
        boundary, keys = boundary.take(is_flat), keys[is_flat]
    yield Region.of_pieces(keys, boundary.pieces)._replace(normals=boundary.normals)


def _moments(active: ActiveMesh, region: Region) -> tuple[NDArray, NDArray[np.float64]]:
    """The entity of each piece of a region, and the integrals of 1, x and the normal on it."""
    assert region.normals is not None
    background, (owners, pieces) = active.background, expand_ranges(*region.ranges.T)
    vertices = background.cells[active.parents[region.entities[:, 0]]]
    jacobians = background.jacobians(vertices)
    cofactors = np.abs(determinant(jacobians))[:, None, None] * inverse(jacobians)
    spans = np.einsum("nja,nj->na", cofactors[owners], region.normals[pieces])
    weights = region.measures[pieces, None]
    areas = weights * np.linalg.norm(spans, axis=1, keepdims=True)
    centres = barycentric(region.corners[pieces].mean(axis=1))
    x = np.einsum("ni,nia->na", centres, background.x[vertices, : background.dim][owners])
    return owners, np.hstack([areas, areas * x, weights * spans])
