"""The pieces into which the shape of an image falls on a mesh: reports them, or drops them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._active.create import create_active_mesh
from .._active.mesh import ActiveMesh
from .._cut.cut import NONE
from .._parallel import warn
from .._sides.components import components
from .geometry import Geometry


class _Pieces(NamedTuple):
    volumes: NDArray[np.float64]
    is_loose: NDArray[np.bool_]  # for each owned cell: whether it is not of the largest


def drop_islands(geometry: Geometry) -> None:
    """Give all but the largest piece of the inside to the outside. Collective.

    It works on the cut and not on the voxels, as a coarse mesh breaks off pieces of its own.
    """
    cells = create_active_mesh(geometry, geometry.inside).ufl_domain().cells  # type: ignore[union-attr]
    is_loose, selection = np.append(_pieces(cells).is_loose, False), cells.selection
    division, void = geometry.division, geometry.outside.materials.start
    uncut = selection.parents[is_loose[:-1] & (division.materials[selection.parents] != NONE)]
    division.materials[uncut] = void
    division.parts.material[is_loose[selection.of_part[:-1]]] = void
    division.mortars.material[is_loose[selection.of_mortar]] = void


def warn_of_islands(cells: ActiveMesh) -> None:
    """Warn if the inside has several pieces. Collective."""
    background, (volumes, is_loose) = cells.geometry.background, _pieces(cells)
    if len(volumes) > 1:
        where = background.first_location(background.centres(cells.parents[is_loose]))
        share = volumes.max() / volumes.sum()
        warn(
            background.comm,
            f"On this mesh, the image's shape falls into {len(volumes)} separate pieces. The "
            f"largest has {min(100 * share, 99.9):.3g}% of the volume, and another lies at "
            f"{where}. A piece that touches no support makes the matrix singular. Give "
            "pieces='largest' to shapes.image or shapes.read_image to drop the others, or "
            "pieces='all' to keep them: omega.component tells them apart.",
        )


def _pieces(cells: ActiveMesh) -> _Pieces:
    background, owned = cells.geometry.background, len(cells.parents)
    count, labels = components(cells)
    sizes = np.abs(np.linalg.det(background.jacobians(background.cells[cells.parents])))
    own = np.bincount(labels[:owned], sizes * cells.volume_fractions[:owned], minlength=count)
    volumes = background.comm.allreduce(own.astype(np.float64))
    # Among equals the first, so that rounding and the ranks have no say.
    largest = np.flatnonzero(volumes >= (1 - 1e-9) * volumes.max(initial=0))[:1]
    return _Pieces(volumes, ~np.isin(labels[:owned], largest))
