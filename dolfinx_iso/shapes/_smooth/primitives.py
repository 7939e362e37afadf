"""The cones, cylinders, spheres and tori that sets of triangles lie on."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import NONE
from .._curved.carriers import CarrierKind, Carriers
from .._repair.soup import lengths
from .._repair.topology import components
from . import fits
from .facets import Facets, Hinges
from .sectors import WIDER, Sectors
from .vectors import dot, largest

# Two circles lie on a sphere too, so the simplest surface is tried first.
FITS = (
    (CarrierKind.CONE, fits.cones),
    (CarrierKind.TORUS, fits.spheres),
    (CarrierKind.TORUS, fits.tori),
)
# How many vertices make a fit credible, and to how many it is made.
_FEWEST, _SAMPLES = 10, 48
# In multiples of the noise: how far a vertex may miss the surface.
MISS = 3
# As a share of the hinges' angles: how far its normals may be from the estimates, on average.
_LEAN = 0.2


class Primitives(NamedTuple):
    """m analytic surfaces, and n triangles that lie on them. Some may be there several times."""

    rows: NDArray[np.intp]  # (n,) the triangles
    owners: NDArray[np.intp]  # (n,) the surface of each
    kinds: NDArray[np.int32]  # (m,)
    numbers: NDArray[np.float64]  # (m, 8)

    @classmethod
    def none(cls) -> "Primitives":
        """No surface at all."""
        rows = np.empty(0, np.intp)
        return cls(rows, rows, np.empty(0, np.int32), np.empty((0, 8)))

    def of(self, count: int) -> NDArray[np.intp]:
        """The surface of each of all `count` triangles, or NONE."""
        result = np.full(count, NONE)
        result[self.rows] = self.owners
        return result

    def on(self, rows: NDArray, owners: NDArray) -> "Primitives":
        """The same surfaces with other triangles."""
        return self._replace(rows=rows, owners=owners)

    def take(self, is_kept: NDArray) -> "Primitives":
        """Some of the n triangles, and the surfaces that they lie on."""
        used, owners = np.unique(self.owners[is_kept], return_inverse=True)
        return Primitives(self.rows[is_kept], owners, self.kinds[used], self.numbers[used])

    def beside(self, other: "Primitives") -> "Primitives":
        """These surfaces, and then some others."""
        return Primitives(
            np.append(self.rows, other.rows),
            np.append(self.owners, other.owners + len(self.kinds)),
            np.append(self.kinds, other.kinds),
            np.vstack([self.numbers, other.numbers]),
        )

    def feet(self, x: NDArray) -> NDArray:
        """`Carriers.feet` of (n, k, 3) points on the surfaces of the triangles."""
        carriers = Carriers.of_tables([(self.kinds, self.numbers)], 0.0)
        owners, points = np.repeat(self.owners, x.shape[1]), x.reshape(-1, 3)
        return carriers.feet(owners, points, np.zeros((len(points), 2))).reshape(x.shape[:2])

    def normals(self, facets: Facets) -> tuple[NDArray, NDArray]:
        """(n, 3, 3) the outward normals at the triangles' corners, and (n,) their largest gaps."""
        x = facets.vertices[facets.rows[self.rows]]
        feet = self.feet(x)
        signs = np.where(dot(feet["direction"], facets.normals[self.rows, None]) < 0, -1, 1)
        gaps = np.nan_to_num(lengths(feet["x"] - x).max(axis=1), nan=np.inf)
        return signs[..., None] * feet["direction"], gaps

    def sags(self, facets: Facets) -> NDArray[np.float64]:
        """(n,) how far the middles of each triangle's sides are from its surface, at most."""
        x = facets.vertices[facets.rows[self.rows]] + facets.spans[self.rows] / 2
        return lengths(self.feet(x)["x"] - x).max(axis=1)


