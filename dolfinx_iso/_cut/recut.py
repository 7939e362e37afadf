"""Cuts loose simplices by a shape, to see how its parts connect on a finer mesh."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._background.background import Background
from .._base.arrays import NONE
from .._faces.face import SNAP
from .._faces.faces import Faces
from .._parallel import Pairing
from ..shapes._program import Op
from .cut import Cut
from .division import shell_structs
from .mortars import with_neighbours
from .native import division_rows, doubt_routines, overlay_rows, routines
from .programs import OP, ROW, Programs
from .pruning import Undecided
from .simplices import Simplices

# How far the two sides of a facet may differ by rounding, relative to its size.
_FACET_ROUNDOFF = 1e-10


class PartGraph(NamedTuple):
    """The n parts of some simplices, and which of them touch, whatever their materials."""

    simplex: NDArray[np.int32]  # (n,)
    material: NDArray[np.int32]  # (n,)
    measure: NDArray[np.float64]  # (n,) its volume in the reference simplex
    links: NDArray[np.int32]  # (2, m) the parts that touch on this rank
    ports: NDArray[np.int32]  # the parts that touch one of another rank, once for each mortar
    pairing: Pairing  # whose `swap_remote` exchanges values between the ports


class Recutter(NamedTuple):
    """A shape on a background, to be sampled within the cells. All methods are collective."""

    background: Background
    faces: Faces
    undecided: Undecided
    void: int
    walls: NDArray[np.uint8]  # for each cell near the cut, a bit for each facet on a wall

    @classmethod
    def of(cls, cut: Cut, faces: Faces, undecided: Undecided) -> "Recutter":
        """The recutter for the shape of a cut."""
        background, mortars = cut.background, cut.mortars
        at_wall, walls = ~mortars.pairing.paired, np.zeros(len(cut.materials), dtype=np.uint8)
        if background.periods.any():
            at_wall |= background.wall_roundoff(mortars.cell, mortars.corners) > 0
        bits = (1 << mortars.facet[at_wall]).astype(np.uint8)
        np.bitwise_or.at(walls, mortars.cell[at_wall], bits)
        return cls(background, faces, undecided, cut.void, walls)

    def doubts(self, simplices: Simplices) -> NDArray[np.float64]:
        """(n,) −∞ where planes surely connect things as the faces do; else a rating of the doubt.

        The rating is positive where the middle of an edge is within an overlap, a gap or a wall
        that planes may miss. See doubts.c.
        """
        background, faces, x = self.background, self.faces, simplices.x
        programs = self.undecided.programs_in(simplices.cells)
        samples = np.empty(0)
        if faces.level_sets:
            ends = np.eye(background.dim + 1)
            weights = np.vstack([ends, ends[np.array(simplices.edges)].mean(axis=0)])
            samples = self._samples(simplices, programs, weights, len(faces.analytic))[0]
        cells, roundoff = simplices.cells.astype(np.int64), np.array([self._roundoff])
        counts = np.array([self.void, len(faces.analytic), len(faces.shells)], dtype=np.int64)
        arrays: list[NDArray] = [programs.starts, programs.tokens, x, cells, roundoff, counts]
        arrays += [background.x, background.cells.astype(np.int32, copy=False), self.walls]
        arrays += [faces.analytic, samples]
        arrays += [shell_structs(self.faces)] if self.faces.shells else []
        library = doubt_routines(background.comm, background.dim)
        return library.call("find_doubts", len(x), arrays, [np.float64])[0]

    def parts(self, simplices: Simplices) -> PartGraph:
        """Divide the simplices as `cut_background` does the cells."""
        background, x, dim = self.background, simplices.x, self.background.dim
        library = routines(background.comm, dim)
        programs = self.undecided.programs_in(simplices.cells)
        corners_and_centre = np.vstack([np.eye(dim + 1), np.full(dim + 1, 1 / (dim + 1))])
        samples, owners = self._samples(simplices, programs, corners_and_centre)
        sizes = np.abs(x[:, 1:] - x[:, :1]).max(axis=(1, 2))
        slopes = np.ptp(np.ascontiguousarray(samples.T), axis=0) / sizes[owners]
        samples[np.abs(samples) <= self._roundoff * slopes[:, None]] = 0
        arrays: list[NDArray] = [
            programs.starts,
            programs.tokens,
            samples[:, :-1],
            np.where(samples[:, -1] < 0, -1, 1).astype(np.int8),
            simplices.keys,
            SNAP * background.reach / sizes,
            np.array([self.void, True], dtype=np.int64),
        ]
        if self.faces.shells:
            arrays += [shell_structs(self.faces), x, np.array([SNAP / 4 * background.reach])]
        parts, _, subfacets, polygons, lines, *_ = library.call(
            "divide_cells", len(x), arrays, division_rows(dim)
        )
        links, ports, pairing = self._across_facets(simplices, polygons, lines)
        links = np.hstack([links, [subfacets["behind"], subfacets["ahead"]]])
        return PartGraph(parts["cell"], parts["material"], parts["measure"], links, ports, pairing)

    def _across_facets(
        self, simplices: Simplices, polygons: NDArray, lines: NDArray
    ) -> tuple[NDArray, NDArray, Pairing]:
        """The `links`, `ports` and `pairing` of the parts whose polygons on a facet overlap."""
        background, dim = self.background, self.background.dim
        pairing = simplices.facet_pairing(background.comm)
        counts = np.bincount(polygons["facet"], minlength=simplices.keys.size)
        ranges = np.column_stack([np.cumsum(counts) - counts, counts]).astype(np.int32)
        table, lines, beyond = with_neighbours(pairing, ranges, polygons, lines)

        # The same simplex goes first on any partition. Across ranks, both sides do the same work.
        apices = simplices.keys.ravel()
        leads = apices < pairing.swap(apices)
        pairs = np.concatenate([pairing.remote, np.flatnonzero(leads & (pairing.partners != NONE))])
        sides = np.hstack([ranges[pairs], beyond[pairs]])
        sides[~leads[pairs]] = np.roll(sides[~leads[pairs]], 2, axis=1)
        roundoffs = np.zeros(len(pairs))
        if background.periods.any():
            centres = (simplices.x.sum(axis=1, keepdims=True) - simplices.x).reshape(-1, dim) / dim
            jumps = np.abs(centres - pairing.swap(centres))[pairs]
            roundoffs[(jumps > background.periods.max(initial=0) * 1e-4).any(axis=1)] = (
                _FACET_ROUNDOFF
            )
        found, _ = routines(background.comm, dim).call(
            "overlay_facets", len(pairs), (sides, table, lines, roundoffs), overlay_rows(dim)
        )
        ends = table["part"][[found["polygon"], found["other_polygon"]]]
        counts = np.bincount(found["pair"], minlength=len(pairs))[: len(pairing.remote)]
        ports = np.where(leads[pairs[found["pair"]]], *ends)[: counts.sum()]
        return ends[:, len(ports) :], ports, pairing.refined(np.full(len(ports), NONE), counts)

    @property
    def _roundoff(self) -> float:
        return SNAP * (self.background.reach + self.faces.extent)

    def _samples(
        self, simplices: Simplices, programs: Programs, points: NDArray, first_face: int = 0
    ) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
        """Sample the programs' faces from `first_face` on, but no shell, at barycentric points.

        Returns a row of values for each of their tokens, whose ROW is set to it, and its simplex.
        """
        places, owners, numbers = programs.faces()
        rows = np.flatnonzero((programs.tokens[places, OP] != Op.SHELL) & (numbers >= first_face))
        programs.tokens[places[rows], ROW], owners = np.arange(len(rows)), owners[rows]
        x = simplices.x.transpose(2, 0, 1).take(owners, axis=1) @ points.T
        values = self.faces.values(numbers[rows], simplices.cells[owners], x)
        if not (is_finite := np.isfinite(values)).all():  # a pole has the sign around it
            around = np.where(is_finite, values, 0).sum(axis=1, keepdims=True)
            values = np.where(is_finite, values, around)
        return values, owners
