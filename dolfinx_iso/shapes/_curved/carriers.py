"""The untrimmed surfaces and curves that the faces and edges of a part lie on."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._repair.soup import SurfaceError, lengths, place
from .native import routines

# The layouts of carriers.h.
ROW = np.dtype(
    [("start", np.int64), ("kind", np.int32), ("degrees", np.int32, 2), ("counts", np.int32, 2)],
    align=True,
)
_FOOT = np.dtype([("x", float, 3), ("direction", float, 3), ("parameters", float, 2)])
_CLEARLY = 0.01  # by this share of its tube's radius, a point is nearer to one sheet of a torus


class CarrierKind(IntEnum):
    """A cylinder is a cone without an angle, and a sphere a torus without a ring."""

    PLANE = 0
    CONE = 1
    TORUS = 2
    SPLINE = 3
    LINE = 4
    CIRCLE = 5
    SPLINE_CURVE = 6
    BENT_TRIANGLE = 7
    ARC = 8


class Carrier(NamedTuple):
    """One surface or curve."""

    kind: CarrierKind
    numbers: NDArray[np.float64]
    degrees: tuple[int, int] = (0, 0)
    counts: tuple[int, int] = (0, 0)  # of a spline's poles


def analytic(
    kind: CarrierKind, origin: ArrayLike, axis: ArrayLike, radius: float = 0, second: float = 0
) -> Carrier:
    """A carrier about a unit axis. `second` is a cone's half angle, or a torus's tube radius."""
    return Carrier(kind, np.concatenate([origin, axis, (radius, second)]))


def spline(knots: Sequence[NDArray], poles: NDArray, weights: NDArray) -> Carrier:
    """A rational spline with clamped knots: a surface for two arrays of them, or a curve."""
    weighted = np.concatenate([poles * weights[..., None], weights[..., None]], axis=-1)
    kind, counts = (
        CarrierKind.SPLINE if len(knots) == 2 else CarrierKind.SPLINE_CURVE,
        (*weights.shape, 1),
    )
    u, v, *_ = *knots, np.array([0.0, 1.0])
    degrees = len(u) - counts[0] - 1, len(v) - counts[1] - 1
    return Carrier(kind, np.concatenate([u, v, weighted.ravel()]), degrees, (counts[0], counts[1]))


class Carriers(NamedTuple):
    """Many carriers, laid out for C."""

    rows: NDArray  # a `ROW` for each
    numbers: NDArray[np.float64]  # those of all, one after the other
    accuracy: float  # a length below which a foot on a spline counts as found

    @classmethod
    def of(cls, carriers: Sequence[Carrier], accuracy: float) -> "Carriers":
        """The table of some carriers, in their order."""
        kinds, numbers, degrees, counts = zip(*carriers, strict=True)
        rows, sizes = np.zeros(len(kinds), ROW), np.array(list(map(len, numbers)))
        rows["kind"], rows["degrees"], rows["counts"] = kinds, degrees, counts
        rows["start"] = np.cumsum(sizes) - sizes
        return cls(rows, np.concatenate(numbers), accuracy)

    @classmethod
    def of_tables(cls, tables: Sequence[tuple[ArrayLike, NDArray]], accuracy: float) -> "Carriers":
        """Many carriers that are no splines: their kinds, and tables with a row for each."""
        sizes = np.concatenate([np.full(*table.shape) for _, table in tables])
        rows = np.zeros(len(sizes), ROW)
        rows["kind"] = np.concatenate([np.full(len(table), kinds) for kinds, table in tables])
        rows["start"] = np.cumsum(sizes) - sizes
        return cls(rows, np.concatenate([table.ravel() for _, table in tables]), accuracy)

    def on_sheets(self, numbers: NDArray, x: NDArray) -> "Carriers":
        """The carriers, with each torus on that of its two sheets which holds its (n, 3) points."""
        is_torus = self.rows["kind"][numbers] == CarrierKind.TORUS
        numbers, x = numbers[is_torus], x[is_torus]
        rings, mirrored = self.rows["start"][numbers] + 6, self.numbers.copy()
        mirrored[rings] *= -1
        outer, inner = (
            lengths(table.feet(numbers, x, x[:, :2])["x"] - x) / self.numbers[rings + 1]
            for table in (self, self._replace(numbers=mirrored))
        )
        on_inner, on_outer = inner + _CLEARLY < outer, outer + _CLEARLY < inner
        if len(both := x[on_inner & np.isin(numbers, numbers[on_outer])]):
            raise SurfaceError(
                f"The face at {place(both[0])} passes through itself: it is a whole circle, turned "
                "about an axis that crosses it. If it is meant to be an arc, split that face in "
                "two in the CAD program."
            )
        result, chosen = self.numbers.copy(), np.bincount(numbers, inner - outer)[numbers] < 0
        result[rings[chosen]] *= -1
        return self._replace(numbers=result)

    @property
    def arrays(self) -> tuple[NDArray, ...]:
        """The first three arrays of each C routine that needs carriers."""
        return self.rows, self.numbers, np.array([self.accuracy])

    def feet(self, numbers: NDArray, x: NDArray, guesses: NDArray) -> NDArray:
        """The nearest points of the carriers `numbers` to (n, 3) points.

        A spline is searched from the (n, 2) parameters `guesses`. The result has the fields `x`,
        `parameters` and `direction`, which is a surface's unit normal or a curve's unit tangent.
        """
        arrays = *self.arrays, numbers.astype(np.int32), x, guesses
        return routines().call("find_feet", len(x), arrays, [_FOOT])[0]
