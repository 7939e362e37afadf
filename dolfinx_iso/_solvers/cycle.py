"""The preconditioner as PETSc calls it."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from .._compiler.scalars import IS_COMPLEX
from .._parallel import warn
from .band import BandCorrection, DirectRows
from .blocks import Block
from .clusters import create_clusters
from .coarse import CoarseCorrection, create_coarse_space
from .darcy import DarcyCorrection, Pores
from .objects import Owner, values_of
from .smoother import Smoother

_INDEFINITE = (
    "The matrix is not positive definite near the boundary, so the preconditioner factorises all "
    "of it. Give iso.nitsche and iso.ghost_penalty the size of the coefficient "
    "as their weight, such as 2 * mu + lmbda, and give each space its ghost penalty. "
    "For a saddle point, give the solver a second, definite matrix P. A negative coefficient, or a "
    "wave of two cells or less, has this effect too."
)


class Cycle:
    """The preconditioner, as the context of a PETSc PC of type "python". All is collective.

    It keeps no space: PETSc may free it late, and a mesh holds communicators.

    Attributes:
        is_exact: Whether the whole matrix is factorised.
        is_singular: Whether the loads will be in balance for a matrix with free motions.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        bcs: Sequence[fem.DirichletBC],
        wide_band: bool | None,
        coarse_prefix: str,
    ) -> None:
        self._lasting, self._own = Owner(), Owner()
        self.is_exact = self.is_singular = self._factorises_all = False
        self.dim = blocks[0].space.mesh.topology.dim
        self._size = sum(block.size * block.width for block in blocks)
        widths = dict.fromkeys(block.width for block in blocks)
        groups = [[block for block in blocks if block.width == width] for width in widths]
        self._spaces = [create_coarse_space(group, blocks, bcs) for group in groups]
        for space in self._spaces:
            self._lasting(space.prolongation)

        self._clusters, self._coarse_prefix = create_clusters(groups), coarse_prefix
        self._direct = [DirectRows(block, wide_band) for block in blocks]
        self._pores = Pores.of(blocks)

    def setUp(self, pc: PETSc.PC) -> None:
        """Factorise the clusters, and set up multigrid."""
        self._set_up_parts(pc, self._fresh_matrix(pc))

    def _fresh_matrix(self, pc: PETSc.PC) -> PETSc.Mat:
        """Free the parts of the last set-up, and get the new matrix in PETSc's format AIJ."""
        self._own.release()
        self._smoother: Smoother | None = None
        self._darcy: DarcyCorrection | None = None
        _, matrix = map(self._own, pc.getOperators())
        require_size(matrix, self._size)
        if matrix.getType() in (PETSc.Mat.Type.SEQAIJ, PETSc.Mat.Type.MPIAIJ):
            return matrix
        return self._own(matrix.convert(PETSc.Mat.Type.AIJ, PETSc.Mat()))

    def _set_up_parts(self, pc: PETSc.PC, matrix: PETSc.Mat) -> None:
        own, comm = self._own, pc.comm.tompi4py()
        prefix = (pc.getOptionsPrefix() or "").removesuffix("sub_0_")  # see `with_field_split`
        coarse, band = prefix + self._coarse_prefix, prefix + "band_"
        self._x, self._b = map(own, matrix.createVecs())
        rows, self._band, self._coarse = np.arange(*matrix.getOwnershipRange()), None, []
        if not self._factorises_all:
            chosen = np.concatenate([direct.in_matrix(matrix) for direct in self._direct])
            self._smoother = Smoother(matrix, self._clusters.not_within(chosen, matrix), own)
            if self._smoother.is_definite:
                rows = chosen
            else:  # CG would break down, unless its first step is the solution
                warn(comm, _INDEFINITE)
        direct = comm.allreduce(len(rows))
        self.is_exact = direct == matrix.getSize()[0]
        if direct:
            self._band = BandCorrection(matrix, rows, self.dim, self.is_singular, band, own)
        if not self.is_exact:
            self._coarse = [
                CoarseCorrection(matrix, space, self.is_singular, coarse, own)
                for space in self._spaces
            ]
        system, second = map(own, pc.getOperators())
        if self._pores and system != second and self._pores.are_saddle_of(system, matrix):
            arguments = self._pores, self.approximate, prefix + "darcy_", own
            self._darcy = DarcyCorrection(system, matrix, *arguments)

    def factorise_all(self, pc: PETSc.PC) -> None:
        """Become a direct solver, for this matrix and all later ones."""
        self._factorises_all = True
        Cycle.setUp(self, pc)

    def apply(self, pc: PETSc.PC, load: PETSc.Vec, result: PETSc.Vec) -> None:
        """Put an approximate solution for `load` into `result`."""
        solution = self.approximate(given := values_of(load))
        if self._darcy:
            self._darcy.add_to(solution, given)
        with result as values:
            values[:] = solution

    def approximate(self, load: NDArray) -> NDArray:
        """Sweep, correct on the coarse space, and sweep back, starting from zero."""
        b, x = self._b, self._x
        with b as values:
            values[:] = load
        x.zeroEntries()
        if self._band:
            self._band.correct(b, x)
        if self._coarse and self._smoother:
            self._smoother.forward(b, x)
            for coarse in self._coarse:
                coarse.prepare(b, x)
            for coarse in self._coarse:
                coarse.add_to(x)
            self._smoother.backward(b, x)
        if self._band:
            self._band.correct(b, x)
        return values_of(x)

    if not IS_COMPLEX:  # a complex matrix need not be symmetric
        applyTranspose = apply

    def destroy(self, pc: PETSc.PC) -> None:
        """Free all parts."""
        self._own.release()
        self._lasting.release()


def require_size(matrix: PETSc.Mat, size: int) -> None:
    """Raise unless each rank has `size` rows and columns of the matrix. Collective."""
    if matrix.comm.tompi4py().allreduce(matrix.getLocalSize() != (size, size)):
        raise ValueError(
            "The matrix does not have the size of the spaces. Give set_preconditioner the spaces "
            "of all its blocks, in their order."
        )
