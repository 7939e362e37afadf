"""A direct solve for the unknowns near the boundary on which the sweep over clusters is weak."""

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from .._adapter.petsc import local_rows
from .._base.arrays import expand_ranges
from .._parallel import global_count
from .blocks import Block
from .direct import use_factorisation
from .objects import Owner, index_set, shift_diagonal

# Below this many unknowns, finding a nested dissection takes longer than it saves.
_SMALL = 100_000
# The tree couples the cells of a few other facets too, but never of this share of them.
_MOST = 0.75
# This share of the diagonal outweighs rounding, which makes the pivots of free motions and of
# very thin walls zero or negative.
_SHIFT = 1e-14


class DirectRows:
    """Chooses the unknowns of one space that are factorised, in place of their clusters.

    On a bulky domain with the default penalty there are none. `wide_band` is the user's choice, as
    in `set_preconditioner`. Construction is collective.
    """

    def __init__(self, block: Block, wide_band: bool | None) -> None:
        stabilisation, self._untied = block.domain.stabilisation, None
        wide = block.space.mesh.topology.dim == 2 if wide_band is None else wide_band
        if wide_band or not stabilisation.has_tree:
            self._rows = block.unknowns_in(stabilisation.boundary_cells(with_neighbours=wide))
            return
        self._rows = block.unknowns_in(stabilisation.thin_cells())
        if wide:  # in 2D the band is cheap, and clusters do poorly with the paper's penalty
            self._band = block.unknowns_in(stabilisation.boundary_cells(with_neighbours=True))
            facets = stabilisation.untied_facets()
            opposite = block.space.dofmap.list[facets[:, ::2], facets[:, 1::2]]
            # Only a penalty on such a facet couples the two vertices opposite it.
            self._untied = block.start + block.width * opposite[(opposite < block.size).all(axis=1)]

    def in_matrix(self, matrix: PETSc.Mat) -> NDArray[np.int64]:
        """The owned rows to factorise: the band if the penalty goes beyond the tree. Collective."""
        if self._untied is None:
            return self._rows
        rows, comm = local_rows(matrix)[0], matrix.comm.tompi4py()
        first, second = self._untied.T - matrix.getOwnershipRange()[0]
        pairs, entries = expand_ranges(rows.offsets[first], np.diff(rows.offsets)[first])
        coupled = global_count(comm, rows.columns[entries] == second[pairs])
        return self._band if coupled > _MOST * comm.allreduce(len(first)) else self._rows


class BandCorrection:
    """Solves for some unknowns by a factorisation, while the others stay fixed. Collective."""

    def __init__(
        self, matrix: PETSc.Mat, rows: NDArray, dim: int, is_singular: bool, prefix: str, own: Owner
    ) -> None:
        self._local = rows - matrix.getOwnershipRange()[0]
        chosen = own(index_set(rows, matrix.comm))
        self._matrix, self._product = matrix, own(matrix.createVecLeft())
        block = own(matrix.createSubMatrix(chosen, chosen))
        self._x, self._b = map(own, block.createVecs())
        shift_diagonal(block, _SHIFT)
        self._solver = own(PETSc.KSP().create(matrix.comm))
        self._solver.setOptionsPrefix(prefix)
        self._solver.setOperators(block)
        is_part, is_large = chosen.getSize() < matrix.getSize()[0], chosen.getSize() > _SMALL
        dissect = dim == 3 and (is_large or not is_part)
        use_factorisation(
            self._solver, dissect=dissect, compress=dim == 3 and is_part and not is_singular
        )
        self._solver.setFromOptions()

    def correct(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Change x so that it satisfies these rows of A x = b."""
        self._matrix.mult(x, self._product)
        with self._b as residual:
            residual[:] = b.array_r[self._local] - self._product.array_r[self._local]
        self._solver.solve(self._b, self._x)
        with x as values:
            values[self._local] += self._x.array_r
