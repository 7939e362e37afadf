"""The connected components of a side."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from .._parallel import connected_labels
from .copies import copy_vertices
from .selection import Selection


def components(selection: Selection) -> tuple[int, NDArray[np.int64]]:
    """The number of a side's components, and the component of each owned cell. Collective.

    Cells are connected if they share a copy of a vertex. The components are numbered by the centres
    of their cells: by the least x, then y, then z.
    """
    background, (vertices, used, shared, twins) = selection.cut.background, copy_vertices(selection)
    comm = background.comm
    links = np.repeat(vertices[:, 0], background.dim), vertices[:, 1:].ravel()
    labels = connected_labels(comm, len(used), links, shared, partial(twins.reduce, np.minimum))
    labels = labels[vertices[:, 0]]

    rows = np.flatnonzero(selection.covered | selection.is_cut)  # a strip has no say
    corners = background.x[background.cells[selection.parents[rows]], : background.dim]
    centres = np.sort(corners, axis=1).sum(axis=1)  # rounded alike in any order of the vertices
    found = comm.allgather(_least(labels[rows], centres))
    distinct, centres = _least(*(np.concatenate(arrays) for arrays in zip(*found, strict=True)))
    ranking = np.argsort(np.lexsort(centres.T[::-1]))
    return len(distinct), ranking[np.searchsorted(distinct, labels)]


def _least(labels: NDArray, points: NDArray) -> tuple[NDArray, NDArray]:
    """The distinct labels, and the lexicographically least point of each."""
    order = np.lexsort((*points.T[::-1], labels))
    distinct, first = np.unique(labels[order], return_index=True)
    return distinct, points[order[first]]
