"""Spares forms the many pieces that a surface's triangles leave in some cells."""

import numpy as np

from .._active.mesh import ActiveMesh
from .._quadrature.compression import compressed, fitted_boundary
from .._quadrature.region import Region
from .regions import RegionKind, named_region, region


def split_volume(
    cells: ActiveMesh, part: Region, degree: int, scheme: str
) -> tuple[Region, Region]:
    """A part of the volume without its dense straight cells, and those as points. Collective."""
    key = "compressed", degree, scheme
    if key not in cells.regions:
        whole = region(cells, RegionKind.VOLUME)
        straight = ~cells.curved[whole.entities[:, 0]]
        cells.regions[key] = compressed(cells.mesh.comm, whole, straight, degree, scheme)
    return _split(part, cells.regions[key])


def split_interface(
    cells: ActiveMesh, part: Region, faces: tuple[str, ...], degree: int
) -> tuple[Region, Region]:
    """Likewise on some faces, for polynomials that are linear in the normal. Collective."""
    key = "fitted", degree, faces
    if key not in cells.regions:
        whole = named_region(cells, faces) if faces else region(cells, RegionKind.INTERFACE)
        owners, background = whole.entities[:, 0], cells.geometry.background
        jacobians = background.jacobians(background.cells[cells.parents[owners]])
        cells.regions[key] = fitted_boundary(
            background.comm, whole, ~cells.curved[owners], degree, jacobians
        )
    return _split(part, cells.regions[key])


def _split(part: Region, points: Region) -> tuple[Region, Region]:
    """An entity is its cell, and on an interface also the part beyond it."""
    own, dense = (
        r.entities[:, 0] + (0 if r.across is None else r.across.astype(np.int64) << 32)
        for r in (part, points)
    )
    return part.select(~np.isin(own, dense)), points.select(np.isin(dense, own))
