"""The direction from which a 3D domain is seen."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

DEFAULT_VIEW, OPPOSITE_VIEW = (30.0, -60.0), (-30.0, 120.0)


def camera_for(view: Sequence[float]) -> NDArray[np.float64]:
    """(3, 3) the directions to the right, up and towards the viewer, for matplotlib's angles."""
    try:
        angles = np.radians(np.array(view, dtype=float))
    except (TypeError, ValueError):
        angles = np.empty(0)
    if angles.shape not in ((2,), (3,)) or not np.isfinite(angles).all():
        raise ValueError(
            "The view must be (elevation, azimuth) or (elevation, azimuth, roll) in degrees, such "
            f"as (30, -60), not {view!r}."
        )
    angles = np.append(angles, 0)
    cos, sin = np.cos(angles), np.sin(angles)
    towards = np.array([cos[0] * cos[1], cos[0] * sin[1], sin[0]])
    right = np.array([-sin[1], cos[1], 0])
    up = np.cross(towards, right)
    return np.array([cos[2] * right - sin[2] * up, sin[2] * right + cos[2] * up, towards])
