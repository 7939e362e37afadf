"""Remembers which backgrounds were made for one shape, and notices when another outgrows them."""

from weakref import WeakSet

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from .cut_old import Cut

fitted_backgrounds: WeakSet[Mesh] = WeakSet()


def hand_on(old: Mesh, new: Mesh) -> Mesh:
    """The new mesh, which covers just what the old one did."""
    if old in fitted_backgrounds:
        fitted_backgrounds.add(new)
    return new


def clipped_cells(cut: Cut, nothing: int) -> NDArray[np.intp]:
    """The cells in which a material reaches the ragged boundary of such a background."""
    mortars = cut.division.mortars
    reached = ~mortars.pairing.paired & (mortars.material != nothing)
    return np.unique(mortars.cell[reached & (cut.background.mesh in fitted_backgrounds)])
