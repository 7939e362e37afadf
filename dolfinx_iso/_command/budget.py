"""Refuses a run that needs more memory than there is, before it takes that memory."""

from functools import cached_property
from math import comb, factorial, prod

from mpi4py import MPI

from .._deformation.deformation import MAX_DEGREE
from .._meshing.create import MAX_CELLS
from .._parallel import Demand, FreeMemory, count_in_words, in_units
from ..shapes import Shape
from ..shapes._checks import positive
from .progress import caution
from .survey import Cells, Glance, corners_of, take_glance

# Bytes for each active cell, and more for each cut one: for the mesh and its cut, for a node of the
# element, and for an entry of its matrix. They give a little less than the measured peaks, so that
# no run is refused that would fit.
_MESH = {2: Cells(400, 1500), 3: Cells(400, 4000)}
_SOLUTION, _NODE, _ENTRY = 300, 100, Cells(5.5, 11)

_MARGIN = 2  # by how much the true need may exceed the estimate
_FINEST = 1e-30  # relative to the coarse mesh; a smaller h would overflow the estimate


class Budget:
    """The memory that is free for a run. Construction and all methods are collective.

    Args:
        shape: The part.
        h: The spacing of its mesh, which is yet to be made.
        degree: The degree of the geometry and the solution.
        problem: The kind of problem, or None if nothing is to be solved.
        glance: The part's measures, if they are known without a mesh.
    """

    def __init__(
        self, shape: Shape, h: float, degree: int, problem: str | None, glance: Glance | None = None
    ) -> None:
        self._known = glance
        self._shape, self._h = shape, positive(h, "spacing h")
        self._degree, self._problem = degree, problem
        self._memory, self._dim = FreeMemory(MPI.COMM_WORLD), len(corners_of(shape)[0])

    def check_ahead(self) -> None:
        """Raise if a coarse mesh shows that the run would need too much."""
        if not 1 <= self._degree <= MAX_DEGREE[self._dim]:
            return  # the geometry will say so
        lower, upper = corners_of(self._shape)
        cubes = prod(length / self._h + 2 for length in (upper - lower).tolist())
        most = factorial(self._dim) * cubes
        if self._demand(Cells(most, most)).fits:
            return
        if (glance := self._glance) and self._h < glance.h:
            self._require(glance.cells_at(max(self._h, _FINEST * glance.h)))

    def check(self, cells: Cells) -> None:
        """Raise if the run needs too much on the mesh that it has got, and warn if it may."""
        self._require(cells)
        if (demand := self._demand(cells)).ratio * _MARGIN > 1:
            caution(
                f"This takes {in_units(demand.needed)} to "
                f"{in_units(demand.needed * _MARGIN)} of memory, and {in_units(demand.free)} is "
                "free. If the run is killed, choose a larger --h."
            )

    def shortage(self, cells: Cells, degree: int) -> Demand | None:
        """The demand of a further solve, unless it is sure to fit in what is free by now."""
        needed = _MARGIN * self._bytes(cells, degree) / MPI.COMM_WORLD.size
        return None if (demand := FreeMemory(MPI.COMM_WORLD).demand(needed)).fits else demand

    @cached_property
    def _glance(self) -> Glance | None:
        try:
            return self._known or take_glance(self._shape, finest=2 * self._h)
        except ValueError:  # the part may still show on the mesh that was asked for
            return None

    def _require(self, cells: Cells) -> None:
        if (demand := self._demand(cells)).fits:
            return
        count = count_in_words(cells.active)
        limit = f", and the limit is {MAX_CELLS:,}" * (cells.active > MAX_CELLS)
        spacing = self._spacing_within(self._bytes(cells) / demand.ratio / _MARGIN)
        coarser = f"--h {spacing:g} or more" if spacing else "a larger --h"
        lower = ", or a lower --degree" * (self._degree > 1 and self._problem is not None)
        raise ValueError(
            f"With --h {self._h:g}, the part would have {count} cells or more{limit}. The run "
            f"would need {demand}. Choose {coarser}{lower}."
        )

    def _spacing_within(self, size: float) -> float | None:
        """The smallest round h whose estimate is at most that many bytes."""
        if not (glance := self._glance):
            return None
        spacings = (float(f"{h:.2g}") for h in glance.spacings)
        fitting = (h for h in spacings if h > self._h and self._bytes(glance.cells_at(h)) <= size)
        return next(fitting, None)

    def _demand(self, cells: Cells) -> Demand:
        return self._memory.demand(self._bytes(cells) / MPI.COMM_WORLD.size)

    def _bytes(self, cells: Cells, degree: int | None = None) -> float:
        active, cut = _MESH[self._dim]
        if self._problem is not None:
            nodes = comb((degree or self._degree) + self._dim, self._dim)
            entries = (nodes * (1 if self._problem == "heat" else self._dim)) ** 2
            active += _SOLUTION + _NODE * nodes + _ENTRY.active * entries
            cut += _ENTRY.cut * entries
        return active * cells.active + cut * cells.cut
