"""Decides which edges stay sharp, and which panels are true planes."""

import numpy as np
from numpy.typing import NDArray

from .facets import Facets, Hinges
from .sectors import WIDER, Sectors
from .vectors import dot

# Added to the angle, as for the names of the faces.
_SLACK = 1e-3
# A hinge is smooth if the curvature beside it accounts for this share of its angle.
_EXPLAINED = 0.25


def smooth_hinges(
    facets: Facets, angle: float, is_kept: NDArray
) -> tuple[Hinges, NDArray[np.float64], NDArray[np.bool_]]:
    """The hinges at which the true surface is smooth, their widths, and which panels are flat.

    Args:
        facets: The triangles.
        angle: An edge is sharp where the normals differ by more than this.
        is_kept: (n,) which triangles must stay as they are.
    """
    panels, hinges = facets.panels, facets.hinges()
    is_kept = np.bincount(panels, is_kept) > 0
    is_free = ~is_kept[panels[hinges.facets]].any(axis=1) | (hinges.angles == 0)
    is_flat = facets.are_polygons() | is_kept
    hinges = hinges.take((np.abs(hinges.angles) <= angle + _SLACK) & is_free)
    hinges = hinges.take(_may_bend(facets, hinges, is_flat))
    widths = facets.widths(hinges)

    sectors = Sectors(facets, hinges, widths)
    is_round = sectors.is_round[sectors.of.ravel()[hinges.corners[:, 0, :2]]].any(axis=1)
    is_abrupt = _unexplained(facets, hinges, sectors, is_flat) & ~is_round
    is_smooth = ~is_abrupt
    hinges, widths, is_round = hinges.take(is_smooth), widths[is_smooth], is_round[is_smooth]
    # A lone triangle may be wider than all its neighbours by chance.
    is_lone = np.bincount(panels) == 1
    owners, is_kinked = panels[hinges.facets], (hinges.angles != 0)[:, None]
    bends = is_kinked & ((widths <= WIDER * widths[:, ::-1]) | is_lone[owners] | is_round[:, None])
    is_flat |= np.bincount(owners[bends], minlength=len(is_flat)) == 0
    is_smooth = _may_bend(facets, hinges, is_flat)
    return hinges.take(is_smooth), widths[is_smooth], is_flat


def _may_bend(facets: Facets, hinges: Hinges, is_flat: NDArray) -> NDArray[np.bool_]:
    """Which hinges are not between two different planes."""
    return (hinges.angles == 0) | ~is_flat[facets.panels[hinges.facets]].all(axis=1)


def _unexplained(
    facets: Facets, hinges: Hinges, sectors: Sectors, is_flat: NDArray
) -> NDArray[np.bool_]:
    """Which hinges are much sharper than the surface beside them, like the ridge of a low roof."""
    far = sectors.of.ravel()[hinges.corners[:, :, 2]]
    # On an arc, the normal at the far side of a facet leans away by its share of the angle.
    leans = [
        dot(normals[far], hinges.inward) * np.sign(hinges.angles)[:, None]
        for normals in (sectors.averaged, sectors.guessed)
    ]
    # A turn the other way counts for less: it is as likely that of a ramp as of a wave.
    shares = np.minimum(*(np.maximum(lean, -lean / 3) for lean in leans))
    shares[is_flat[facets.panels[hinges.facets]]] = 0
    return shares.sum(axis=1) < _EXPLAINED * np.abs(hinges.angles)
