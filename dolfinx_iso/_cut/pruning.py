"""Finds the cells that a shape's boundary may cross, and the few faces that matter in each.

The cells are put in an order that keeps neighbours together, and grouped by fours, again and
again. From the top down, each group drops the faces that miss it, and all that these make
irrelevant. So the cost follows the cut cells, and not the faces times the cells.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._faces.faces import SNAP, Faces, sides_of_cells
from .._faces.gaps import skipped_cells
from .._native.routines import Routines
from .._quadrature.pieces import expand_ranges
from ..shapes._analytic import WIDEST, distances
from ..shapes._program import Program
from .cut import NONE
from .native import AHEAD, BEHIND, CROSSED
from .programs import ROW, Programs, sides_of_balls

_GROUP = 4


class Candidates(NamedTuple):
    """The cells that have to be divided.

    Attributes:
        materials: Of all owned cells; NONE for these.
        cells: (n,) in ascending order.
        programs: For each of them.
        values: (rows, d + 1) at the vertices, for each row that a face token names.
        fills: (rows,) the sign within the cell, where those values all vanish.
        either_side: For a single level set, the materials behind it and ahead of it.
        missed: The cells in which a level set passes between the vertices.
        coarse: Those that are too large for the radius of a curved face.
    """

    materials: NDArray[np.int32]
    cells: NDArray[np.intp]
    programs: Programs
    values: NDArray[np.float64]
    fills: NDArray[np.int8]
    either_side: NDArray[np.int32] | None
    missed: NDArray[np.intp]
    coarse: NDArray[np.intp]


def find_candidates(
    background: Background, program: Program, faces: Faces, library: Routines
) -> Candidates:
    """Classify all cells. Collective."""
    skipped, sampled_sides = [], []
    for sampled in faces.sampled.values():
        beside = background.mark_vertices(background.cells[sampled.sides == CROSSED])
        skipped.append(
            skipped_cells(background, sampled.source, sampled.values, sampled.near, beside)
        )
        sampled_sides.append(sampled.sides.copy())
        sampled_sides[-1][skipped[-1]] = CROSSED
    either_side = None
    if faces.single:
        either_side = _materials_beside(program, library)
        materials = np.append(NONE, either_side).astype(np.int32)[sampled_sides[0]]
        cells = np.flatnonzero(materials == NONE)
        programs = Programs.copies(program.tokens, len(cells))
    else:
        materials, cells, programs = _descend(background, program, faces, sampled_sides, library)

    places, owners, numbers = programs.faces()
    own_cells = cells[owners]
    values = faces.at_vertices(numbers, own_cells)
    fills, missed = np.ones(len(places), dtype=np.int8), np.zeros(len(places), dtype=bool)
    for (sampled, rows), found in zip(faces.by_level_set(numbers), skipped, strict=True):
        fills[rows[np.isin(own_cells[rows], sampled.filled)]] = -1
        missed[rows] = np.isin(own_cells[rows], found)
    coarse = _too_coarse(background, faces, numbers, own_cells)
    # A face that the vertices may miss stays, to show whether it would have mattered.
    sides = np.where(missed | coarse, CROSSED, sides_of_cells(values))
    if program.shells:
        rows = np.flatnonzero(numbers >= program.first_shell)
        low, high = background.boxes.take(own_cells[rows], axis=2)
        sides[rows] = _sides_of_boxes(program, numbers[rows], low, high, background.reach)
    programs = programs.simplified(library, places, sides)
    materials[cells] = programs.materials(program.num_materials)
    rest = np.flatnonzero(materials[cells] == NONE)
    programs = programs.take(rest)
    rows = programs.tokens[programs.faces()[0], ROW]
    unseen = (np.unique(own_cells[rows[flags[rows]]]) for flags in (missed, coarse))
    return Candidates(materials, cells[rest], programs, values, fills, either_side, *unseen)


def _materials_beside(program: Program, library: Routines) -> NDArray[np.int32]:
    """For a program with one face: the materials behind it, ahead of it, and across it."""
    programs = Programs.copies(program.tokens, 3)
    places, owners, _ = programs.faces()
    sides = np.array([BEHIND, AHEAD, CROSSED])[owners]
    return programs.simplified(library, places, sides).materials(program.num_materials)


def _descend(
    background: Background,
    program: Program,
    faces: Faces,
    sampled_sides: list[NDArray],
    library: Routines,
) -> tuple[NDArray[np.int32], NDArray[np.intp], Programs]:
    """The materials as far as groups decide them, the other cells, and their programs."""
    count, first_sampled = len(background.cells), faces.surfaces.shape[1]
    low, high = background.boxes
    order = _z_order(low + high)
    sides = np.array(sampled_sides, dtype=np.int8).reshape(len(sampled_sides), count)
    levels = [tuple(array.take(order, axis=1) for array in (low, high, sides))]
    while _GROUP ** (len(levels) - 1) < background.cell_map.size_global:  # alike on all ranks
        pairs = zip((np.minimum, np.maximum, np.bitwise_or), levels[-1], strict=True)
        levels.append(tuple(_over_groups(operation, array) for operation, array in pairs))

    groups = np.arange(levels[-1][0].shape[1])
    programs, decided = Programs.copies(program.tokens, len(groups)), np.full(len(groups), NONE)
    while len(levels) > 1:
        low, high, sides = levels.pop()
        places, owners, numbers = programs.faces()
        found = _sides_of_boxes(
            program,
            numbers,
            low.take(groups[owners], axis=1),
            high.take(groups[owners], axis=1),
            background.reach,
        )
        rows = np.flatnonzero((numbers >= first_sampled) & (numbers < program.first_shell))
        found[rows] = sides[numbers[rows] - first_sampled, groups[owners[rows]]]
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


def _sides_of_boxes(
    program: Program, faces: NDArray, low: NDArray, high: NDArray, reach: float
) -> NDArray[np.int8]:
    margin = 4 * SNAP * (reach + np.abs(program.surfaces[:, :WIDEST]).max(initial=0))
    radii = np.sqrt(((high - low) ** 2).sum(axis=0)) / 2 + margin
    return sides_of_balls(program, faces, (low + high) / 2, radii)


def _over_groups(operation: np.ufunc, array: NDArray) -> NDArray:
    result = array[:, ::_GROUP].copy()
    for member in range(1, _GROUP):
        others = array[:, member::_GROUP]
        operation(result[:, : others.shape[1]], others, out=result[:, : others.shape[1]])
    return result


def _z_order(points: NDArray[np.float64]) -> NDArray[np.intp]:
    """Sorts the columns of (d, n) points along Morton's curve."""
    points = points - points.min(axis=1, keepdims=True, initial=np.inf)
    steps = (points * ((2**20 - 1) / (points.max(initial=0) or 1))).astype(np.int32)
    bits = np.arange(10)
    spread = (np.arange(2**10)[:, None] >> bits & 1) @ (1 << len(points) * bits)
    keys = (spread[s >> 10] << 10 * len(points) | spread[s & 1023] for s in steps)
    return np.argsort(sum(key << axis for axis, key in enumerate(keys)))


def _too_coarse(
    background: Background, faces: Faces, numbers: NDArray, cells: NDArray
) -> NDArray[np.bool_]:
    """Which faces come near a cell that is wider than their diameter."""
    result = np.zeros(len(cells), dtype=bool)
    if faces.single:
        return result
    radii = np.append(
        faces.surfaces[WIDEST], np.full(len(faces.sampled) + len(faces.shells), np.inf)
    )[numbers]
    low, high = background.boxes
    reach = np.linalg.norm(high - low, axis=0)[cells] / 2
    rows = np.flatnonzero(radii < reach)
    centres = (low[:, cells[rows]] + high[:, cells[rows]]) / 2
    result[rows] = np.abs(distances(faces.surfaces[:, numbers[rows]], centres)) < reach[rows]
    return result
