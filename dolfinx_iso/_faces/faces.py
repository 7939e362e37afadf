"""All the faces of a shape, by the numbers that its program gives them."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from ..shapes._analytic import distances
from ..shapes._images.phases import PlacedPhase
from ..shapes._program import Program
from ..shapes._triangles import Triangles
from .analytic import AnalyticFaces
from .face import Face, InCells
from .images import VoxelBounds
from .level_set import LevelSetFace
from .sags import for_background
from .triangulated import TriangulatedFace


class Faces:
    """Hands each query to the `Face` that it is about. With a background, calls are collective.

    The methods are those of `Face`, but take the program's `numbers` in place of members.

    Args:
        program: The shape whose faces these are.
        background: The mesh. Without one, only `sides_of_balls` may be called.
        centre_single: Centre the planar cut of a `single` face, as no deformation will follow.
        shells: The program's shells, refined. By default they roughly suit the background.
        bounds_images: Without a background, tell the sides of balls for images too.

    Attributes:
        single: The shape's only face, if it has just one and that is curved.
        analytic: The rows of the primitives' faces, which are numbered first; none if `single`.
        level_sets: The faces that are functions, by their numbers.
        shells: The surfaces of triangles, by their numbers.
        first_ids: Where each shell's plane ids begin. Each triangle has one, followed by one for
            each of its edges.
    """

    def __init__(
        self,
        program: Program,
        background: Background | None = None,
        centre_single: bool = False,
        shells: Sequence[Triangles] | None = None,
        bounds_images: bool = False,
    ) -> None:
        if background and program.dim not in (None, background.dim):
            raise ValueError(
                f"The dimensions are mixed: the shape is {program.dim}D, but the background is "
                f"{background.dim}D. Give the shape's points {background.dim} coordinates."
            )
        rows, functions = program.surfaces, program.level_sets
        is_single = program.has_one_curved_face
        if background and is_single and len(rows):  # as a level set, it gets the paper's search
            rows, functions = rows[:0], [partial(distances, np.ascontiguousarray(rows.T))]
        centred = centre_single and is_single
        faces: list[Face] = [AnalyticFaces(rows, background)] if len(rows) else []
        faces += [
            LevelSetFace(f, background, centred) if background else _unsampled(f, bounds_images)
            for f in functions
        ]
        if shells is None:
            shells = (
                for_background(program.shells, background, None) if background else program.shells
            )
        faces += [TriangulatedFace(shell, background) for shell in shells]

        self._faces, self._starts = faces, np.cumsum([0] + [face.count for face in faces])
        numbered = list(zip(self._starts.tolist(), faces, strict=False))
        self.level_sets = {n: face for n, face in numbered if isinstance(face, LevelSetFace)}
        self.shells = {n: face.shell for n, face in numbered if isinstance(face, TriangulatedFace)}
        sizes = [(shell.dim + 1) * len(shell.corners) for shell in self.shells.values()]
        self.first_ids = self._starts[-1] + np.cumsum([0, *sizes])[:-1]
        self.analytic = rows
        self.single = self.level_sets.get(0) if is_single else None
        self.extent = max(face.extent for face in faces)
        self.all_flat = bool(self.are_flat(np.arange(self._starts[-1])).all())

    def split(self, numbers: NDArray) -> Iterator[tuple[Face, NDArray, NDArray | slice]]:
        """Group the face `numbers` by the `Face` object that holds them, skipping NONE.

        Yields each object, the indices of those faces within it, and their positions in `numbers`.
        """
        if len(self._faces) == 1 and numbers.min(initial=0) >= 0:
            yield self._faces[0], numbers, slice(None)
            return
        owners = np.searchsorted(self._starts, numbers, side="right")
        order = np.argsort(owners.astype(np.min_scalar_type(len(self._starts))), kind="stable")
        ends = np.cumsum(np.bincount(owners, minlength=len(self._starts)))
        rows_by_face = np.split(order, ends)[1:]
        for face, start, rows in zip(self._faces, self._starts, rows_by_face, strict=False):
            yield face, numbers[rows] - start, rows

    def by_level_set(self, numbers: NDArray) -> Iterator[tuple[LevelSetFace, NDArray | slice]]:
        """Yield each of the `level_sets`, and the rows of `numbers` that refer to it."""
        return ((f, rows) for f, _, rows in self.split(numbers) if isinstance(f, LevelSetFace))

    def are_flat(self, numbers: NDArray) -> NDArray[np.bool_]:
        flat = np.ones(len(numbers), dtype=bool)  # without a face, a subfacet lies on a facet
        for face, members, rows in self.split(numbers):
            flat[rows] = face.are_flat(members)
        return flat

    def sides_of_balls(self, numbers: NDArray, centres: NDArray, radii: NDArray) -> NDArray:
        sides = np.empty(len(numbers), dtype=np.int8)
        for face, members, rows in self.split(numbers):
            sides[rows] = face.sides_of_balls(members, centres[:, rows], radii[rows])
        return sides

    def in_cells(self, numbers: NDArray, cells: NDArray) -> InCells:
        found = [(rows, face.in_cells(own, cells[rows])) for face, own, rows in self.split(numbers)]
        whole: list = [np.empty((len(cells), *a.shape[1:]), a.dtype) for a in found[0][1]]
        for rows, answers in found:
            for array, part in zip(whole, answers, strict=True):
                array[rows] = part
        return InCells(*whole)

    def values(self, numbers: NDArray, cells: NDArray, x: NDArray) -> NDArray[np.float64]:
        values = np.empty(x.shape[1:])
        for face, members, rows in self.split(numbers):
            values[rows] = face.values(members, cells[rows], x[:, rows])
        return values

    def gradients(self, numbers: NDArray, cells: NDArray, x: NDArray, sizes: NDArray) -> NDArray:
        gradients = np.empty(x.shape)
        for face, members, rows in self.split(numbers):
            gradients[:, rows] = face.gradients(members, cells[rows], x[:, rows], sizes[rows])
        return gradients

    def project(self, numbers: NDArray, cells: NDArray, x: NDArray, sizes: NDArray) -> NDArray:
        x = x.copy()
        for face, members, rows in self.split(numbers):
            x[:, rows] = face.project(members, cells[rows], x[:, rows], sizes[rows])
        return x


def _unsampled(level_set: object, bounds_images: bool) -> Face:
    return (
        VoxelBounds(level_set) if bounds_images and isinstance(level_set, PlacedPhase) else Face()
    )
