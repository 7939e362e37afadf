"""The problems of `baselines.py`, written once for all packages, and the workers' common loop.

`m` is a namespace of mathematical functions: NumPy or UFL.
"""

import json
import sys
import time
from collections.abc import Callable
from functools import reduce
from typing import Any

from cases import peak_memory

TARGETS = (1e-2, 1e-3)  # relative errors in the H¹ seminorm
TOLERANCE = 1e-7  # of CG
COARSEST = 0.5  # the first h

WAVES = ((9, 1), (7, 2), (5, 3))  # u is the product of sin(a x_i + b)
EIGENVALUE = sum(a * a for a, _ in WAVES)  # −Δu / u
# The boundary data is u (1 + SLOPE d), where d is the distance to the true boundary. So a misplaced
# boundary shows in the error.
SLOPE = 7.2

RADIUS = 0.7  # of the ball
BLOCK = (2.0, 1.0, 1.0)
# For each bore: a point on its axis, the index of the axis, and the radius.
BORES = [((0.4, 0.5, 0.5), 2, 0.2), ((1.0, 0.5, 0.5), 1, 0.25), ((1.6, 0.5, 0.5), 2, 0.15)]


def solution(m: Any, x: Any) -> Any:
    """The exact solution u, a product of three sines."""
    first, second, third = (m.sin(a * x[i] + b) for i, (a, b) in enumerate(WAVES))
    return first * second * third


def block_distance(m: Any, x: Any, maximum: Callable[[Any, Any], Any]) -> Any:
    """The signed distance to the block's boundary; outside, a lower bound beside the edges."""
    walls = [abs(x[i] - side / 2) - side / 2 for i, side in enumerate(BLOCK)]
    bores = [
        radius - m.sqrt(sum((x[i] - point[i]) ** 2 for i in range(3) if i != axis))
        for point, axis, radius in BORES
    ]
    return reduce(maximum, walls + bores)


def bore_ends(point: tuple[float, ...], axis: int) -> list[list[float]]:
    """Two points on a bore's axis, on either side of the block."""
    return [[end if i == axis else point[i] for i in range(3)] for end in (-1, BLOCK[axis] + 1)]


class Stopwatch:
    """Measures the CPU seconds of consecutive stages."""

    def __init__(self) -> None:
        self._times: dict[str, float] = {}
        self._last = time.process_time()

    def mark(self, stage: str) -> None:
        """Record the time since the last mark as that of `stage`."""
        now = time.process_time()
        self._times[stage], self._last = now - self._last, now

    def result(self) -> dict[str, float]:
        """The stages' times and their sum."""
        return self._times | {"seconds": sum(self._times.values())}


def refine(solve: Callable[[dict, float], dict]) -> None:
    """Solve the job from the command line on ever finer meshes, and print the runs as JSON.

    `job["to_beat"]` has a time for each target error. Refining stops once every target is either
    met, or cannot be met within that time.
    """
    job, h, runs = json.loads(sys.argv[1]), COARSEST, []
    solve(job, h)  # warms the caches
    targets, k = dict(zip(TARGETS, job["to_beat"], strict=True)), job["degree"]
    while targets:
        runs.append(run := solve(job, h) | {"h": h, "memory": peak_memory()})
        targets = {
            target: limit
            for target, limit in targets.items()
            if run["error"] > target and _least_time(run, target, k) < limit
        }
        if targets:  # Aim just below the next one, as overshooting is costly.
            h *= min(max((0.75 * max(targets) / run["error"]) ** (1 / k), 0.63), 0.88)
    print(json.dumps(runs))


def _least_time(run: dict, target: float, k: int) -> float:
    # Short runs are not yet asymptotic, and cheap to go on from.
    if run["seconds"] < 2:
        return run["seconds"]
    # The error falls like h^k. The work is on the boundary, h^-2, and in the volume, h^-3.
    return run["seconds"] * (min(run["error"], 1) / target) ** (2.5 / k)
