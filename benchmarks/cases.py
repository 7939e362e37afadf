"""The benchmark problems, written once for both dolfinx_iso and ngsxfem.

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
    """A problem on a mesh with `n` divisions per side.

    `penalty` is the kind of ghost penalty. `problem` is "poisson", "elasticity" or "moving".
    """

    shape: str
    degree: int
    n: int
    penalty: str = "patch"
    problem: str = "poisson"

    @property
    def labels(self) -> list:
        """The first cells of this case's row in a table: the problem, the degree and `n`."""
        prefix = "elastic " if self.problem == "elasticity" else ""
        return [prefix + self.shape, self.degree, self.n]


def radius(m: Any, x: Any) -> Any:
    """The distance of x from the origin."""
    return m.sqrt(sum(component * component for component in x))


def level_set(shape: str, m: Any, x: Any) -> Any:
    """The level set function of the ring or the sphere."""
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
    """The level set function of the moving disc at time t."""
    return radius(m, [x[0] - SPEED * t + 0.1, x[1]]) - DISC_RADIUS


def disc_data(m: Any, x: Any, t: Any) -> tuple[Any, Any]:
    """A solution without flux through the disc's boundary, and its source."""
    square = (x[0] - SPEED * t + 0.1) ** 2 + x[1] ** 2
    return (square - DISC_RADIUS**2) ** 2, -DIFFUSIVITY * (16 * square - 8 * DISC_RADIUS**2)


class Clock:
    """Records in `times` the wall-clock seconds from its creation to each call of `mark`."""

    def __init__(self, synchronise: Callable[[], Any] = lambda: None) -> None:
        self.times: dict[str, float] = {}
        self._synchronise = synchronise
        synchronise()
        self._start = time.perf_counter()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Stop the clock during a `with` block."""
        start = time.perf_counter()
        yield
        self._start += time.perf_counter() - start

    def mark(self, name: str) -> None:
        """Record the time so far under that name, once all ranks have got here."""
        self._synchronise()
        self.times[name] = time.perf_counter() - self._start


def read_job() -> tuple[Case, dict]:
    """The case and the options that `Runner` has put on this worker's command line."""
    job = json.loads(sys.argv[1])
    return Case(*job["case"]), job


def peak_memory() -> float:
    """The largest resident memory that this process has had, in MB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
