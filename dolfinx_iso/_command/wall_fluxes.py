"""The error of a solution in a scan, from the flux that it lets through walls and interfaces.

A scan's boundary has details that are finer than the cells. The solution cannot flow around them,
so it is too stiff, by an energy that goes with the square of that false flux.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .._forms.domain import require_domain
from .._forms.form import integrate
from .._methods.nitsche import PENALTY
from .._results.estimate import squares_by_cell
from .meshed import MeshedPart
from .system import Law

type Solution = Sequence[Expr]  # on each member


class WallFluxes:
    """Measures the false fluxes of solutions. Construction and all methods are collective."""

    def __init__(self, part: MeshedPart, laws: Sequence[Law]) -> None:
        self._part, self._laws, members = part, laws, part.members
        # Each boundary, with the members on its two sides, or on its only one.
        self._walls: list[tuple[tuple[int, ...], ufl.Measure]] = [
            ((n,), measure)
            for n, member in enumerate(members)
            if (measure := part.surface(member, ["surface"])) is not None
        ]
        self._walls += [
            ((a, b), members[a].omega.dGamma(members[b].name))
            for a, b in combinations(range(len(members)), 2)
            if members[b].name in members[a].omega.faces
        ]

    def by_cell(self, solution: Solution) -> NDArray[np.float64]:
        """Each owned background cell's part of a solution's energy in false fluxes."""
        result = np.zeros(len(self._part.background.cells))
        for number, measure, (flux,) in self._fluxes(solution):
            result += self._squares(number, flux, measure)
        return result

    def jumps_by_cell(self, solution: Solution) -> NDArray[np.float64]:
        """Each owned background cell's part of the penalty on a solution's jumps at interfaces."""
        result, degree = np.zeros(len(self._part.background.cells)), self._part.degree
        for sides, measure in self._walls:
            if len(sides) == 2:
                omega = self._part.members[sides[0]].omega
                weight = 2 / sum(1 / self._laws[n].weight for n in sides)
                scale = ufl.sqrt(PENALTY * degree**2 * weight / omega._trace_length)
                jump = scale * (solution[sides[0]] - solution[sides[1]])
                result += self._squares(sides[0], jump, measure(degree=2 * degree))
        return result

    def product(self, one: Solution, other: Solution) -> float:
        """The bilinear form of that energy."""
        fluxes = self._fluxes(one, other)
        return sum(integrate(ufl.inner(*pair) * measure).real for _, measure, pair in fluxes)

    def _squares(self, member: int, values: Expr, measure: ufl.Measure) -> NDArray:
        """The integral of some values' square on a member, in each owned background cell."""
        omega, count = self._part.members[member].omega, len(self._part.background.cells)
        parents = require_domain(omega).active.parents
        return np.bincount(parents, squares_by_cell(omega, values, measure), count)

    def _fluxes(self, *solutions: Solution) -> Iterator[tuple[int, ufl.Measure, list[Expr]]]:
        """For each wall, a member, its measure, and each solution's flux in the scale of energy."""
        degree = self._part.degree
        for sides, measure in self._walls:
            omega = self._part.members[sides[0]].omega
            weight = sum(self._laws[n].weight for n in sides)
            scale = ufl.sqrt(omega._trace_length / (weight * degree * (degree + 1)))
            jumps = (
                sum(
                    sign * self._laws[n].linear(u[n])
                    for sign, n in zip((1, -1), sides, strict=False)
                )
                for u in solutions
            )
            fluxes = [scale * ufl.dot(jump, omega.normal) for jump in jumps]
            yield sides[0], measure(degree=2 * degree - 2), fluxes
