"""All that the domains of one `LevelSetGeometry` share, and the function that makes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from .._background.background import Background
from .._background.leeway import Leeway, leeway_of
from .._bending.bends import Bends
from .._bending.create import bend_cut, true_faces_of
from .._bending.primitives import with_tessellated_primitives
from .._bending.ridges import FacesInCells
from .._bending.separation import separated
from .._cut.cut import Cut
from .._cut.division import cut_candidates
from .._cut.native import routines
from .._cut.pruning import Candidates, find_candidates
from .._cut.recut import Recutter
from .._deformation.deformation import Deformation, check_degree, deform_cut
from .._faces.faces import Faces
from .._faces.images import with_images_chosen
from .._faces.sags import for_background
from .._sides.sides import Side
from ..shapes._program import Names, Program
from ..shapes._triangles import Triangles
from .diagnostics import Diagnostics, diagnose
from .islands import without_islands
from .locators import with_mark


class MovableFace(NamedTuple):
    """A level set that depends on Functions: its UFL, its Functions, and φ̂_h at the vertices."""

    level_set: Expr
    functions: list[ufl.Coefficient]
    values: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Geometry:
    """A shape on a background.

    It keeps no reference to a callable, nor to any domain: without reference cycles, meshes and
    their communicators are freed the moment that they are dropped.
    """

    cut: Cut
    deformation: Deformation
    bends: Bends | None  # None unless some triangles stand for curved faces
    diagnostics: Diagnostics
    names: Names
    movable: Mapping[int, MovableFace]  # by their numbers, the faces that are made from Functions
    may_have_islands: bool  # whether the shape has images, and none was given `pieces=`
    leeway: Leeway  # how far an earlier release may have seen its boundary from here
    replaced: Program | None  # the shape as it was given, if primitives or images were replaced

    @property
    def inside(self) -> Side:
        """The union of the materials."""
        return Side("inside", range(self.cut.void))

    @cached_property
    def beside_cut(self) -> NDArray[np.bool_]:
        """Which owned background cells share an edge with a cut cell. Collective at first."""
        band, beside = self.deformation.find_band(), np.zeros(len(self.cut.materials), dtype=bool)
        beside[band.cells] = band.beside_cut
        return beside


def create_geometry(
    background: Background,
    program: Program,
    degree: int,
    is_rough: bool = False,
    is_as_given: bool = False,
) -> Geometry:
    """Cut a background by a shape, curve the cut to a degree, and look for faults. Collective.

    With `is_rough`, curved surfaces get only enough triangles to show which cells they cross, and
    an image with a threshold gets none. With `is_as_given`, neither does any primitive or image,
    even where Θ_h cannot follow it.
    """
    check_degree(degree, background.dim)

    library = routines(background.comm, background.dim)

    def faces_of(program: Program, shells: Sequence[Triangles] = ()) -> tuple[Faces, Candidates]:
        shells = shells or for_background(program.shells, background, None if is_rough else degree)
        faces = Faces(program, background, degree == 1, shells)
        return faces, find_candidates(background, program, faces, library)

    given = program
    if not is_as_given:
        program = with_images_chosen(given, background, degree, keeps_level_sets=is_rough)
    faces, candidates = faces_of(program)
    if degree > 1 and not is_as_given:
        tessellated = with_tessellated_primitives(background, program, faces, candidates)
        if tessellated is not program:
            program, (faces, candidates) = tessellated, faces_of(tessellated)
    film = None
    if any(shell.is_curved for shell in program.shells):
        shells, film = separated(background, program, faces, FacesInCells.of(candidates), degree)
        if shells:
            faces, candidates = faces_of(program, shells)
    cut = cut_candidates(background, program, faces, candidates)
    recutter = Recutter.of(cut, faces, candidates.undecided)
    true_faces = true_faces_of(faces, degree, background)
    nearby = FacesInCells.of(candidates) if true_faces else None
    del candidates  # Θ_h needs the memory
    deformation = deform_cut(cut, faces, degree)
    for name_id, locator in program.locators.items():
        cut = with_mark(cut, deformation, faces, true_faces, name_id, locator)
    if "largest" in program.image_pieces:
        cut = without_islands(cut)
    bends = bend_cut(cut, faces, true_faces, nearby) if true_faces and nearby else None
    movable = {
        number: MovableFace(face.given, functions, face.linear)
        for number, face in faces.level_sets.items()
        if isinstance(face.given, Expr) and (functions := extract_coefficients(face.given))
    }
    # The bodies that the user wants dropped need no counting.
    diagnostics = diagnose(
        cut,
        deformation,
        faces,
        program,
        film,
        recutter=None if "largest" in program.image_pieces else recutter,
    )
    may_have_islands = program.image_pieces == {None}
    replaced = None if program is given else given.without_locators()
    history = leeway_of(given), replaced
    return Geometry(
        cut, deformation, bends, diagnostics, program.names, movable, may_have_islands, *history
    )
