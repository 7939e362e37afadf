"""Reports or drops the islands into which the shape of an image falls on a mesh."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import NONE
from .._cut.cut import Cut, Mortars, Parts
from .._parallel import warn
from .._sides.components import components
from .._sides.selection import Selection


def without_islands(cut: Cut) -> Cut:
    """The cut in which all but the largest component of the inside are void. Collective.

    This works on the cut and not on the voxels, as Booleans may break off islands of their own.
    """
    inside = Selection.of(cut, range(cut.void))
    is_island, materials = np.append(_find_islands(inside)[1], False), cut.materials.copy()
    materials[inside.parents[is_island[:-1] & (materials[inside.parents] != NONE)]] = cut.void

    def emptied[T: (Parts, Mortars)](table: T, cells: NDArray) -> T:
        return replace(table, material=np.where(is_island[cells], cut.void, table.material))

    parts, mortars = emptied(cut.parts, inside.of_part[:-1]), emptied(cut.mortars, inside.of_mortar)
    return replace(cut, materials=materials, parts=parts, mortars=mortars)


def warn_of_islands(cut: Cut) -> None:
    """Warn if the inside has several connected components. Collective."""
    background, inside = cut.background, Selection.of(cut, range(cut.void))
    volumes, is_island = _find_islands(inside)
    if len(volumes) > 1:
        where = background.first_location(background.centres(inside.parents[is_island]))
        share = volumes.max() / volumes.sum()
        warn(
            background.comm,
            f"On this mesh, the image's shape falls into {len(volumes)} separate pieces. The "
            f"largest has {min(100 * share, 99.9):.3g}% of the volume, and another lies at "
            f"{where}. A piece that touches no support makes the matrix singular. Give "
            "pieces='largest' to shapes.image or shapes.read_image to drop the others, or "
            "pieces='all' to keep them: omega.component tells them apart.",
        )


def _find_islands(inside: Selection) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """d! times the volume of each component, and a mask of the cells outside the largest."""
    background, (count, labels) = inside.cut.background, components(inside)
    sizes = np.abs(np.linalg.det(background.jacobians(background.cells[inside.parents])))
    own = np.bincount(labels, sizes * inside.fractions, minlength=count)
    volumes = background.comm.allreduce(own.astype(np.float64))
    # Among equals the first, so that rounding and the ranks have no say.
    largest = np.flatnonzero(volumes >= (1 - 1e-9) * volumes.max(initial=0))[:1]
    return volumes, ~np.isin(labels, largest)
