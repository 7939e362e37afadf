"""Loads the C routines of this folder."""

from mpi4py import MPI

from ..._native.routines import Routines

_HEADERS = ("carriers", "edges", "refine", "crossings", "snags")
_SOURCES = ("shapes/triangles.h", *(f"shapes/_curved/{name}.h" for name in _HEADERS))
_NAMES = ("find_feet", "shift_edges", "refine_edges", "find_crossings", "clear_snags")


def routines() -> Routines:
    """The compiled routines, for this rank alone."""
    return Routines(MPI.COMM_SELF, _SOURCES, _NAMES, {"DIM": 3})
