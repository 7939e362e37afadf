"""Corrects Θ_h by least squares, so that Γ_h lies closer to the true faces.

Θ_h follows a level set in all of each cut cell, though only the planar cut has to land on it. The
freedom that this leaves takes the distance down severalfold, and most on coarse meshes.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._cut.cut import Cut
from .._faces.faces import Faces
from .._quadrature.rules import simplex_rule
from .band import Band
from .joint import free_projections
from .limiter import limit

# The price of a coefficient's square, against that of the distance on a cell's worth of boundary.
# It rises with the distance over the cell's size, as the limiter would undo a large correction.
_PRICE, _PRICE_PER_DISTANCE = 2e-4, 0.02
_STEPS = 12  # of conjugate gradients
_MOST = 0.1  # the largest distance that is corrected, as a share of the cell's size


def fitted(
    band: Band,
    cut: Cut,
    faces: Faces,
    coefficients: NDArray,
    fixed: dict[int, NDArray],
    skipped: NDArray,
) -> NDArray[np.float64]:
    """Better (band cells, m, d) coefficients. Each moves along its faces' mean normal. Collective.

    Args:
        fixed: By the entities' dimension, the matrices whose range no coefficient may enter.
        skipped: The cells whose faces are too rough to be followed any closer.
    """
    basis, subfacets = band.basis, cut.subfacets
    cells = cut.parts.cell[subfacets.behind]
    chosen = np.flatnonzero(~faces.are_flat(subfacets.face) & ~np.isin(cells, skipped))
    cells, numbers = cells[chosen], subfacets.face[chosen]
    rows, rule = np.searchsorted(band.cells, cells), simplex_rule(basis.dim - 1, 2 * basis.degree)
    corners = np.take_along_axis(subfacets.corners[chosen], band.order[rows, None], axis=2)
    points, sizes = rule.points @ corners, band.sizes[rows]
    values = basis.at_points(points)
    x = points @ band.background.x[band.vertices[rows], : basis.dim] + values @ coefficients[rows]
    x = np.ascontiguousarray(x.transpose(2, 0, 1))

    gradients = faces.gradients(numbers, cells, x @ rule.weights[:, None], sizes)[..., 0].T
    with np.errstate(all="ignore"):
        slopes = np.linalg.norm(gradients, axis=1, keepdims=True)
        normals, distances = gradients / slopes, faces.values(numbers, cells, x) / slopes
    is_lost = ~(np.abs(distances).max(axis=1) < 2 * sizes)
    normals[is_lost], distances[is_lost] = 0, 0
    distances = distances.clip(-_MOST * sizes[:, None], _MOST * sizes[:, None])
    areas = subfacets.measure[chosen]

    places, count, shared = _numbering(band)
    directions = _directions(band, rows, normals * areas[:, None], fixed)
    roots = np.sqrt(areas[:, None] * rule.weights)
    values *= roots[..., None] * np.einsum("nma,na->nm", directions[rows], normals)[:, None]
    starts = np.arange(roots.size + 1) * values.shape[2]
    columns = np.broadcast_to(places[rows, None], values.shape).ravel()
    matrix = sparse.csr_array((values.ravel(), columns, starts), shape=(roots.size, count))
    # Rough functions cost more, as they distort the cell more.
    prices = np.zeros(len(band.cells))
    np.maximum.at(
        prices, rows, _PRICE + _PRICE_PER_DISTANCE * np.abs(distances).max(axis=1) / sizes
    )
    prices = np.bincount(places.ravel(), np.outer(prices, (basis.degrees / 2) ** 2).ravel(), count)
    moves = _least_squares(band, matrix, -(roots * distances).ravel(), prices, shared)

    # What only rounding has made must not curve a cell.
    is_real = band.share_coefficients(
        np.logical_or, (np.abs(moves[places]) > 1e-12 * band.sizes[:, None])[..., None]
    )
    change = moves[places, None] * directions * is_real
    limit(band, change, base=coefficients)
    return coefficients + change


def _numbering(band: Band) -> tuple[NDArray[np.int32], int, Callable[[NDArray], NDArray]]:
    """This rank's number for each of the (band cells, m) coefficients, and how many there are.

    The third result sums a value for each number over the ranks, in place and collectively.
    """
    places, ranges, count = [], {}, 0
    for dim, functions in band.basis.first_functions.items():
        (entities, size), each = band.entity_numbers(dim), functions.step
        own = count + each * entities[..., None] + np.arange(each)
        places.append(own.reshape(len(entities), entities.shape[1] * each))
        ranges[dim], count = (slice(count, count + size * each), each), count + size * each

    def shared(values: NDArray) -> NDArray:
        for dim, (own, each) in ranges.items():
            band.combine(np.add, dim, values[own].reshape(-1, each))
        return values

    return np.hstack(places).astype(np.int32), count, shared


def _directions(band: Band, rows: NDArray, normals: NDArray, fixed: dict[int, NDArray]) -> NDArray:
    """(band cells, m, d) unit vectors, from the weighted normals of subfacets in some `rows`."""
    found, dim = [], band.basis.dim
    for e, functions in band.basis.first_functions.items():
        (entities, count), own = band.entity_numbers(e), fixed[e]
        sums = np.zeros((count, dim))
        np.add.at(sums, entities[rows], normals[:, None])
        sums = band.combine(np.add, e, sums)
        sums /= np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-300)
        bound = np.flatnonzero(own.any(axis=(1, 2)) & sums.any(axis=1))
        sums[bound] = np.einsum("nab,nb->na", free_projections(own[bound]), sums[bound])
        found.append(np.repeat(sums[entities], functions.step, axis=1))
    return np.concatenate(found, axis=1)


def _least_squares(
    band: Band,
    matrix: sparse.csr_array,
    goal: NDArray,
    prices: NDArray,
    shared: Callable[[NDArray], NDArray],
) -> NDArray[np.float64]:
    """Nearly minimise |matrix x − goal|² + prices · x², both summed over the ranks. Collective."""
    diagonal = shared(np.bincount(matrix.indices, matrix.data**2, len(prices)) + prices)
    diagonal[diagonal == 0] = 1
    x, step, before = np.zeros(len(prices)), np.zeros(len(prices)), np.inf
    transposed = matrix.T
    residual = transposed @ goal  # this rank's share of it
    for _ in range(_STEPS):
        scaled = shared(residual.copy()) / diagonal
        if not (size := band.comm.allreduce(residual @ scaled)) > 0:
            break
        step, before = scaled + size / before * step, size
        product = transposed @ (matrix @ step) + prices * step
        length = size / band.comm.allreduce(step @ product)
        x, residual = x + length * step, residual - length * product
    return x
