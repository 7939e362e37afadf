"""Rules with few points, for cells that have many pieces."""

from functools import cache

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import consecutive_ranges
from .._base.cells import lattice, monomial_steps, simplex
from .._base.matrices import determinant, inverse
from .._native.routines import Routines
from .region import Region

# For m polynomials, compressing takes about m³ operations, so it pays only with enough points.
_POINTS_PER_POLYNOMIAL, _OPERATIONS_PER_POINT = 8, 200
_MAX_FITTED_DEGREE = 8  # beyond it, rounding in the monomials would show


def compressed(
    comm: MPI.Comm, region: Region, allowed: NDArray[np.bool_], degree: int, scheme: str
) -> Region:
    """A rule of few points, as a region, for the `allowed` cells with many pieces. Collective.

    `region` is a volume. The points are chosen among those of its full rule, so they lie in the
    domain. Their weights are positive, and integrate polynomials of `degree` as the full rule does.
    """
    dim = region.corners.shape[2]
    rule, recursion = region.rule(degree, scheme), monomial_steps(dim, degree)
    size = len(recursion)
    least = max(_POINTS_PER_POLYNOMIAL * size, size**3 // _OPERATIONS_PER_POINT)
    region = region.select(
        allowed & (region.ranges[:, 1].astype(np.int64) * len(rule.weights) >= least)
    )
    sizes = np.array([len(rule.weights), size, region.corners.shape[1]], dtype=np.int64)
    arrays = region.ranges, region.corners, region.measures, sizes, *rule, recursion
    counts, nodes = _routines(comm, dim).call(
        "compress_rules", len(region.ranges), arrays, (np.int32, np.float64)
    )
    nodes = nodes.reshape(-1, dim + 1)
    ranges = consecutive_ranges(counts)
    points = Region(region.entities, ranges, nodes[:, None, :-1].copy(), nodes[:, -1].copy())
    return points.select(counts > 0)


def fitted_boundary(
    comm: MPI.Comm, region: Region, allowed: NDArray[np.bool_], degree: int, jacobians: NDArray
) -> Region:
    """A region of points for each `allowed` cell of a boundary that has many pieces. Collective.

    The cells are straight, with these Jacobians. Each triangle has its own normal, so the points
    fill the cell once for each of d + 1 normals, and their weights may be negative. The result is
    valid only for polynomials of the degree that are linear in the normal, and exact for those.
    """
    dim = region.corners.shape[2]
    rule, recursion = region.rule(degree), monomial_steps(dim, degree)
    size, counts = len(recursion), region.ranges[:, 1].astype(np.int64)
    chosen = allowed & (counts * len(rule.weights) >= _POINTS_PER_POLYNOMIAL * size)
    chosen &= degree <= _MAX_FITTED_DEGREE
    region, jacobians = region.select(chosen), jacobians[chosen]
    scales = np.abs(determinant(jacobians))[:, None, None]
    cofactors = inverse(jacobians).transpose(0, 2, 1) * scales
    sizes = np.array([len(rule.weights), size, region.corners.shape[1]], dtype=np.int64)
    arrays = region.ranges, region.corners, region.measures, sizes, *rule, recursion
    inputs = *arrays, np.asarray(region.normals), cofactors
    (moments,) = _routines(comm, dim).call("boundary_moments", len(jacobians), inputs, [np.float64])

    points, to_points = _fitting_points(dim, min(degree, _MAX_FITTED_DEGREE))
    directions = simplex(dim).facet_normals
    to_directions = np.linalg.inv(np.column_stack([np.ones(dim + 1), directions]))
    weights = to_directions.T @ moments.reshape(-1, dim + 1, len(points)) @ to_points
    normals = directions @ jacobians
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    weights /= np.linalg.norm(normals @ cofactors.transpose(0, 2, 1), axis=2, keepdims=True)
    count = (dim + 1) * len(points)
    return region._replace(
        ranges=consecutive_ranges(np.full(len(weights), count)),
        corners=np.tile(points, (len(weights) * (dim + 1), 1))[:, None],
        measures=weights.ravel(),
        normals=np.repeat(normals.reshape(-1, dim), len(points), axis=0),
    )


@cache
def _fitting_points(dim: int, degree: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Points in the reference cell, and the matrix that turns monomials' integrals into weights."""
    exponents = lattice(dim, degree)
    points = (exponents + 0.25) / (degree + (dim + 1) / 4)
    monomials = np.prod((points[:, None, 1:] - 1 / (dim + 1)) ** exponents[:, 1:], axis=2)
    return points[:, 1:], np.linalg.inv(monomials)


def _routines(comm: MPI.Comm, dim: int) -> Routines:
    names = "compress_rules", "boundary_moments"
    return Routines(comm, ("_quadrature/compress.c",), names, {"DIM": dim})
