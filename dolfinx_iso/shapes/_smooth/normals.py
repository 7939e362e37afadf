"""Finds the normals of the true surface at the vertices.

The normals at the ends of an edge e satisfy (n₀ + n₁)·e = 0 on planes, cylinders and spheres, and
along the circles and lines of cones and tori. That holds up to a tangent junction, where an average
of the facets' normals is wrong. So these equations are solved by least squares, together with the
first estimates, and with weights that fall for those that turn out not to hold.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import cg

from .._repair.soup import lengths
from .facets import Facets, Hinges
from .sectors import WIDER, Sectors
from .vectors import dot, largest, sums, unit, without

# The residual at which an equation's weight halves, over the angles of the hinges, in each round.
_SCALES = (1.0, 0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-3)
# The weight of a first estimate among even facets, against 1 for an edge.
_TRUST = 0.1
_STEPS = 60


def sector_normals(
    facets: Facets, hinges: Hinges, sectors: Sectors, is_flat: NDArray, is_tip: NDArray
) -> NDArray[np.float64]:
    """(sectors, 3) unit normals. `is_flat` tells the panels that are planes."""
    guessed, is_fixed = sectors.guessed.copy(), is_tip.copy()
    # Where a sector has several planes, the largest is written last.
    flat = np.flatnonzero(is_flat[facets.panels])
    flat = flat[np.argsort(np.bincount(facets.panels, facets.areas)[facets.panels[flat]])]
    guessed[sectors.of[flat]], is_fixed[sectors.of[flat]] = facets.normals[flat, None], True
    if is_fixed.all():
        return guessed

    # Each edge once for each smooth face, but for the diagonals of panels, which follow no circle.
    is_used = np.ones(facets.rows.size, dtype=bool)
    is_used[hinges.corners[:, 1, 1]] = False
    is_used[hinges.corners[hinges.angles == 0, 0, 0]] = False
    ends = np.stack([sectors.of, np.roll(sectors.of, -1, axis=1)], axis=2).reshape(-1, 2)
    is_used &= ~is_tip[ends].any(axis=1) & ~is_fixed[ends].all(axis=1)
    ends, spans = ends[is_used], facets.spans.reshape(-1, 3)[is_used]
    directions, blur = unit(spans), facets.noise / lengths(spans)

    kinks = sectors.kinks + 1e-6
    # No normal turns further than the hinges at it, or at the far side of its facet, suggest.
    beyond = np.minimum((kinks * ~is_fixed)[ends], sectors.rises[ends] / lengths(spans)[:, None])
    reach = np.maximum(0.6 * largest(ends, beyond[:, ::-1], sectors.count), kinks)
    trust = _TRUST / (np.minimum(sectors.excess, 10) * reach) ** 2
    firmness = _TRUST * (np.minimum(sectors.excess / WIDER, 10) / reach) ** 2
    usual, normals = reach[ends].max(axis=1), guessed
    for scale in _SCALES:
        residuals = dot(normals[ends].sum(axis=1), directions)
        weights = _weights(residuals, scale * usual + blur) / usual**2
        offsets, slopes = normals - guessed, dot(normals, sectors.level)
        pulls = trust * np.maximum(_weights(lengths(offsets), scale * reach), 1e-6)
        holds = firmness * _weights(slopes, scale * reach)

        axes = _tangents(normals) * ~is_fixed[:, None, None]
        level = dot(axes, sectors.level[:, None])
        blocks = pulls[:, None, None] * np.eye(2) + _outer(level, holds)
        loads = pulls[:, None] * dot(axes, offsets[:, None]) + (holds * slopes)[:, None] * level
        rows = np.stack([dot(axes[end], directions[:, None]) for end in ends.T], axis=1)
        steps = _least_squares(ends, rows, residuals, weights, blocks, loads)
        offsets = unit(normals - np.einsum("nj,nja->na", steps, axes)) - guessed
        normals = unit(guessed + offsets / np.maximum(lengths(offsets) / reach, 1)[:, None])
    return normals


def _weights(residuals: NDArray, scales: NDArray) -> NDArray[np.float64]:
    """Cauchy's weights."""
    return 1 / (1 + (residuals / scales) ** 2)


def _outer(vectors: NDArray, weights: NDArray) -> NDArray[np.float64]:
    return weights[..., None, None] * vectors[..., None] * vectors[..., None, :]


def _tangents(normals: NDArray) -> NDArray[np.float64]:
    """(n, 2, 3) two orthonormal vectors that are perpendicular to each normal."""
    first = unit(without(np.eye(3)[np.abs(normals).argmin(axis=1)], normals))
    return np.stack([first, np.cross(normals, first)], axis=1)


def _least_squares(
    ends: NDArray,
    rows: NDArray,
    values: NDArray,
    weights: NDArray,
    blocks: NDArray,
    loads: NDArray,
) -> NDArray[np.float64]:
    """The (n, 2) x that minimise Σ weights (rows·x[ends] - values)² + x·blocks x - 2 loads·x."""
    count, roots = len(blocks), np.sqrt(weights)
    columns = (2 * ends[..., None] + np.arange(2)).ravel()
    matrix = sparse.csr_array(
        ((roots[:, None, None] * rows).ravel(), columns, 4 * np.arange(len(ends) + 1)),
        shape=(len(ends), 2 * count),
    )

    def diagonal(blocks: NDArray) -> sparse.csr_array:
        return sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1))).tocsr()

    inverses = np.linalg.inv(blocks + sums(ends, _outer(rows, weights[:, None]), count))
    system = (matrix.T @ matrix + diagonal(blocks)).tocsr()
    right = matrix.T @ (roots * values) + loads.ravel()
    solution = cg(system, right, rtol=1e-6, atol=1e-14, maxiter=_STEPS, M=diagonal(inverses))[0]
    return solution.reshape(count, 2)
