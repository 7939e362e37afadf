"""Labels the connected bodies in a cut of loose simplices."""

import numpy as np
from numpy.typing import NDArray

from .._cut.recut import PartGraph, Recutter
from .._cut.simplices import Simplices
from .._parallel import connected_labels


def label_bodies(
    recutter: Recutter, simplices: Simplices, more: NDArray[np.bool_] | None
) -> tuple[PartGraph, list[tuple[NDArray, NDArray]]]:
    """Cut some simplices, and find the bodies that their parts make up. Collective.

    Args:
        recutter: The shape on its background.
        simplices: The simplices to cut.
        more: A mask of other cells, through which the bodies may be connected too.

    Returns:
        The parts, of which some may lie in further simplices; and the side and the body of each
        part. There is one such pair for the materials and the void, and if there are several
        materials, another for their union and the void.
    """
    background, void = recutter.background, recutter.void
    links, vertices = np.empty((2, 0), dtype=np.intp), np.empty(0, dtype=np.intp)
    if more is not None:
        # Away from the boundary nothing is cut, and cells are connected by their vertices.
        is_cut = ~more
        is_cut[recutter.undecided.cells] = True
        is_near = background.over_cells(
            np.logical_or, background.mark_vertices(background.cells[is_cut])
        )
        cells, first = np.flatnonzero(is_near & more), len(simplices.cells)
        simplices = simplices.joined(Simplices.of(background, cells))
    parts = recutter.parts(simplices)
    size = count = len(parts.simplex)
    if more is not None:
        far = background.joined(background.cells[~is_near])
        rows = np.flatnonzero(parts.simplex >= first)
        corners = background.joined(background.cells[simplices.cells[parts.simplex[rows]]])
        row, corner = np.nonzero(background.mark_vertices(far)[corners])
        ends = np.repeat(far[:, 0], background.dim), far[:, 1:].ravel()
        links = np.hstack([count + np.array(ends), [rows[row], count + corners[row, corner]]])
        vertices = np.unique(background.joined(np.flatnonzero(background.shared_vertices)))
        size += len(background.x)
    twins = background.entities(vertices[:, None])

    def bodies(sides: NDArray) -> tuple[NDArray, NDArray]:
        is_open = sides[parts.ports] == parts.pairing.swap_remote(sides[parts.ports])
        ports = np.concatenate([np.where(is_open, parts.ports, -1), count + vertices])

        def exchange(labels: NDArray) -> NDArray:
            at_facets, at_vertices = np.split(labels, [len(parts.ports)])
            seen = parts.pairing.swap_remote(at_facets), twins.reduce(np.minimum, at_vertices)
            return np.concatenate(seen)

        a, b = np.hstack([parts.links[:, np.equal(*sides[parts.links])], links])
        return sides, connected_labels(background.comm, size, (a, b), ports, exchange)[:count]

    unions = [void + 1 + (parts.material == void)] if void > 1 else []
    return parts, [bodies(sides) for sides in (parts.material, *unions)]
