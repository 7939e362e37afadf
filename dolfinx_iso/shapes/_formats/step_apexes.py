"""Grades the triangles towards the apexes of cones, where no polynomial follows the face."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from .._curved.carriers import CarrierKind
from .._repair.soup import lengths
from .tessellation import FaceMeshes

_HALVINGS = 3  # each quarters the error at an apex


def graded(meshes: FaceMeshes, tolerance: float) -> FaceMeshes:
    """The meshes with smaller triangles at each vertex that is within a tolerance of an apex."""
    kinds = np.array([carrier.kind for carrier in meshes.carriers])
    is_plane, apexes = kinds == CarrierKind.PLANE, defaultdict(list)
    for number in np.flatnonzero(kinds == CarrierKind.CONE):
        origin, axis, (radius, angle) = np.split(meshes.carriers[number].numbers, [3, 6])
        if angle:
            own = meshes.corners[meshes.faces == number].reshape(-1, 3)
            for tip in own[lengths(own - origin + radius / np.tan(angle) * axis) <= tolerance][:1]:
                apexes[tuple(tip)].append(number)
    for apex, cones in apexes.items():
        around = meshes.faces[(meshes.corners == apex).all(axis=2).any(axis=1)]
        # Among planes and its cones, all edges at an apex are straight, and halved on the faces.
        if (is_plane[around] | np.isin(around, cones)).all():
            for _ in range(_HALVINGS):
                meshes = _halved_at(meshes, np.array(apex))
    return meshes


def _halved_at(meshes: FaceMeshes, vertex: NDArray) -> FaceMeshes:
    """Halve all edges at a vertex, which makes three triangles of each one there."""
    rows, places = np.nonzero((meshes.corners == vertex).all(axis=2))
    tip, a, b = (meshes.corners[rows, (places + step) % 3] for step in range(3))
    near_a, near_b = (tip + a) / 2, (tip + b) / 2
    corners = meshes.corners.copy()
    corners[rows] = np.stack([tip, near_a, near_b], axis=1)
    added = np.stack([near_a, a, b], axis=1), np.stack([near_a, b, near_b], axis=1)
    result = meshes.take(np.r_[np.arange(len(corners)), rows, rows])
    result = result._replace(corners=np.concatenate([corners, *added]))
    return result.take(np.argsort(result.faces, kind="stable"))
