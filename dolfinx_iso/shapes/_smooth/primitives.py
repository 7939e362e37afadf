"""Recognises the faces whose vertices all lie on one cone, cylinder, sphere or torus."""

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
_FITS = (
    (CarrierKind.CONE, fits.cones),
    (CarrierKind.TORUS, fits.spheres),
    (CarrierKind.TORUS, fits.tori),
)
# How many vertices make a fit credible, and to how many it is made.
_FEWEST, _SAMPLES = 10, 48
# In multiples of the noise: how far a vertex may miss the surface.
_MISS = 3
# As a share of the hinges' angles: how far its normals may be from the estimates, on average.
_LEAN = 0.2


class Primitives(NamedTuple):
    """m analytic surfaces, and the triangles that lie on them."""

    of: NDArray[np.intp]  # (n,) the surface of each triangle, or NONE
    kinds: NDArray[np.int32]  # (m,)
    numbers: NDArray[np.float64]  # (m, 8)

    def feet(self, rows: NDArray, x: NDArray) -> NDArray:
        """`Carriers.feet` of (n, k, 3) points on the surfaces of n triangles."""
        carriers = Carriers.of_tables([(self.kinds, self.numbers)], 0.0)
        owners, points = np.repeat(self.of[rows], x.shape[1]), x.reshape(-1, 3)
        return carriers.feet(owners, points, np.zeros((len(points), 2))).reshape(x.shape[:2])

    def normals(self, facets: Facets, rows: NDArray) -> tuple[NDArray, NDArray]:
        """(n, 3, 3) the outward normals at some triangles' corners, and (n, 3) their gaps."""
        x = facets.vertices[facets.rows[rows]]
        feet = self.feet(rows, x)
        signs = np.where(dot(feet["direction"], facets.normals[rows, None]) < 0, -1, 1)
        return signs[..., None] * feet["direction"], lengths(feet["x"] - x)


def find_primitives(
    facets: Facets,
    hinges: Hinges,
    widths: NDArray,
    sectors: Sectors,
    estimates: NDArray,
    is_flat: NDArray,
) -> Primitives:
    """The surfaces of whole curved regions, or else of their parts between wide and narrow panels.

    Args:
        facets: The triangles.
        hinges: The smooth ones.
        widths: (hinges, 2) those of their panels.
        sectors: Those between the sharp edges.
        estimates: (sectors, 3) the normals so far; zero at a tip.
        is_flat: (n,) which triangles lie on planes.
    """
    found = Primitives(np.full(len(is_flat), NONE), np.empty(0, np.int32), np.empty((0, 8)))
    is_curved = ~is_flat[hinges.facets].any(axis=1)
    is_even = (widths.max(axis=1) <= WIDER * widths.min(axis=1)) | (hinges.angles == 0)
    for is_linked in (is_curved, is_curved & is_even):
        regions = components(len(is_flat), *hinges.facets[is_linked].T)
        for kind, fit in _FITS:
            rows = np.flatnonzero(~is_flat & (found.of == NONE))
            rows, owners, samples = _samples(sectors, regions, rows)
            if not len(rows):
                break
            x = facets.vertices[facets.rows.ravel()[samples]]
            centres = x.mean(axis=1, keepdims=True)
            sizes = lengths(x - centres).max(axis=1)[:, None]
            normals = estimates[sectors.of.ravel()[samples]]
            normals += ~normals.any(axis=2, keepdims=True) * facets.normals[samples // 3]
            numbers = fit((x - centres) / sizes[..., None], normals)
            numbers[:, :3] = centres[:, 0] + sizes * numbers[:, :3]
            numbers[:, 6 : 7 if kind == CarrierKind.CONE else 8] *= sizes
            tried = Primitives(np.full(len(is_flat), NONE), np.full(len(x), kind), numbers)
            tried.of[rows] = owners
            is_good = _hold(tried, facets, sectors, estimates, rows)
            rows = rows[is_good[owners]]
            found.of[rows] = len(found.kinds) + (np.cumsum(is_good) - 1)[tried.of[rows]]
            found = Primitives(
                found.of,
                np.append(found.kinds, tried.kinds[is_good]),
                np.vstack([found.numbers, numbers[is_good]]),
            )
    return found


def _samples(sectors: Sectors, regions: NDArray, rows: NDArray) -> tuple[NDArray, ...]:
    """Those triangles `rows` whose regions are large enough, the regions, and corners of each."""
    keys, first = np.unique(regions[rows, None] * sectors.count + sectors.of[rows], True)
    labels, starts, counts = np.unique(keys // sectors.count, True, return_counts=True)
    labels, starts, counts = (a[counts >= _FEWEST] for a in (labels, starts, counts))
    # The golden ratio spreads them without falling in step with the rows of a grid.
    spread = (np.arange(_SAMPLES) * (5**0.5 - 1) / 2 % 1 * counts[:, None]).astype(np.intp)
    picks = np.where(counts[:, None] > _SAMPLES, spread, np.arange(_SAMPLES) % counts[:, None])
    corners = first[starts[:, None] + picks]
    samples = 3 * rows[corners // 3] + corners % 3
    rows = rows[np.isin(regions[rows], labels)]
    return rows, np.searchsorted(labels, regions[rows]), samples


def _hold(
    tried: Primitives, facets: Facets, sectors: Sectors, estimates: NDArray, rows: NDArray
) -> NDArray[np.bool_]:
    """Which surfaces pass through all their vertices, with nearly the normals that are expected."""
    owners, count, at = tried.of[rows], len(tried.kinds), sectors.of[rows]
    normals, gaps = tried.normals(facets, rows)
    leans = lengths(normals - estimates[at]) * estimates[at].any(axis=2)
    excess = np.bincount(owners, (leans - _LEAN * sectors.kinks[at]).sum(axis=1))
    is_near = largest(owners, np.nan_to_num(gaps.max(axis=1), nan=np.inf), count)
    return (is_near <= _MISS * facets.noise) & (excess <= 0)
