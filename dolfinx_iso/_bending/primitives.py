"""Gives triangles to the curved faces of primitives that meet a surface of many facets.

Θ_h has to keep every triangle in its plane, which leaves it no freedom to follow such a face.
"""

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._base.arrays import equal_rows
from .._cut.native import routines
from .._cut.pruning import find_candidates
from .._faces.face import enclosing_balls
from .._faces.faces import Faces
from .._parallel import local_components
from ..shapes._analytic import RADIAL
from ..shapes._curved.primitives import tessellated
from ..shapes._program import Program
from ..shapes._repair.soup import lengths, normals
from ..shapes._triangles import NEAR
from .ridges import FacesInCells

# Each shell has its overhead, which a lattice of primitives would multiply.
MOST_FACES = 300
# In the cells' radii: a triangle this close to a cut cell may hold one of its edges.
_REACH = 2


def with_tessellated_primitives(background: Background, program: Program) -> Program:
    """The program, with shells for the faces that need them. It may be the same one. Collective."""
    is_curved = program.surfaces[:, RADIAL] != 0
    if not program.shells or not is_curved.any() or background.dim != 3:
        return program
    comm, faces = background.comm, Faces(program, background)
    nearby = FacesInCells.of(find_candidates(background, program, faces, routines(comm, 3)))
    nearby = nearby.take(np.isin(nearby.faces, np.flatnonzero(is_curved)))

    # A face that gets triangles is a surface of many facets to those that meet it in turn.
    links = nearby.faces[np.array(equal_rows(nearby.cells, nearby.cells))]
    links = np.hstack(comm.allgather(np.unique(links, axis=1)))
    groups = local_components(len(is_curved), *links)[1]
    small = np.unique(groups[links[0]])
    small = small[np.bincount(groups)[small] <= MOST_FACES]
    chosen = _meeting_facets(background, faces, nearby.cells, groups[nearby.faces], small)
    numbers = np.flatnonzero(np.isin(groups, chosen))
    if not 0 < len(numbers) <= MOST_FACES:
        return program

    ends = (
        background.boxes[0].min(axis=1, initial=np.inf),
        background.boxes[1].max(axis=1, initial=-np.inf),
    )
    lowers, uppers = zip(*comm.allgather(ends), strict=True)
    box = np.min(lowers, axis=0), np.max(uppers, axis=0)
    shells = {number: tessellated(program.surfaces[number], *box) for number in numbers.tolist()}
    return program.with_shells({number: shell for number, shell in shells.items() if shell})


def _meeting_facets(
    background: Background, faces: Faces, cells: NDArray, groups: NDArray, asked: NDArray
) -> NDArray:
    """Those `asked` groups of cells that are near bent triangles, or near two at an angle."""
    centres, radii = enclosing_balls(*background.boxes.take(cells, axis=2))
    spreads = np.zeros((len(asked), 3, 3))
    for shell in faces.shells.values():
        is_near = shell.windings(centres.T, _REACH * radii) == NEAR
        for group in np.intersect1d(asked, groups[is_near]):
            own = is_near & (groups == group)
            rows = np.isfinite(shell.least_near(centres.T[own], _REACH * radii[own], radii[own]))
            directions = normals(shell.corners[rows])
            directions /= np.maximum(lengths(directions), 1e-300)[:, None]
            spread = directions.T @ directions + np.eye(3) * shell.sags[rows].any()
            spreads[np.searchsorted(asked, group)] += spread
    strengths = np.linalg.eigvalsh(background.comm.allreduce(spreads))
    return asked[background.comm.bcast(strengths[:, 1] > 1e-14 * strengths[:, 2])]
