"""The curved faces of the primitives as closed surfaces of triangles."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from .._analytic import AXIAL, AXIS, OFFSET, ORIGIN, RADIAL, RING
from .carriers import CarrierKind, Carriers, analytic
from .tessellation import Segments, Tessellation
from .triangles import CurvedTriangles

_SIDES = 14  # of the polygon for a circle
_PHASE = 0.1234  # keeps its corners off the planes of a mesh
_POLE = np.array([0.36, 0.48, 0.8])  # and likewise those of a sphere


def tessellated(row: NDArray, lower: NDArray, upper: NDArray) -> CurvedTriangles | None:
    """A surface around all that is behind a curved face, within a box. None if that is nothing.

    The face is a row of the table in `_analytic`. A cylinder or a cone ends beyond the box.
    """
    origin, axis, ring, offset = row[ORIGIN], row[AXIS], row[RING], row[OFFSET]
    turns = 2 * np.pi * np.arange(_SIDES + 1) / _SIDES
    if ring:
        radii, heights = ring + offset * np.sin(turns + _PHASE), -offset * np.cos(turns + _PHASE)
        radii[-1], heights[-1] = radii[0], heights[0]
        carriers = [analytic(CarrierKind.TORUS, origin, axis, ring, offset)]
    elif not axis.any():
        axis, turns = _POLE, turns[: _SIDES // 2 + 1]
        radii, heights = offset * np.sin(turns), -offset * np.cos(turns)
        radii[-1], carriers = 0, [analytic(CarrierKind.TORUS, origin, axis, 0, offset)]
    else:
        radius, slope = offset / row[RADIAL], -row[AXIAL] / row[RADIAL]
        along = (np.array(list(product(*zip(lower, upper, strict=True)))) - origin) @ axis
        ends = np.array([along.min(), along.max()]) + np.ptp(along) * np.array([-0.05, 0.05])
        if not (is_beyond := radius + slope * ends > 0).any():
            return None
        ends[~is_beyond] = -radius / (slope or 1)  # the tip
        radii, heights = np.r_[0, (radius + slope * ends) * is_beyond, 0], np.repeat(ends, 2)
        carriers = [analytic(CarrierKind.CONE, origin, axis, radius, np.arctan(slope))]
        carriers += [analytic(CarrierKind.PLANE, origin + end * axis, axis) for end in ends]

    # Coaxial faces get the same corners, whichever way their axes point.
    upward = axis * np.sign(axis @ _POLE or 1)
    first = np.cross(upward, np.eye(3)[np.argmin(np.abs(axis))])
    first /= np.linalg.norm(first)
    turns = 2 * np.pi * (np.arange(_SIDES + 1) % _SIDES) / _SIDES + _PHASE
    outward = np.outer(np.cos(turns), first) + np.outer(np.sin(turns), np.cross(upward, first))
    outward = outward[:: round(upward @ axis)]
    x = origin + heights[:, None, None] * axis + radii[:, None, None] * outward
    quads = np.stack([x[:-1, :-1], x[:-1, 1:], x[1:, 1:], x[1:, :-1]], axis=2)
    corners = quads[:, :, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3, 3)
    faces = np.repeat([1, 0, 2] if len(carriers) > 1 else [0] * len(quads), 2 * _SIDES)
    is_proper = (corners != np.roll(corners, 1, axis=1)).any(axis=2).all(axis=1)
    corners, faces = corners[is_proper], faces[is_proper]
    table = Carriers.of(carriers, 1e-14 * np.abs(corners).max())
    none = Segments(np.empty((0, 3)), np.empty(0, dtype=np.intp), np.empty(0))
    tessellation = Tessellation.of(table, corners, faces, np.zeros((len(faces), 2)), none, np.inf)
    return CurvedTriangles(
        tessellation, np.ones(len(carriers)), np.zeros(len(carriers), int), ("",)
    )
