"""The level sets of all of a shape's faces, on a background."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._background.background import Background
from .._base.matrices import inverse
from .._cut.native import AHEAD, BEHIND, CROSSED
from .._cut.programs import by_face
from .._parallel import chunks
from .._quadrature.rules import barycentric
from ..shapes._analytic import OFFSET, ORIGIN, RADIAL, RING, distances
from ..shapes._program import Program
from .alignment import aligned
from .centring import centred_values
from .gaps import near_zero
from .sampling import CallableLevelSet, LevelSet
from .vertex_values import vertex_values

# Relative to the coordinates: a vertex this close to a face lies on it.
SNAP = 32 * np.finfo(np.float64).eps


class Sampled:
    """A level set that is known by its values alone. Construction is collective.

    Attributes:
        source: Samples it.
        values: At the vertices.
        linear: Those of φ̂_h, which have the same signs.
        filled: The cells that are inside, although it vanishes at all their vertices.
    """

    def __init__(self, background: Background, source: LevelSet) -> None:
        self._background, self.source = background, source
        self.values, self.filled = vertex_values(background, source)
        self.linear = self.values

    def centre(self) -> None:
        """Make φ̂_h a projection rather than the interpolant. Collective."""
        self.linear = centred_values(self._background, self.source, self.values)

    @cached_property
    def sides(self) -> NDArray[np.int8]:
        """Those that each cell reaches. It counts as crossed if a facet lies on the zero set."""
        background, values = self._background, self.values
        sides = background.over_cells(np.bitwise_or, _sides(values))
        if not values.all():
            sides[background.over_cells(np.add, (values == 0).view(np.int8)) >= background.dim] = (
                CROSSED
            )
        return sides

    @cached_property
    def near(self) -> NDArray[np.bool_]:
        """The vertices from which it could reach zero within one cell. Collective."""
        return near_zero(self._background, self.values)


class Faces:
    """The surfaces of a program, and then its other level sets. All methods are collective.

    Args:
        background: The mesh.
        program: The shape. Its shells get `aligned` with the mesh.
        compile_level_set: Samples a UFL expression.

    Attributes:
        surfaces: (WIDTH, n) the first faces. A single curved one counts among the others.
        sampled: The next ones, by their numbers.
        shells: The last ones, which have no level set.
    """

    def __init__(
        self,
        background: Background,
        program: Program,
        compile_level_set: Callable[[Background, Expr], LevelSet],
    ) -> None:
        if program.dim not in (None, background.dim):
            raise ValueError(
                f"The dimensions are mixed: the shape is {program.dim}D, but the background is "
                f"{background.dim}D. Give the shape's points {background.dim} coordinates."
            )
        self._background, level_sets = background, program.level_sets
        program.shells = self.shells = [aligned(shell, background) for shell in program.shells]
        self.surfaces = np.ascontiguousarray(program.surfaces.T)
        if (
            not level_sets
            and not self.shells
            and len(program.surfaces) == 1
            and program.surfaces[0, RADIAL]
        ):
            columns, self.surfaces = self.surfaces, self.surfaces[:, :0]
            level_sets = [lambda x: distances(columns, x)]
        self.sampled = {
            number: Sampled(
                background,
                compile_level_set(background, level_set)
                if isinstance(level_set, Expr)
                else CallableLevelSet(background, level_set),
            )
            for number, level_set in enumerate(level_sets, self.surfaces.shape[1])
        }

    @property
    def single(self) -> Sampled | None:
        """The level set, if there is just one and it is no plane."""
        return self.sampled.get(0) if len(self.sampled) == 1 and not self.shells else None

    def are_planes(self, faces: NDArray) -> NDArray[np.bool_]:
        """Which of some faces are known to be planar. A subfacet without a face is."""
        others = [False] * len(self.sampled) + [True] * (len(self.shells) + 1)
        return np.append(self.surfaces[RADIAL] == 0, others)[faces]

    def at_vertices(self, faces: NDArray, cells: NDArray) -> NDArray[np.float64]:
        """(n, d + 1) values of n faces, each in its own cell. A shell's are 1."""
        background = self._background
        vertices = background.cells.take(cells, axis=0)
        if self.single:
            return self.single.linear[vertices]
        values, rows = np.ones(vertices.shape), np.flatnonzero(faces < self.surfaces.shape[1])
        sizes = np.abs(self.surfaces[ORIGIN]).max(axis=0) + np.abs(
            self.surfaces[[RING, OFFSET]]
        ).sum(axis=0)
        tolerances = SNAP * (background.reach + sizes)
        for chunk in chunks(len(rows)):
            own = rows[chunk]
            x = background.axes.take(vertices[own].T, axis=1)
            exact = distances(self.surfaces.take(faces[own], axis=1), x)
            values[own] = np.where(np.abs(exact) <= tolerances[faces[own]], 0, exact).T
        for sampled, rows in self.by_level_set(faces):
            values[rows] = sampled.values[vertices[rows]]
        return values

    def at_points(self, faces: NDArray, cells: NDArray, x: NDArray) -> NDArray[np.float64]:
        """(n, m) values of n faces at (d, n, m) points, which lie in or near n cells."""
        background, dim = self._background, self._background.dim
        if not self.sampled and not self.shells:
            return distances(self.surfaces.take(faces, axis=1)[..., None], x)
        values = np.zeros(x.shape[1:])  # which leaves a point on a shell where it is
        rows = np.flatnonzero((faces >= 0) & (faces < self.surfaces.shape[1]))
        values[rows] = distances(self.surfaces.take(faces[rows], axis=1)[..., None], x[:, rows])
        for sampled, rows in self.by_level_set(faces):
            vertices = background.cells[cells[rows]]
            offsets = x[:, rows] - background.x[vertices[:, 0], :dim].T[..., None]
            points = np.einsum("nja,anm->nmj", inverse(background.jacobians(vertices)), offsets)
            values[rows] = sampled.source.at_points(
                np.repeat(cells[rows], x.shape[2]), barycentric(points).reshape(-1, dim + 1)
            ).reshape(points.shape[:2])
        return values

    def by_level_set(self, faces: NDArray) -> Iterator[tuple[Sampled, NDArray[np.intp]]]:
        """Each of the sampled faces, and where it occurs among these."""
        groups = by_face(faces, self.surfaces.shape[1], len(self.sampled))
        return zip(self.sampled.values(), groups, strict=True)


def sides_of_cells(values: NDArray[np.float64]) -> NDArray[np.int8]:
    """As in `Sampled.sides`, from (n, d + 1) vertex values."""
    sides = np.bitwise_or.reduce(_sides(values.T))
    sides[(values.T != 0).sum(axis=0) <= 1] = CROSSED
    return sides


def _sides(values: NDArray[np.float64]) -> NDArray[np.int8]:
    return (values < 0) * np.int8(BEHIND) | (values > 0) * np.int8(AHEAD)
