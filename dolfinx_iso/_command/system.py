"""The linear system of −div(flux(u)) = f, on a part whose solids are bonded."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import combinations, product
from typing import Any, NamedTuple

import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from .._methods.ghost_penalty import ghost_penalty
from .._methods.nitsche import PENALTY, nitsche
from .linear import LinearSystem, functions_of
from .meshed import MeshedPart


class Law(NamedTuple):
    """How the flux in one solid follows from the solution."""

    linear: Callable[[Expr], Expr]
    weight: float  # the size of its coefficient
    offset: Expr | None = None  # the flux where the solution is zero, as from thermal strain

    def flux(self, u: Expr) -> Expr:
        """The whole flux of a solution."""
        return self.linear(u) if self.offset is None else self.linear(u) + self.offset


class BondedSystem:
    """A residual, to which supports and loads are added. All methods are collective.

    Args:
        part: The part, each of whose members gets a space.
        shape: That of the solution's values.
        laws: The law of each member.
        held: For each member, what is 0 on the bodies that are left out, and else 1.
    """

    def __init__(
        self, part: MeshedPart, shape: tuple[int, ...], laws: Sequence[Law], held: Sequence[Expr]
    ) -> None:
        self.part, self.laws, element = part, laws, ("Lagrange", part.degree, shape or None)
        self.spaces = [fem.functionspace(member.omega.mesh, element) for member in part.members]
        self.trials = [ufl.TrialFunction(space) for space in self.spaces]
        self.tests = [ufl.TestFunction(space) for space in self.spaces]
        self.unknowns = sum(V.dofmap.index_map.size_global * V.dofmap.bs for V in self.spaces)
        self._residuals: dict[tuple[int, int], Any] = defaultdict(int)
        for n, ((_, omega), law) in enumerate(zip(part.members, laws, strict=True)):
            u, v = self.trials[n], self.tests[n]
            self.add(n, ufl.inner(law.flux(u), ufl.grad(v)) * omega.dx)
            self.add(n, ghost_penalty(u, v, omega, weight=law.weight))
            if isinstance(held[n], fem.Function):
                spring = law.weight * (1 - held[n]) / omega.h**2
                self.add(n, spring * ufl.inner(u, v) * ufl.dx(domain=omega.mesh))
        for pair in combinations(range(len(laws)), 2):
            self._bond(*pair)

    def add(self, member: int, residual: ufl.Form) -> None:
        """Add terms in the test function of a member, and perhaps its trial function."""
        self._residuals[member, member] += residual

    def operator(self) -> list[list[ufl.Form | None]]:
        """The blocks of the bilinear form."""
        numbers, known = range(len(self.spaces)), self._residuals
        return [
            [ufl.lhs(known[i, j]) if (i, j) in known else None for j in numbers] for i in numbers
        ]

    def linear(self, is_definite: bool) -> LinearSystem:
        """The assembled system. Unless its matrix `is_definite`, bodies may be free."""
        loads: list[Any] = [0] * len(self.spaces)
        for (row, _), residual in self._residuals.items():
            if not (load := ufl.rhs(residual)).empty():
                loads[row] += load
        return LinearSystem(self.spaces, self.operator(), loads, is_definite, tolerance=1e-8)

    def solve(self, is_definite: bool) -> list[fem.Function]:
        """The solution on each member."""
        with self.linear(is_definite) as linear:
            return functions_of(self.spaces, linear.solve(linear.load()))

    def _bond(self, a: int, b: int) -> None:
        """Join two members where they touch, by Nitsche's terms on the jump between them."""
        (_, omega), (name, other) = self.part.members[a], self.part.members[b]
        if name not in omega.faces:
            return
        # The softer side's flux counts more, which suits any contrast.
        total = self.laws[a].weight + self.laws[b].weight
        shares = {a: self.laws[b].weight / total, b: self.laws[a].weight / total}
        thinner = ufl.max_value(1, omega._trace_length / other._trace_length)
        for (i, sign_of_v), (j, sign_of_u) in product([(a, 1), (b, -1)], repeat=2):
            u, v = self.trials[j], self.tests[i]
            self._residuals[i, j] += nitsche(
                sign_of_u * u,
                sign_of_v * v,
                omega,
                flux=(shares[j] * self.laws[j].flux(u), shares[i] * self.laws[i].linear(v)),
                weight=2 * shares[a] * self.laws[a].weight,
                penalty=PENALTY * self.part.degree**2 * thinner,
                measure=omega.dGamma(name),
            )
