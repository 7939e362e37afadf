"""Finds the cubes of a grid that a shape may reach, by halving ever smaller boxes.

Every rank finds all of them.
"""

from itertools import product
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._base.arrays import NONE
from .._cut.native import routines
from .._cut.programs import Programs
from .._faces.face import enclosing_balls
from .._faces.faces import Faces
from .._faces.sags import for_spacing
from .._parallel import RowGroups
from ..shapes._program import Program

_BOXES_AT_ONCE, _TOKENS_AT_ONCE = 2**13, 2**20
_SAMPLE_SIZE, _SAMPLING_ERROR = 2048, 0.08
_LISTED_WIDTH = 8  # of the sampled boxes whose cubes are listed


class Boxes(NamedTuple):
    """n equal boxes. Their width and corners count in halves of cubes, for a closer fit."""

    width: int
    corners: NDArray[np.int64]  # (n, d) the lowest ones
    programs: Programs  # what is left of the shape in each

    def take(self, rows: NDArray) -> "Boxes":
        """The boxes with these indices."""
        return Boxes(self.width, self.corners[rows], self.programs.take(rows))


class BoxSearch:
    """Compares boxes of a grid with a shape. Construction and `sort` are collective."""

    def __init__(
        self,
        comm: MPI.Intracomm,
        program: Program,
        origin: NDArray,
        counts: NDArray,
        spacing: NDArray | float,
        bounds_images: bool = False,
    ) -> None:
        self._origin, self._counts, self._spacing = origin, counts, spacing + 0 * origin
        h = float(np.min(spacing))
        self._diagonal = h * float(np.linalg.norm(self._spacing / h))  # of a cube
        self._void = program.num_materials
        self._faces = Faces(
            program, shells=for_spacing(program.shells, h), bounds_images=bounds_images
        )
        self._library = routines(comm, len(origin))
        width = 2 << int(counts.max() - 1).bit_length()
        corners = np.zeros((1, len(origin)), dtype=np.int64)
        self.whole = Boxes(width, corners, Programs.copies(program.tokens, 1))

    def sort(self, boxes: Boxes) -> tuple[NDArray[np.int64], Boxes]:
        """The corners of the boxes that belong to the mesh, and the boxes still in doubt."""
        width, corners, programs = boxes
        places, owners, numbers = programs.faces()
        centres = self._origin + (corners[owners] + width / 2) * (self._spacing / 2)
        radii = np.full(len(numbers), width * self._diagonal / 4)
        sides = self._faces.sides_of_balls(numbers, centres.T, radii)
        programs = programs.simplified(self._library, places, sides)
        materials = programs.materials(self._void)
        in_doubt = (materials == NONE) & (width > 1)
        doubtful = Boxes(width, corners, programs).take(np.flatnonzero(in_doubt))
        return corners[(materials < self._void) & ~in_doubt], doubtful

    def materials_of(self, background: Background) -> NDArray[np.int32]:
        """The material of the ball around each owned cell, or NONE if it may have several."""
        centres, radii = enclosing_balls(*background.boxes)
        result = np.empty(len(radii), dtype=np.int32)
        step = max(_TOKENS_AT_ONCE // len(self.whole.programs.tokens), 1)
        for start in range(0, background.comm.allreduce(len(radii), op=MPI.MAX), step):
            rows = np.arange(start, min(start + step, len(radii)))
            programs = Programs.copies(self.whole.programs.tokens, len(rows))
            places, owners, numbers = programs.faces()
            sides = self._faces.sides_of_balls(
                numbers, centres[:, rows[owners]], radii[rows[owners]]
            )
            result[rows] = programs.simplified(self._library, places, sides).materials(self._void)
        return result

    def halves(self, boxes: Boxes) -> Boxes:
        """The boxes of half the width that fill these, as far as they are in the grid."""
        width, dim = boxes.width // 2, len(self._origin)
        octants = np.array(list(product((0, 1), repeat=dim)))
        corners = (boxes.corners[:, None] + width * octants).reshape(-1, dim)
        within = np.flatnonzero((corners < 2 * self._counts).all(axis=1))
        return Boxes(width, corners[within], boxes.programs.take(within // len(octants)))


def cubes_near(search: BoxSearch, boxes: Boxes) -> NDArray[np.int64]:
    """(n, d) indices of the cubes within the boxes that the shape may reach. Collective."""
    dim = boxes.corners.shape[1]
    found, waiting = [np.empty((0, dim), dtype=np.int64)], [boxes]
    # Depth first and in batches, as all boxes of the last level would take more than the mesh.
    while waiting:
        corners, doubtful = search.sort(waiting.pop())
        if len(corners):
            block = np.indices((max(doubtful.width // 2, 1),) * dim).reshape(dim, -1).T
            cubes = (corners[:, None] // 2 + block).reshape(-1, dim)
            found.append(cubes if doubtful.width > 1 else cubes[RowGroups(cubes).first])
        rows = np.arange(len(doubtful.corners))
        for start in range(0, len(rows), _BOXES_AT_ONCE):
            waiting.append(search.halves(doubtful.take(rows[start : start + _BOXES_AT_ONCE])))
    return np.concatenate(found)


def estimate_cubes(search: BoxSearch) -> float:
    """A low estimate of the number of cubes near the shape, with their neighbours. Collective.

    It takes little time and memory, as it follows only a random sample of the boxes in doubt.
    """
    boxes, random = search.whole, np.random.default_rng(0)
    dim, weight, total = boxes.corners.shape[1], 1.0, 0.0
    while True:
        corners, boxes = search.sort(boxes)
        total += weight * len(corners) * (boxes.width / 2) ** dim
        if (count := len(boxes.corners)) > _SAMPLE_SIZE:
            boxes = boxes.take(random.choice(count, _SAMPLE_SIZE, replace=False))
            weight *= count / _SAMPLE_SIZE
        if boxes.width <= _LISTED_WIDTH or not count:
            break
        boxes = search.halves(boxes)
    if len(cubes := cubes_near(search, boxes)):
        # Neighbours in other boxes are left out, or they would count twice.
        homes = with_neighbours(cubes) * 2 // boxes.width + 1
        groups = RowGroups(np.concatenate([boxes.corners // boxes.width + 1, homes])).group
        total += weight * np.isin(groups[-len(homes) :], groups[: -len(homes)]).sum()
    return float(total * (1 - _SAMPLING_ERROR))


def with_neighbours(cubes: NDArray[np.int64]) -> NDArray[np.int64]:
    """The cubes and their neighbours, once each, so that Θ_h can move all edges of cut cells."""
    cubes = cubes + 1
    for step in np.eye(cubes.shape[1], dtype=np.int64):
        cubes = np.concatenate([cubes - step, cubes, cubes + step])
        cubes = cubes[RowGroups(cubes).first]
    return cubes - 1
