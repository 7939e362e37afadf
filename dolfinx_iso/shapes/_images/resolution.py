"""Finds out whether an image has any feature that is finer than some length."""

import numpy as np
from numpy.typing import NDArray

from ..._parallel import chunks
from .fitting import Distance, slopes_at
from .frame import Wraps
from .net import with_next

# The share of a ball's radius that the distance must have at its centre.
_CLEAR = 0.75
# In the longest steps: how far the boundary may be from the face between two voxels.
_ASTRAY = 0.9


def has_clearance(
    inside: NDArray[np.bool_], wraps: Wraps, distance: Distance, spacing: NDArray, radius: float
) -> bool:
    """Whether a ball can roll along both sides of a mask's boundary, which `distance` follows.

    Lengths are in the unit of `spacing`.
    """
    for axis in range(inside.ndim):
        faces = np.flatnonzero(with_next(inside, axis, wraps[axis])[1])
        for rows in chunks(len(faces)):
            x = np.column_stack(np.unravel_index(faces[rows], inside.shape)).astype(np.float64)
            x[:, axis] += 0.5
            values = distance(x)
            normals = slopes_at(distance, x, values) / spacing
            normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-9)
            if (np.abs(values) > _ASTRAY * spacing.max()).any():
                return False
            for height in radius, -radius:
                centres = x + (height - values)[:, None] * normals / spacing
                # Beyond the image nothing is known, so there the way ends.
                within = np.where(wraps, centres, centres.clip(0, np.array(inside.shape) - 1))
                rest = np.linalg.norm((centres - within) * spacing, axis=1)
                if (np.sign(height) * distance(within) + rest < _CLEAR * radius).any():
                    return False
    return True
