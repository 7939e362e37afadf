"""A cut and its deformation."""

from typing import NamedTuple

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from .._background.background import Background
from .._cut.cut import Division
from .._cut.cut_old import Cut
from .._deformation.deformation import Deformation
from .._faces.faces import Faces
from .._sides.sides import Side
from ..shapes._program import Op, Program
from .locators import apply_locators


class MovableFace(NamedTuple):
    """A level set on the background, its Functions, and the values of φ̂_h at the vertices."""

    level_set: Expr
    functions: list[ufl.Coefficient]
    values: NDArray[np.float64]


class Geometry:
    """All that the domains of one `LevelSetGeometry` share. Construction is collective.

    It keeps no reference to a callable, nor to any domain: without reference cycles, meshes and
    their communicators are freed the moment that they are dropped.

    Attributes:
        materials: Their names, if the user gave any.
        name_ids: As in `Program`.
        marks: The name_ids that come from `Shape.marked`.
        movable: By their numbers, the faces that are made from Functions.
        may_have_islands: Whether it has an image, and the user has not said what to do with those.
    """

    def __init__(self, background: Background, program: Program, faces: Faces, degree: int) -> None:
        self.background = background
        if degree == 1 and faces.single:
            faces.single.centre()
        self.cut: Cut = Cut(background, program, faces)
        self.deformation: Deformation = Deformation(self.cut, faces, degree)
        self.division: Division = self.cut.division
        self.degree: int = self.deformation.degree
        apply_locators(self.division, self.deformation, faces, program.locators)

        self.materials, self.name_ids = program.materials, program.name_ids
        ops, _, name_ids, _ = program.tokens.T
        self.marks = set(name_ids[(ops == Op.MARK) | (ops == Op.LOCATE)].tolist())
        self.movable = {
            number: MovableFace(level_set, functions, sampled.linear)
            for (number, sampled), level_set in zip(
                faces.sampled.items(), program.level_sets, strict=False
            )
            if isinstance(level_set, Expr) and (functions := extract_coefficients(level_set))
        }
        count = program.num_materials
        self.inside = Side("inside", range(count))
        self.outside = Side("outside", range(count, count + 1))
        self.surface = Side("surface", range(count), is_surface=True)
        self.may_have_islands = program.image_pieces == {None}

    @property
    def missed_cells(self) -> NDArray[np.integer]:
        """The owned cells in which a part of the boundary is missed."""
        return np.union1d(self.cut.missed_cells, self.deformation.missed_cells)
