"""Rotation, scaling and translation."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Motion(NamedTuple):
    """The map x → scale · rotation x + offset."""

    rotation: NDArray[np.float64] = np.eye(3)
    scale: float = 1.0
    offset: NDArray[np.float64] = np.zeros(3)

    def apply(self, points: NDArray) -> NDArray[np.float64]:
        """The images of (n, 3) points."""
        return points if self is REST else self.scale * points @ self.rotation.T + self.offset

    def apply_alike(self, points: NDArray) -> NDArray[np.float64]:
        """The images of (..., d) points. Equal ones get equal images, wherever they are stored."""
        if self is REST:
            return points
        matrix, dim = self.scale * self.rotation, points.shape[-1]
        return sum(points[..., [a]] * matrix[:dim, a] for a in range(dim)) + self.offset[:dim]

    def undo(self, x: NDArray) -> NDArray[np.float64]:
        """The points whose images are the columns of a (3, N) array."""
        return x if self is REST else self.rotation.T @ (x - self.offset[:, None]) / self.scale

    def after(self, first: "Motion") -> "Motion":
        """The motion that applies `first`, and then this one."""
        rotation = self.rotation @ first.rotation
        return Motion(rotation, self.scale * first.scale, self.apply(first.offset))


REST = Motion()


def turn(angle: float, axis: NDArray, centre: NDArray) -> Motion:
    """The rotation about a unit axis through a point."""
    cos, sin = (f(angle) * (abs(f(angle)) > 1e-15) for f in (np.cos, np.sin))  # exact at 90°
    along = np.outer(axis, axis)
    rotation = along + cos * (np.eye(3) - along) + sin * np.cross(np.eye(3), axis)
    return Motion(rotation, 1.0, centre - rotation @ centre)
