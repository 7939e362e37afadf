"""Finds the triangles of different sheets that lie face to face."""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from ..._native.routines import Routines
from .._triangles import Triangles


def facing_pairs(surface: Triangles, sheets: NDArray, slacks: NDArray, sight: float = 0) -> NDArray:
    """The pairs of triangles that cover each other, as rows of `Contact` in facing.h.

    Args:
        surface: The triangles, with their rows as their faces.
        sheets: (n,) the sheet of each.
        slacks: (n,) how far each may be from where it was meant to be.
        sight: How many times their slacks two may be apart. With 0, they must coincide within them.
    """
    dim, order = surface.dim, surface.faces
    sources = "shapes/triangles.h", "shapes/_repair/facing.h"
    library = Routines(MPI.COMM_SELF, sources, ("find_contacts",), {"DIM": dim})
    row = [("triangles", np.int64, 2), ("least", float), ("most", float), ("area", float)]
    row += [("normal", float, dim), ("point", float, dim)]
    arrays = surface.struct, sheets[order].astype(np.int64), slacks[order], np.array([sight], float)
    pairs = library.call("find_contacts", len(order), arrays, [np.dtype(row)])[0].copy()
    pairs["triangles"] = order[pairs["triangles"]]
    return pairs
