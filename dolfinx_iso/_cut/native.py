"""Loads the cut's C routines from the folder c, and gives the row types of their tables."""

from mpi4py import MPI

import numpy as np

from .._native.routines import Routines
from ..shapes._program import Op

_HEADERS = ("programs", "cell", "shells", "bsp", "trees", "polygons", "names")
_SOURCES = (
    "_quadrature/convex.h",
    "shapes/triangles.h",
    *(f"_cut/c/{name}.h" for name in _HEADERS),
    "_cut/c/divide.c",
    "_cut/c/overlay.c",
)
_NAMES = ("simplify_programs", "divide_cells", "overlay_facets", "triangulate_parts")


def routines(comm: MPI.Comm, dim: int) -> Routines:
    """The cut's compiled routines for a dimension. Collective."""
    return Routines(comm, _SOURCES, _NAMES, _macros(dim))


def doubt_routines(comm: MPI.Comm, dim: int) -> Routines:
    """The compiled routine of doubts.c, which many shapes never need. Collective."""
    sources = *_SOURCES[:2], "_cut/c/programs.h", "_cut/c/doubts.c"
    return Routines(comm, sources, ("find_doubts",), _macros(dim))


def _macros(dim: int) -> dict[str, int]:
    return {"DIM": dim} | {f"OP_{op.name}": op.value for op in Op}


def _row(integers: str = "", **reals: tuple[int, ...]) -> np.dtype:
    fields: list[tuple] = [(name, np.int32, ()) for name in integers.split()]
    fields += [(name, np.float64, shape) for name, shape in reals.items()]
    return np.dtype(fields, align=True)


def piece_row(dim: int) -> np.dtype:
    """The row type of the simplices of parts."""
    return _row(corners=(dim + 1, dim + 1), measure=())


def division_rows(dim: int) -> list[np.dtype]:
    """The row types of the tables in divide.c, in their order."""
    return [
        _row("cell material first count", measure=(), centroid=(dim + 1,)),
        piece_row(dim),
        _row(
            "behind ahead face name_set triangle", normal=(dim,), corners=(dim, dim + 1), measure=()
        ),
        _row("facet part material face name_set triangle first count"),
        _row("face side", values=(dim + 1,), tolerance=()),
        _row("name_set name_id"),
        _row("cell face"),
        _row("plane ahead parts"),
        _row(values=(dim + 1,), tolerance=()),
    ]


def overlay_rows(dim: int) -> list[np.dtype]:
    """The row types of mortars and of their pieces, as overlay.c writes them."""
    return [_row("pair polygon other_polygon first count"), _row(corners=(dim, dim), measure=())]
