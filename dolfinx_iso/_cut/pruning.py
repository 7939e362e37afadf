"""Finds the cells that a shape's boundary may cross, and the few faces that matter in each.

The cells are put in an order that keeps neighbours together, and grouped by fours, again and
again. From the top down, each group drops the faces that miss it, and all that these make
irrelevant. So the cost follows the cut cells, and not the faces times the cells.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._base.arrays import NONE, expand_ranges
from .._faces.face import AHEAD, BEHIND, CROSSED, SNAP, enclosing_balls
from .._faces.faces import Faces
from .._native.routines import Routines
from ..shapes._program import Op, Program
from .native import routines
from .programs import ARGUMENT, ROW, Programs

_GROUP = 4


class Undecided(NamedTuple):
    """The n cells that the true boundary may reach, even where the planar cut does not."""

    materials: NDArray[np.int32]  # the material of each other owned cell
    cells: NDArray[np.intp]  # (n,) in ascending order
    programs: Programs  # what is left of the shape's program in each
    values: NDArray[np.float64]  # (rows, d + 1) those of `Programs.faces` at the vertices, or NaN
    sides: NDArray[np.int8]  # (rows,) the sides of that face which the planar cut gives the cell

    def programs_in(self, cells: NDArray) -> Programs:
        """New copies of the programs of any cells. That of a decided cell gives its material."""
        rows = np.searchsorted(self.cells, cells)
        is_decided = np.append(self.cells, [NONE])[rows] != cells
        found = self.programs.take(rows[~is_decided])
        if not is_decided.any():
            return found
        sizes = np.full(len(cells), 2)
        sizes[~is_decided] = found.sizes
        tokens, is_fixed = np.empty((sizes.sum(), 4), np.int32), np.repeat(is_decided, sizes)
        fixed = np.tile([(Op.ALWAYS, 0, NONE, 0), (Op.MATERIAL, 0, NONE, 0)], (is_decided.sum(), 1))
        fixed[1::2, ARGUMENT] = self.materials[cells[is_decided]]
        tokens[is_fixed], tokens[~is_fixed] = fixed, found.tokens
        return Programs(sizes, tokens)


class Candidates(NamedTuple):
    """The n cells that have to be divided."""

    materials: NDArray[np.int32]  # the material of each owned cell; NONE for a candidate
    cells: NDArray[np.intp]  # (n,) the candidates, in ascending order
    programs: Programs  # what is left of the shape's program in each candidate
    values: NDArray[np.float64]  # (rows, d + 1) a face at the vertices, by its token's ROW
    fills: NDArray[np.int8]  # (rows,) the sign within the cell, where those values all vanish
    missed: NDArray[np.intp]  # the cells in which a level set passes between the vertices
    coarse: NDArray[np.intp]  # the cells that are too large for the radius of a curved face
    undecided: Undecided  # the candidates, and the cells that a face may just graze


def find_candidates(
    background: Background, program: Program, faces: Faces, library: Routines
) -> Candidates:
    """Give each cell its material, or the part of the program that matters there. Collective."""
    if faces.single:
        materials = np.append([NONE], materials_beside(program, library))[faces.single.scan.reached]
        materials, cells = materials.astype(np.int32), np.flatnonzero(materials == NONE)
        programs = Programs.copies(program.tokens, len(cells))
    else:
        every = slice(None)
        materials, cells, programs = _descend(background, program, faces, every, background.boxes)

    places, owners, numbers = programs.faces()
    sides, values, filled, missed, coarse = faces.in_cells(numbers, cells[owners])
    undecided = Undecided(materials, cells, programs, values, sides)
    programs, own_cells = programs.simplified(library, places, sides), cells[owners]
    materials[cells] = programs.materials(program.num_materials)
    rest = np.flatnonzero(materials[cells] == NONE)
    programs = programs.take(rest)
    rows = programs.tokens[programs.faces()[0], ROW]
    missed_cells, coarse_cells = (
        np.unique(own_cells[rows[flags[rows]]]) for flags in (missed, coarse)
    )
    fills = np.where(filled, -1, 1).astype(np.int8)
    return Candidates(
        materials, cells[rest], programs, values, fills, missed_cells, coarse_cells, undecided
    )


def materials_beside(program: Program, library: Routines) -> NDArray[np.int32]:
    """The materials behind a program's only face, ahead of it, and on both sides (or NONE)."""
    programs = Programs.copies(program.tokens, 3)
    places, owners, _ = programs.faces()
    sides = np.array([BEHIND, AHEAD, CROSSED])[owners]
    return programs.simplified(library, places, sides).materials(program.num_materials)


