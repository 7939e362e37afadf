"""Bends the edges, so that they are perpendicular to the normals at their ends."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import NONE
from .._repair.soup import lengths
from .circles import circle_tangents
from .creases import smooth_hinges
from .facets import Facets, Hinges
from .growth import with_grown, with_strays
from .normals import sector_normals
from .outlines import lay_on_primitives
from .primitives import Evidence, Primitives, whole_primitives
from .sectors import Sectors
from .vectors import dot, largest, sums, unit, without

# The most that an edge rises from its triangles, in sags of the circles through the hinges nearby.
_MOST_SAGS = 6
# That falls to a few where the edge is more than so many times as long as its triangle is high.
_FEW_SAGS, _SLENDER = 2, 5
# The sags at the two ends of an edge agree if they differ by no more than this factor.
_UNEVEN = 3
# Normals that differ by less than about 6° do not tell the direction of their crease.
_DISTINCT = 0.005
# A panel is flat after all, if its normals lean by less than this share of the hinges' angles.
_LEVEL = 0.01
# In radians: primitives whose normals differ by more meet in a crease.
_JUMP = 0.01


class Arcs(NamedTuple):
    """The true edges of some triangles, in the form of `BentSide` in carriers.h."""

    bulges: NDArray[np.float64]  # (edges, 2, 3)
    turns: NDArray[np.float64]  # (edges,)
    normals: NDArray[np.float64]  # (n, 3, 2, 3) at the start and at the end of each side
    is_flat: NDArray[np.bool_]  # (n,) which triangles stay in their planes
    primitives: Primitives


def find_arcs(facets: Facets, angle: float, is_kept: NDArray) -> Arcs:
    """The curves that the edges stand for. The triangles `is_kept` stay in their planes."""
    hinges, widths, is_flat = smooth_hinges(facets, angle, is_kept)
    sectors = Sectors(facets, hinges, widths)
    is_tip = sectors.are_tips(facets, angle)
    is_tip[sectors.of[is_flat[facets.panels]]] = False
    normals = sector_normals(facets, hinges, sectors, is_flat, is_tip)
    is_fixed = np.isin(np.arange(sectors.count), sectors.of[is_flat[facets.panels]])
    leans = lengths(normals[sectors.of] - facets.normals[:, None])
    leans = largest(facets.panels, leans.max(axis=1), len(is_flat))
    kinks = largest(facets.panels, sectors.kinks[sectors.of].max(axis=1), len(is_flat))
    is_flat = (is_flat | (leans < _LEVEL * kinks))[facets.panels]
    evidence = Evidence(facets, hinges, sectors, normals * ~is_tip[:, None], is_flat)
    primitives = with_grown(whole_primitives(evidence, widths), evidence, angle)
    is_plane = facets.are_polygons() | (np.bincount(facets.panels, is_kept) > 0)
    primitives = with_strays(primitives, facets, ~is_plane[facets.panels], angle)
    owners, exact = primitives.of(len(is_flat)), primitives.normals(facets)[0]
    is_flat &= owners == NONE
    is_free = ~is_fixed[sectors.of[primitives.rows]]
    normals[sectors.of[primitives.rows][is_free]] = exact[is_free]
    normals = normals[sectors.of]
    normals[primitives.rows] = exact
    hinges = _smooth_after_all(facets, hinges, owners, normals)

    ends = _at_ends(sectors.of)
    normals = _at_tips(facets, _at_ends(normals), is_tip[ends])
    spans = facets.vertices[facets.ends[:, 1]] - facets.vertices[facets.ends[:, 0]]
    tangents, turns = _tangents(facets, hinges, spans, normals, angle)
    bulges = dot(tangents, spans[:, None])[..., None] * tangents - spans[:, None]
    bulges[:, 1] *= -1

    # No edge may rise further than the kinks around it suggest, nor turn more than a smooth one.
    is_guessed = ~is_flat & (owners == NONE)
    overshoots = _overshoots(facets, normals, sectors.rises[ends]) * is_guessed[:, None, None]
    own = 2 * facets.edges[..., None] + (facets.is_reversed[..., None] ^ np.arange(2))
    excess = largest(own, overshoots, 2 * len(spans)).reshape(-1, 2)
    steepness = lengths(bulges).max(axis=1) / (lengths(spans) * np.sin(min(angle + 1e-3, 1)))
    bulges /= np.maximum(np.maximum(excess, steepness[:, None]), 1)[..., None]
    _keep_in_planes(facets, bulges, is_flat)
    turns = turns.clip(0, 0.5)
    lay_on_primitives(facets, primitives, is_flat, bulges, turns)
    _keep_in_planes(facets, bulges, is_flat)
    bulges[lengths(bulges).max(axis=1) < 4 * facets.noise] = 0
    return Arcs(bulges, turns, normals, is_flat, primitives)


def _at_ends(values: NDArray) -> NDArray:
    """(n, 3, 2, …) the values at the start and the end of each side, from those at the corners."""
    return np.stack([values, np.roll(values, -1, axis=1)], axis=2)


def _smooth_after_all(facets: Facets, smooth: Hinges, owners: NDArray, normals: NDArray) -> Hinges:
    """The hinges within primitives, and those of the smooth ones at which no normal jumps."""
    hinges = facets.hinges()
    one, other = owners[hinges.facets.T]
    at_ends = normals.reshape(-1, 3)[hinges.corners[:, :, :2]]
    jumps = lengths(at_ends[:, 0] - at_ends[:, 1]).max(axis=1)
    is_smooth = np.isin(hinges.edges, smooth.edges) & (jumps <= _JUMP)
    return hinges.take(is_smooth | ((one == other) & (one != NONE)))


def _overshoots(facets: Facets, normals: NDArray, usual: NDArray) -> NDArray[np.float64]:
    """(n, 3, 2) how much the sides rise at their ends, over what can be trusted.

    On a long side, a small error of a normal makes a large bulge. So more than about one sag needs
    both ends to agree, in their slopes and in the `usual` (n, 3, 2) rises of their hinges.
    """
    rises = dot(normals, facets.spans[:, :, None])
    common = np.abs(rises).min(axis=2) * (rises.prod(axis=2) < 0)
    least, most = usual.min(axis=2), usual.max(axis=2)
    agreement = np.minimum(_UNEVEN * least / (most + 1e-300), 1) ** 2
    heights = 2 * facets.areas[:, None] / dot(facets.spans, facets.spans)
    sags = agreement * np.clip(_MOST_SAGS * _SLENDER * heights, _FEW_SAGS, _MOST_SAGS)
    # An arc rises at its ends by four times its sag, and `usual` is eight sags.
    allowed = np.maximum(np.minimum(2 * common, sags * least / 2), least / 2)
    return np.abs(rises) / (allowed + facets.noise)[..., None]


def _at_tips(facets: Facets, normals: NDArray, is_tip: NDArray) -> NDArray[np.float64]:
    """The normals at the sides' ends, where that at a tip mirrors the one at the other end."""
    rows, sides, ends = np.nonzero(is_tip)
    others, chords = normals[rows, sides, 1 - ends], unit(facets.spans[rows, sides])
    is_lost = is_tip[rows, sides, 1 - ends, None]
    normals[rows, sides, ends] = np.where(
        is_lost, unit(without(facets.normals[rows], chords)), without(others, chords, 2)
    )
    return normals


