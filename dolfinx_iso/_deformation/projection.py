"""The deformation Θ_h − id = P_h (Ψ_h − id) of section 3.1 of the paper."""

import numpy as np
from numpy.typing import NDArray

from .._parallel import global_count
from .band import Band
from .limiter import limit
from .search import Search
from .walls import Walls


def deform(
    band: Band, corner_values: NDArray, node_values: NDArray
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Build the deformation for a single level set. Collective.

    Args:
        corner_values: (cut cells, d + 1) φ at the sorted vertices.
        node_values: (cut cells, m) φ at the other nodes.

    Returns:
        (band cells, m, d) hierarchical coefficients, and a mask of the cells that were limited.
    """
    basis = band.basis
    search = Search(band, corner_values, node_values)
    offsets = np.zeros((len(band.cells), len(basis.nodes), basis.dim))
    coefficients, limited = _project(band, search, offsets)

    if global_count(band.comm, band.on_boundary[band.beside_cut]):
        # Sliding the boundary's coefficients all at once would leave an O(h²) kink in a
        # polynomial of degree k, and cost order. Degree by degree, each slide is of size h^degree.
        walls = Walls(band, search.normals)
        for degree in range(2, basis.degree):
            offsets += walls.slide(coefficients)[0] * (basis.degrees <= degree)[:, None]
            coefficients, limited = _project(band, search, offsets)
        change, blocked = walls.slide(coefficients)
        coefficients += change
        limited |= blocked & band.is_cut

    limited |= limit(band, coefficients)
    return coefficients, limited


def _project(
    band: Band, search: Search, offsets: NDArray
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The coefficients of P_h (Ψ_h − id), and a mask of the band cells where the search failed.

    The Oswald average P_h^1 takes each coefficient's mean over the cut cells. Coefficients that
    no cut cell has stay zero, which in this basis is the extension P_h^2.
    """
    basis = band.basis
    displacements, lost = search.run(basis.hierarchical(basis.nodes) @ offsets[band.is_cut])
    failed = np.zeros_like(band.is_cut)
    failed[band.is_cut] = lost & ~search.exact

    # A failed cell has no say against a good neighbour.
    weights = (np.where(lost, 1e-12, 1.0) * ~search.exact)[:, None, None]
    sums = np.zeros((*offsets.shape[:2], basis.dim + 1))
    sums[band.is_cut, :, :-1] = weights * (basis.from_nodes @ displacements)
    sums[band.is_cut, :, -1:] = weights
    sums = band.share_coefficients(np.add, sums)
    return sums[..., :-1] / np.where(sums[..., -1:] > 0, sums[..., -1:], 1), failed
