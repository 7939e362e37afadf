"""A face that is known only by the values of a function."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._background.background import Background
from .._base.cells import barycentric
from .._base.matrices import inverse
from ..shapes._expression import LevelSetLike
from .centring import centred_values
from .expression import ExpressionSampler
from .face import CROSSED, Face, InCells, sides_of_vertices
from .gaps import near_zero, skipped_cells
from .sampling import CallableSampler, LevelSetSampler
from .vertex_values import vertex_values


class CellSides(NamedTuple):
    """How the owned cells lie relative to a level set."""

    sides: NDArray[np.int8]  # BEHIND, AHEAD or CROSSED for each cell
    reached: NDArray[np.int8]  # the same, but CROSSED also where Γ may just graze the cell
    missed: NDArray[np.intp]  # the cells with an edge that Γ cuts twice
    grazed: NDArray[np.intp]  # those with an edge that it may cut twice, with repeats
    bent: NDArray[np.intp]  # the grazed cells in which φ is far from linear


class LevelSetFace(Face):
    """The zero set of φ, sampled on a background. Construction and each first use are collective.

    Cells are cut along the piecewise linear φ̂_h: φ's interpolant, or if `centred` its projection.

    Attributes:
        at_vertices: The values of φ at the background's vertices.
        linear: The values of φ̂_h there, which have the same signs.
        filled: The cells that are inside, although φ vanishes at all their vertices.
    """

    def __init__(self, given: LevelSetLike, background: Background, centred: bool) -> None:
        self.given, self.background = given, background
        sampler = ExpressionSampler if isinstance(given, Expr) else CallableSampler
        self.sampler: LevelSetSampler = sampler(background, given)
        values, self.filled = vertex_values(background, self.sampler)
        self.linear = centred_values(background, self.sampler, values) if centred else values
        self.at_vertices = values

    @cached_property
    def near(self) -> NDArray[np.bool_]:
        """A mask of the vertices from which φ could reach zero within one cell."""
        return near_zero(self.background, self.at_vertices)

    @cached_property
    def scan(self) -> CellSides:
        """The sides of all cells. One that is `missed`, or has a facet on Γ, counts as CROSSED."""
        background, values = self.background, self.at_vertices
        sides = background.over_cells(np.bitwise_or, sides_of_vertices(values))
        if not values.all():
            zeros = background.over_cells(np.add, (values == 0).view(np.int8))
            sides[zeros >= background.dim] = CROSSED
        beside = background.mark_vertices(background.cells[sides == CROSSED])
        missed, grazed, bent = skipped_cells(background, self.sampler, values, self.near, beside)
        sides[missed] = CROSSED
        reached = sides.copy()
        reached[grazed] = CROSSED
        return CellSides(sides, reached, missed, grazed, bent)

    def in_cells(self, members: NDArray, cells: NDArray) -> InCells:
        (sides, _, missed, *_), vertices = self.scan, self.background.cells.take(cells, axis=0)
        flags = np.isin(cells, self.filled), np.isin(cells, missed), np.zeros(len(cells), bool)
        return InCells(sides[cells], self.linear[vertices], *flags)

    def values(self, members: NDArray, cells: NDArray, x: NDArray) -> NDArray[np.float64]:
        background, vertices = self.background, self.background.cells[cells]
        offsets = x - background.x[vertices[:, 0], : len(x)].T[..., None]
        points = np.einsum("nja,anm->nmj", inverse(background.jacobians(vertices)), offsets)
        weights = barycentric(points).reshape(-1, len(x) + 1)
        return self.sampler.at_points(np.repeat(cells, x.shape[2]), weights).reshape(x.shape[1:])
