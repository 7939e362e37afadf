"""Refines a tessellation where its triangles cross, as in a wall that is thinner than their sag."""

from dataclasses import replace

import numpy as np

from .._repair.topology import edge_keys
from .crossings import Crossings
from .tessellation import Tessellation

# How often the sag is quartered where triangles cross, and how many triangles that may make.
_UNTANGLINGS, _MOST_GROWTH, _SPARE_FACETS = 10, 4, 50_000
# That ends if it has multiplied their area by more than this.
_WORSE = 1.5
_ON_TRUST = 5  # the steps that need not show progress, as a thin wall comes clear all at once
# How often snags are cleared. Each time halves their number on an edge, or flips what is left.
_UNSNAGGINGS = 12


def untangled(tessellation: Tessellation) -> Tessellation:
    """A tessellation that is finer where triangles cross. Its `tangle` tells of what is left."""
    tessellation = _without_twins(tessellation)
    if tessellation.may_cross or not (given := Crossings.of(tessellation)):
        return replace(tessellation, tangle=None) if tessellation.tangle else tessellation
    most = _MOST_GROWTH * len(tessellation.facets) + _SPARE_FACETS
    # Clearing snags takes few triangles, and is enough between faces with straight lines.
    left = _unsnagged(given, most) if given.are_in_fits().all() else given
    if left:
        finer = _refined(given, most)
        left = min(finer, _unsnagged(finer, most), key=_burden)
    return replace(left.tessellation, tangle=left.tangle())


def _without_twins(tessellation: Tessellation) -> Tessellation:
    """With those bent edges split that have the same ends as another.

    Their triangles lie on each other without crossing, and the cut would drop both.
    """
    for _ in range(_UNTANGLINGS if len(tessellation.edges) else 0):
        edges = tessellation.edges
        keys = edge_keys(*edges["ends"].T)
        _, numbers, counts = np.unique(keys, return_inverse=True, return_counts=True)
        limits = np.where((counts[numbers] > 1) & (edges["sag"] > 0), 0.9 * edges["sag"], np.inf)
        finer = tessellation.refined(limits[tessellation.facets["edges"]].min(axis=1))
        if finer is tessellation:
            break
        tessellation = finer
    return tessellation


def _unsnagged(crossings: Crossings, most: int) -> Crossings:
    """Those left with vertices opposite the corners that triangles cut off; see snags.h."""
    for _ in range(_UNSNAGGINGS):
        current, edges = crossings.tessellation, crossings.bent_edges()
        if not len(edges) or len(current.facets) + 2 * len(edges) > most:
            break
        limits = np.full(len(current.facets), np.inf)
        finer = current.changed_by(
            "clear_snags", len(edges), limits, crossings.surface.struct, edges
        )
        if np.array_equal(finer.edges["ends"], current.edges["ends"]):
            break
        crossings = Crossings.of(finer)
    return crossings


def _refined(given: Crossings, most: int) -> Crossings:
    """Those that are left after the best of some steps of refinement."""
    best = last = given
    for step in range(_UNTANGLINGS):
        if step >= _ON_TRUST and _burden(last) > _burden(given):
            break
        current = last.tessellation
        finer = current.refined(np.where(last.at_fault(), current.sags / 3, np.inf))
        if finer is current or len(finer.facets) > most:
            break
        if (last := Crossings.of(finer)).share > _WORSE * given.share:
            break
        best = min(best, last, key=_burden)
    return best


def _burden(crossings: Crossings) -> float:
    """Refinement must lower this. Where the true faces cross, it would only slow the cut."""
    return crossings.share * len(crossings.tessellation.facets)
