"""Tells the user where the mesh is too coarse."""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._cut.fitted import clipped_cells
from .._parallel import warn
from .geometry import Geometry


class UnresolvedGeometryWarning(UserWarning):
    """The background mesh is too coarse for the level set, in some cells."""


def require_volume(geometry: Geometry) -> None:
    """Raise if a material has nothing of the background. Collective."""
    division, present = geometry.division, np.zeros(geometry.outside.materials.stop + 1, dtype=bool)
    present[division.materials] = present[division.parts.material[division.parts.count > 0]] = True
    geometry.background.comm.Allreduce(MPI.IN_PLACE, present, op=MPI.LOR)
    for material in np.flatnonzero(~present[:-2]):
        what = f"material {geometry.materials[material]!r}" if geometry.materials else "shape"
        hidden = " An earlier material may cover it: list the smaller one first." * bool(material)
        raise ValueError(
            f"The {what} is empty on this background: the Booleans leave nothing of it, it lies "
            f"outside, or it is too small for the cells.{hidden} Check its numbers, or use "
            "iso.create_background(comm, shape, h=...) with a smaller h."
        )


def warn_if_unresolved(geometry: Geometry) -> None:
    """One warning for all that a geometry has found. Collective."""
    background, cut, deformation = geometry.background, geometry.cut, geometry.deformation
    missed = geometry.missed_cells
    filled = geometry.inside.has(geometry.division.materials[missed])
    # Among several faces it is limited where they touch, which no mesh resolves.
    limited = deformation.limited_cells[: 0 if cut.values is None else None]
    findings = []
    for cells, finding in (
        (
            missed[filled],
            "A gap or hole is too narrow to be seen, and is closed: the level set changes sign "
            "inside {} cells but not at their vertices, such as that at {}.",
        ),
        (
            missed[~filled],
            "A wall or body is too thin to be seen, and is missed: the level set changes sign "
            "inside {} cells but not at their vertices, such as that at {}.",
        ),
        (
            cut.hollow_cells,
            "A wall or body has no vertex inside, and is taken to fill {} whole cells, such as "
            "that at {}.",
        ),
        (
            cut.coarse_cells,
            "A ball, cylinder, cone or torus is narrower than {} cells, such as that at {}, and "
            "may be missed.",
        ),
        (
            cut.kinked_cells,
            "The level set has a kink in {} cut cells, such as that at {}, which rounds off an "
            "edge or corner. To keep that sharp, replace max and min by Shapes: "
            "iso.Shape(a) & iso.Shape(b), or the primitives in dolfinx_iso.shapes.",
        ),
        (limited, "The deformation was limited in {} cells, such as that at {}."),
        (deformation.inexact_cells, "The boundary is inexact in {} cells, such as that at {}."),
    ):
        if count := background.comm.allreduce(len(cells)):
            findings.append(
                finding.format(count, background.first_location(background.centres(cells)))
            )
    if findings:
        warn(
            background.comm,
            f"The mesh does not resolve the level set. {' '.join(findings)} The boundary is of "
            "low order there. Refine the mesh, for instance with iso.refine_near_boundary. The "
            "cause can also be a boundary that grazes the background's.",
            UnresolvedGeometryWarning,
        )


def warn_of_collisions(background: Background, points: NDArray) -> None:
    """Warn if any rank has points at which the strips of an extended domain meet. Collective."""
    if where := background.first_location(points):
        warn(
            background.comm,
            f"The strips on two sides of a gap meet, as at {where}. The sides stay apart, but the "
            "extension of each ends midway: a boundary that travels further in one step gets the "
            "other side's values from iso.transfer. That is right if they merge. If they do not, "
            "shorten the time step and the distance, or refine the mesh.",
            UnresolvedGeometryWarning,
        )


def warn_if_clipped(geometry: Geometry) -> None:
    """Warn if a shape has outgrown a background that was made for another. Collective."""
    background = geometry.background
    cells = clipped_cells(geometry.cut, geometry.outside.materials.start)
    if where := background.first_location(background.centres(cells)):
        warn(
            background.comm,
            f"The shape reaches past its background, as at {where}, and is clipped there. "
            "iso.create_background made this mesh for another shape. Make one for this shape, or "
            "for a box around all that it will be.",
            UnresolvedGeometryWarning,
        )
