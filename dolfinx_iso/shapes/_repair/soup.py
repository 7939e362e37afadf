"""Triangles as they come, and their measures."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._triangles import NO_ALIASES, Aliases

MAX_TRIANGLES = 20_000_000
ROUNDING = 4 * np.finfo(np.float64).eps


class SurfaceError(ValueError):
    """What is wrong with a surface. The caller adds the file's name."""


class Soup(NamedTuple):
    """Triangles in any order and orientation."""

    vertices: NDArray[np.float64]  # (m, d) coordinates
    facets: NDArray[np.int64]  # (n, d) rows of `vertices`
    groups: NDArray[np.int64]  # (n,) index into `names`, or -1 where the face is yet to be found
    names: tuple[str, ...] = ()  # the name of each group
    prefix: str = ""  # goes before the names of all faces
    may_touch: bool = True  # whether bodies that almost touch are to be joined
    aliases: Aliases = NO_ALIASES  # those of the prefix go to all faces


def check_count(count: int, what: str = "triangles", limit: int = MAX_TRIANGLES) -> None:
    """Refuse a surface that is too large."""
    if count > limit:
        raise SurfaceError(f"It has {count:,} {what}, and the limit is {limit:,}. Coarsen it.")


def normals(corners: NDArray) -> NDArray[np.float64]:
    """(n, d) the outward normals of triangles, (d - 1)! times as long as their areas."""
    first = corners[:, 1] - corners[:, 0]
    if corners.shape[1] == 2:
        return first[:, ::-1] * (1, -1)
    return np.cross(first, corners[:, 2] - corners[:, 0])


def lengths(vectors: NDArray) -> NDArray[np.float64]:
    """The Euclidean lengths of vectors that lie along the last axis."""
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def edge_lengths(corners: NDArray) -> NDArray[np.float64]:
    """(n, d) the distance from each corner of a triangle to the next."""
    dim = corners.shape[1]
    return np.stack([lengths(corners[:, (i + 1) % dim] - corners[:, i]) for i in range(dim)], 1)


def size(vertices: NDArray) -> float:
    """The length of the diagonal of the box around some vertices."""
    return float(np.linalg.norm(np.ptp(vertices, axis=0)))


def rounding(vertices: NDArray) -> float:
    """A length that is lost in the last digits of the coordinates."""
    return float(ROUNDING * np.abs(vertices).max())


def place(point: NDArray) -> str:
    """A point's coordinates as text, for a message."""
    return "(" + ", ".join(f"{x + 0.0:.9g}" for x in point) + ")"
