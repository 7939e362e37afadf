"""Finds where the mesh is too coarse for the shape, or the shape is cracked, and tells the user."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._background.origins import fitted_backgrounds
from .._base.arrays import Frozen
from .._bending.separation import Film
from .._cut.cut import Cut
from .._cut.division import cells_on_level_sets
from .._cut.recut import Recutter
from .._deformation.deformation import Deformation
from .._faces.faces import Faces
from .._faces.gaps import hollow_cells
from .._faces.kinks import kinked_cells
from .._parallel import warn
from .._sides.selection import among
from ..shapes._curved.tessellation import Tangle
from ..shapes._curved.triangles import CurvedTriangles
from ..shapes._program import Program
from .bodies import miscounting_cells
from .cracks import Crack, find_cracks

_TANGLED = 1e-3  # the share of a surface's area from which crossing triangles get a warning


class UnresolvedGeometryWarning(UserWarning):
    """The background mesh is too coarse for the level set, in some cells."""


@dataclass(frozen=True, eq=False)
class Diagnostics(Frozen):
    """The owned background cells that have each kind of fault. `warn_of_faults` explains them."""

    closed_gaps: NDArray[np.intp]
    missed_walls: NDArray[np.intp]
    hollow: NDArray[np.intp]
    coarse: NDArray[np.intp]
    kinked: NDArray[np.intp]
    limited: NDArray[np.intp]
    inexact: NDArray[np.intp]
    clipped: NDArray[np.intp]
    miscounting: NDArray[np.intp]
    cracks: tuple[Crack, ...]  # those of all ranks
    tangles: tuple[Tangle, ...]  # likewise
    film: Film | None  # likewise

    @property
    def missed(self) -> NDArray[np.intp]:
        """The cells in which a part of the boundary is missed."""
        return np.concatenate([self.closed_gaps, self.missed_walls])


def diagnose(
    cut: Cut,
    deformation: Deformation,
    faces: Faces,
    program: Program,
    film: Film | None,
    recutter: Recutter | None,
) -> Diagnostics:
    """Look for the faults of a cut and its deformation; with a `recutter`, in its bodies too.

    Collective.
    """
    background, mortars = cut.background, cut.mortars
    hollow = kinked = cut.cut_cells[:0]
    for face, cells in cells_on_level_sets(cut, faces):
        hollow = np.union1d(hollow, hollow_cells(background, face.at_vertices, face.filled))
        if program.level_sets:  # a primitive has no kink that matters
            kinks = kinked_cells(background, face.sampler, face.at_vertices, cells)
            kinked = np.union1d(kinked, kinks)
    missed = np.union1d(cut.missed_cells, deformation.missed_cells)
    is_inside = among(cut.materials[missed], range(cut.void))
    # Among several faces Θ_h is limited where they touch, which no mesh resolves.
    limited = deformation.limited_cells[: None if faces.single else 0]
    at_wall = ~mortars.pairing.paired & (mortars.material != cut.void)
    clipped = np.unique(mortars.cell[at_wall & (background.mesh in fitted_backgrounds)])
    gaps, walls, inexact = missed[is_inside], missed[~is_inside], deformation.inexact_cells
    # Where something thin is reported anyway, there may be much of it, and a recut would be slow.
    coarse, miscounting, cracks = cut.coarse_cells, missed[:0], find_cracks(cut, program, faces)
    reported = sum(map(len, (missed, hollow, coarse, kinked))) + len(cracks)
    if recutter and not background.comm.allreduce(reported):
        miscounting = miscounting_cells(recutter)
    return Diagnostics(
        gaps,
        walls,
        hollow,
        coarse,
        kinked,
        limited,
        inexact,
        clipped,
        miscounting,
        cracks,
        _tangles(faces),
        film,
    )


def _tangles(faces: Faces) -> tuple[Tangle, ...]:
    """Where the triangles of curved surfaces cross so widely that it may show, or join solids."""
    return tuple(
        tangle._replace(place=shell.motion.apply(tangle.place)[: shell.dim])
        for shell in faces.shells.values()
        if isinstance(shell, CurvedTriangles)
        and (tangle := shell.tessellation.tangle)
        and (tangle.share > _TANGLED or tangle.joins_solids)
    )


def require_volume(cut: Cut, names: list[str]) -> None:
    """Raise if a material has no volume on the background. `names` may be empty. Collective."""
    present = np.zeros(cut.void + 2, dtype=bool)  # the last is for the cut cells
    present[cut.materials] = present[cut.parts.material[cut.parts.count > 0]] = True
    cut.background.comm.Allreduce(MPI.IN_PLACE, present, op=MPI.LOR)
    for material in np.flatnonzero(~present[:-2]):
        what = f"material {names[material]!r}" if names else "shape"
        hidden = " An earlier material may cover it: list the smaller one first." * bool(material)
        raise ValueError(
            f"The {what} is empty on this background: the Booleans leave nothing of it, it lies "
            f"outside, or it is too small for the cells.{hidden} Check its numbers, or use "
            "iso.create_background(comm, shape, h=...) with a smaller h."
        )


def warn_of_faults(background: Background, found: Diagnostics) -> None:
    """Warn once each of cracks, of all that is not resolved, and of a small mesh. Collective."""
    if found.film:
        _warn_of_film(background, found.film)
    elif found.cracks:
        _warn_of_cracks(background, found.cracks)
    if found.tangles:
        warn(background.comm, _of_tangle(found.tangles[0]), UnresolvedGeometryWarning)
    findings = []
    for cells, finding in (
        (
            found.closed_gaps,
            "A gap or hole is too narrow to be seen, and is closed: the level set changes sign "
            "inside {} cells but not at their vertices, such as that at {}.",
        ),
        (
            found.missed_walls,
            "A wall or body is too thin to be seen, and is missed: the level set changes sign "
            "inside {} cells but not at their vertices, such as that at {}.",
        ),
        (
            found.hollow,
            "A wall or body has no vertex inside, and is taken to fill {} whole cells, such as "
            "that at {}.",
        ),
        (
            found.coarse,
            "A ball, cylinder, cone or torus is narrower than {} cells, such as that at {}, and "
            "may be missed.",
        ),
        (
            found.kinked,
            "The level set has a kink in {} cut cells, such as that at {}, which rounds off an "
            "edge or corner. To keep that sharp, replace max and min by Shapes: "
            "iso.Shape(a) & iso.Shape(b), or the primitives in dolfinx_iso.shapes.",
        ),
        (
            found.miscounting,
            "An overlap, gap, wall or tip near {1} is too thin to be seen, so the domain has "
            "another number of bodies or cavities than the shape. If faces are meant to touch "
            "there, let them overlap further.",
        ),
        (found.limited, "The deformation was limited in {} cells, such as that at {}."),
        (found.inexact, "The boundary is inexact in {} cells, such as that at {}."),
    ):
        if count := background.comm.allreduce(len(cells)):
            where = background.first_location(background.centres(cells))
            findings.append(finding.format(count, where))
    if findings:
        warn(
            background.comm,
            f"The mesh does not resolve the level set. {' '.join(findings)} The boundary is of "
            "low order there. Refine the mesh, for instance with iso.refine_near_boundary. The "
            "cause can also be a boundary that grazes the background's.",
            UnresolvedGeometryWarning,
        )
    if where := background.first_location(background.centres(found.clipped)):
        warn(
            background.comm,
            f"The shape reaches past its background, as at {where}, and is clipped there. "
            "iso.create_background made this mesh for another shape. Make one for this shape, or "
            "for a box around all that it will be.",
            UnresolvedGeometryWarning,
        )


def _of_tangle(tangle: Tangle) -> str:
    place = f"({', '.join(f'{x:.6g}' for x in tangle.place)})"
    if tangle.joins_solids:
        return (
            f"Curved faces of two solids touch, or are too close to be told apart, as at {place}. "
            "The solids may be joined there over a small area, which carries heat and force. If "
            "they should be apart, widen the gap in the CAD program, or give each a geometry of "
            "its own. If they should be joined, let them overlap."
        )
    return (
        f"Curved faces of one part cross, or are too close to be told apart, as at {place}. That "
        f"concerns {tangle.share:.2%} of its area. The boundary may be miscounted there, and a "
        "wall may have holes. Check that place in the CAD program; if it is sound, refine the mesh "
        "there."
    )


def _warn_of_cracks(background: Background, cracks: tuple[Crack, ...]) -> None:
    place, width, area = cracks[0]
    where = ", ".join(f"{x:.6g}" for x in place)
    warn(
        background.comm,
        f"Two shapes nearly touch, but a crack is left between them at ({where}). It is up to "
        f"about {width:.2g} wide, over {'an area' if background.dim == 3 else 'a length'} of "
        f"{area:.2g}. Its walls are boundary, which no heat or force passes. If the shapes are "
        "meant to be joined, let them overlap by more than that width. As materials, list the "
        "inner shape first, and leave its hole out of the other: the earlier material wins. Or "
        "read both from one STEP file, whose solids shapes.read_solids gives by name.",
        UnresolvedGeometryWarning,
    )


def _warn_of_film(background: Background, film: Film) -> None:
    where = ", ".join(f"{x:.6g}" for x in film.place)
    warn(
        background.comm,
        f"Curved faces of two shapes are only {film.width:.2g} apart at ({where}), which is too "
        "close to follow. A wall between them gets holes, a gap is bridged in places, and an "
        "overlap has cracks. Make that distance larger, or read both from one STEP file."
        if film.width
        else f"Curved faces of two shapes coincide at ({where}), but their triangles differ, so "
        "thin flakes of material are left there. Let the shape that cuts reach a little further.",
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
