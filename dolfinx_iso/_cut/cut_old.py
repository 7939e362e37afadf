"""A background mesh, cut by a shape."""

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._faces.faces import Faces
from .._faces.gaps import hollow_cells
from .._faces.kinks import kinked_cells
from .._faces.vertex_values import check_continuity
from ..shapes._analytic import RADIAL
from ..shapes._program import Program
from .cut import NONE
from .division import divide
from .native import routines
from .pruning import find_candidates


class Cut:
    """The planar geometry. Construction is collective. It keeps none of the level sets.

    Attributes:
        division: Of the cells among the materials.
        cut_cells: The owned cut cells.
        is_exact: Whether all faces are flat.
        has_shells: Whether the shape has surfaces of triangles.
        values: If there is one level set, the values of φ̂_h at the vertices.
        material_behind: Then also the material on its negative side, if the other differs.
        missed_cells: The owned cells with an edge along which a level set changes sign and back.
        coarse_cells: Those that are too large for the radius of a face.
        hollow_cells: Those of features that have no vertex inside.
        kinked_cells: The cut cells in which a level set has a kink.
    """

    def __init__(self, background: Background, program: Program, faces: Faces) -> None:
        self.background, library = background, routines(background.comm, background.dim)
        candidates = find_candidates(background, program, faces, library)
        self.division = division = divide(background, candidates, program, library)
        self.is_exact = not program.level_sets and not program.surfaces[:, RADIAL].any()
        self.has_shells = bool(program.shells)
        self.cut_cells = np.flatnonzero(division.materials == NONE)
        self.missed_cells, self.coarse_cells = candidates.missed, candidates.coarse
        self.values: NDArray[np.float64] | None = faces.single.linear if faces.single else None
        self.material_behind: int | None = None
        if candidates.either_side is not None:
            behind, ahead = candidates.either_side[:2]
            self.material_behind = int(behind) if behind != ahead else None

        hollow, kinked = [self.cut_cells[:0]], [self.cut_cells[:0]]
        for sampled, rows in faces.by_level_set(division.subfacets.face):
            cells = np.flatnonzero(
                np.bincount(division.parts.cell[division.subfacets.behind[rows]])
            )
            checked = background, sampled.source, sampled.values, cells
            check_continuity(*checked)
            if program.level_sets:  # a primitive has no kink that matters
                kinked.append(kinked_cells(*checked))
            hollow.append(hollow_cells(background, sampled.values, sampled.filled))
        self.hollow_cells, self.kinked_cells = (
            np.unique(np.concatenate(a)) for a in (hollow, kinked)
        )
