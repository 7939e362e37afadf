"""Planes, spheres, cylinders, cones and tori, as rows of one table.

With z the height along a row's axis and ρ the distance from that axis, its level set is

    radial · sqrt((ρ − ring)² + (z² if ring else 0)) + axial · z − offset,

which is the signed distance. A sphere has no axis, so that z = 0.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .._parallel import local_components
from ._motion import REST, Motion

ORIGIN, AXIS, RING, OFFSET, RADIAL, AXIAL = slice(0, 3), slice(3, 6), 6, 7, 8, 9
WIDEST = 10  # the largest radius of curvature that the face has across its axis
WIDTH = 11

# Surfaces are merged if they agree to this share of the shape's largest coordinate or radius.
_SAME = 256 * np.finfo(np.float64).eps


def plane(point: NDArray, normal: NDArray) -> list[float]:
    """A plane with a unit normal, as a row of the table of surfaces."""
    return [*point, *normal, 0, 0, 0, 1, np.inf]


def sphere(centre: NDArray, radius: float) -> list[float]:
    """A sphere or a circle, as a row of the table of surfaces."""
    return [*centre, 0, 0, 0, 0, radius, 1, 0, radius]


def conic(point: NDArray, axis: NDArray, radius: float, slope: float, widest: float) -> list[float]:
    """The table row of a cone with `radius` at `point`, growing by `slope` along the unit axis."""
    cos = 1 / np.hypot(1, slope)
    return [*point, *axis, 0, radius * cos, cos, -slope * cos, widest]


def toroid(centre: NDArray, axis: NDArray, ring: float, radius: float) -> list[float]:
    """A torus, as a row of the table of surfaces. `ring` is its major radius."""
    return [*centre, *axis, ring, radius, 1, 0, radius]


def moved(rows: NDArray[np.float64], motion: Motion) -> NDArray[np.float64]:
    """The rows of some surfaces after a motion."""
    if motion is REST:
        return rows
    rows = rows.copy()
    rows[:, ORIGIN] = motion.apply(rows[:, ORIGIN])
    rows[:, AXIS] = rows[:, AXIS] @ motion.rotation.T
    rows[:, [RING, OFFSET, WIDEST]] *= motion.scale
    return rows


def distances(columns: NDArray, x: NDArray) -> NDArray[np.float64]:
    """Evaluate at (d, ...) points the level sets of surfaces, given as (WIDTH, ...) table columns.

    The two are broadcast together. All operations are elementwise. So a value does not depend on
    its place in the arrays, and all cells of a vertex agree on its sign.
    """
    relative = [x[a] - columns[a] for a in range(len(x))]
    axis = columns[AXIS]
    z = sum(v * n for v, n in zip(relative, axis, strict=False))
    if not columns[RADIAL].any():
        return np.asarray(z)
    rho = np.sqrt(sum((v - z * n) ** 2 for v, n in zip(relative, axis, strict=False)))
    if columns[RING].any():
        rho = np.where(columns[RING] > 0, np.sqrt((rho - columns[RING]) ** 2 + z**2), rho)
    return columns[RADIAL] * rho + columns[AXIAL] * z - columns[OFFSET]


def merge(rows: NDArray[np.float64]) -> tuple[NDArray, NDArray[np.intp], NDArray[np.bool_]]:
    """The distinct surfaces, which of them each row is, and whether it has the opposite sign."""
    count = len(rows)
    if count < 2:
        return rows, np.arange(count), np.zeros(count, dtype=bool)
    keys = _keys(rows)
    # Rounding first, since a plane that is there a thousand times would make a million pairs.
    distinct, inverse = np.unique(np.rint(keys * (4 / _SAME)), axis=0, return_inverse=True)
    pairs = KDTree(distinct).query_pairs(4, p=np.inf, output_type="ndarray")
    straight, reversed_ = local_components(len(distinct), *pairs.T)[1][inverse].reshape(2, -1)
    _, first, which = np.unique(np.minimum(straight, reversed_), True, True)
    merged = rows[first]
    merged[:, WIDEST] = 0
    np.maximum.at(merged[:, WIDEST], which, rows[:, WIDEST])
    return merged, which, (straight != straight[first][which]) & (rows[:, RADIAL] == 0)


def _keys(rows: NDArray[np.float64]) -> NDArray[np.float64]:
    """A row of numbers to compare each surface by; then the same with each axis reversed."""
    origin, axis = rows[:, ORIGIN], rows[:, AXIS]
    height = np.einsum("na,na->n", origin, axis)[:, None] * (rows[:, [RING]] == 0)
    # Where the axis is nearest to zero, and the level set's offset when measured from there.
    foot = (origin - height * axis) * (rows[:, [RADIAL]] > 0)
    offset = rows[:, [OFFSET]] + rows[:, [AXIAL]] * height
    reach = np.abs(rows[:, [0, 1, 2, RING, OFFSET]]).max() or 1.0
    is_plane, keys = rows[:, [RADIAL]] == 0, []
    for sign in (1, -1):
        lengths = np.hstack([foot, rows[:, [RING]], np.where(is_plane, sign, 1) * offset]) / reach
        slope = np.where(is_plane, 1, sign * rows[:, [AXIAL]])
        keys.append(np.hstack([lengths, sign * axis, slope, rows[:, [RADIAL]]]))
    return np.vstack(keys)
