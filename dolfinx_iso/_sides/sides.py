"""The sides of a geometry: ranges of its materials, or the boundary of such a range."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from .._cut.cut import Cut
from .selection import Selection
from .surface import SurfaceSelection


@dataclass(frozen=True)
class Side:
    """The inside, the outside or a material: the volume of a range of a cut's materials."""

    name: str
    materials: range

    kind: ClassVar[str] = "domain"  # the word for this type in saved files
    has_volume: ClassVar[bool] = True  # if not, `dx`, `ds` and `dS` cover whole cells and facets
    _selection: ClassVar[type[Selection]] = Selection

    def select(self, cut: Cut, more: NDArray[np.bool_] | bool = False) -> Selection:
        """The side's active cells, with the background cells in the mask `more`. Collective."""
        return self._selection.of(cut, self.materials, more)

    def orientation(self, other: "Side") -> int:
        """1 if two sides have the same outward normal on a common boundary, and else -1."""
        own, theirs = self.materials, other.materials
        return 1 if max(own.start, theirs.start) < min(own.stop, theirs.stop) else -1


class Surface(Side):
    """The side of `geometry.surface`: just the boundary of a range of materials."""

    kind, has_volume, _selection = "surface", False, SurfaceSelection