def _tangents(
    facets: Facets, hinges: Hinges, spans: NDArray, normals: NDArray, angle: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """(edges, 2, 3) the unit tangents at the ends of the edges, and the `Arcs.turns`."""
    count = len(spans)
    is_sharp, is_diagonal = np.ones(count, dtype=bool), np.zeros(count, dtype=bool)
    is_sharp[hinges.edges], is_diagonal[hinges.edges] = False, hinges.angles == 0
    normals = np.where(facets.is_reversed[..., None, None], normals[:, :, ::-1], normals)
    means = unit(sums(facets.edges, normals, count))

    tangents = np.repeat(unit(spans)[:, None], 2, axis=1)
    circles, on_circles = circle_tangents(facets, np.flatnonzero(~is_diagonal), angle)
    # A regular polygon may also be what is left of other faces, and leave this one.
    leaves = np.abs(dot(on_circles, means[circles])).max(axis=1)
    is_on = leaves <= 0.25 * lengths(on_circles[:, 0] - on_circles[:, 1]) / 2
    circles, on_circles = circles[is_on], on_circles[is_on]
    tangents[circles] = on_circles
    is_led = is_sharp.copy()
    is_led[circles] = True

    sharp, is_beside = np.flatnonzero(is_sharp), is_sharp[facets.edges]
    beside, owners = normals[is_beside], np.searchsorted(sharp, facets.edges[is_beside])
    strengths, axes = np.linalg.eigh(
        sums(owners, beside[..., None] * beside[..., None, :], len(sharp))
    )
    is_free = strengths < _DISTINCT
    is_free[..., 0] = True
    parts = np.einsum("neaj,nea->nej", axes, tangents[sharp]) * is_free
    tangents[sharp] = unit(np.einsum("neaj,nej->nea", axes, parts))

    tangents[~is_led] += _drifts(facets, spans, tangents, is_led)[~is_led]
    tangents[~is_sharp] = unit(without(tangents, means))[~is_sharp]
    turns = 1 - dot(tangents[:, 0], tangents[:, 1])
    return tangents, np.where(is_led, turns, np.maximum(turns, 1 - dot(means[:, 0], means[:, 1])))


def _drifts(
    facets: Facets, spans: NDArray, tangents: NDArray, is_led: NDArray
) -> NDArray[np.float64]:
    """(edges, 2, 3) how much the tangents turn to follow the circles and creases beside them.

    A thin triangle on a fillet would fold over if only one of its long sides curved in its plane.
    """
    rows, sides = np.nonzero(is_led[facets.edges])
    leaders = np.repeat(facets.edges[rows, sides], 2)
    others = facets.edges[rows[:, None], (sides[:, None] + (1, 2)) % 3].ravel()
    sizes, chords = lengths(spans), unit(spans)
    cosines = dot(chords[leaders], chords[others])
    ratios = sizes[others] / sizes[leaders]
    turning = (tangents[:, 0] - tangents[:, 1])[leaders] / 2
    weights = cosines**2 * (ratios < 2)
    totals = sums(others, (weights**2 * ratios)[:, None] * turning, len(spans))
    totals /= np.maximum(np.bincount(others, weights, len(spans)), 1e-300)[:, None]
    return totals[:, None] * np.array([[1], [-1]])


def _keep_in_planes(facets: Facets, bulges: NDArray, is_flat: NDArray) -> None:
    """Keep the edges of flat triangles in their planes, and straighten those between flat ones."""
    edges = facets.edges[is_flat]
    bulges[edges] = without(bulges[edges], facets.normals[is_flat, None, None])
    bulges[np.bincount(facets.edges[~is_flat].ravel(), minlength=len(bulges)) == 0] = 0
