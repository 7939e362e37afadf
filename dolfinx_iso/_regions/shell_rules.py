"""The regions to integrate on where surfaces of triangles cut the cells.

Their triangles leave very many pieces in some cells, for which a few points serve instead. And
where the triangles are bent, the points follow them, and fill the lenses.
"""

from collections.abc import Callable
from functools import partial, reduce

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._active.mesh import ActiveMesh
from .._base.arrays import NONE
from .._base.cells import cell_corners, cell_of
from .._parallel import global_count
from .._quadrature.bent import BentPieces
from .._quadrature.compression import compressed, fitted_boundary
from .._quadrature.region import Region
from .bent import bent_boundary, rims
from .regions import RegionKind, Regions

type Degrees = tuple[int, int]  # of the integrand, on straight and on curved cells

_PIECES_AT_ONCE = 500_000


def volume_regions(regions: Regions, whole: Region, degrees: Degrees, scheme: str) -> list[Region]:
    """What to integrate on for the volume in the cells of `whole`. Collective."""
    active, bends = regions.active, regions.active.geometry.bends

    def compress(region: Region) -> Region:
        straight = ~active.curved[region.entities[:, 0]]
        return compressed(active.mesh.comm, region, straight, degrees[0], scheme)

    def lenses(pieces: BentPieces, degree: int) -> Region:
        found = []
        for sign in (1, -1):  # only weights of one sign can be compressed
            points = pieces.lenses(degree, scheme, sign)
            points = points._replace(measures=sign * points.measures)
            for region in points.replaced_by(compress(points)):
                found.append(region._replace(measures=sign * region.measures).compact())
        return reduce(Region.joined, found)

    def all_lenses() -> Region:
        assert bends
        boundary = active.selection.boundary
        boundary = boundary.take(~active.selection.untrimmed[boundary.cells])
        pieces = bent_boundary(active, bends, boundary, boundary.cells[:, None])
        return _in_batches(active, pieces.with_lenses(), degrees, lenses)

    key, batch, count = (compressed, degrees[0], scheme), *_volume_batches(active)
    if count == 1:
        pieces = regions.of(RegionKind.VOLUME)
        found = pieces.replaced_by(regions.kept(key, partial(compress, pieces)))
    else:  # all pieces at once would take several times the memory of the whole geometry
        batches = (compress(regions.volume(batch == number)) for number in range(count))
        points = regions.kept(key, partial(reduce, Region.joined, batches))
        rest = np.bincount(points.entities[:, 0], minlength=len(batch)) == 0
        found = [regions.kept(("rest", rest.tobytes()), partial(regions.volume, rest)), points]
    chosen = [_within(region, whole) for region in found]
    if bends:
        chosen.append(_within(regions.kept(("lenses", degrees, scheme), all_lenses), whole))
    return chosen


def interface_regions(
    regions: Regions,
    whole: Region,
    faces: tuple[str, ...],
    degrees: Degrees,
    scheme: str,
    polynomial: int | None,
) -> list[Region]:
    """What to integrate on in place of `whole`, which is the named faces in some cells. Collective.

    `polynomial` is the integrand's degree on straight cells, if it is a polynomial there, and
    linear in the normal.
    """
    active, bends = regions.active, regions.active.geometry.bends

    def fitted(region: Region) -> Region:
        assert polynomial is not None
        mesh, cells = active.mesh, region.entities[:, 0]
        jacobians = cell_of(mesh).jacobians(cell_corners(mesh, cells))
        return fitted_boundary(mesh.comm, region, ~active.curved[cells], polynomial, jacobians)

    def surface(pieces: BentPieces, degree: int) -> Region:
        points = pieces.surface(degree, scheme)
        points = points._replace(entities=points.entities[:, :1], across=points.entities[:, 1])
        if polynomial is None:
            return points
        return reduce(Region.joined, map(Region.compact, points.replaced_by(fitted(points))))

    flat, found = regions.of(RegionKind.INTERFACE, faces=faces), []
    if bends:
        boundary = active.selection.boundary
        named = regions.names.select(faces) if faces else np.ones(len(boundary.rows), dtype=bool)
        is_flat = named & (bends.patch[boundary.rows] == NONE)
        flat = regions.kept(("flat", faces), partial(regions.interface, is_flat))

        def bent() -> Region:
            own = boundary.take(named)
            pieces = bent_boundary(active, bends, own, regions.interface_keys(own))
            return _in_batches(active, pieces, degrees, surface)

        found.append(regions.kept(("bent", faces, degrees, scheme, polynomial), bent))
    if polynomial is None:
        found.append(flat)
    else:
        key = fitted_boundary, polynomial, faces
        found += flat.replaced_by(regions.kept(key, partial(fitted, flat)))
    return [_within(region, whole) for region in found]


def facet_regions(regions: Regions, whole: Region, degrees: Degrees, scheme: str) -> list[Region]:
    """What to integrate on in place of `whole`, which is the domain on some facets. Collective."""
    active = regions.active
    if not active.geometry.bends:
        return [whole]
    pieces = rims(active, active.geometry.bends, whole.entities)
    return [whole, _in_batches(active, pieces, degrees, partial(BentPieces.surface, scheme=scheme))]


def _volume_batches(active: ActiveMesh) -> tuple[NDArray[np.intp], int]:
    """The batch of each owned cell, and their number, which is alike on all ranks. Collective."""
    parts, cells = active.selection.parts
    counts = np.bincount(cells, active.selection.cut.parts.count[parts], len(active.parents))
    batch = (np.cumsum(counts) // _PIECES_AT_ONCE).astype(np.intp)
    return batch, active.mesh.comm.allreduce(int(batch.max(initial=0)), op=MPI.MAX) + 1


def _in_batches(
    active: ActiveMesh,
    pieces: BentPieces,
    degrees: Degrees,
    make: Callable[[BentPieces, int], Region],
) -> Region:
    """The union of the regions that `make` gives for the pieces, a few at a time. Collective."""
    is_curved: NDArray = active.curved[pieces.entities[:, 0]]
    groups = [(pieces, degrees[0])]
    if global_count(active.mesh.comm, is_curved):
        groups = [(pieces.select(~is_curved), degrees[0]), (pieces.select(is_curved), degrees[1])]
    found = [make(batch, degree) for own, degree in groups for batch in own.batches()]
    region = reduce(Region.joined, found)
    return region.select(region.ranges[:, 1] > 0)


def _within(region: Region, whole: Region) -> Region:
    """A region, restricted to the cells of another."""
    return region.select(np.isin(region.entities[:, 0], whole.entities[:, 0]))
