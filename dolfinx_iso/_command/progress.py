"""Tells the user what is going on."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI


def say(text: str = "") -> None:
    """Print once, whatever the number of ranks, and whatever the terminal can show."""
    if MPI.COMM_WORLD.rank == 0:
        encoding = sys.stdout.encoding or "ascii"
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


@contextmanager
def step(title: str) -> Iterator[None]:
    """Announce a step, and say how long it took if that was long."""
    say(f"{title} ...")
    start = time.perf_counter()
    yield
    if (seconds := time.perf_counter() - start) > 3:
        say(f"  took {seconds:.0f} s")


class Monitor:
    """A monitor for a PETSc solver, which prints the residual every few seconds."""

    def __init__(self) -> None:
        self._last, self._first_residual = time.perf_counter(), 0.0

    def __call__(self, _: Any, iteration: int, residual: float) -> None:
        """See `KSP.setMonitor`."""
        self._first_residual = self._first_residual or residual
        if iteration and residual and time.perf_counter() - self._last > 3:
            say(f"  iteration {iteration}, residual {residual / self._first_residual:.0e}")
            self._last = time.perf_counter()
