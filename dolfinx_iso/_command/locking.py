"""How much a recovered stress misses of the error in slender walls, which lock when they bend."""

import numpy as np
from numpy.typing import NDArray

from .._forms.domain import Domain, require_domain
from .errors import on_background
from .meshed import MeshedPart

# A wall's `thicknesses` are 2.5 times the true one, and a cube is √2 times its cells' height.
_PER_RATIO = 2.5 * 2**0.5
_MOST = 100.0


def slenderness(omega: Domain) -> NDArray[np.float64]:
    """For each owned cell, its size over the thickness of the wall in it, or 0. Collective."""
    domain = require_domain(omega)
    sizes = _PER_RATIO * domain.active.heights
    thicknesses = np.maximum(domain.stabilisation.thicknesses, sizes / _MOST)
    return (sizes / thicknesses)[: len(domain.active.parents)]


def slenderness_of(part: MeshedPart) -> NDArray[np.float64]:
    """The same for each owned background cell, as the largest of all members. Collective."""
    return on_background(part, [slenderness(omega) for _, omega in part.members], np.maximum)


def locking_factors(slenderness: NDArray | float, degree: int) -> NDArray[np.float64]:
    """The true squared error in energy over the estimated one, as measured on plates and beams.

    A locked solution is smooth, but wrong. Up to degree 2 it may be one polynomial on a whole beam.
    """
    if degree > 2:
        return np.maximum(0.5 + 0.4 * slenderness, 1)
    return np.maximum((slenderness / 2) ** 2 + (slenderness / 5.5) ** 4, 1)
