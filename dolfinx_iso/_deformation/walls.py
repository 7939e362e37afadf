"""Keeps the boundary of the background mesh in place."""

import numpy as np
from numpy.typing import NDArray

from .band import Band

# A slide along a wall is refused if Γ meets it at a smaller sine, or if it takes more of a cell.
_MIN_SINE = 0.05
_MAX_SLIDE = 0.1
# Facets at a smaller angle may belong to one smooth wall.
_CREASE = np.radians(20)


class Walls:
    """Corrects Θ_h so that it moves the background's walls only within themselves. Collective.

    `normals` are the (cut cells, d) unit normals of the planar interface.
    """

    def __init__(self, band: Band, normals: NDArray[np.float64]) -> None:
        basis, dim = band.basis, band.basis.dim
        # The gradient of a barycentric coordinate is normal to the facet opposite its vertex.
        facing = np.concatenate([-band.inverses.sum(axis=1, keepdims=True), band.inverses], axis=1)
        facing *= (band.on_boundary / np.linalg.norm(facing, axis=2))[..., None]
        forbidden = np.einsum("nfa,nfb->nfab", facing, facing).reshape(-1, dim + 1, dim * dim)
        in_facet = basis.in_facets

        of_cut = np.zeros((len(band.cells), len(in_facet), dim + 2))
        own = np.column_stack([normals, band.sizes[band.is_cut], np.ones(len(normals))])
        of_cut[band.is_cut] = own[:, None]
        terms = np.concatenate([in_facet @ forbidden, of_cut], axis=2)
        shared = band.share_coefficients(np.add, terms)
        self._where = shared[..., : dim * dim].any(axis=2) & (shared[..., -1] > 0)
        shared = shared[self._where]

        self._normals = shared[:, dim * dim : -2] / shared[:, -1:]
        self._sizes = shared[:, -2] / shared[:, -1]
        strengths, axes = np.linalg.eigh(shared[:, : dim * dim].reshape(-1, dim, dim))
        strengths /= strengths[:, -1:]
        fixed = strengths > 1e-12
        # An edge between two facets can slide only along itself, which is no help if it runs along
        # Γ. If the facets merely approximate a smooth wall, it may slide in their mean plane.
        free_part = (np.einsum("na,nab->nb", self._normals, axes) ** 2 * ~fixed).sum(axis=1)
        fixed &= (strengths > np.tan(_CREASE / 2) ** 2) | (free_part[:, None] > 0.1)
        self._across = (axes * fixed[:, None]) @ axes.transpose(0, 2, 1)

    def slide(self, coefficients: NDArray) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """The change that takes the coefficients into the walls, along the level lines of φ.

        Returns:
            The change, and a mask of the band cells where it has to leave the level lines.
        """
        across = np.einsum("nab,nb->na", self._across, coefficients[self._where])
        along = self._normals - np.einsum("nab,nb->na", self._across, self._normals)
        sine = np.linalg.norm(along, axis=1)
        lost = (self._normals * across).sum(axis=1)
        possible = (sine > _MIN_SINE) & (np.abs(lost) < _MAX_SLIDE * self._sizes * sine)
        change = np.zeros_like(coefficients)
        change[self._where] = (lost / np.where(possible, sine**2, np.inf))[:, None] * along - across
        blocked = np.zeros_like(self._where)
        blocked[self._where] = ~possible & (np.abs(lost) > 1e-6 * self._sizes)
        return change, blocked.any(axis=1)
