"""Shapes, flattened into a table of faces and a program that combines their signs."""

from collections.abc import Callable, Mapping
from copy import copy
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from ufl.core.expr import Expr

from ._analytic import RADIAL, WIDTH, merge, moved
from ._checks import common_dimension, valid_name
from ._expression import LevelSetLike, Operation, ShapeNode, Visit, joined, moved_function, walk
from ._images.phases import Phase, PlacedPhase
from ._motion import REST, Motion
from ._shape import Shape
from ._triangles import Triangles

type ShapeLike = Shape | LevelSetLike | Mapping[str, Shape | LevelSetLike]

NO_NAME = -1


class Op(IntEnum):
    """The steps of a program, which works on a stack of truth values."""

    ALWAYS = 0  # pushes true
    FACE = 1  # pushes whether the point is on the negative side of a face
    OPPOSITE = 2  # pushes whether the point is on the positive side of a face
    NOT = 3
    AND = 4
    OR = 5
    MARK = 6  # pops whether the point is marked; if so, names the boundary of the value below
    LOCATE = 7  # the boundary of the top value gets the name, if its locator agrees later
    MATERIAL = 8  # pops whether the point is in this material, unless an earlier one has it
    SHELL = 9  # pushes whether the point is within a shell, whose name ids are consecutive


_OPS = {Operation.NOT: Op.NOT, Operation.AND: Op.AND, Operation.OR: Op.OR}


class Names(NamedTuple):
    """The names in a shape."""

    materials: list[str]  # empty, unless the user gave a dictionary
    faces: list[tuple[int, str]]  # for each name id, its material and its name, which may be empty
    marks: set[int]  # the name ids that come from `Shape.marked`
    aliases: list[tuple[int, str]]  # name ids, each with a further name that selects it
    seams: set[int]  # the name ids of an image's sides that periodic walls have joined


