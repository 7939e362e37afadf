"""Solves the linear systems of a substep of the transport."""

import numpy as np
from numpy.typing import NDArray

from .supg import RESTART, Transport

_MAX_RESTARTS, _PHASES = 40, 5
_ARNOLDI = np.dtype(  # as in gmres.c
    [
        *(("size", np.int64), ("owned", np.int64), ("goal", float), ("error", float)),
        ("column", float, RESTART + 1),
        ("hessenberg", float, (RESTART, RESTART + 1)),
        ("normal", float, RESTART + 1),
    ]
)


class Gmres:
    """GMRES for M + γK, preconditioned from the left, so that a residual is close to the error.

    All vectors have values at owned and ghost nodes.
    """

    def __init__(self, transport: Transport) -> None:
        self._transport, self._comm = transport, transport.nodes.comm
        self._owned = transport.nodes.index_map.size_local
        self._basis = np.empty((RESTART + 1, transport.nodes.count))

    def norm(self, x: NDArray) -> float:
        """The Euclidean norm over all ranks. Collective."""
        owned = x[: self._owned]
        return float(np.sqrt(self._total(np.array([owned @ owned]))[0]))

    def solve(
        self, load: NDArray, guess: NDArray | None, of_guess: float, of_all: float, floor: float
    ) -> NDArray[np.float64]:
        """The solution for a load. Collective.

        Args:
            load: The right-hand side.
            guess: Where to start, if not at zero. It is overwritten.
            of_guess: The share of the error at the start that may be left.
            of_all: The share of the solution that the error must stay below too.
            floor: An error that is small enough in any case.
        """
        transport = self._transport
        x, residual = np.zeros_like(load), transport.precondition(load)
        error = self.norm(residual)
        goal = of_all * error
        if guess is not None:
            x, residual = guess, transport.precondition(load - transport.implicit(guess))
            error = self.norm(residual)
        goal = max(min(goal, of_guess * error), floor)
        for _ in range(_MAX_RESTARTS):
            if not np.isfinite(error):
                break
            if error <= goal or self._improve(x, residual, error, goal):
                return x
            residual = transport.precondition(load - transport.implicit(x))
            error = self.norm(residual)
        raise RuntimeError(
            "The transport's linear solver has failed. Smooth the velocity, or mend the "
            "background's flattest cells."
        )

    def _improve(self, x: NDArray, residual: NDArray, error: float, goal: float) -> bool:
        """Add the best correction from one Krylov space to x. Returns whether it meets the goal."""
        transport, memory = self._transport, np.zeros(1, _ARNOLDI)
        state = memory[0]
        state["owned"], state["goal"], state["error"] = self._owned, goal / error, 1
        state["normal"][0] = 1
        np.multiply(residual, 1 / error, out=self._basis[0])
        arrays = transport.struct, memory, self._basis, transport.sums.array
        if self._comm.size == 1:
            transport.routines.call("iterate", -1, arrays, ())
        while state["size"] < RESTART and state["error"] > state["goal"]:
            for phase in range(_PHASES):
                transport.routines.call("iterate", phase, arrays, ())
                if phase < 2:
                    transport.share_sums()
                elif phase < 4:
                    state["column"] = self._total(state["column"])
        if not np.isfinite(state["error"]):
            return False
        size = state["size"]
        hessenberg = state["hessenberg"][:size, : size + 1].T
        x += np.linalg.lstsq(hessenberg, error * np.eye(size + 1)[0])[0] @ self._basis[:size]
        return bool(state["error"] <= state["goal"])

    def _total(self, local: NDArray) -> NDArray[np.float64]:
        """The sum over the ranks. It is the same on all, to the bit, so that they stop together."""
        if self._comm.size == 1:
            return local
        parts = np.empty((self._comm.size, len(local)))
        self._comm.Allgather(local, parts)
        return parts.sum(axis=0)
