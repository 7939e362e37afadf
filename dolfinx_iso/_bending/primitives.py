"""Gives triangles to those curved faces of primitives that Θ_h cannot follow.

It cannot follow both of two tangent faces. And it has to keep each triangle of a surface in its
plane, which beside many of them leaves it no freedom. A face that gets triangles is such a surface
to those that it meets in turn, so the faces get them in connected groups.
"""

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._base.arrays import equal_rows
from .._cut.pruning import Candidates
from .._faces.face import enclosing_balls
from .._faces.faces import Faces
from .._parallel import RowGroups, local_components
from ..shapes._analytic import RADIAL
from ..shapes._curved.primitives import tessellated
from ..shapes._program import Program
from ..shapes._repair.soup import lengths, normals
from ..shapes._triangles import NEAR
from .ridges import FacesInCells
from .tangency import tangent_faces

# Each shell has its overhead, which a lattice of primitives would multiply.
MOST_FACES = 300
# In the cells' radii: a triangle this close to a cut cell may hold one of its edges.
_REACH = 2


def with_tessellated_primitives(
    background: Background, program: Program, faces: Faces, candidates: Candidates
) -> Program:
    """The program, with shells for the faces that need them. It may be the same one. Collective."""
    is_curved, comm = program.surfaces[:, RADIAL] != 0, background.comm
    # A level set cannot get triangles, and would lose its order beside those of a primitive.
    if program.level_sets or faces.single or not is_curved.any():
        return program
    nearby = FacesInCells.of(candidates)
    nearby = nearby.take(nearby.faces < len(is_curved))
    curved = nearby.take(is_curved[nearby.faces])
    links = curved.faces[np.array(equal_rows(curved.cells, curved.cells))]
    links = np.hstack(comm.allgather(links[:, RowGroups(links.T).first]))
    groups = local_components(len(is_curved), *links)[1]
    is_small = np.bincount(groups)[groups] <= MOST_FACES

    own = tangent_faces(background, program, faces, nearby.take(is_small[nearby.faces]))
    chosen = groups[np.concatenate(comm.allgather(own))]
    if faces.shells:
        asked = np.unique(groups[links[0]][is_small[links[0]]])
        at_shells = _meeting_facets(background, faces, curved.cells, groups[curved.faces], asked)
        chosen = np.append(chosen, at_shells)
    numbers = np.flatnonzero(np.isin(groups, chosen) & is_curved).tolist()
    if not 0 < len(numbers) <= MOST_FACES:
        return program

    low, high = background.boxes
    ends = low.min(axis=1, initial=np.inf), high.max(axis=1, initial=-np.inf)
    lowers, uppers = zip(*comm.allgather(ends), strict=True)
    box = np.min(lowers, axis=0), np.max(uppers, axis=0)
    shells = {number: tessellated(program.surfaces[number], *box) for number in numbers}
    return program.with_shells({number: shell for number, shell in shells.items() if shell})


def _meeting_facets(
    background: Background, faces: Faces, cells: NDArray, groups: NDArray, asked: NDArray
) -> NDArray:
    """Those `asked` groups of cells that are near bent triangles, or near two at an angle."""
    centres, radii = enclosing_balls(*background.boxes.take(cells, axis=2))
    spreads = np.zeros((len(asked), background.dim, background.dim))
    for shell in faces.shells.values():
        is_near = shell.windings(centres.T, _REACH * radii) == NEAR
        for group in np.intersect1d(asked, groups[is_near]):
            own = is_near & (groups == group)
            rows = np.isfinite(shell.least_near(centres.T[own], _REACH * radii[own], radii[own]))
            directions = normals(shell.corners[rows])
            directions /= np.maximum(lengths(directions), 1e-300)[:, None]
            spread = directions.T @ directions + np.eye(shell.dim) * shell.sags[rows].any()
            spreads[np.searchsorted(asked, group)] += spread
    strengths = np.linalg.eigvalsh(background.comm.allreduce(spreads))
    return asked[background.comm.bcast(strengths[:, -2] > 1e-14 * strengths[:, -1])]
