"""Checks that a shape is the same on opposite walls of a periodic box."""

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._background.periodic import PeriodicBackground
from .._base.arrays import NONE, expand_ranges

# Where opposite walls differ on a mortar of fewer roundoffs than this, rounding has done it.
_NOISE = 10


def match_walls(
    background: Background,
    overlay: tuple[NDArray, NDArray, NDArray],
    cells: NDArray,
    corners: NDArray,
    wholes: NDArray,
) -> NDArray:
    """Check that opposite walls match. Returns the mortars less those from rounding. Collective.

    Args:
        background: The mesh. If it is not periodic, all rows stay.
        overlay: The mortars that overlay.c found, their simplices, and the polygons they lie in.
        cells: (facets,) a cell of each facet that was overlaid.
        corners: (facets, d) the facet's local vertices in that cell.
        wholes: (facets, 2) the materials of both cells, if they are not divided.

    Raises:
        ValueError: If the material changes across a wall where the shape has no face on it.
    """
    found, simplices, table = overlay
    if not isinstance(background, PeriodicBackground):
        return found
    roundoffs = background.wall_roundoff(cells, corners)
    rows = np.flatnonzero(roundoffs[found["pair"]])
    polygons = table[np.column_stack([found["polygon"][rows], found["other_polygon"][rows]])]
    uncut = wholes[found["pair"][rows]]
    materials = np.where(polygons["part"] == NONE, uncut, polygons["material"])
    differ = materials[:, 0] != materials[:, 1]
    rows, has_face = rows[differ], (polygons["name_set"][differ] != NONE).any(axis=1)
    owners, pieces = expand_ranges(found["first"][rows], found["count"][rows])
    sizes = np.bincount(owners, simplices["measure"][pieces], minlength=len(rows))
    is_noise = sizes <= _NOISE * roundoffs[found["pair"][rows]]

    wrong = rows[~is_noise & ~has_face]
    centres = simplices["corners"][found["first"][wrong]].mean(axis=1)
    facets = background.cells[cells[:, None], corners][found["pair"][wrong]]
    x = np.einsum("ni,nia->na", centres, background.x[facets])
    # Which of two opposite facets stands for both depends on the numbering.
    if where := background.first_location(background.folded(x, background.common_walls(facets))):
        raise ValueError(
            f"The geometry does not match across the periodic walls: the material at {where} is "
            "not that on the opposite wall. A level set must have the same values on both, where "
            "it changes sign. A body that crosses a wall needs its copy, as in "
            "body | body.translated(period), or has to end there in a flat face."
        )
    return np.delete(found, rows[is_noise])
