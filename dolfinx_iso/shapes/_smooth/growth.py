"""Finds the primitives that are only a part of a smooth region, by growing them from seeds.

The pipes of a tee are tangent at two points, so no sharp edge parts them, and none parts a fillet
from the next. A surface is fitted to a few triangles, and spreads to all neighbours that lie on it.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import NONE
from .._curved.carriers import CarrierKind
from .._repair.soup import lengths
from .facets import Facets, Hinges
from .primitives import FITS, MISS, Evidence, Primitives
from .vectors import dot, largest, unit

# The seeds of each round. The first rounds take the large faces, which many seeds would all cover.
_SEEDS = (8, 32, 128, 512)
# How many triangles a seed reaches along a strip, and all around.
_STRIP, _PATCH = 6, 4
_REFITS = 2
# In multiples of the noise: any surface fits a few triangles with less sag than this.
_LEAST_SAG = 30
# A triangle that seemed flat or apart may have this many times the largest sag of a primitive.
_STRAY_SAG = 1.5

type _Test = Callable[[Primitives], NDArray[np.bool_]]


def with_grown(found: Primitives, evidence: Evidence, angle: float) -> Primitives:
    """Some primitives, and those that lie among the other curved triangles."""
    facets, count = evidence.facets, len(evidence.is_flat)
    longest_first, tried = np.argsort(-lengths(facets.spans), axis=1), np.zeros(count, dtype=bool)
    neighbours = np.take_along_axis(_across(facets, evidence.hinges), longest_first, axis=1)
    for most in _SEEDS:
        is_free = ~evidence.is_flat & (found.of(count) == NONE)
        if not len(rows := np.flatnonzero(is_free & ~tried)):
            break
        step = max(len(rows) // most, 2 * _STRIP)
        seeds = rows[min(step, len(rows)) // 2 :: step]
        tried[seeds] = True
        links = np.where(is_free[neighbours], neighbours, NONE)
        candidates = Primitives.none()
        for fit in range(len(FITS)):
            candidates = candidates.beside(_grown(evidence, fit, seeds, links, angle))
        found = found.beside(_largest_first(candidates, count))
    return found


def with_strays(found: Primitives, facets: Facets, may_join: NDArray, angle: float) -> Primitives:
    """The primitives with those of the triangles `may_join` that lie on them, across any edge.

    Among uneven triangles, a few seem to be planes or to have sharp edges by chance.
    """
    count, neighbours = len(may_join), _across(facets, facets.hinges())
    links = np.where((may_join & (found.of(count) == NONE))[neighbours], neighbours, NONE)
    most = _STRAY_SAG * largest(found.owners, found.sags(facets), len(found.kinds))

    def is_stray(tried: Primitives) -> NDArray[np.bool_]:
        return _lie_on(tried, facets, angle) & (tried.sags(facets) <= most[tried.owners])

    spread = _spread(found, links, is_stray)
    order = np.argsort(_tilts(spread, facets), kind="stable")
    best = order[np.unique(spread.rows[order], return_index=True)[1]]
    return found.on(spread.rows[best], spread.owners[best])


def _across(facets: Facets, hinges: Hinges) -> NDArray[np.intp]:
    """(n, 3) the triangle across each side that is one of the hinges, or NONE."""
    result = np.full(facets.rows.shape, NONE)
    result[hinges.facets, (hinges.corners[:, :, 2] + 1) % 3] = hinges.facets[:, ::-1]
    return result


def _grown(
    evidence: Evidence, fit: int, seeds: NDArray, links: NDArray, angle: float
) -> Primitives:
    """The credible surfaces of one kind around some triangles. They may overlap."""
    facets, start = evidence.facets, Primitives.none().on(seeds, np.arange(len(seeds)))
    # A cone is often one strip of long triangles, whose short sides belong to other faces.
    is_strip = FITS[fit][0] == CarrierKind.CONE
    tried = (
        _spread(start, links[:, :2], None, _STRIP)
        if is_strip
        else _spread(start, links, None, _PATCH)
    )
    for _ in range(_REFITS + 1):
        tried = evidence.fitted(fit, tried.rows, tried.owners)
        misses = np.bincount(tried.owners, ~_lie_on(tried, facets, angle))
        tried = tried.take(misses[tried.owners] == 0)
        size, tried = len(tried.rows), _spread(tried, links, lambda p: _lie_on(p, facets, angle))
        if len(tried.rows) == size:
            break
    tried = evidence.confirmed(tried)
    sags = largest(tried.owners, tried.sags(facets), len(tried.kinds))
    is_credible = (sags > _LEAST_SAG * facets.noise) & ~_are_chords(tried, evidence)
    return tried.take(is_credible[tried.owners])


def _spread(
    start: Primitives, links: NDArray, test: _Test | None, steps: float = np.inf
) -> Primitives:
    """The surfaces with all triangles that pass a test, as far as some steps along links lead."""
    count = len(links)
    layers = [np.unique(start.owners * count + start.rows)]
    while len(layers[-1]) and len(layers) <= steps:
        owners, rows = np.divmod(layers[-1], count)
        keys = np.unique((owners[:, None] * count + links[rows])[links[rows] != NONE])
        # Links that go both ways lead back to the last two layers only. A strip's may not.
        seen = np.concatenate(layers[-2:] if test else layers)
        keys = keys[~np.isin(keys, seen, assume_unique=True)]
        layers.append(keys[test(start.on(keys % count, keys // count))] if test else keys)
    owners, rows = np.divmod(np.concatenate(layers), count)
    return start.on(rows, owners)


def _lie_on(tried: Primitives, facets: Facets, angle: float) -> NDArray[np.bool_]:
    """Which triangles have their corners on their surfaces, and do not cut across them."""
    x = facets.vertices[facets.rows[tried.rows]]
    is_near = (lengths(tried.feet(x)["x"] - x) <= MISS * facets.noise).all(axis=1)
    return is_near & (_tilts(tried, facets) <= angle)


def _tilts(tried: Primitives, facets: Facets) -> NDArray[np.float64]:
    """The angle between each triangle and its surface."""
    centres = facets.vertices[facets.rows[tried.rows]].mean(axis=1, keepdims=True)
    cosines = dot(tried.feet(centres)["direction"][:, 0], facets.normals[tried.rows])
    return np.arccos(np.abs(cosines).clip(max=1))


def _are_chords(tried: Primitives, evidence: Evidence) -> NDArray[np.bool_]:
    """Which surfaces just span two rows of vertices, as a cone does any two circles of a vase.

    The normals on their outlines then lean towards those of the next triangles.
    """
    facets, owners, count = evidence.facets, tried.owners, len(evidence.is_flat)
    others = _across(facets, evidence.hinges)[tried.rows]
    is_smooth = others != NONE
    is_inner = is_smooth & np.isin(owners[:, None] * count + others, owners * count + tried.rows)
    normals = tried.normals(facets)[0]
    leans = evidence.estimates[evidence.sectors.of[tried.rows]] - normals
    outward = unit(np.cross(facets.spans[tried.rows], normals + np.roll(normals, -1, axis=1)))
    slopes = dot(leans + np.roll(leans, -1, axis=1), outward) / 2
    kinks = dot(facets.normals[others], outward)
    is_leaning = is_smooth & ~is_inner & (slopes * kinks > kinks**2 / 4)
    leaning, outline = (np.bincount(owners, a.sum(axis=1)) for a in (is_leaning, ~is_inner))
    # In a single strip, each triangle has a side on the outline.
    return (outline > 0.75 * np.bincount(owners)) & (leaning > outline / 4)


def _largest_first(candidates: Primitives, count: int) -> Primitives:
    """Each triangle on the largest of its surfaces. One that so loses half of them is dropped."""
    owners = candidates.owners
    sizes = np.bincount(owners)
    order = np.lexsort((owners, -sizes[owners]))
    is_kept = np.zeros(len(owners), dtype=bool)
    is_kept[order[np.unique(candidates.rows[order], return_index=True)[1]]] = True
    return candidates.take(is_kept & (2 * np.bincount(owners, is_kept) > sizes)[owners])
