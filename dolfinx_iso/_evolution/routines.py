"""The C routines on nodes and closest points, which share one library for each dimension."""

from mpi4py import MPI

from .._native.routines import Routines

_OWN = "lanes.h", "nodes.c", "zero_set.c", "closest.c", "curved.c"
_SOURCES = "shapes/triangles.h", *(f"_evolution/{name}" for name in _OWN)
_NAMES = (
    *("place_nodes", "ranges_in_cells", "sum_at_nodes", "fill_from_vertices", "facets_of_zeros"),
    *("build_search", "nearest_triangles", "distances_to_zeros", "slide_feet"),
)


def routines(comm: MPI.Comm, dim: int) -> Routines:
    """The library, compiled if need be. Collective."""
    return Routines(comm, _SOURCES, _NAMES, {"DIM": dim})
