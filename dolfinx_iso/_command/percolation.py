"""Finds the voxels that are connected right through an image."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._parallel import local_components

# A periodic path is followed through this many copies. It is a prime, so that one which advances
# by several cells before it repeats still reaches all.
_COPIES = 7


def percolating_shares(mask: NDArray[np.bool_], is_periodic: bool) -> list[float]:
    """For each axis, the share of a mask's voxels that lie on a path through the whole image."""
    pieces, count = ndimage.label(mask)
    sizes = np.bincount(pieces.ravel())
    sizes[0] = 0
    walls = [np.array([pieces.take(i, axis).ravel() for i in (-1, 0)]) for axis in range(mask.ndim)]
    shares = []
    for axis, (last, first) in enumerate(walls):
        through = _winding(count + 1, walls, axis) if is_periodic else np.intersect1d(last, first)
        shares.append(float(sizes[through].sum() / sizes.sum()))
    return shares


def needs_corners(mask: NDArray[np.bool_], is_periodic: bool) -> bool:
    """Whether a mask spans the image along more axes if its voxels' corners connect them too."""
    mask, counts = np.pad(mask, int(is_periodic), mode="wrap"), []
    for structure in None, np.ones((3,) * mask.ndim):
        pieces = ndimage.label(mask, structure)[0]
        ends = (np.intersect1d(*pieces.take([0, -1], a).swapaxes(0, a)) for a in range(mask.ndim))
        counts.append(sum(own.any() for own in ends))
    return bool(counts[1] > counts[0])


def _winding(count: int, walls: list[NDArray], axis: int) -> NDArray[np.bool_]:
    """Which pieces are connected to their own copy further along an axis."""
    links, copies = [], np.arange(_COPIES)[:, None]
    for other, wall in enumerate(walls):
        last, first = np.unique(wall[:, wall.all(axis=0)], axis=1)
        beyond = (copies + (other == axis)) % _COPIES
        links.append([(last + count * copies).ravel(), (first + count * beyond).ravel()])
    numbers = local_components(_COPIES * count, *np.hstack(links))[1]
    return numbers[:count] == numbers[count : 2 * count]