class Program:
    """A level set, a shape or several materials, as a table of faces and a list of steps.

    Attributes:
        tokens: (n, 4) each step's `Op`, its face or material, its name id, and a spare column.
        surfaces: The primitives' faces, as rows of _analytic.py. Faces that coincide share a row.
        level_sets: The faces that are functions. The tokens number these after the `surfaces`.
        shells: The closed surfaces of triangles, which the tokens number last.
        locators: The locators of `Shape.marked`, by their name ids.
        num_materials: The number of materials without the void, which gets this number.
        shapes: The Shape of each material.
        dim: The dimension, or None if any will do.
        is_plain: Whether the user gave just a level set, not wrapped in a Shape.
        image_pieces: The option `pieces` of each image, except images that say where a mark is.
    """

    def __init__(self, given: ShapeLike) -> None:
        if isinstance(given, Mapping) and not given:
            raise ValueError("There are no materials. Give a dictionary such as {'steel': shape}.")
        materials = [valid_name(name) for name in given] if isinstance(given, Mapping) else []
        solids = given.values() if isinstance(given, Mapping) else [given]
        self.shapes = [Shape(solid) for solid in solids]
        self.num_materials = len(self.shapes)
        self.is_plain = not isinstance(given, Shape | Mapping)
        self.dim = common_dimension(*(shape._dim for shape in self.shapes))
        self._flatten(materials, {})

    def _flatten(self, materials: list[str], stand_ins: Mapping[tuple, Any]) -> None:
        self._stand_ins = stand_ins
        self.level_sets: list[LevelSetLike] = []
        self.shells: list[Triangles] = []
        self.image_pieces: set[str | None] = set()
        self._names: list[tuple[int, str]] = []
        self._aliases: list[tuple[int, str]] = []
        self._seams: set[int] = set()
        self.locators: dict[int, Callable] = {}
        self._name_ids: dict[tuple, int] = {}
        self._level_set_numbers: dict[tuple, int] = {}
        self._shell_numbers: dict[tuple, int] = {}
        self._rows: list[NDArray[np.float64]] = [np.empty((0, WIDTH))]
        self._num_rows = 0

        steps: list[tuple[int, int, int]] = []
        for material, shape in enumerate(self.shapes):
            for visit in walk(shape._node, marks=True):
                steps += self._steps(visit, material)
            steps.append((Op.MATERIAL, material, NO_NAME))
        if materials and any(name.split(".")[0] == "outside" for _, name in self._names):
            raise ValueError(
                "Among materials, no face can be named 'outside': that stands for a material's "
                "boundary where there is no other. Choose another name."
            )
        self.tokens: NDArray[np.int32] = np.zeros((len(steps), 4), dtype=np.int32)
        self.tokens[:, :3] = steps

        self.surfaces, which, opposite = merge(np.concatenate(self._rows))
        rows = np.flatnonzero(self.tokens[:, 0] == Op.FACE)
        numbers = self.tokens[rows, 1]  # those of level sets count back from the end
        own = len(self.surfaces) + np.arange(len(self.level_sets))[::-1]
        self.tokens[rows, 1] = np.append(which, own)[numbers]
        self.tokens[rows[np.append(opposite, own < 0)[numbers]], 0] = Op.OPPOSITE
        ops, _, name_ids, _ = self.tokens.T
        self.tokens[ops == Op.SHELL, 1] += len(self.surfaces) + len(self.level_sets)
        self.tokens.flags.writeable = False
        marks = set(name_ids[(ops == Op.MARK) | (ops == Op.LOCATE)].tolist())
        reserved = {*materials, "outside"} if materials else set()
        aliases = [pair for pair in self._aliases if pair[1] not in reserved]
        self.names = Names(materials, self._names, marks, aliases, self._seams)

    @property
    def has_one_curved_face(self) -> bool:
        """Whether a single level set, or a single curved face of a primitive, is all there is."""
        is_alone = len(self.surfaces) + len(self.level_sets) == 1 and not self.shells
        return is_alone and bool(self.surfaces[:, RADIAL].all())

    @property
    def needs_mesh(self) -> bool:
        """Whether any level set is a UFL expression or a Function, and so needs its mesh."""
        return any(isinstance(level_set, Expr) for level_set in self.level_sets)

    @property
    def images(self) -> dict[int, PlacedPhase]:
        """The `level_sets` that are images, by their places in that list."""
        return {n: f for n, f in enumerate(self.level_sets) if isinstance(f, PlacedPhase)}

    def with_images(
        self, stand_ins: Mapping[int, Callable | Triangles], boxes: Mapping[int, Shape]
    ) -> Self:
        """A copy in which some `images` have other level sets or shells, and some other boxes.

        All are given as they are before the images' motions.
        """
        result, images = copy(self), self.images
        others: dict[tuple, Any] = {_key(*images[n]): s for n, s in stand_ins.items()}
        others |= {_key(images[n].phase.frame, images[n].motion): b._node for n, b in boxes.items()}
        result._flatten(self.names.materials, others)
        return result

    def with_shells(self, shells: Mapping[int, Triangles]) -> Self:
        """A copy in which some of the `surfaces` are replaced by shells with one face each."""
        result, first = copy(self), len(self.surfaces) + len(self.level_sets) + len(self.shells)
        result.shells, result.tokens = [*self.shells, *shells.values()], self.tokens.copy()
        for number, face in enumerate(shells, first):
            result.tokens[(self.tokens[:, :2] == (Op.FACE, face)).all(axis=1), :2] = (
                Op.SHELL,
                number,
            )
        result.tokens.flags.writeable = False
        return result

    def without_locators(self) -> Self:
        """A copy that holds no locator, nor the shapes, which hold them too."""
        result = copy(self)
        result.locators, result.shapes = {}, []
        return result

    def _steps(self, visit: Visit, material: int) -> list[tuple[int, int, int]]:
        node, motion, prefix = visit
        if isinstance(node.data, Phase):
            if prefix is not None:
                self.image_pieces.add(node.data.pieces)
            if (stand_in := self._stand_ins.get(_key(node.data, motion))) is not None:
                kind = Operation.SURFACE if isinstance(stand_in, Triangles) else node.operation
                node = ShapeNode(kind, data=stand_in)
        elif node.operation is Operation.PRIMITIVE and node.data.frame:
            node = self._stand_ins.get(_key(node.data.frame, motion), node)

        def name_id(name: str, *distinction: int) -> int:
            if (whole := joined(prefix, name)) is None:
                return NO_NAME
            key = (material, whole, *distinction)
            number = self._name_ids.setdefault(key, len(self._names))
            if number == len(self._names):
                self._names.append((material, whole))
            return number

        match node.operation:
            case Operation.PRIMITIVE:
                first, names = self._num_rows, node.data.names
                self._rows.append(moved(node.data.surfaces, motion))
                self._num_rows += len(names)
                faces = [(Op.FACE, first + i, name_id(name)) for i, name in enumerate(names)]
                if node is not visit.node:
                    is_moved = (node.data.surfaces != visit.node.data.surfaces).any(axis=1)
                    self._seams |= {faces[i][2] for i in np.flatnonzero(is_moved)}
                return [*faces, *[(Op.AND, 0, NO_NAME)] * (len(names) - 1)]
            case Operation.LEVEL_SET:
                return [(Op.FACE, -1 - self._level_set(node.data, motion), name_id(""))]
            case Operation.SURFACE:
                number = self._shell_numbers.setdefault(_key(node.data, motion), len(self.shells))
                if number == len(self.shells):
                    self.shells.append(node.data.moved(motion))
                name_ids = [name_id(name, len(self._names)) for name in node.data.names]
                self._aliases += [
                    (face_id, whole)
                    for face_id, name in zip(name_ids, node.data.names, strict=True)
                    for alias in node.data.aliases.get(name, ())
                    if (whole := joined(prefix, alias.name))
                ]
                return [(Op.SHELL, number, name_ids[0])]
            case Operation.MARK:
                return [(Op.MARK, 0, name_id(node.data))]
            case Operation.LOCATE if prefix is not None:
                number = name_id(node.data[0], len(self._names))
                self.locators[number] = moved_function(node.data[1], motion)
                return [(Op.LOCATE, 0, number)]
        return [(_OPS[node.operation], 0, NO_NAME)] if node.operation in _OPS else []

    def _level_set(self, level_set: LevelSetLike, motion: Motion) -> int:
        if isinstance(level_set, Expr) and motion is not REST:
            raise ValueError(
                "A UFL expression or Function stays on its mesh, so its Shape cannot be moved. "
                "Give that level set as a callable on a (3, N) array, or move only the others."
            )
        number = self._level_set_numbers.setdefault(_key(level_set, motion), len(self.level_sets))
        if number == len(self.level_sets):
            move: Callable = PlacedPhase if isinstance(level_set, Phase) else moved_function
            self.level_sets.append(move(level_set, motion))
        return number


def _key(item: object, motion: Motion) -> tuple:
    return id(item), motion.rotation.tobytes(), motion.scale, motion.offset.tobytes()