class Evidence(NamedTuple):
    """What is known of a surface before any primitive is found."""

    facets: Facets
    hinges: Hinges  # the smooth ones
    sectors: Sectors  # those between the sharp edges
    estimates: NDArray[np.float64]  # (sectors, 3) the normals so far; zero at a tip
    is_flat: NDArray[np.bool_]  # (n,) which triangles lie on planes

    def fitted(self, fit: int, rows: NDArray, sets: NDArray) -> Primitives:
        """A surface of the kind `FITS[fit]` for each set of triangles that is large enough."""
        facets, (kind, function) = self.facets, FITS[fit]
        rows, owners, samples = _samples(self.sectors, rows, sets)
        if not len(rows):
            return Primitives.none()
        x = facets.vertices[facets.rows.ravel()[samples]]
        centres = x.mean(axis=1, keepdims=True)
        sizes = lengths(x - centres).max(axis=1)[:, None]
        normals = self.estimates[self.sectors.of.ravel()[samples]]
        normals += ~normals.any(axis=2, keepdims=True) * facets.normals[samples // 3]
        numbers = function((x - centres) / sizes[..., None], normals)
        numbers[:, :3] = centres[:, 0] + sizes * numbers[:, :3]
        numbers[:, 6 : 7 if kind == CarrierKind.CONE else 8] *= sizes
        return Primitives(rows, owners, np.full(len(x), kind, np.int32), numbers)

    def confirmed(self, tried: Primitives) -> Primitives:
        """The surfaces that pass through all their vertices, with nearly the expected normals."""
        owners, at = tried.owners, self.sectors.of[tried.rows]
        normals, gaps = tried.normals(self.facets)
        leans = lengths(normals - self.estimates[at]) * self.estimates[at].any(axis=2)
        excess = np.bincount(owners, (leans - _LEAN * self.sectors.kinks[at]).sum(axis=1))
        is_near = largest(owners, gaps, len(excess)) <= MISS * self.facets.noise
        return tried.take((is_near & (excess <= 0))[owners])


def whole_primitives(evidence: Evidence, widths: NDArray) -> Primitives:
    """The surfaces of whole curved regions, or else of their parts between wide and narrow panels.

    `widths` (hinges, 2) are those of the panels at the smooth hinges.
    """
    found, hinges, is_flat = Primitives.none(), evidence.hinges, evidence.is_flat
    is_curved = ~is_flat[hinges.facets].any(axis=1)
    is_even = (widths.max(axis=1) <= WIDER * widths.min(axis=1)) | (hinges.angles == 0)
    for is_linked in (is_curved, is_curved & is_even):
        regions = components(len(is_flat), *hinges.facets[is_linked].T)
        for fit in range(len(FITS)):
            rows = np.flatnonzero(~is_flat & (found.of(len(is_flat)) == NONE))
            found = found.beside(evidence.confirmed(evidence.fitted(fit, rows, regions[rows])))
    return found


def _samples(sectors: Sectors, rows: NDArray, sets: NDArray) -> tuple[NDArray, ...]:
    """Those triangles `rows` whose sets are large enough, the sets, and corners of each."""
    keys, first = np.unique(sets[:, None] * sectors.count + sectors.of[rows], True)
    labels, starts, counts = np.unique(keys // sectors.count, True, return_counts=True)
    labels, starts, counts = (a[counts >= _FEWEST] for a in (labels, starts, counts))
    # The golden ratio spreads them without falling in step with the rows of a grid.
    spread = (np.arange(_SAMPLES) * (5**0.5 - 1) / 2 % 1 * counts[:, None]).astype(np.intp)
    picks = np.where(counts[:, None] > _SAMPLES, spread, np.arange(_SAMPLES) % counts[:, None])
    corners = first[starts[:, None] + picks]
    samples = 3 * rows[corners // 3] + corners % 3
    is_kept = np.isin(sets, labels)
    return rows[is_kept], np.searchsorted(labels, sets[is_kept]), samples
