"""Fits cones, spheres and tori to many sets of points at once, by least squares.

The results are the numbers of `carriers.analytic`: an origin, an axis, a radius and a second one.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._repair.soup import lengths
from .vectors import dot, unit

_STEPS, _DIFFERENCE = 8, 1e-7


def cones(x: NDArray, normals: NDArray) -> NDArray[np.float64]:
    """(n, 8) cones or cylinders through (n, m, 3) points of size 1, with roughly these normals."""
    spread = normals - normals.mean(axis=1, keepdims=True)
    axes = np.linalg.eigh(spread.transpose(0, 2, 1) @ spread)[1][..., 0]
    origins, r, z = _about(axes, x, normals)
    radius, slope = _solved(np.stack([np.ones_like(z), z], axis=2), r).T

    def heights(r: NDArray, z: NDArray, radius: NDArray, angle: NDArray) -> NDArray:
        return (r - radius) * np.cos(angle) - z * np.sin(angle)

    return _polished(np.column_stack([origins, axes, radius, np.arctan(slope)]), x, heights)


def spheres(x: NDArray, normals: NDArray) -> NDArray[np.float64]:
    """Likewise spheres, as tori without a ring."""
    centres, radii = _round(x)
    return np.column_stack([centres, np.tile((0, 0, 1, 0), (len(x), 1)), radii])


def tori(x: NDArray, normals: NDArray) -> NDArray[np.float64]:
    """Likewise tori."""
    # All normals meet the axis, which is linear in its Plücker coordinates.
    moments = np.cross(x, normals)
    rest = moments - normals @ (np.linalg.pinv(normals) @ moments)
    axes = np.linalg.eigh(rest.transpose(0, 2, 1) @ rest)[1][..., 0]
    origins, r, z = _about(axes, x, normals)
    centres, radii = _round(np.stack([r, z], axis=2))

    def heights(r: NDArray, z: NDArray, radius: NDArray, tube: NDArray) -> NDArray:
        return np.hypot(r - radius, z) - tube

    numbers = np.column_stack([origins + centres[:, 1:] * axes, axes, centres[:, 0], radii])
    return _polished(numbers, x, heights)


def _about(axes: NDArray, x: NDArray, normals: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """A point on each axis that the normals meet, and the points' r and z about it."""
    around = np.cross(axes[:, None], normals)
    origins = _solved(around, dot(around, x))
    return origins, *_cylindrical(x, origins, axes)


def _cylindrical(x: NDArray, origins: NDArray, axes: NDArray) -> tuple[NDArray, NDArray]:
    arms, axes = x - origins[:, None], unit(axes)[:, None]
    z = dot(arms, axes)
    return lengths(arms - z[..., None] * axes), z


def _round(x: NDArray) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The centres and radii of circles or spheres through some points."""
    mean = x.mean(axis=1, keepdims=True)
    squares = dot(x - mean, x - mean)
    centres = mean + _solved(2 * (x - mean), squares - squares.mean(axis=1)[:, None])[:, None]
    return centres[:, 0], lengths(x - centres).mean(axis=1)


def _solved(matrices: NDArray, values: NDArray) -> NDArray[np.float64]:
    """The shortest solutions of least squares problems, which may be singular."""
    squares = matrices.transpose(0, 2, 1) @ matrices
    damping = 1e-12 * np.einsum("nii", squares) + 1e-30
    squares += damping[:, None, None] * np.eye(squares.shape[1])
    return np.linalg.solve(squares, (values[:, None] @ matrices).transpose(0, 2, 1))[..., 0]


def _polished(numbers: NDArray, x: NDArray, heights: Callable[..., NDArray]) -> NDArray:
    """The numbers after some steps of Gauss and Newton's method on the points' heights."""

    def misses(numbers: NDArray) -> NDArray:
        r, z = _cylindrical(x, numbers[:, :3], numbers[:, 3:6])
        return heights(r, z, numbers[:, 6:7], numbers[:, 7:])

    for _ in range(_STEPS):
        now = misses(numbers)
        slopes = np.stack([misses(numbers + step) - now for step in _DIFFERENCE * np.eye(8)], 2)
        steps = _solved(slopes / _DIFFERENCE, now)
        numbers = numbers - steps / np.maximum(lengths(steps), 1)[:, None]
        numbers[:, 3:6] = unit(numbers[:, 3:6])
    return numbers