def materials_at(background: Background, program: Program, faces: Faces, x: NDArray) -> NDArray:
    """The material at each of (n, 3) or (n, d) points, ahead of all level sets. Collective."""
    programs = Programs.copies(program.tokens, len(x))
    places, owners, numbers = programs.faces()
    sides = faces.sides_of_balls(numbers, x[owners, : background.dim].T, np.zeros(len(owners)))
    sides = np.where(sides == BEHIND, BEHIND, AHEAD)
    library = routines(background.comm, background.dim)
    return programs.simplified(library, places, sides).materials(program.num_materials)


def programs_near(
    background: Background, program: Program, faces: Faces, cells: NDArray, margins: NDArray
) -> Programs:
    """What is left of the program within a margin around each of some cells. Collective.

    A program is empty where no face is left. Level sets count only in the cells themselves.
    """
    boxes = background.boxes.take(cells, axis=2) + np.array([-1, 1])[:, None, None] * margins
    _, rows, programs = _descend(background, program, faces, cells, boxes)
    sizes = np.zeros(len(cells), dtype=np.int64)
    sizes[rows] = programs.sizes
    return Programs(sizes, programs.tokens)


def _descend(
    background: Background, program: Program, faces: Faces, cells: NDArray | slice, boxes: NDArray
) -> tuple[NDArray[np.int32], NDArray[np.intp], Programs]:
    """Simplify the program on ever smaller groups of cells, to find those of a single material.

    Each of the n `cells` stands for one of the (2, d, n) `boxes`. Returns the material of each or
    NONE, the rows with NONE, and the program left for each of those.
    """
    library, count, (low, high) = routines(background.comm, background.dim), boxes.shape[2], boxes
    order, margin = _z_order(low + high), 4 * SNAP * (background.reach + faces.extent)
    # A level set says nothing of a ball, so a group reaches the sides that its cells do.
    level_sets = list(faces.level_sets)
    scans = [face.scan.reached[cells] for face in faces.level_sets.values()]
    sides = np.array(scans, dtype=np.int8).reshape(len(scans), count)
    levels = [tuple(array.take(order, axis=1) for array in (low, high, sides))]
    while _GROUP ** (len(levels) - 1) < background.cell_map.size_global:  # alike on all ranks
        pairs = zip((np.minimum, np.maximum, np.bitwise_or), levels[-1], strict=True)
        levels.append(tuple(_over_groups(operation, array) for operation, array in pairs))

    groups = np.arange(levels[-1][0].shape[1])
    programs, decided = Programs.copies(program.tokens, len(groups)), np.full(len(groups), NONE)
    while len(levels) > 1:
        low, high, sides = levels.pop()
        places, owners, numbers = programs.faces()
        centres, radii = enclosing_balls(*(a.take(groups[owners], axis=1) for a in (low, high)))
        found = faces.sides_of_balls(numbers, centres, radii + margin)
        rows = np.flatnonzero(np.isin(numbers, level_sets))
        found[rows] = sides[np.searchsorted(level_sets, numbers[rows]), groups[owners[rows]]]
        programs = programs.simplified(library, places, found)
        decided[groups] = programs.materials(program.num_materials)

        size = levels[-1][0].shape[1]
        open_ = np.flatnonzero(decided[groups] == NONE)
        first = groups[open_] * _GROUP
        parents, groups = expand_ranges(first, np.minimum(_GROUP, size - first))
        programs, decided = programs.take(open_[parents]), np.repeat(decided, _GROUP)[:size]
    materials = np.empty(count, dtype=np.int32)
    materials[order] = decided
    ascending = np.argsort(order[groups])
    return materials, order[groups][ascending], programs.take(ascending)


def _over_groups(operation: np.ufunc, array: NDArray) -> NDArray:
    result = array[:, ::_GROUP].copy()
    for member in range(1, _GROUP):
        others = array[:, member::_GROUP]
        operation(result[:, : others.shape[1]], others, out=result[:, : others.shape[1]])
    return result


def _z_order(points: NDArray[np.float64]) -> NDArray[np.intp]:
    """The order of the columns of (d, n) points along Morton's curve."""
    points = points - points.min(axis=1, keepdims=True, initial=np.inf)
    steps = (points * ((2**20 - 1) / (points.max(initial=0) or 1))).astype(np.int32)
    bits = np.arange(10)
    spread = (np.arange(2**10)[:, None] >> bits & 1) @ (1 << len(points) * bits)
    keys = (spread[s >> 10] << 10 * len(points) | spread[s & 1023] for s in steps)
    return np.argsort(sum(key << axis for axis, key in enumerate(keys)))
