"""How far the voxels of an image let a stress on its boundary be known."""

from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from ..shapes import Shape
from ..shapes._expression import walk
from ..shapes._images.phases import Phase

# In voxels: a point this near is on the boundary, and a notch of a smaller radius may be a corner.
_NEAR, _SHARP = 1.5, 5.0


class Roughness(Enum):
    """What the boundary of an image is like at a point."""

    NONE = auto()  # the point is not on one
    GREY = auto()
    STEPPED = auto()
    NOTCH = auto()


def roughness_at(shape: Shape, point: NDArray) -> Roughness:
    """What the boundary is like at a point, if the shape is that of an image."""
    images = [n.data for n, _, _ in walk(shape._node, False) if isinstance(n.data, Phase)]
    if not images:
        return Roughness.NONE
    (image, *_), x = images, np.pad(point, (0, 3 - len(point)))[:, None]
    voxel = image.frame.spacing.max()
    if abs(height := image(x)[0]) > _NEAR * voxel:
        return Roughness.NONE
    steps = voxel * np.eye(3) / 2
    normal = image(x + steps) - image(x - steps)
    way = normal[:, None] / (np.linalg.norm(normal) or 1) * (_SHARP * voxel - height)
    if image(x + way)[0] < 0.8 * _SHARP * voxel:
        return Roughness.NOTCH
    return Roughness.STEPPED if image.is_binary else Roughness.GREY
