"""Tells the user what is going on."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event, Thread
from typing import Any

from mpi4py import MPI

# The warnings of this run, for its report.
cautions: list[str] = []
_is_brief = ContextVar("is_brief", default=False)
_PULSE = 30  # seconds


def say(text: str = "") -> None:
    """Print once, whatever the number of ranks, and whatever the terminal can show."""
    if MPI.COMM_WORLD.rank == 0:
        encoding = sys.stdout.encoding or "ascii"
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def detail(text: str) -> None:
    """Print a line, unless the run is to be `brief`."""
    if not _is_brief.get():
        say(text)


@contextmanager
def brief() -> Iterator[None]:
    """Leave out the details of the steps, as each round of a refinement would repeat them."""
    token = _is_brief.set(True)
    try:
        yield
    finally:
        _is_brief.reset(token)


def caution(text: str) -> None:
    """Print a warning, unless it was printed before."""
    if text not in cautions:
        cautions.append(text)
        say(f"warning: {text}")


def in_brackets(numbers: Iterable[float], digits: int = 4) -> str:
    """A point or a vector as text."""
    return f"({', '.join(f'{number + 0.0:.{digits}g}' for number in numbers)})"


@contextmanager
def step(title: str) -> Iterator[None]:
    """Announce a step, show that it goes on, and say how long it took if that was long."""
    detail(f"{title} ...")
    start, is_done = time.perf_counter(), Event()

    def beat() -> None:
        while not is_done.wait(_PULSE):
            print(f"  {time.perf_counter() - start:.0f} s so far", flush=True)

    if MPI.COMM_WORLD.rank == 0 and not _is_brief.get():
        Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        is_done.set()
    if (seconds := time.perf_counter() - start) > 3:
        detail(f"  took {seconds:.0f} s")


class Monitor:
    """A monitor for a PETSc solver, which prints the residual every few seconds."""

    def __init__(self) -> None:
        self._last, self._first_residual = time.perf_counter(), 0.0
        self._pause = 30 if _is_brief.get() else 3

    def __call__(self, _: Any, iteration: int, residual: float) -> None:
        """See `KSP.setMonitor`."""
        self._first_residual = self._first_residual if iteration else residual
        if iteration and residual and time.perf_counter() - self._last > self._pause:
            say(f"  iteration {iteration}, residual {residual / self._first_residual:.0e}")
            self._last = time.perf_counter()
