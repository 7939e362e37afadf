"""A direct solve on those cells near the boundary for which clusters are not enough."""

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from .._base.matrices import smallest_heights
from .._regions.regions import RegionKind, region
from .._stabilisation.thickness import thicknesses
from .blocks import Block
from .direct import use_factorisation
from .objects import Owner, index_set

# Of `thicknesses` over h: that of a wall a quarter of a cell thick.
_THIN = 0.6
# Below this many unknowns, finding a nested dissection takes longer than it saves.
_SMALL = 100_000


def direct_nodes(block: Block, wide_band: bool | None) -> NDArray[np.bool_]:
    """Those to factorise; for the default penalty on a bulky domain, none. Collective."""
    cells, is_flat = block.cells, block.space.mesh.topology.dim == 2
    # In 2D the band is cheap, and clusters do poorly with the paper's penalty at a high degree.
    is_strong = any(
        (RegionKind.GHOST_FACETS, facets) in cells.regions for facets in ("cut", "band")
    )
    wide = is_flat if wide_band is None else wide_band
    if not cells.has_tree or wide_band or (wide and is_strong):
        return band_nodes(block, wide)
    return _thin_nodes(block)


def band_nodes(block: Block, wide: bool) -> NDArray[np.bool_]:
    """Those of the cut cells and of any strip; if wide, also of their neighbours. Collective."""
    cells = block.cells
    in_band = cells.in_strip.copy()
    if wide:
        in_band |= cells.beside_cut
        in_band[region(cells, RegionKind.PATCHES).entities[:, ::2]] = True
    return block.mark_nodes(block.space.dofmap.list[in_band])


def _thin_nodes(block: Block) -> NDArray[np.bool_]:
    """Those of walls so thin that a function can be small on them over many cells. Collective."""
    geometry, lengths = block.space.mesh.geometry, thicknesses(block.cells)
    rows = np.flatnonzero(np.isfinite(lengths))
    heights = smallest_heights(geometry.x, geometry.dofmaps[0][rows, : geometry.dim + 1])
    return block.mark_nodes(block.space.dofmap.list[rows[lengths[rows] < _THIN * heights]])


def factorise_band(ksp: PETSc.KSP, dim: int, size: int) -> None:
    """Make this the solver for that many unknowns of a band."""
    use_factorisation(ksp, dissect=dim == 3 and size > _SMALL, compress=dim == 3)


class BandCorrection:
    """Solves for some rows, given the others. Construction is collective."""

    def __init__(self, matrix: PETSc.Mat, rows: NDArray, dim: int, prefix: str, own: Owner) -> None:
        self._local = rows - matrix.getOwnershipRange()[0]
        chosen = own(index_set(rows, matrix.comm))
        self._matrix, self._product = matrix, own(matrix.createVecLeft())
        block = own(matrix.createSubMatrix(chosen, chosen))
        self._x, self._b = map(own, block.createVecs())
        self._solver = own(PETSc.KSP().create(matrix.comm))
        self._solver.setOptionsPrefix(prefix)
        self._solver.setOperators(block)
        if chosen.getSize() < matrix.getSize()[0]:
            factorise_band(self._solver, dim, chosen.getSize())
        else:
            use_factorisation(self._solver, dissect=dim == 3)
        self._solver.setFromOptions()

    def correct(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Improve x."""
        self._matrix.mult(x, self._product)
        with self._b as residual:
            residual[:] = b.array_r[self._local] - self._product.array_r[self._local]
        self._solver.solve(self._b, self._x)
        with x as values:
            values[self._local] += self._x.array_r
