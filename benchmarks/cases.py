"""The benchmark problems, written once for both packages.

`m` is a namespace of mathematical functions: NumPy, UFL or NGSolve.
"""

import json
import resource
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

LAME_MU, LAME_LAMBDA = 1.0, 1.5

# The moving-domain step: a disc carried along x, by implicit Euler.
DISC_RADIUS, SPEED, TIME_STEP, DIFFUSIVITY, STEPS = 0.5, 1.0, 0.01, 0.1, 20
STRIP = 1.5 * SPEED * TIME_STEP


class Case(NamedTuple):
    """One run. `problem` is "poisson", "elasticity" or "moving"."""

    shape: str
    degree: int
    n: int
    penalty: str = "patch"
    problem: str = "poisson"

    def __str__(self) -> str:
        prefix = "elastic " if self.problem == "elasticity" else ""
        return f"{prefix}{self.shape} k={self.degree} n={self.n}"


def radius(m: Any, x: Any) -> Any:
    """|x|."""
    return m.sqrt(sum(component * component for component in x))


def level_set(shape: str, m: Any, x: Any) -> Any:
    """φ of the ring or the sphere."""
    r = radius(m, x)
    return (r - 0.75) * (r - 0.25) if shape == "ring" else r - 0.7


def poisson_data(shape: str, m: Any, x: Any) -> tuple[Any, Any, Any]:
    """The solution, the source and the boundary values."""
    r = radius(m, x)
    if shape == "ring":
        return 20 * (0.75 - r) * (r - 0.25), 80 - 20 / r, 0.0
    u = m.sin(2 * x[0]) * m.cos(x[1]) * m.exp(x[2])
    return u, 4 * u, u + r - 0.7


def elasticity_data(m: Any, x: Any) -> tuple[list, list]:
    """A displacement without divergence, and its body force."""
    u = [m.sin(2 * x[(i + 1) % len(x)]) for i in range(len(x))]
    return u, [4 * LAME_MU * component for component in u]


def disc(m: Any, x: Any, t: Any) -> Any:
    """φ of the moving disc."""
    return radius(m, [x[0] - SPEED * t + 0.1, x[1]]) - DISC_RADIUS


def disc_data(m: Any, x: Any, t: Any) -> tuple[Any, Any]:
    """A solution without flux through the disc's boundary, and its source."""
    square = (x[0] - SPEED * t + 0.1) ** 2 + x[1] ** 2
    return (square - DISC_RADIUS**2) ** 2, -DIFFUSIVITY * (16 * square - 8 * DISC_RADIUS**2)


class Clock:
    """Seconds since construction, at named moments."""

    def __init__(self, synchronise: Callable[[], Any] = lambda: None) -> None:
        self.times: dict[str, float] = {}
        self._synchronise = synchronise
        synchronise()
        self._start = time.perf_counter()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Leave the time of a block out."""
        start = time.perf_counter()
        yield
        self._start += time.perf_counter() - start

    def mark(self, name: str) -> None:
        """Note the time."""
        self._synchronise()
        self.times[name] = time.perf_counter() - self._start


def read_job() -> tuple[Case, dict]:
    """What the driver asks of a worker."""
    job = json.loads(sys.argv[1])
    return Case(*job["case"]), job


def peak_memory() -> float:
    """Of this process, in MB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
