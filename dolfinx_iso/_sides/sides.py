"""What a domain is made of."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Side:
    """A range of a cut's materials, or just the cells that carry its boundary.

    Attributes:
        name: For the user.
        materials: Their numbers.
        is_surface: Whether it has the cut cells alone, and those whole.
    """

    name: str
    materials: range
    is_surface: bool = False

    def has(self, materials: NDArray) -> NDArray[np.bool_]:
        """Which of these materials are its own."""
        return (materials >= self.materials.start) & (materials < self.materials.stop)

    def orientation(self, other: "Side") -> int:
        """1 if the two have the same outward normal on a common boundary, and else -1."""
        own, theirs = self.materials, other.materials
        return 1 if max(own.start, theirs.start) < min(own.stop, theirs.stop) else -1
