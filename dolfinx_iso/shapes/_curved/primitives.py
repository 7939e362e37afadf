"""The curved faces of the primitives as closed surfaces of triangles."""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._analytic import AXIAL, AXIS, OFFSET, ORIGIN, RADIAL, RING
from .carriers import Carrier, CarrierKind, Carriers, analytic
from .segments import SEGMENT, CurvedSegments, Polyline
from .tessellation import EDGE, Segments, Tessellation
from .triangles import CurvedTriangles

_SIDES = 14  # of the polygon for a circle
_TURNS = 2 * np.pi * np.arange(_SIDES + 1) / _SIDES
_PHASE = 0.1234  # keeps its corners off the planes of a mesh
_POLE = np.array([0.36, 0.48, 0.8])  # and likewise those of a sphere
_ACCURACY = 1e-14  # relative to the coordinates


class _Profile(NamedTuple):
    """An anticlockwise line of m points, which makes a closed surface by turning about an axis."""

    axis: NDArray[np.float64]
    radii: NDArray[np.float64]  # (m,)
    heights: NDArray[np.float64]  # (m,)
    surfaces: list[Carrier]
    faces: NDArray[np.intp]  # (m - 1,) the surface of each segment


def tessellated(row: NDArray, lower: NDArray, upper: NDArray) -> CurvedTriangles | None:
    """A surface around all that is behind a curved face, within a box. None if that is nothing.

    The face is a row of the table in `_analytic`. A cylinder or a cone ends beyond the box.
    """
    if len(lower) == 2:
        return _circle(row[ORIGIN], row[OFFSET])
    if row[RING] or not row[AXIS].any():
        return _turned(row[ORIGIN], _round_profile(row))
    profile = _straight_profile(row, lower, upper)
    return _turned(row[ORIGIN], profile) if profile else None


def _round_profile(row: NDArray) -> _Profile:
    """The profile of a torus or a sphere."""
    ring, radius = row[RING], row[OFFSET]
    turns = _TURNS + _PHASE if ring else _TURNS[: _SIDES // 2 + 1]
    radii, heights = ring + radius * np.sin(turns), -radius * np.cos(turns)
    radii[-1], heights[-1] = (radii[0], heights[0]) if ring else (0, radius)
    axis = row[AXIS] if ring else _POLE
    surface = analytic(CarrierKind.TORUS, row[ORIGIN], axis, ring, radius)
    return _Profile(axis, radii, heights, [surface], np.zeros(len(turns) - 1, dtype=np.intp))


def _straight_profile(row: NDArray, lower: NDArray, upper: NDArray) -> _Profile | None:
    """The profile of a cylinder or a cone, unless the box is beyond its tip."""
    origin, axis = row[ORIGIN], row[AXIS]
    radius, slope = row[OFFSET] / row[RADIAL], -row[AXIAL] / row[RADIAL]
    along = (np.array(list(product(*zip(lower, upper, strict=True)))) - origin) @ axis
    ends = np.array([along.min(), along.max()]) + np.ptp(along) * np.array([-0.05, 0.05])
    if not (is_wide := radius + slope * ends > 0).any():
        return None
    ends[~is_wide] = -radius / (slope or 1)  # the tip
    surfaces = [analytic(CarrierKind.CONE, origin, axis, radius, np.arctan(slope))]
    surfaces += [analytic(CarrierKind.PLANE, origin + end * axis, axis) for end in ends]
    radii = np.r_[0, (radius + slope * ends) * is_wide, 0]
    return _Profile(axis, radii, np.repeat(ends, 2), surfaces, np.array([1, 0, 2]))


def _turned(origin: NDArray, profile: _Profile) -> CurvedTriangles:
    axis, radii, heights, surfaces, faces = profile
    # Coaxial faces get the same corners, whichever way their axes point.
    upward = axis * np.sign(axis @ _POLE or 1)
    first = np.cross(upward, np.eye(3)[np.argmin(np.abs(axis))])
    first /= np.linalg.norm(first)
    turns = np.append(_TURNS[:-1], 0)[:: round(upward @ axis)] + _PHASE
    outward = np.outer(np.cos(turns), first) + np.outer(np.sin(turns), np.cross(upward, first))
    centres = origin + heights[:, None] * axis
    x = centres[:, None] + radii[:, None, None] * outward
    quads = np.stack([x[:-1, :-1], x[:-1, 1:], x[1:, 1:], x[1:, :-1]], axis=2)
    corners = quads[:, :, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3, 3)
    is_proper = (corners != np.roll(corners, 1, axis=1)).any(axis=2).all(axis=1)
    corners, owners = corners[is_proper], np.repeat(faces, 2 * _SIDES)[is_proper]

    rims = np.flatnonzero(np.diff(faces)) + 1
    circles = [analytic(CarrierKind.CIRCLE, centres[i], axis, radii[i]) for i in rims]
    curves = len(surfaces) + np.repeat(np.arange(len(rims)), _SIDES)
    middles = (x[rims, 1:] + x[rims, :-1]).reshape(-1, 3) / 2
    table = Carriers.of(surfaces + circles, _ACCURACY * np.abs(corners).max())
    segments, guesses = Segments(middles, curves, np.zeros(len(curves))), np.zeros((len(owners), 2))
    tessellation = Tessellation.of(table, corners, owners, guesses, segments, np.inf)
    return CurvedTriangles(
        tessellation, np.ones(len(surfaces)), np.zeros(len(surfaces), int), ("",)
    )


def _circle(centre: NDArray, radius: float) -> CurvedSegments:
    turns, facets = _TURNS[:-1] + _PHASE, np.zeros(_SIDES, SEGMENT)
    x = centre + radius * np.column_stack([np.cos(turns), np.sin(turns), 0 * turns])
    facets["vertices"] = (np.arange(_SIDES)[:, None] + (0, 1)) % _SIDES
    carrier = analytic(CarrierKind.CIRCLE, centre, (0, 0, 1), radius)
    table = Carriers.of([carrier], _ACCURACY * np.abs(x).max())
    polyline = Polyline(table, x, facets, np.empty(0, EDGE), np.inf)
    return CurvedSegments(polyline, np.ones(1), np.zeros(1, int), ("",))
